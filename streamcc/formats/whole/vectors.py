"""A column of a user's table as a matrix of vectors."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.formats.whole.cells import as_python, stacked
from streamcc.formats.whole.table import UserTable
from streamcc.tables.json_objects import numbers_in

_LISTS = pa.large_list(pa.float32())
_BLOCK_ROWS = 1 << 12


def vectors_in(table: UserTable, name: str) -> Array:
    """A row without a vector gets zeros. A vector may be a list, or text that spells one."""
    cells, starts = table.values(name), range(0, table.count, _BLOCK_ROWS)
    lists = pa.chunked_array([], _LISTS)
    lists = stacked([lists, *(_lists(cells[i : i + _BLOCK_ROWS], table, name, i) for i in starts)])
    lengths = np.asarray(pc.list_value_length(lists).fill_null(0))
    if not len(rows := np.flatnonzero(lengths)):
        return np.zeros((table.count, 1), np.float32)
    if len(odd := rows[lengths[rows] != lengths[rows[0]]]):
        raise InputError(
            f"{table.place(odd[0])}: the vector has {lengths[odd[0]]:,} numbers, but that of "
            f"{table.place(rows[0])} has {lengths[rows[0]]:,}"
        )
    vectors = np.zeros((table.count, lengths[rows[0]]), np.float32)
    vectors[rows] = pc.list_flatten(lists).to_numpy().reshape(len(rows), -1)
    if not (finite := np.isfinite(vectors).all(axis=1)).all():
        raise InputError(f"{table.place(int(finite.argmin()))}: the vector has a missing or infinite number")
    return vectors


def _lists(cells: Any, table: UserTable, name: str, start: int) -> pa.ChunkedArray:
    with suppress(pa.ArrowException):
        if not isinstance(cells, list):
            return cells.cast(_LISTS, safe=False)
    vectors = []
    for row, value in enumerate(as_python(cells), start):
        try:
            vectors.append(_vector(value))
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"{table.place(row)}: {name!r} holds {value!r:.40}, not a list of numbers"
            ) from None
    return pa.chunked_array([pa.array(vectors, _LISTS)])


def _vector(value: Any) -> Array | None:
    if isinstance(value, str):
        value = numbers_in(value) or re.findall(r"[^\s,;\[\](){}]+", value)
    if value is not None and not isinstance(value, list | tuple):
        raise TypeError
    with np.errstate(over="ignore"):
        return (
            np.array([np.nan if each is None else float(each) for each in value], np.float32)
            if value
            else None
        )
