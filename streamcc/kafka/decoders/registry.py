"""Keys and values that name their schema in a Confluent-compatible registry.

A frame is a zero byte and a four-byte id, or a one and a 16-byte GUID. It precedes the data, or stands in
a header. Each record is read with the schema that wrote it, so a topic may hold many versions.
"""

import time
import uuid
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import orjson

from streamcc.core.errors import InputError
from streamcc.core.extras import require
from streamcc.kafka.decoders.registry_client import RegistryClient
from streamcc.kafka.wire.message import Malformed

RecordHeaders = Sequence[tuple[str, bytes | None]] | None
RecordPart = Literal["key", "value"]

_HEADERS = {"key": "__key_schema_id", "value": "__value_schema_id"}
_FRAME_BYTES = {b"\0": 5, b"\1": 17}
_NO_ID = bytes(5)
"""Ids start at 1. This is how a small Java long starts."""
_UNKNOWN_SECONDS = 30
"""How long we believe that a schema does not exist, so that bad records don't cost a request each."""


class _SchemaReader(NamedTuple):
    encoding: str
    read: Callable[[bytes, int], Any]
    """The value that starts at this position."""


def is_framed(data: bytes | None, headers: RecordHeaders, part: RecordPart) -> bool:
    """Whether a key or value names a schema. Neither JSON nor text can be taken for one that does."""
    if data is None:
        return False
    if headers and _header(headers, part):
        return True
    size = _FRAME_BYTES.get(data[:1])
    return size is not None and len(data) >= size and not data.startswith(_NO_ID)


class SchemaRegistry:
    """Fetches a schema when a record first names it, and keeps it. Any number of threads may share one.

    Without `url`, the settings name the registry. Credentials always come from the settings of the process
    that asks, so a pickle holds only the URL.
    """

    def __init__(self, url: str | None = None) -> None:
        self._client = RegistryClient(url)
        self.url = self._client.url
        self._readers: dict[bytes, _SchemaReader] = {}
        self._unknown_until: dict[bytes, float] = {}

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return type(self), (self.url,)

    def parse(self, data: bytes, headers: RecordHeaders, part: RecordPart) -> Any:
        """A framed key or value as dicts, lists, strings, bytes, numbers, booleans and None.

        A bad record raises `Malformed`. A registry that is down or refuses us raises `BrokerError`, and a
        schema that we can't use `InputError`: neither is the record's fault.
        """
        if headers:
            data = _header(headers, part) + data
        if reader := self._readers.get(data[:5]):
            return reader.read(data, 5)
        size = _FRAME_BYTES.get(data[:1], 0)
        return self._fetch(data[:size]).read(data, size)

    def encoding_of(self, data: bytes, headers: RecordHeaders, part: RecordPart) -> str:
        """One of "avro", "protobuf" and "json". It raises as `parse` does."""
        data = _header(headers or (), part) + data
        return self._fetch(data[: _FRAME_BYTES.get(data[:1], 0)]).encoding

    def _fetch(self, frame: bytes) -> _SchemaReader:
        if reader := self._readers.get(frame):
            return reader
        if len(frame) != _FRAME_BYTES.get(frame[:1]):
            raise Malformed("it does not start with a schema id")
        if frame[0]:
            name = str(uuid.UUID(bytes=frame[1:]))
            route = f"schemas/guids/{name}"
        else:
            name = str(int.from_bytes(frame[1:]))
            route = f"schemas/ids/{name}"
        # A registry reads ids as signed, and would refuse the request itself.
        possible = frame[0] or frame[1] < 0x80
        if possible and time.monotonic() >= self._unknown_until.get(frame, 0):
            if reader := self._build(route, f"schema {name} of the registry at {self.url}"):
                return self._readers.setdefault(frame, reader)
            self._unknown_until[frame] = time.monotonic() + _UNKNOWN_SECONDS
        raise Malformed(f"the registry at {self.url} has no schema {name}")

    def _build(self, route: str, place: str) -> _SchemaReader | None:
        if (schema := self._client.schema(route)) is None:
            return None
        if schema.encoding == "json":
            return _SchemaReader("json", _read_json)
        if schema.encoding == "avro":
            require("fastavro", "avro", "reading Avro")
            from streamcc.kafka.decoders.avro import reader_of
        elif schema.encoding == "protobuf":
            require("google.protobuf", "protobuf", "reading Protobuf")
            from streamcc.kafka.decoders.protobuf import reader_of
        else:
            raise InputError(f"{place} is of the type {schema.encoding!r}, not Avro, Protobuf or JSON")
        references = self._client.references(schema, place)
        try:
            return _SchemaReader(schema.encoding, reader_of(schema.text, references))
        except InputError as error:
            raise InputError(f"{place} can't be used: {error}") from None


def _header(headers: Sequence[tuple[str, bytes | None]], part: RecordPart) -> bytes:
    """The last one counts: a record that was forwarded may still carry its first."""
    wanted = _HEADERS[part]
    for name, value in reversed(headers):
        if name == wanted:
            return value or b""
    return b""


def _read_json(data: bytes, start: int) -> Any:
    try:
        return orjson.loads(data[start:])
    except orjson.JSONDecodeError as error:
        raise Malformed(f"not valid JSON ({error.msg})") from None
