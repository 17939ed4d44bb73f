"""Vectors that are mostly zeros."""

from typing import NamedTuple

import numpy as np

from streamcc.core.jit import Array, kernel


class SparseRows(NamedTuple):
    """Row i has `values[bounds[i]:bounds[i + 1]]` in those `columns`."""

    bounds: Array  # int64
    columns: Array  # int32
    values: Array  # float32

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.bounds) - 1

    def narrowed(self, rows: Array) -> "SparseRows":
        """Only these rows, which ascend. The arrays are reused, so `self` is spoilt."""
        bounds = _moved_up(self, rows)
        return SparseRows(bounds, self.columns[: bounds[-1]], self.values[: bounds[-1]])


@kernel
def _moved_up(sparse: SparseRows, rows: Array) -> Array:
    bounds, size = np.zeros(len(rows) + 1, np.int64), 0
    for number, row in enumerate(rows):
        for i in range(sparse.bounds[row], sparse.bounds[row + 1]):
            sparse.columns[size], sparse.values[size] = sparse.columns[i], sparse.values[i]
            size += 1
        bounds[number + 1] = size
    return bounds
