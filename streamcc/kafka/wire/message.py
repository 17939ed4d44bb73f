"""A Kafka record, and the header that marks it as a block."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Protocol

import numpy as np

from streamcc.core.jit import Array

BLOCK_HEADER = ("content-type", b"application/vnd.apache.arrow.stream")


class Message(Protocol):
    """The part of an aiokafka record that decoding needs."""

    @property
    def offset(self) -> int: ...
    @property
    def timestamp(self) -> int: ...
    @property
    def key(self) -> bytes | None: ...
    @property
    def value(self) -> bytes | None: ...
    @property
    def headers(self) -> Sequence[tuple[str, bytes | None]]: ...


class Malformed(Exception):
    """A record or a row breaks the wire format. The message is the cause, without the place."""


def is_block(message: Message) -> bool:
    headers = message.headers
    if not headers or message.value is None:
        return False
    return any((name.lower(), value) == BLOCK_HEADER for name, value in headers)


def offsets_of(messages: Sequence[Message]) -> Array:
    return np.fromiter(map(attrgetter("offset"), messages), np.int64, len(messages))


def timestamps_of(messages: Sequence[Message]) -> Array:
    return np.fromiter(map(attrgetter("timestamp"), messages), np.int64, len(messages))
