"""Protobuf messages, read with the schema that wrote them.

Fields have the names of the `.proto` file. A plain number that was not sent is 0. Wrappers such as
`Int64Value` give their value, and enums their name. A field within a `google.type` or `confluent.type`
message can't be the id, vector or score.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from operator import attrgetter
from typing import Any

from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass

from streamcc.kafka.decoders.proto_files import message_types
from streamcc.kafka.wire.message import Malformed

_Converter = Callable[[Any], Any]

_VARINT_BITS = 35
"""Enough for the 32 bits of an index."""


def reader_of(text: str, references: Mapping[str, str]) -> Callable[[bytes, int], Any]:
    """A function that gives the message whose indexes start at a position. They say which type it has."""
    types = message_types(text, references)

    @cache
    def steps(indexes: tuple[int, ...]) -> tuple[_Converter, _Converter]:
        if indexes not in types:
            raise Malformed("it names a message that its Protobuf schema lacks")
        return GetMessageClass(types[indexes]).FromString, _message_converter(types[indexes], {})

    def read(data: bytes, start: int) -> Any:
        indexes, start = ((0,), start + 1) if data[start : start + 1] == b"\0" else _indexes(data, start)
        parse, convert = steps(indexes)
        try:
            return convert(parse(data[start:]))
        except (DecodeError, UnicodeDecodeError):
            raise Malformed("not valid Protobuf for its schema") from None

    return read


def _indexes(data: bytes, start: int) -> tuple[tuple[int, ...], int]:
    """A count, and the message's position at each level of nesting. Also where they end."""
    numbers = _varints(data, start)
    count, start = next(numbers)
    indexes = []
    for _ in range(count):
        index, start = next(numbers)
        indexes.append(index)
    return tuple(indexes), start


def _varints(data: bytes, start: int) -> Iterator[tuple[int, int]]:
    """Each zigzag number, and the position after it."""
    number = shift = 0
    for position in range(start, len(data)):
        number |= (data[position] & 0x7F) << shift
        shift += 7
        if data[position] < 0x80:
            yield (number >> 1) ^ -(number & 1), position + 1
            number = shift = 0
        elif shift >= _VARINT_BITS:
            break
    raise Malformed("its Protobuf message indexes are cut off")


def _message_converter(message: Any, known: dict[str, _Converter]) -> _Converter:
    """Unlike the library's JSON, this keeps an id of 0, and leaves 64-bit integers as numbers."""
    if message.file.name == "google/protobuf/wrappers.proto":
        return attrgetter("value")
    if message.file.name == "google/protobuf/struct.proto":
        return _json_value
    if message.full_name in known:
        return known[message.full_name]
    fields: list[tuple[str, bool, _Converter | None]] = []

    def convert(value: Any) -> dict[str, Any]:
        row: dict[str, Any] = {}
        for name, optional, converter in fields:
            if optional and not value.HasField(name):
                row[name] = None
            else:
                row[name] = converter(getattr(value, name)) if converter else getattr(value, name)
        return row

    known[message.full_name] = convert  # before its fields, as a type may hold itself
    fields += [(field.name, field.has_presence, _field_converter(field, known)) for field in message.fields]
    return convert


def _field_converter(field: Any, known: dict[str, _Converter]) -> _Converter | None:
    """None if the library's value is plain already."""
    if field.message_type and field.message_type.GetOptions().map_entry:
        entry = _field_converter(field.message_type.fields_by_name["value"], known)
        return (lambda items: {key: entry(items[key]) for key in items}) if entry else dict
    one: _Converter | None = None
    if field.message_type:
        one = _message_converter(field.message_type, known)
    elif field.enum_type:
        names = {value.number: value.name for value in reversed(field.enum_type.values)}
        one = lambda number: names.get(number, number)  # noqa: E731
    if not field.is_repeated:
        return one
    return (lambda items: list(map(one, items))) if one else _as_list


def _as_list(items: Any) -> list[Any]:
    return items[:]  # quicker than list()


def _json_value(value: Any) -> Any:
    """A Struct, a ListValue or a Value."""
    match value.DESCRIPTOR.name:
        case "Struct":
            return {key: _json_value(each) for key, each in value.fields.items()}
        case "ListValue":
            return list(map(_json_value, value.values))
    kind = value.WhichOneof("kind")
    if kind in (None, "null_value"):
        return None
    return (
        _json_value(getattr(value, kind)) if kind in ("struct_value", "list_value") else getattr(value, kind)
    )
