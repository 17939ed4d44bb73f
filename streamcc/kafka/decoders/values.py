"""The bytes of a key or a value as plain Python values, in whichever encoding they are."""

from collections.abc import Sequence
from typing import Any

import orjson

from streamcc.kafka.decoders.registry import RecordPart, SchemaRegistry, is_framed
from streamcc.kafka.wire.message import Malformed, Message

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

    def values(self, messages: Sequence[Message]) -> list[Any]:
        """Of each message, or else the `Malformed` that it raised."""
        first = messages[0]
        if self._encoding in (None, "json") and not is_framed(first.value, first.headers, "value"):
            try:
                return [None if (data := each.value) is None else orjson.loads(data) for each in messages]
            except orjson.JSONDecodeError:
                pass
        values = []
        for message in messages:
            try:
                values.append(self.value(message))
            except Malformed as cause:
                values.append(cause)
        return values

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
