"""What a search among numbered rows finds."""

from typing import NamedTuple

import numpy as np

from streamcc.core.jit import Array, inlined, kernel

BINS = 200
_MOST_PRODUCTS = 1 << 25


class NearPairs(NamedTuple):
    u: Array
    v: Array
    scores: Array

    def take(self, which: Array) -> "NearPairs":
        return NearPairs(self.u[which], self.v[which], self.scores[which])

    def codes(self) -> Array:
        """A number for each pair, whichever end comes first."""
        return np.minimum(self.u, self.v).astype(np.int64) << 32 | np.maximum(self.u, self.v)

    def share_in(self, others: "NearPairs") -> float:
        """1 if there are none."""
        return float(np.isin(self.codes(), others.codes()).mean()) if len(self.u) else 1.0

    def each_once(self) -> "NearPairs":
        """In order, with the lower end first."""
        codes, first = np.unique(self.codes(), return_index=True)
        return NearPairs((codes >> 32).astype(np.int32), codes.astype(np.int32), self.scores[first])


class Nearest(NamedTuple):
    """The other rows that are most similar to each query, best first. Missing ones are -1, and score 0."""

    queries: Array
    rows: Array
    scores: Array
    histograms: Array
    """For each query, entry b counts the other rows that score from b / BINS up to the next entry's score."""

    @staticmethod
    def empty(queries: Array, count: int) -> "Nearest":
        shape = len(queries), count
        lists = np.full(shape, -1, np.int32), np.zeros(shape, np.float32)
        return Nearest(queries.astype(np.int32), *lists, np.zeros((len(queries), BINS + 1), np.int32))

    @staticmethod
    def stacked(parts: list["Nearest"]) -> "Nearest":
        return Nearest(*map(np.concatenate, zip(*parts, strict=True)))

    def degrees(self, score: float) -> Array:
        """For each query, the other rows that score at least this, as far as the bins tell."""
        return self.histograms[:, max(0, round(score * BINS)) :].sum(axis=1)


def nearest_vectors(vectors: Array, queries: Array, count: int) -> Nearest:
    """Among unit vectors."""
    parts = []
    for some in np.array_split(queries, 1 + len(queries) * len(vectors) // _MOST_PRODUCTS):
        parts.append(Nearest.empty(some, count))
        _note_all(parts[-1], vectors[some] @ vectors.T)
    return Nearest.stacked(parts)


@kernel
def _note_all(nearest: Nearest, products: Array) -> None:
    for place in range(len(products)):
        note_scores(nearest, place, products[place])


@inlined
def note_scores(nearest: Nearest, place: int, scores: Array) -> None:
    """Fill in one query, from its scores with all rows."""
    queries, rows, best, histograms = nearest
    scores[queries[place]] = worst = 0
    histograms[place, 0] = len(scores) - 1
    for other in range(len(scores)):
        score = scores[other]
        if score <= 0:
            continue
        histograms[place, 0] -= 1
        histograms[place, min(int(score * BINS), BINS)] += 1
        if score > worst:
            rank = rows.shape[1] - 1
            while rank and best[place, rank - 1] < score:
                best[place, rank], rows[place, rank] = best[place, rank - 1], rows[place, rank - 1]
                rank -= 1
            best[place, rank], rows[place, rank] = score, other
            worst = best[place, -1]
