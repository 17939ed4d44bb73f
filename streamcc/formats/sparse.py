"""SciPy's sparse matrices, in memory or in a file. A square one is a graph; any other holds vectors."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.formats.numbered import graph_log
from streamcc.sources import sizes
from streamcc.sources.options import Reading
from streamcc.sources.records import Log, Records
from streamcc.tables.ends import entry_columns
from streamcc.tables.matrix import Sliced, as_arrow, as_vectors, matrix_log
from streamcc.tables.scores import Scores


@dataclass(frozen=True)
class Sparse:
    name: str
    storage: str
    """csr, csc or coo."""
    shape: tuple[int, int]
    major: Sliced
    """Each entry's row under coo; otherwise where each row or column starts among the entries."""
    minor: Sliced
    values: Sliced

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.values.dtype

    def __getitem__(self, rows: slice) -> Array:
        dense = np.zeros((rows.stop - rows.start, self.shape[1]), np.float32)
        for row, column, values in self._compressed(rows.start, rows.stop):
            with np.errstate(over="ignore", invalid="ignore"):
                np.add.at(dense, (row - rows.start, column), as_vectors(values))
        return dense

    def entries(self) -> Generator[tuple[Array, Array, Array], None, None]:
        """Blocks of rows, columns and values."""
        block = sizes.BLOCK_EDGES
        if self.storage == "coo":
            for start in range(0, self.values.shape[0], block):
                span = slice(start, start + block)
                yield self._within(self.major[span], 0), self._within(self.minor[span], 1), self.values[span]
            return
        for start in range(0, self.shape[0], block):
            for major, minor, values in self._compressed(start, start + block):
                yield (major, minor, values) if self.storage == "csr" else (minor, major, values)

    def check(self) -> None:
        if self.dtype.kind not in "fiub":
            raise InputError(f"{self.name} holds {self.dtype} values, not real numbers")
        count = self.values.shape
        majors = count if self.storage == "coo" else (self.shape[self.storage == "csc"] + 1,)
        whole = self.major.dtype.kind in "iu" and self.minor.dtype.kind in "iu"
        if not (whole and len(count) == 1 and self.minor.shape == count and self.major.shape == majors):
            raise self._damaged()
        if self.storage != "coo" and (self.major[:1][0], self.major[-1:][0]) != (0, count[0]):
            raise self._damaged()

    def _compressed(self, start: int, stop: int) -> Generator[tuple[Array, Array, Array], None, None]:
        bounds = self.major[start : stop + 1].astype(np.int64)
        if bounds.min() < 0 or bounds.max() > self.values.shape[0] or (np.diff(bounds) < 0).any():
            raise self._damaged()
        for first in range(bounds[0], bounds[-1], sizes.BLOCK_EDGES):
            span = slice(first, min(first + sizes.BLOCK_EDGES, bounds[-1]))
            major = start + np.searchsorted(bounds, np.arange(span.start, span.stop), "right") - 1
            yield major, self._within(self.minor[span], 1), self.values[span]

    def _within(self, indices: Array, axis: int) -> Array:
        if indices.min() < 0 or indices.max() >= self.shape[axis]:
            raise self._damaged()
        return indices.astype(np.int64)

    def _damaged(self) -> InputError:
        return InputError(f"{self.name}: damaged: its indices don't fit a matrix of shape {self.shape}")


def sparse_log(matrix: Sparse, reading: Reading, first_row: int = 0) -> Log:
    matrix.check()
    name, (rows, width) = matrix.name, matrix.shape
    if (reading.kind or ("edges" if rows == width else "vectors")) == "vectors":
        if matrix.storage != "csr":
            raise InputError(
                f"{name} is stored as {matrix.storage}, but vectors are read by row: save .tocsr()"
            )
        log = matrix_log(name, matrix, reading.model_copy(update={"kind": "vectors"}), first_row)
        return replace(log, layout="a sparse matrix, rows numbered")
    if rows != width:
        raise InputError(f"{name} is {rows:,} by {width:,}, but a graph's matrix is square")
    starts = range(0, matrix.values.shape[0], sizes.BLOCK_EDGES)
    ones = all((matrix.values[start : start + starts.step] == 1).all() for start in starts)
    columns = entry_columns(name, not ones or reading.score_column is not None, reading)

    def read() -> Generator[Records, None, None]:
        scores = Scores(columns, reading)
        for u, v, values in matrix.entries():
            yield _scored(name, u, v, values, scores)

    size = matrix.major.shape[0] + matrix.minor.shape[0]
    return graph_log(name, name, range(rows), read, "a sparse adjacency matrix", size)


def _scored(name: str, u: Array, v: Array, values: Array, scores: Scores) -> Records:
    apart = u != v  # the diagonal says nothing about pairs, and every node is declared anyway
    u, v, values = u[apart], v[apart], values[apart]
    records = Records(pa.array(u), lambda i: f"{name}, entry ({u[i]}, {v[i]})", others=pa.array(v))
    return scores(records, lambda _: as_arrow(values))
