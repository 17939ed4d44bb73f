"""Avro without a container, read with the schema that wrote it.

Decimals are numbers, UUIDs are text, and dates stay integers. There is no reader's schema, so aliases are not
followed, while an `int` may become a `long`, and a `float` a `double`.
"""

import json
import uuid
from collections.abc import Callable, Mapping
from io import BytesIO
from typing import Any

from fastavro import parse_schema, schemaless_reader
from fastavro.read import LOGICAL_READERS

from streamcc.core.errors import InputError
from streamcc.kafka.wire.message import Malformed

_DECIMAL, _UUID = "streamcc-decimal", "streamcc-uuid"


def reader_of(text: str, references: Mapping[str, str]) -> Callable[[bytes, int], Any]:
    """A function that gives the value which starts at a position, and ends with the data."""
    named: dict[str, Any] = {}
    try:
        for each in references.values():
            parse_schema(_plain(json.loads(each)), named)
        written = _plain(json.loads(text))
        if written in ("bytes", {"type": "bytes"}):  # Confluent's serialisers leave out their length
            return lambda data, start: data[start:]
        # Only a record remembers the types that it refers to. One around another value adds no bytes.
        wrapped = not (isinstance(written, dict) and written.get("type") == "record")
        if wrapped:
            written = {"type": "record", "name": "_streamcc", "fields": [{"name": "value", "type": written}]}
        schema = parse_schema(written, named)
    except Exception as error:  # fastavro has no one class for a bad schema
        raise InputError(f"not valid Avro ({type(error).__name__}: {error})") from None

    def read(data: bytes, start: int) -> Any:
        stream = BytesIO(data[start:])
        try:
            record: Any = schemaless_reader(stream, schema, None)
        except Exception:  # nor for bad data
            raise Malformed("not valid Avro for its schema") from None
        if stream.read(1):
            raise Malformed("longer than its Avro schema allows; was it written with another registry?")
        return record["value"] if wrapped else record

    return read


def _plain(schema: Any) -> Any:
    """The schema without what could only make a good record fail.

    A writer's defaults are never used, and Java lets invalid ones pass. Dates stay numbers, as in
    Connect's JSON, since Python can't hold them all.
    """
    if isinstance(schema, list):
        return list(map(_plain, schema))
    if not isinstance(schema, dict):
        return schema
    plain = {key: value for key, value in schema.items() if key not in ("default", "logicalType")}
    for key in plain.keys() & {"type", "fields", "items", "values"}:
        plain[key] = _plain(plain[key])
    match schema:
        case {"logicalType": "decimal", "type": "bytes" | "fixed"}:
            plain["logicalType"] = _DECIMAL
        case {"logicalType": "uuid", "type": "fixed", "size": 16}:
            plain["logicalType"] = _UUID
    return plain


def _decimal(data: bytes, schema: Any, _: Any) -> int | float:
    """Databases give numeric ids as decimals, so a whole one stays exact."""
    unscaled, scale = int.from_bytes(data, signed=True), schema.get("scale", 0)
    return unscaled / 10**scale if scale else unscaled


def _uuid(data: bytes, *_: Any) -> str:
    return str(uuid.UUID(bytes=data))


# fastavro has one table for the whole process, so these have names that no other schema uses.
LOGICAL_READERS.update(
    {f"bytes-{_DECIMAL}": _decimal, f"fixed-{_DECIMAL}": _decimal, f"fixed-{_UUID}": _uuid}
)
