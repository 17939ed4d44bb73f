"""Which fields of a row hold what, and their values as ids and vectors."""

import binascii
import struct
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from itertools import repeat
from typing import Any
from uuid import UUID

import pyarrow as pa

from streamcc.core.errors import InputError
from streamcc.kafka.wire.message import Malformed
from streamcc.kafka.wire.rows import ID_TYPES, Id, packer
from streamcc.sources import sizes
from streamcc.tables.json_objects import numbers_in
from streamcc.tables.nested import Nested

KEY = "@key"
"""The first step of a path into the record's key."""

_UNAVAILABLE = "__debezium_unavailable_value"
_UNAVAILABLE_FORMS = (
    _UNAVAILABLE,
    _UNAVAILABLE.encode(),
    binascii.b2a_base64(_UNAVAILABLE.encode(), newline=False).decode(),
    [_UNAVAILABLE],
    list(_UNAVAILABLE.encode()),
)


@dataclass(frozen=True)
class FieldPath:
    """A `Nested` that can be stored."""

    steps: tuple[str | int, ...]
    spark: bool = False
    guessed: bool = False

    @classmethod
    def of(cls, field: Nested) -> "FieldPath":
        return cls((field.column, *field.steps), field.spark, field.guessed)

    def __str__(self) -> str:
        return ".".join(map(str, self.steps))

    @property
    def in_key(self) -> bool:
        return self.steps[:1] == (KEY,)

    def of_row(self, row: dict[str, Any]) -> Any:
        """None if the row has no such field."""
        value = row.get(self.steps[0])  # type: ignore[arg-type]
        if len(self.steps) == 1 and not self.spark:
            return value
        try:
            return self._nested.of_value("", value)
        except InputError as error:
            raise Malformed(str(error).removeprefix(": ")) from None

    def of_rows(self, rows: Sequence[dict[str, Any]]) -> list[Any]:
        """As `of_row`. It may also raise a TypeError, for a row that lacks a step on the way."""
        if self.spark or int in map(type, self.steps):
            return list(map(self.of_row, rows))
        values: Any = rows
        for step in self.steps:
            values = list(map(dict.get, values, repeat(step)))
        return values

    @cached_property
    def _nested(self) -> Nested:
        return Nested(str(self.steps[0]), self.steps[1:], pa.null(), self.spark, self.guessed)


@dataclass(frozen=True)
class FieldMap:
    ids: tuple[FieldPath, ...]
    """That of a vector, or the two ends of a pair."""
    vector: FieldPath | None = None
    dimensions: tuple[str, ...] = ()
    """In place of `vector`, a field for each dimension."""
    score: FieldPath | None = None
    op: str | None = "op"
    """The field that may say "delete". In Debezium's envelope, a column of that name is just data."""
    verbs: tuple[FieldPath, ...] = ()
    """Fields such as `type`, which may say so too. They may as well be data, so they only get a remark."""
    wide: bool = False
    """The vectors are long enough for PostgreSQL to store them apart from their rows."""

    def __str__(self) -> str:
        ids = " and ".join(repr(str(path)) for path in self.ids)
        if len(self.ids) == 2:
            return f"ends in {ids}" + (f", scores in {str(self.score)!r}" if self.score else "")
        vectors = " to ".join(map(repr, (self.dimensions[0], self.dimensions[-1]))) if self.dimensions else ""
        return f"vectors in {vectors or repr(str(self.vector))}, ids in {ids}"


def as_id(value: Any) -> Id | None:
    """None for what can't be an id."""
    if type(value) in ID_TYPES:
        return value
    if isinstance(value, Decimal) and value.is_finite() and value == value.to_integral_value():
        return int(value)
    return str(value) if isinstance(value, UUID) else None


def is_unchanged(value: Any) -> bool:
    """PostgreSQL doesn't log a large value that an update left alone, so Debezium sends a placeholder."""
    return value in _UNAVAILABLE_FORMS


def as_numbers(value: Any) -> list[Any] | None:
    """A vector in any of its forms: a list, text such as "[1,2]", or pgvector's `sparsevec`.

    A Debezium that doesn't know pgvector passes on its text as bytes, which JSON has in base 64.
    """
    if isinstance(value, dict):
        return _dense(value)
    if isinstance(value, str) and value.startswith("W"):  # as "[" does in base 64
        with suppress(ValueError):
            value = binascii.a2b_base64(value, strict_mode=True)
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return numbers_in(value)


def packed(value: Any) -> bytes:
    """A vector as float32."""
    if type(value) is list and value and type(value[0]) is not bool:
        try:
            return packer(len(value))(*value)
        except (struct.error, OverflowError):
            pass
    if not (numbers := as_numbers(value)):
        raise Malformed("the vector is not a list of one or more numbers")
    try:
        return packer(len(numbers))(*(float("nan") if each is None else each for each in numbers))
    except (struct.error, OverflowError):
        raise Malformed("the vector holds infinity or a value beyond ±1e15") from None


def _dense(sparse: dict[str, Any]) -> list[Any] | None:
    """Its places count from 1. A map with integer keys is a list of pairs in JSON, and of entries in Avro."""
    size, entries = sparse.get("dimensions"), sparse.get("vector")
    if len(sparse) != 2 or type(size) is not int or not 0 < size <= sizes.MOST_DIMENSIONS:
        return None
    dense = [0.0] * size
    try:
        for entry in entries.items() if isinstance(entries, dict) else entries:  # type: ignore[union-attr]
            place, value = (entry["key"], entry["value"]) if isinstance(entry, dict) else entry
            if not 1 <= int(place) <= size:
                return None
            dense[int(place) - 1] = float(value)
    except (TypeError, ValueError, KeyError):
        return None
    return dense
