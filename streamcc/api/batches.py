"""The arguments of a batch of `LiveClusters`, as records. Their values are checked later, as any source's."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.core.results import plural
from streamcc.labels.read import as_text
from streamcc.sources.options import Reading
from streamcc.sources.records import Records
from streamcc.tables.ends import EdgeColumns
from streamcc.tables.scores import Scores


def id_records(ids: Any) -> Records:
    return Records(_ids("ids", ids), _row)


def vector_records(ids: Any, vectors: Any) -> Records:
    """Without ids, the rows are numbered."""
    matrix = _matrix(vectors)
    names = pa.array(np.arange(len(matrix))) if ids is None else _ids("ids", ids)
    _check_lengths(ids=names, vectors=matrix)
    return Records(names, _row, vectors=matrix)


def pair_records(u: Any, v: Any, scores: Any = None, reading: Reading | None = None) -> Records:
    """The reading says what becomes of scores."""
    records = Records(_ids("u", u), _row, _ids("v", v))
    _check_lengths(u=records.ids, v=records.others)
    if scores is None or reading is None:
        return records
    try:
        column = (
            scores if isinstance(scores, pa.Array | pa.ChunkedArray) else pa.array(_listing("scores", scores))
        )
    except (pa.ArrowException, OverflowError, TypeError) as error:
        raise InputError(f"scores must be a number for each pair: {error}") from None
    column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    _check_lengths(u=records.ids, scores=column)
    return Scores(EdgeColumns(0, 1, None, 2), reading)(records, lambda _: column)


def _row(row: int) -> str:
    return f"row {row} of the batch"


def _place(name: str) -> Callable[[int], str]:
    return lambda row: f"{name}, row {row}"


def _listing(name: str, values: Any) -> Any:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"{name} must be a list or an array, not {values!r:.40}: for one, put it in a list")
    if hasattr(values, "to_arrow"):  # polars
        return values.to_arrow()
    if len(shape := getattr(values, "shape", (0,))) != 1:
        raise InputError(f"{name} has the shape {tuple(shape)}, but must have one value for each row")
    if hasattr(values, "dtype"):
        return values if hasattr(values, "isna") else np.asarray(values)
    return list(values)


def _ids(name: str, values: Any) -> pa.Array:
    values = _listing(name, values)
    if isinstance(values, np.ndarray) and values.dtype.kind == "b":
        raise InputError(f"{name} holds booleans, not ids")
    return as_text(values, "id", _place(name))


def _matrix(vectors: Any) -> Array:
    try:
        matrix = np.asarray(vectors)
        if matrix.dtype == object and matrix.ndim:  # a column of lists
            matrix = np.array(matrix.tolist())
    except (ValueError, TypeError, RuntimeError):
        matrix = np.empty((), object)
    if matrix.shape == (0,):
        return np.empty((0, 0), np.float32)
    if matrix.dtype.kind not in "fiub":
        raise InputError("vectors must be rows of numbers, all of one length")
    if matrix.ndim != 2:
        raise InputError(
            f"vectors has the shape {matrix.shape}, but needs a row for each: for one, put it in a list"
        )
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(matrix, np.float32)


def _check_lengths(**columns: Any) -> None:
    (first, a), (second, b) = ((name, len(column)) for name, column in columns.items())
    if a != b:
        raise InputError(f"{first} has {plural(a, 'row')}, but {second} has {b:,}")
