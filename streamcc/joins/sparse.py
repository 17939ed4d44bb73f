"""The join of sparse unit vectors without negative entries, by an inverted index.

A row's cosines with all others are summed along the lists of the rows that share each of its columns. With a
budget, a row walks only its shortest lists. The rows that do well on those are then scored in full, so every
score is exact, but a pair that shares only common columns may be missed.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np

from streamcc.core.jit import Array, borrowing, kernel
from streamcc.core.machine import cores
from streamcc.core.progress import step
from streamcc.core.sparse import SparseRows
from streamcc.joins.neighbours import Nearest, NearPairs, note_scores

T = TypeVar("T")

UNLIMITED = 1 << 62
_SLICE = 100_000_000
"""About the entries that one task walks."""
_ALWAYS_IN_FULL, _LEAST_WORK, _MOST_WORK = 4_000_000_000, 1_000_000_000, 30_000_000_000
"""In entries, of which a core walks about half a billion a second."""
_MOST_SHARE = 0.01
"""Of the full work. A table so large that this is more than `_MOST_WORK` may take it."""
_AIM = 0.97
"""The recall on the sample that chooses the budget. The other end of a pair gives it a second chance."""
_PROMISING = 0.8
"""A row is scored in full if it has this share of what it needs, on average, from the lists walked."""


class _Inverted(NamedTuple):
    rows: SparseRows
    """With their columns numbered from the rarest, and in that order."""
    holders: SparseRows
    """Its transpose."""


class SparseIndex:
    def __init__(self, rows: SparseRows) -> None:
        """It takes over the arrays of `rows`."""
        holders = _transposed(rows, _renumber_by_rarity(rows.columns))
        _transpose_into(holders, rows)
        self._lists, self.count = _Inverted(rows, holders), rows.count
        self.work = _work(self._lists)
        """For each row, the entries in all of its lists."""

    def nearest(self, queries: Array, count: int) -> Nearest:
        def task(some: Array) -> Nearest:
            _fill(self._lists, nearest := Nearest.empty(some, count))
            return nearest

        return Nearest.stacked(self._in_slices("comparing a sample", queries, UNLIMITED, task))

    def join(
        self, queries: Array, floor: float, threshold: float, sample: Array
    ) -> tuple[NearPairs, float | None]:
        """The queries' pairs that score at least `floor`, each once, and the share that this is of those that
        reach the threshold. That is None if no pair is missed, and 1 if the sample has none to miss.

        One half of the sample chooses the budget, and the other measures the recall."""
        work = self.work[queries]
        if work.sum() > _ALWAYS_IN_FULL:
            choosing, witnesses = np.array_split(sample, 2)
            wanted, budget = len(self.pairs(choosing, threshold).u), _LEAST_WORK // len(queries) + 1
            while np.minimum(work, 2 * budget).sum() <= max(_MOST_WORK, _MOST_SHARE * work.sum()) and (
                np.count_nonzero(self.pairs(choosing, floor, budget).scores >= threshold) < _AIM * wanted
            ):
                budget *= 2
            if 2 * np.minimum(work, budget).sum() < work.sum():
                pairs, true = self.pairs(queries, floor, budget).each_once(), self.pairs(witnesses, threshold)
                return pairs, float(np.isin(true.codes(), pairs.codes()).mean()) if len(true.u) else 1.0
        return self.pairs(queries, floor).each_once(), None

    def pairs(self, queries: Array, floor: float, budget: int = UNLIMITED) -> NearPairs:
        """Of each query, with the other rows that score at least `floor`, which is above 0."""
        parts = self._in_slices(
            "finding similar rows", queries, budget, lambda some: _pairs(self._lists, some, floor, budget)
        )
        return NearPairs(*map(np.concatenate, zip(*parts, strict=True)))

    def _in_slices(self, title: str, queries: Array, budget: int, task: Callable[[Array], T]) -> list[T]:
        work = int(np.minimum(self.work[queries], budget).sum())
        slices = np.array_split(queries.astype(np.int32), max(1, min(len(queries), 1 + work // _SLICE)))
        pool, results = ThreadPoolExecutor(cores(), "streamcc"), []
        try:
            with step(title, len(queries)) as advance:
                for some, result in zip(slices, pool.map(task, slices), strict=True):
                    results.append(result)
                    advance(len(some))
        finally:
            pool.shutdown(cancel_futures=True)
        return results


@kernel
def _renumber_by_rarity(columns: Array) -> Array:
    """In place. Gives the number of entries in each new column."""
    counts = np.zeros(columns.max() + 1 if len(columns) else 0, np.int32)
    for column in columns:
        counts[column] += 1
    used = np.flatnonzero(counts)
    order = used[np.argsort(counts[used], kind="mergesort")]
    sizes = counts[order]
    for number, column in enumerate(order):
        counts[column] = number
    for i, column in enumerate(columns):
        columns[i] = counts[column]
    return sizes


def _transposed(rows: SparseRows, sizes: Array) -> SparseRows:
    bounds = np.r_[0, np.cumsum(sizes, dtype=np.int64)]
    transposed = SparseRows(bounds, np.empty_like(rows.columns), np.empty_like(rows.values))
    _transpose_into(rows, transposed)
    return transposed


@kernel
def _transpose_into(rows: SparseRows, out: SparseRows) -> None:
    """`out` has its bounds. Its columns come out in order."""
    ends = out.bounds.copy()
    for row in range(len(rows.bounds) - 1):
        for i in range(rows.bounds[row], rows.bounds[row + 1]):
            place = ends[rows.columns[i]]
            out.columns[place], out.values[place] = row, rows.values[i]
            ends[rows.columns[i]] += 1


@kernel
def _work(lists: _Inverted) -> Array:
    rows, holders = lists
    work = np.zeros(len(rows.bounds) - 1, np.int64)
    for row in range(len(work)):
        for column in rows.columns[rows.bounds[row] : rows.bounds[row + 1]]:
            work[row] += holders.bounds[column + 1] - holders.bounds[column]
    return work


@borrowing
def _walk(lists: _Inverted, start: int, stop: int, bar: np.float32, sums: Array, passed: Array) -> int:
    """Add up the lists of these entries. `passed` gets the rows whose sums reach the bar; their number is
    returned."""
    rows, holders = lists
    size = 0
    for entry in range(start, stop):
        column, value = rows.columns[entry], rows.values[entry]
        for i in range(np.uint64(holders.bounds[column]), np.uint64(holders.bounds[column + 1])):
            other = np.uint32(holders.columns[i])  # unsigned, so that no index is checked for wrapping
            before = sums[other]
            sums[other] = after = before + value * holders.values[i]
            if (before < bar) & (after >= bar):
                passed[size] = other
                size += 1
    return size


@borrowing
def _clear(lists: _Inverted, start: int, stop: int, spent: int, sums: Array) -> None:
    rows, holders = lists
    if 8 * spent > len(sums):
        for other in range(len(sums)):
            sums[other] = 0
        return
    for entry in range(start, stop):
        column = rows.columns[entry]
        for i in range(np.uint64(holders.bounds[column]), np.uint64(holders.bounds[column + 1])):
            sums[np.uint32(holders.columns[i])] = 0


@kernel
def _fill(lists: _Inverted, nearest: Nearest) -> None:
    bounds = lists.rows.bounds
    sums, passed = np.zeros(len(bounds) - 1, np.float32), np.empty(0, np.int32)
    for place, row in enumerate(nearest.queries):
        _walk(lists, bounds[row], bounds[row + 1], np.float32(np.inf), sums, passed)
        note_scores(nearest, place, sums)
        sums[:] = 0


@kernel
def _pairs(lists: _Inverted, queries: Array, floor: float, budget: int) -> tuple[Array, Array, Array]:
    (bounds, columns, values), holders = lists
    sums, passed = np.zeros(len(bounds) - 1, np.float32), np.empty(len(bounds) - 1, np.int32)
    spread, found = np.zeros(len(holders.bounds) - 1, np.float32), [(np.int32(0), np.int32(0), np.float32(0))]
    for row in queries:
        start, end = bounds[row], bounds[row + 1]
        stop, spent, covered = start, 0, 0.0
        while stop < end and spent < budget:
            spent += holders.bounds[columns[stop] + 1] - holders.bounds[columns[stop]]
            covered += values[stop] ** 2
            stop += 1
        bar = floor if stop == end else _PROMISING * floor * covered
        size = _walk(lists, start, stop, np.float32(bar), sums, passed)
        for i in range(start, end):
            spread[columns[i]] = values[i]
        for other in passed[:size]:
            score = sums[other]
            if stop < end:  # its commonest columns come last, and are added in the order of a full walk
                i = bounds[other + 1]
                while i > bounds[other] and columns[i - 1] >= columns[stop]:
                    i -= 1
                for j in range(i, bounds[other + 1]):
                    score += spread[columns[j]] * values[j]
            if other != row and score >= np.float32(floor):
                found.append((row, other, score))
        for i in range(start, end):
            spread[columns[i]] = 0
        _clear(lists, start, stop, spent, sums)
    u, v = np.empty(len(found) - 1, np.int32), np.empty(len(found) - 1, np.int32)
    scores = np.empty(len(u), np.float32)
    for i in range(len(u)):
        u[i], v[i], scores[i] = found[i + 1]
    return u, v, scores
