"""A matrix, in memory or in a file, as numbered vectors or as pairs of numbered nodes."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.core.snapshot import Kind
from streamcc.sources import sizes
from streamcc.sources.checks import check_dimension
from streamcc.sources.options import Reading
from streamcc.sources.records import Log, Records
from streamcc.tables.ends import EdgeColumns, edge_columns
from streamcc.tables.lookalikes import SAMPLE, refuse_square, refuse_triples
from streamcc.tables.scores import Scores


class Sliced(Protocol):
    """An array, or something that reads a slice of rows as one."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype[Any]: ...
    def __getitem__(self, rows: slice, /) -> Array: ...


def matrix_log(name: str, matrix: Sliced, reading: Reading, first_row: int = 0) -> Log:
    shape, dtype = matrix.shape, matrix.dtype
    if dtype.kind not in "fiub":
        raise InputError(f"{name} holds {dtype} values, not real numbers")
    if len(shape) != 2 or (shape[0] and not shape[1]):
        raise InputError(f"{name} has shape {shape}; expected a matrix with a row for each vector")
    if reading.id_column or reading.vector_column:
        raise InputError(f"{name} has no named columns, so --id-column and --vector-column don't apply")
    rows, width = shape
    whole = dtype.kind in "iu"
    kind: Kind | None = reading.kind or ("edges" if reading.columns or reading.score_column else None)
    if kind is None and whole and width == 2:
        raise InputError(f"{name} has two columns of integers: pass --kind edges or --kind vectors")
    if kind == "edges" and rows in (2, width) and width > 4 and not reading.columns:
        cure = "transpose it" if rows == 2 else "make an adjacency matrix sparse, with scipy.sparse.csr_array"
        raise InputError(f"{name} has shape {shape}, but edges are a row each: {cure}")
    if kind is None and rows == width:
        refuse_square(name, as_vectors(matrix[: min(rows, SAMPLE)][:, :SAMPLE]))
    if kind is None and width == 3:
        refuse_triples(name, as_vectors(matrix[: min(rows, SAMPLE)]))
    if kind == "edges" and not whole and not (width == 3 and reading.score_column):
        raise InputError(f"{name} holds {dtype} values, but the ends of edges must be integers")
    check_dimension(name, width)
    ends = edge_columns(name, None, width, reading) if kind == "edges" else None
    block = sizes.block_vectors(width) if ends is None else max(1, 2 * sizes.BLOCK_EDGES // width)
    spans = (range(*span, block) for span in sizes.shard_ranges(rows, block))
    parts = [_MatrixRows(name, matrix, span, first_row, ends, reading) for span in spans]
    return Log(name, kind or "vectors", parts, rows, distinct=ends is None, layout=f"a {dtype.name} matrix")


def as_vectors(values: Array) -> Array:
    """C-contiguous float32. What overflows or is masked becomes non-finite, for the checks to find."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.ascontiguousarray(np.ma.filled(values.astype(np.float32, order="C", copy=False), np.nan))


def as_arrow(values: Array) -> pa.Array:
    """A column of numbers, of any byte order and stride."""
    kind = np.float64 if values.dtype.itemsize > 8 else values.dtype.newbyteorder("=")
    return pa.array(np.ascontiguousarray(values, kind))


def row_places(name: str, rows: Array, unit: str = "row") -> Callable[[int], str]:
    return lambda i: f"{name}, {unit} {rows[i]}"


@dataclass(frozen=True)
class _MatrixRows:
    name: str
    matrix: Sliced
    starts: range
    first_row: int
    ends: EdgeColumns | None
    reading: Reading

    def __call__(self) -> Generator[Records, None, None]:
        scores = self.ends and Scores(self.ends, self.reading)
        for start in self.starts:
            stop = min(start + self.starts.step, self.starts.stop)
            values, rows = self.matrix[start:stop], np.arange(start, stop)
            place = row_places(self.name, rows)
            if self.ends and scores:
                column = partial(_column, values)
                u, v = (_end(values, position, place) for position in (self.ends.u, self.ends.v))
                yield scores(Records(u, place, others=v), column)
            else:
                yield Records(pa.array(rows + self.first_row), place, vectors=as_vectors(values))


def _end(values: Array, position: int, place: Callable[[int], str]) -> pa.Array:
    """Beside their scores, the ends of pairs are stored as floats."""
    if values.dtype.kind != "f":
        return _column(values, position)
    ends = np.asarray(values)[:, position]
    if not (exact := (ends == np.round(ends)) & (abs(ends) <= 2 ** (np.finfo(ends.dtype).nmant + 1))).all():
        row = int(exact.argmin())
        raise InputError(f"{place(row)}: the ends of edges must be exact integers, not {ends[row]}")
    return as_arrow(ends.astype(np.int64))


def _column(values: Array, position: int) -> pa.Array:
    return as_arrow(np.asarray(values)[:, position])
