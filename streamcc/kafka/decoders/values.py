"""The bytes of a key or a value as plain Python values, in whichever encoding they are."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import repeat
from operator import attrgetter
from typing import Any

import orjson

from streamcc.kafka.decoders.registry import RecordPart, SchemaRegistry, is_framed
from streamcc.kafka.wire import blocks
from streamcc.kafka.wire.message import Malformed, Message, is_block

ENCODINGS = ("json", "avro", "protobuf")
NAME_THE_REGISTRY = "pass --schema-registry URL, or set STREAMCC_SCHEMA_REGISTRY"


class NeedsRegistry(Malformed):
    """The record names a schema, and there is no registry to ask for it."""


class ValueParser:
    """`encoding` is the only one to accept in values. Any number of threads may share a parser."""

    def __init__(self, registry: str | None = None, encoding: str | None = None) -> None:
        self._registry = SchemaRegistry(registry) if registry else None
        self._encoding = encoding

    def value(self, message: Message) -> Any:
        """None for a tombstone."""
        if message.value is None:
            return None
        if self._encoding and (found := self.encoding_of(message)) != self._encoding:
            raise Malformed(f"not {self._encoding}, as --format says, but {found}")
        return self.parse(message.value, message, "value")

    def values(
        self, messages: Sequence[Message], most: int | None = None
    ) -> tuple[Sequence[Message], list[Any]]:
        """Each row's message, and its value or else a `Malformed`. A block gives at `most` so many rows."""
        with suppress(orjson.JSONDecodeError, Malformed):
            if (values := self._alike(messages)) is not None:
                return messages, values
        owners: list[Message] = []
        values = []
        for message in messages:
            try:
                rows = blocks.rows_of(message, most) if is_block(message) else [self.value(message)]
            except Malformed as cause:
                rows = [cause]
            owners += [message] * len(rows)
            values += rows
        return owners, values

    def _alike(self, messages: Sequence[Message]) -> list[Any] | None:
        """A shortcut for records that are all plain JSON, or all start with a schema's id."""
        data: list[Any] = list(map(attrgetter("value"), messages))
        if not is_framed(data[0], messages[0].headers, "value"):
            if self._encoding not in (None, "json"):
                return None
            return list(
                map(orjson.loads, data if all(data) else [b"null" if each is None else each for each in data])
            )
        if not (self._registry and all(data) and all(map(bytes.startswith, data, repeat(data[0][:5])))):
            return None
        headers = list(map(attrgetter("headers"), messages))
        if data[0][0] or self._encoding not in (None, self.encoding_of(messages[0])):
            return None
        parts: Iterator[RecordPart] = repeat("value")
        return list(map(self._registry.parse, data, headers, parts))

    def parse(self, data: bytes, message: Message, part: RecordPart) -> Any:
        framed = is_framed(data, message.headers, part)
        if framed and self._registry:
            return self._registry.parse(data, message.headers, part)
        try:
            # JSON says what its fields are, so it can be read without its schema.
            return orjson.loads(data[5:] if framed and data[:1] == b"\0" else data)
        except orjson.JSONDecodeError as error:
            if framed:
                raise NeedsRegistry(f"its {part} names a schema: {NAME_THE_REGISTRY}") from None
            raise Malformed(f"not valid JSON ({error.msg})") from None

    def encoding_of(self, message: Message) -> str:
        """Of a value that is not null."""
        assert message.value is not None
        if self._registry and is_framed(message.value, message.headers, "value"):
            return self._registry.encoding_of(message.value, message.headers, "value")
        self.parse(message.value, message, "value")
        return "json"
