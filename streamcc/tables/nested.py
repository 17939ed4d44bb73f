"""Fields within a column, by dotted path, and Spark ML's vectors. A number in a path is a place in a list."""

import re
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.errors import InputError
from streamcc.sources.checks import check_dimension
from streamcc.tables.table import Table, TableBatch
from streamcc.tables.values import is_list

_SPARK = {"type", "values"}
_SPARSE = {"indices", "values"}
_VECTOR = pa.list_(pa.float32())


class Nested(NamedTuple):
    column: str
    steps: tuple[str | int, ...]
    type: pa.DataType
    spark: bool = False
    guessed: bool = True
    """No flag named it, so a list on its path may have only one item."""

    @property
    def name(self) -> str:
        return ".".join(map(str, (self.column, *self.steps)))

    def of_array(self, source: str, values: pa.Array) -> pa.Array:
        for step in self.steps:
            if isinstance(step, str):
                values = pc.struct_field(values, [step])
                continue
            lengths = np.asarray(pc.list_value_length(values).fill_null(0))
            self._check_items(source, int(lengths.max(initial=0)))
            values = values.flatten().take(pa.array(lengths.cumsum() - lengths + step, mask=lengths <= step))
        return _spark_lists(source, values) if self.spark else values

    def of_value(self, source: str, value: Any) -> Any:
        """None if it has no such field."""
        for step in self.steps:
            if isinstance(value, list) and isinstance(step, int):
                self._check_items(source, len(value))
                value = value[step] if step < len(value) else None
            else:
                value = value.get(str(step)) if isinstance(value, dict) else None
        return _spark_list(source, value) if self.spark and isinstance(value, dict) else value

    def _check_items(self, source: str, items: int) -> None:
        if self.guessed and items > 1:
            raise InputError(
                f"{source}: a row of {self.column!r} holds {items:,} vectors. Give each a row of its own, "
                f"or take only the first with --vector-column {self.name}"
            )


def nested_fields(schema: pa.Schema, paths: Iterable[object] = ()) -> dict[str, Nested]:
    """Every field within a column, by name. Of a list it takes the first item, and those in `paths`."""
    found = {each.name: each for field in schema for each in _within(Nested(field.name, (), field.type))}
    found = {name: each for name, each in found.items() if not each.steps or name not in schema.names}
    for path in paths:
        if isinstance(path, str) and path not in schema.names:
            words = _dotted(path).split(".")
            if first := found.get(_dotted(path)) or found.get(re.sub(r"\.\d+\b", ".0", _dotted(path))):
                given = zip(first.steps[::-1], words[::-1], strict=False)
                steps = [int(w) if isinstance(s, int) and w.isdecimal() else s for s, w in given]
                each = first._replace(steps=tuple(steps[::-1]), guessed=False)
                found[each.name] = each
    return found


def field_at(path: str, columns: Sequence[str]) -> Nested | None:
    """For values without a schema. None unless the path leads into one of these columns."""
    column, *steps = _dotted(path).split(".")
    if not steps or column not in columns:
        return None
    return Nested(column, tuple(int(s) if s.isdecimal() else s for s in steps), pa.null(), guessed=False)


def with_paths(table: Table, paths: Iterable[object]) -> Table:
    """The table with a further column for each of these that is a dotted path into one of its own."""
    asked = [path for path in paths if isinstance(path, str) and path not in table.names]
    if table.schema is None:
        added = [field for path in asked if (field := field_at(path, table.names))]
    else:
        added = [each for each in nested_fields(table.schema, asked).values() if not each.guessed]
    if not added:
        return table
    own = [Nested(name, (), pa.null()) for name in table.names]
    fields, roots = own + added, [*range(len(own)), *(table.names.index(each.column) for each in added)]

    def picked(field: Nested, values: Any) -> Any:
        if isinstance(values, list):
            return [field.of_value(table.file.name, value) for value in values] if field.steps else values
        return field.of_array(table.file.name, values)

    def batches(positions: Sequence[int]) -> Generator[TableBatch, None, None]:
        with closing(table.batches([roots[i] for i in positions])) as stored:
            for columns, numbers, _ in stored:
                yield TableBatch(list(map(picked, (fields[i] for i in positions), columns)), numbers)

    schema = table.schema and pa.schema([*table.schema, *(pa.field(each.name, each.type) for each in added)])
    return replace(table, names=[each.name for each in fields], batches=batches, schema=schema)


def _dotted(path: str) -> str:
    return re.sub(r"\[(\d+)\]", r".\1", path)


def _within(field: Nested) -> Iterator[Nested]:
    kind = field.type
    if pa.types.is_struct(kind):
        names = {child.name for child in kind}
        if _SPARK <= names <= _SPARK | {"size", "indices"} and _is_spark(kind):
            yield field._replace(type=_VECTOR, spark=True)
        elif not names >= _SPARSE:  # the values of a sparse vector are no vector
            for child in kind:
                yield from _within(field._replace(steps=(*field.steps, child.name), type=child.type))
    elif is_list(kind) and pa.types.is_nested(kind.value_type):
        yield from _within(field._replace(steps=(*field.steps, 0), type=kind.value_type))
    elif field.steps:
        yield field


def _is_spark(kind: pa.StructType) -> bool:
    return bool(pa.types.is_integer(kind.field("type").type)) and is_list(kind.field("values").type)


def _spark_list(source: str, vector: dict[str, Any]) -> Any:
    """Type 1 is dense and type 0 sparse. What is neither is returned as it is, to be rejected."""
    match vector:
        case {"type": 1, "values": list(values)}:
            return values
        case {"type": 0, "size": int(size), "indices": list(indices), "values": list(values)}:
            check_dimension(source, size)
            if len(indices) == len(values) and all(type(i) is int and 0 <= i < size for i in indices):
                dense = [0.0] * size
                for i, value in zip(indices, values, strict=True):
                    dense[i] = value
                return dense
    return vector


def _spark_lists(source: str, vectors: pa.Array) -> pa.Array:
    values = pc.struct_field(vectors, "values")
    sparse = np.asarray(pc.equal(pc.struct_field(vectors, "type"), 0).fill_null(False))
    if not sparse.any():
        return values
    damaged = InputError(f"{source}: the indices of a sparse vector don't fit its size or its values")
    if not {"size", "indices"} <= {child.name for child in vectors.type}:
        raise damaged
    indices = pc.struct_field(vectors, "indices").filter(sparse)
    counts = np.asarray(pc.list_value_length(values).fill_null(0), np.int64)
    widths = np.where(sparse, np.asarray(pc.struct_field(vectors, "size").fill_null(0)), counts)
    check_dimension(source, int(widths.max()))
    if widths.min() < 0 or not np.array_equal(pc.list_value_length(indices).fill_null(0), counts[sparse]):
        raise damaged
    rows = np.repeat(np.arange(len(vectors)), counts)
    places = np.arange(len(rows)) - (counts.cumsum() - counts)[rows]
    places[sparse[rows]] = np.asarray(indices.flatten().fill_null(-1))
    if ((places < 0) | (places >= widths[rows])).any():
        raise damaged
    offsets = np.concatenate([[0], widths.cumsum()])
    dense = np.zeros(offsets[-1])
    dense[offsets[rows] + places] = values.flatten().to_numpy(False)
    return pa.LargeListArray.from_arrays(offsets, dense, mask=values.is_null())
