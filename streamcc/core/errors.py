"""The failures that a user can cause or meet. The command line prints them without a traceback."""

from typing import Any


class StreamccError(Exception):
    """Base of every expected failure. The message names the place and the cause."""

    exit_code = 2


class InputError(StreamccError, ValueError):
    """The arguments or the data can't be used as they are."""


class EmptyError(InputError):
    """The source holds no node."""

    def __init__(self, message: str, rejected: int = 0) -> None:
        super().__init__(message)
        self.rejected = rejected


class BrokerError(StreamccError):
    """Kafka is unreachable, refused us or lacks the topic, or an engine has no workers."""

    exit_code = 3


class UnpublishedError(BrokerError):
    """The work is done, and only publishing its `result` failed."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class SnapshotError(StreamccError):
    """The data changed between passes, or could not be staged on disk."""

    exit_code = 3
