"""The join of sparse unit vectors without negative entries, by an inverted index.

A row's cosines with all others are summed along the lists of the rows that share each of its columns. With a
budget, a row walks only its shortest lists. The rows that do well on those are then scored in full, so every
score is exact, but a pair that shares only common columns may be missed.
"""

import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np

from streamcc.core.jit import Array, inlined, kernel
from streamcc.core.machine import cores
from streamcc.core.prefetch import prefetch
from streamcc.core.progress import step
from streamcc.core.results import plural
from streamcc.core.sparse import SparseRows
from streamcc.joins.neighbours import Nearest, NearPairs, note_scores

logger = logging.getLogger("streamcc")

T = TypeVar("T")

UNLIMITED = 1 << 62
_SLICE = 100_000_000
"""About the entries that one task walks."""
_ALWAYS_IN_FULL, _MOST_WORK = 4_000_000_000, 30_000_000_000
"""In entries, of which a core walks about half a billion a second."""
_MOST_SHARE = 0.01
"""Of the full work. A table so large that this is more than `_MOST_WORK` may take it."""
_AIM, _HALVINGS = 0.99, 4
"""The budget is halved up to so often, while the sample that chooses it keeps this recall."""
_TELLING = 50
"""A sample with fewer pairs says little about the recall."""
_PROMISING = 0.8
"""A row is scored in full if it has this share of what it needs, on average, from the lists walked."""
_PATIENCE, _ENTRIES_PER_MISS = 8, 120
"""The best go first, until so many have failed, and one more for so much of the budget."""
_BANDS, _AHEAD = 64, 4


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

    def scores(self, u: Array, v: Array) -> Array:
        return _products(self._lists.rows, u, v)

    def join(
        self, queries: Array, floor: float, threshold: float, sample: Array
    ) -> tuple[NearPairs, float | None]:
        """The queries' pairs that score at least `floor`, each once, and the share that this is of those that
        reach the threshold. That is None if no pair is missed, and 1 if the sample has none to miss.

        One half of the sample chooses the budget, and the other measures the recall."""
        work = self.work[queries]
        if work.sum() > _ALWAYS_IN_FULL:
            choosing, witnesses = np.array_split(sample, 2)
            true = self.pairs(choosing, threshold)
            true = true.take(np.arange(0, len(true.u), 1 + len(true.u) // len(sample)))
            ends = np.intersect1d(np.r_[true.u, true.v], queries)
            most = int(max(_MOST_WORK, _MOST_SHARE * work.sum())) // len(queries)
            for budget in (
                most >> halvings for halvings in range(_HALVINGS * (len(true.u) >= _TELLING), -1, -1)
            ):
                if true.share_in(self.pairs(ends, floor, budget)) >= _AIM:
                    break
            if 2 * np.minimum(work, budget).sum() < work.sum():
                pairs = self.pairs(queries, floor, budget).each_once()
                if len((true := self.pairs(witnesses, threshold)).u) < _TELLING:
                    logger.warning(
                        "the recall is rough: its sample has only %s", plural(len(true.u), "similar pair")
                    )
                return pairs, true.share_in(pairs)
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


@inlined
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


@inlined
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
def _products(rows: SparseRows, u: Array, v: Array) -> Array:
    (bounds, columns, values), products = rows, np.zeros(len(u), np.float32)
    for pair in range(len(u)):
        j = bounds[v[pair]]
        for i in range(bounds[u[pair]], bounds[u[pair] + 1]):
            while j < bounds[v[pair] + 1] and columns[j] <= columns[i]:
                products[pair] += values[i] * values[j] * (columns[j] == columns[i])
                j += 1
    return products


@kernel
def _fill(lists: _Inverted, nearest: Nearest) -> None:
    bounds = lists.rows.bounds
    sums, passed = np.zeros(len(bounds) - 1, np.float32), np.empty(0, np.int32)
    for place, row in enumerate(nearest.queries):
        _walk(lists, bounds[row], bounds[row + 1], np.float32(np.inf), sums, passed)
        note_scores(nearest, place, sums)
        sums[:] = 0


@inlined
def _best_first(passed: Array, sums: Array, scale: float, starts: Array, ordered: Array) -> None:
    """By a counting sort into bands of the scaled sums."""
    for band in range(len(starts)):
        starts[band] = 0
    for other in passed:
        starts[max(_BANDS - int(sums[other] * scale), 0) + 1] += 1
    for band in range(1, len(starts)):
        starts[band] += starts[band - 1]
    for other in passed:
        band = max(_BANDS - int(sums[other] * scale), 0)
        ordered[starts[band]] = other
        starts[band] += 1


@kernel
def _pairs(lists: _Inverted, queries: Array, floor: float, budget: int) -> tuple[Array, Array, Array]:
    (bounds, columns, values), holders = lists
    count, found = len(bounds) - 1, [(np.int32(0), np.int32(0), np.float32(0))]
    sums, passed, ordered = np.zeros(count, np.float32), np.empty(count, np.int32), np.empty(count, np.int32)
    unwalked, starts = np.zeros(len(holders.bounds) - 1, np.float32), np.empty(_BANDS + 2, np.int64)
    for row in queries:
        start, end = bounds[row], bounds[row + 1]
        stop, spent, covered = start, 0, 0.0
        while stop < end and spent < budget:
            spent += holders.bounds[columns[stop] + 1] - holders.bounds[columns[stop]]
            covered += values[stop] ** 2
            stop += 1
        size = _walk(
            lists,
            start,
            stop,
            np.float32(floor if stop == end else _PROMISING * floor * covered),
            sums,
            passed,
        )
        _best_first(passed[:size], sums, _BANDS / covered, starts, ordered)
        for i in range(stop, end):
            unwalked[columns[i]] = values[i]
        misses = 0
        for place in range(size):
            other = ordered[place]
            score = sums[other]
            if stop < end:
                prefetch(bounds, ordered[min(place + 2 * _AHEAD, size - 1)])
                ahead = bounds[ordered[min(place + _AHEAD, size - 1)]]
                for line in range(0, 64, 16):
                    prefetch(columns, ahead + line)
                    prefetch(values, ahead + line)
                # The sum goes on in the order of a full walk, and so comes to the same float.
                for i in range(np.uint64(bounds[other]), np.uint64(bounds[other + 1])):
                    score += unwalked[np.uint32(columns[i])] * values[i]
            if score < np.float32(floor):
                misses += 1
                if misses > _PATIENCE + budget // _ENTRIES_PER_MISS:
                    break
            elif other != row:
                found.append((row, other, score))
        for i in range(stop, end):
            unwalked[columns[i]] = 0
        _clear(lists, start, stop, spent, sums)
    u, v = np.empty(len(found) - 1, np.int32), np.empty(len(found) - 1, np.int32)
    scores = np.empty(len(u), np.float32)
    for i in range(len(u)):
        u[i], v[i], scores[i] = found[i + 1]
    return u, v, scores
