"""The columns of rows that are JSON objects, in a file or on a topic."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import chain, islice
from typing import Any

import orjson
import pyarrow as pa

JsonRow = dict[str, Any]

LISTS = pa.list_(pa.float64())
_TYPES = {str: pa.string(), int: pa.int64(), float: pa.float64(), bool: pa.bool_()}
DEPTH = 8
_NESTED_SAMPLE = 100
_NUMBERS = {int, float, type(None)}
INEXACT = r"[1-9][0-9.]{18}|:\s*-?[0-9.]{17}|NaN|Infinity"
"""JSON with this in it may hold a number that orjson rounds or refuses."""


def exactly_loaded(text: bytes | bytearray) -> Any:
    """Integers have any length, and a number that no float prints as is a `Decimal`."""
    return _EXACT_DECODER.decode(text.decode())


def _exact_number(text: str) -> float | Decimal:
    number = float(text)
    return number if repr(number) == text or Decimal(repr(number)) == Decimal(text) else Decimal(text)


_EXACT_DECODER = json.JSONDecoder(parse_float=_exact_number)


def schema_of(sample: Sequence[JsonRow], depth: int = 0) -> pa.Schema:
    """A field has the type of its first value that is not null or empty."""
    types: dict[str, pa.DataType] = {}
    for name, value in chain.from_iterable(map(dict.items, sample)):
        if types.setdefault(name, pa.null()) == pa.null() and value not in (None, []):
            numbers = type(value) is list and any(map(_is_number, value[:2]))
            types[name] = LISTS if numbers else _TYPES.get(type(value), pa.struct([]))
    for name, kind in types.items():
        if kind == pa.struct([]) and depth < DEPTH:
            values = (row[name] for row in sample if row.get(name))
            types[name] = _nested_type(list(islice(values, _NESTED_SAMPLE)), depth + 1)
    return pa.schema(types.items())


def _nested_type(values: list[Any], depth: int) -> pa.DataType:
    if objects := [value for value in values if type(value) is dict]:
        return pa.struct(schema_of(objects, depth))
    items = [{"": value[0]} for value in values if type(value) is list and type(value[0]) in (dict, list)]
    return pa.list_(schema_of(items, depth).types[0]) if items else pa.struct([])


def _is_number(value: Any) -> bool:
    """Whole numbers in quotes are more often tags or years than a vector."""
    return type(value) in _NUMBERS or (
        type(value) is str and re.fullmatch(r"-?\d+\.\d\S*", value) is not None
    )


def numbers_in(value: Any) -> list[Any] | None:
    """The numbers and nulls of a list. The list, or each number, may be in quotes."""
    if isinstance(value, str):
        with suppress(orjson.JSONDecodeError):
            value = orjson.loads(value)
    if not isinstance(value, list):
        return None
    if (types := {*map(type, value)}) <= _NUMBERS:
        return value
    if types <= {int, float, str}:
        with suppress(ValueError):
            return list(map(float, value))
    return None
