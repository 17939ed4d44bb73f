"""What the fields of a row mean, in either encoding. The batch paths are shortcuts to the same result."""

import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from streamcc.core.jit import Array
from streamcc.core.snapshot import Kind
from streamcc.kafka.wire.message import Malformed
from streamcc.kafka.wire.scores import MARKS, ScoreField, marks_read, refusal, score_array
from streamcc.sources.records import Records

T = TypeVar("T")
RowFields = Mapping[str, Any]
Id = int | str

ID_TYPES = {int, str}
OPS = (None, "insert", "delete")


class _ParsedRow(NamedTuple):
    position: int
    id: Id
    other: Id | None
    vector: Array | None
    deleted: bool
    removed: bool = False


def kind_of_fields(fields: RowFields) -> Kind | None:
    """None when the row suits both kinds, as the deletion of a node does, or neither."""
    named = fields.get("id") is not None
    if named and fields.get("vector") is not None:
        return "vectors"
    if fields.get("u") is not None and fields.get("v") is not None:
        return "edges"
    # Unknown fields are ignored, but an id beside them may well be a vector under another name.
    return "edges" if named and fields.keys() <= {"id", "op"} and fields.get("op") != "delete" else None


def decode_each(
    items: Sequence[T],
    parse: Callable[[T], RowFields],
    kind: Kind,
    times: Array,
    offsets: Array,
    place: Callable[[int], str],
    score: ScoreField | None = None,
    column: pa.Array | None = None,
) -> Iterator[Records]:
    """Decode row by row. A new batch starts wherever the width of the vectors changes.

    `column` holds the scores of a block, whose type matters. Without it, each item has its own.
    """
    read = _vector_row if kind == "vectors" else _edge_row
    rows: list[_ParsedRow] = []
    broken: list[str] = []
    values: list[Any] = []
    width = None
    for position, item in enumerate(items):
        try:
            fields = parse(item)
            if kind == "edges" and (mark := fields.get("op")) in MARKS:
                if mark not in marks_read(score):
                    raise refusal(mark, score, place(position))
                fields = {**fields, "op": "insert"}
            row = read(position, fields)
        except Malformed as cause:
            broken.append(f"{place(position)}: {cause}")
            continue
        if row.vector is not None:
            if width not in (None, len(row.vector)):
                yield _batch(rows, broken, kind, width, times, offsets, place)
                rows, broken = [], []
            width = len(row.vector)
        rows.append(row)
        if score:
            values.append(fields.get(score.name))
    if rows or broken:
        records = _batch(rows, broken, kind, width, times, offsets, place)
        if score and rows:  # edges have no width, so this is their only batch
            given = score_array(values) if column is None else column.take([row.position for row in rows])
            records = score.apply(records, given)
        yield records


def id_array(ids: Sequence[Id]) -> pa.Array:
    try:
        return pa.array(ids, pa.large_string() if ids and type(ids[0]) is str else pa.int64())
    except (OverflowError, pa.ArrowException):
        return pa.array(list(map(str, ids)), pa.large_string())


@lru_cache(64)
def packer(width: int) -> Any:
    """Takes so many numbers, and gives them as float32. It is several times faster than NumPy with a list."""
    return struct.Struct(f"{width}f").pack


def _batch(
    rows: Sequence[_ParsedRow],
    broken: Sequence[str],
    kind: Kind,
    width: int | None,
    times: Array,
    offsets: Array,
    place: Callable[[int], str],
) -> Records:
    positions = [row.position for row in rows]
    deleted = np.array([row.deleted for row in rows], bool)
    removed = np.array([row.removed for row in rows], bool)
    vectors = None
    if width is not None:
        filler = np.zeros(width, np.float32)
        vectors = np.stack([filler if row.vector is None else row.vector for row in rows])
    return Records(
        id_array([row.id for row in rows]),
        lambda row: place(positions[row]),
        others=id_array([row.other for row in rows if row.other is not None]) if kind == "edges" else None,
        vectors=vectors,
        deleted=deleted if deleted.any() else None,
        removed=removed if removed.any() else None,
        times=times[positions],
        offsets=offsets[positions],
        broken=broken,
        costly=not deleted.all(),
    )


def _vector_row(position: int, fields: RowFields) -> _ParsedRow:
    if fields.get("id") is None and _has_ends(fields):
        raise Malformed("an edge on a topic of vectors")
    name, deleted = _id(fields, "id"), _is_deletion(fields)
    return _ParsedRow(position, name, None, None if deleted else _vector(fields.get("vector")), deleted)


def _edge_row(position: int, fields: RowFields) -> _ParsedRow:
    if _has_ends(fields):
        return _ParsedRow(position, _id(fields, "u"), _id(fields, "v"), None, _is_deletion(fields))
    if fields.get("vector") is not None:
        raise Malformed("a vector on a topic of edges")
    if fields.get("id") is None:
        raise Malformed('neither "u" and "v" nor "id" is given')
    name, deleted = _id(fields, "id"), _is_deletion(fields)
    return _ParsedRow(position, name, name, None, deleted, removed=deleted)


def _has_ends(fields: RowFields) -> bool:
    return fields.get("u") is not None or fields.get("v") is not None


def _id(fields: RowFields, name: str) -> Id:
    value = fields.get(name)
    if value is None:
        raise Malformed(f'"{name}" is missing or null')
    if type(value) not in ID_TYPES:
        raise Malformed(f'"{name}" must be a string or an integer, not {type(value).__name__}')
    return value


def _is_deletion(fields: RowFields) -> bool:
    op = fields.get("op")
    if op not in OPS:
        shown = repr(op[:20]) if isinstance(op, str) else type(op).__name__
        raise Malformed(f'"op" must be "insert" or "delete", not {shown}')
    return op == "delete"


def _vector(value: object) -> Array:
    if value is None:
        raise Malformed('"vector" is missing or null')
    if not isinstance(value, list) or not value or not set(map(type, value)) <= {float, int}:
        raise Malformed('"vector" must be a list of one or more numbers')
    with suppress(OverflowError, struct.error):
        return np.frombuffer(packer(len(value))(*value), np.float32)
    with np.errstate(over="ignore"):  # too large becomes infinite, which the value checks report
        return np.fromiter(value, np.float32, len(value))
