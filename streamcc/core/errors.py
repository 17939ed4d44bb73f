"""The failures that a user can cause or meet. The command line prints them without a traceback.

Write a message with flags, and quote the user's text. `api/wording.py` gives Python callers keywords instead.
"""

from typing import Any


class StreamccError(Exception):
    """Base of every expected failure. The message names the place and the cause.

    Attributes:
        exit_code: that of a command which meets it.

    >>> import streamcc
    >>> try:
    ...     streamcc.cluster("missing.npy", threshold=0.8)
    ... except streamcc.StreamccError as error:
    ...     print(type(error).__name__, error.exit_code)
    InputError 2
    """

    exit_code = 2


class InputError(StreamccError, ValueError):
    """The arguments or the data can't be used as they are. It is a `ValueError` too.

    >>> import streamcc
    >>> streamcc.cluster([("a", "b"), ("b", "c")], score_column="score")
    Traceback (most recent call last):
    streamcc.core.errors.InputError: score_column= needs threshold=, the least score of a similar pair
    """


class EmptyError(InputError):
    """The source holds no node."""

    def __init__(self, message: str, rejected: int = 0) -> None:
        super().__init__(message)
        self.rejected = rejected


class BrokerError(StreamccError):
    """Kafka is unreachable, refused us or lacks the topic, or an engine has no workers.

    If only the publishing of an estimate failed, the error has that estimate as its `result`.

    >>> import streamcc
    >>> streamcc.estimate("kafka://localhost:9092/missing")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    streamcc.core.errors.BrokerError: ...missing...
    """

    exit_code = 3


class UnpublishedError(BrokerError):
    """The work is done, and only publishing its `result` failed."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class SnapshotError(StreamccError):
    """The data changed between passes, the disk or memory is full, or a state folder is in use or damaged.

    >>> import streamcc
    >>> streamcc.LiveClusters(memory_limit=1).link(["a"], ["b"])  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    streamcc.core.errors.SnapshotError: ... Raise memory_limit= to go on
    """

    exit_code = 3
