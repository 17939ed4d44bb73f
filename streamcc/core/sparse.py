"""Vectors that are mostly zeros."""

from typing import NamedTuple

import numpy as np

from streamcc.core.jit import Array


class SparseRows(NamedTuple):
    """Row i has `values[bounds[i]:bounds[i + 1]]` in those `columns`."""

    bounds: Array  # int64
    columns: Array  # int32
    values: Array  # float32

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.bounds) - 1

    def take(self, rows: Array) -> "SparseRows":
        places, bounds = spans(self.bounds, rows)
        return SparseRows(bounds, self.columns[places], self.values[places])


def spans(bounds: Array, rows: Array) -> tuple[Array, Array]:
    """The places from `bounds[row]` to `bounds[row + 1]` of each row in turn, and their new bounds."""
    sizes = bounds[rows + 1] - bounds[rows]
    new = np.r_[0, np.cumsum(sizes)].astype(np.int64)
    return np.repeat(bounds[rows] - new[:-1], sizes) + np.arange(new[-1]), new
