"""Which clusters are least certain, and which pairs came nearest to being joined.

A row's support is its mean score with the other rows of its cluster, and a cluster is as certain as its
weakest row. Without scores, support is the share of similar ones among the pairs that a row has inside its
cluster and the similar pairs that it has outside. Copies and must-linked rows are beyond doubt, so they don't
count for each other.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from streamcc.core.jit import Array
from streamcc.report.review import Review, RowPairs

MOST_NEAR = 2000
"""Pairs that were kept apart."""
OPEN, ONE_PER, CANNOT_LINK = range(3)
"""Whether a constraint keeps two clusters apart, and which."""


class ApartPairs(NamedTuple):
    """The best pair between two clusters. The open ones come first, and among them the nearest."""

    u: Array
    v: Array
    scores: Array
    barred: Array


class Doubts(NamedTuple):
    support: Array
    """Of each row. Infinite where there is nothing to doubt."""
    inside: Array
    """Each row's similar pairs in its cluster, and outside it."""
    outside: Array
    near: ApartPairs


def rows_of(review: Review, ends: pa.Array | None) -> Array:
    """The two rows of each decided pair, or -1 for a name that this run lacks."""
    if ends is None or not len(ends):
        return np.empty((0, 2), np.int64)
    found = pc.index_in(ends.cast(pa.large_string()), value_set=review.names.cast(pa.large_string()))
    return np.asarray(found.fill_null(-1), np.int64).reshape(-1, 2)


def find_doubts(review: Review) -> Doubts:
    count, clusters, scale = len(review.names), review.clusters, review.scale
    originals = np.arange(count) if review.originals is None else review.originals
    units = _units(originals, _known(rows_of(review, review.must_link)))
    distinct = originals == np.arange(count)
    mates = _counts(clusters, distinct) - _counts(units, distinct)
    total, listed, inside, outside = np.zeros(count), *np.zeros((3, count), np.int64)
    copies = np.bincount(originals, minlength=count)
    inside += copies - 1
    nearest = _ApartSearch(review)
    for u, v, given in review.pairs:
        scores = np.ones(len(u)) if given is None else given.astype(float)
        together, similar = clusters[u] == clusters[v], scores >= (scale.threshold if scale else 1)
        doubted = together & (units[u] != units[v])
        for end, other in (u, v), (v, u):
            np.add.at(total, end[doubted], scores[doubted])
            np.add.at(listed, end[doubted], 1)
            np.add.at(inside, end[together & similar], copies[other[together & similar]])
            np.add.at(outside, end[~together & similar], copies[other[~together & similar]])
        nearest.add(RowPairs(u[~together], v[~together], scores[~together]))
    if scale:
        support = (total + (mates - listed) * scale.unlisted) / np.maximum(mates, 1)
    else:
        support = total / np.maximum(mates + outside, 1)
    support[mates <= 0] = np.inf
    return Doubts(support[originals], inside[originals], outside[originals], nearest.found)


def _known(pairs: Array) -> Array:
    return pairs[(pairs >= 0).all(axis=1)]


def _counts(groups: Array, counted: Array) -> Array:
    """For each row, the counted rows of its group."""
    return np.bincount(groups[counted], minlength=len(groups))[groups]


def _units(originals: Array, must_link: Array) -> Array:
    """One number for rows that are copies of each other, or must-linked."""
    if not len(must_link):
        return originals
    links = coo_array((np.ones(len(must_link)), tuple(originals[must_link].T)), shape=(len(originals),) * 2)
    return connected_components(links, directed=False)[1][originals]


class _ApartSearch:
    """Without scores, the pairs between the smallest clusters count as nearest: one pair says most there."""

    def __init__(self, review: Review) -> None:
        self._review, self._sizes = review, np.bincount(review.clusters)
        self._forbidden = self._between(*_known(rows_of(review, review.cannot_link)).T)
        nothing = np.empty(0, np.int64)
        self.found = ApartPairs(nothing, nothing, np.empty(0), nothing)

    def add(self, pairs: RowPairs) -> None:
        (u, v, scores), clusters, sources = pairs, self._review.clusters, self._review.sources
        if scores is None or self._review.scale is None:
            scores = 1 / (self._sizes[clusters[u]] * self._sizes[clusters[v]])
        if len(self.found.u) == MOST_NEAR and self.found.barred[-1] == OPEN:
            hopeful = scores >= self.found.scores[-1]
            u, v, scores = u[hopeful], v[hopeful], scores[hopeful]
        barred = np.full(len(u), OPEN)
        if sources:
            barred[(sources.numbers[u] == sources.numbers[v]) & (sources.numbers[u] >= 0)] = ONE_PER
        barred[np.isin(self._between(u, v), self._forbidden)] = CANNOT_LINK
        new = np.minimum(u, v), np.maximum(u, v), scores, barred
        u, v, scores, barred = map(np.concatenate, zip(self.found, new, strict=True))
        order = np.lexsort((v, u, -scores, barred))
        best = order[np.sort(np.unique(self._between(u, v)[order], return_index=True)[1])[:MOST_NEAR]]
        self.found = ApartPairs(u[best], v[best], scores[best], barred[best])

    def _between(self, u: Array, v: Array) -> Array:
        """A code for the two clusters."""
        a, b = self._review.clusters[u].astype(np.int64), self._review.clusters[v].astype(np.int64)
        return np.minimum(a, b) << 32 | np.maximum(a, b)
