"""Pivot on the graph that a predictor's dissimilarities round to (G′ of Algorithm 11).

Each pair has one coin in (0, 1]. An edge stays if its coin is above f⁺(d), and a non-edge becomes an edge if
its coin is above f⁻(d) = d. The rounded graph is never stored: the predictor is asked in the order of the
ranks, a batch at a time, and only about nodes that have no cluster yet.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamcc.clusterers.predictors.kinds import ALWAYS, NEVER, PairPredictor
from streamcc.core.census import Census
from streamcc.core.hashing import hash_pair, ranks_of, salt, uniform
from streamcc.core.jit import Array, Keys, kernel

ALL_PAIRS = 4096
"""The most nodes for which the predictor is asked about every non-edge, not just about its candidates."""
BATCH = 1 << 20  # pairs


class Verdicts(NamedTuple):
    """Whether each pair is in the rounded graph. Without a prediction, it is if it is an edge."""

    if_edge: Array
    otherwise: Array


def verdicts(predictor: PairPredictor, seed: int, u: Keys, v: Keys, a: Array, b: Array) -> Verdicts:
    """For the pairs of keys u and v, whose handles are a and b."""
    swap = u > v
    d = predictor.dissimilarities(np.where(swap, b, a), np.where(swap, a, b))
    coins = uniform(_pair_hashes(u, v, salt(seed, "rounding")))
    return Verdicts(~(coins <= np.clip((d - ALWAYS) / (NEVER - ALWAYS), 0, 1) ** 2), coins > d)


@kernel
def _pair_hashes(u: Keys, v: Keys, salt: np.uint64) -> Keys:
    hashes = np.empty(len(u), np.uint64)
    for i in range(len(u)):
        hashes[i] = hash_pair(min(u[i], v[i]), max(u[i], v[i]), salt)
    return hashes


def code(first: Array, second: Array) -> Array:
    """A pair of nodes as one number, which sorts by the first."""
    return first.astype(np.int64) << 32 | second


def ends(codes: Array) -> tuple[Array, Array]:
    return codes >> 32, codes & 0xFFFFFFFF


def among(codes: Array, ascending: Array) -> Array:
    """`np.isin`, without sorting again."""
    return np.asarray(np.searchsorted(ascending, codes, "right") > np.searchsorted(ascending, codes))


@dataclass
class Rounding:
    """The state of Algorithm 6 or 10. Here a node's number is its place in the order of the ranks."""

    predictor: PairPredictor
    seed: int
    order: Array
    """Each node's number in the census."""
    keys: Keys
    handles: Array
    pivots: Array
    """Each node's pivot, itself if it stays alone, or -1 while it is open."""
    patience: Array
    """How many more neighbours that are no pivots a node can meet before it stays alone (k − K(v))."""

    @staticmethod
    def start(census: Census, predictor: PairPredictor, seed: int, patience: int) -> "Rounding":
        order = np.argsort(ranks_of(census.keys, seed))
        handles = predictor.handles_of(census)[order]
        state = np.full(len(order), -1), np.full(len(order), patience)
        return Rounding(predictor, seed, order, census.keys[order], handles, *state)

    def batches(self, speakers: Array | None = None) -> Iterator[tuple[Array, Array]]:
        """The nodes whose turn is next, and their candidate pairs with later open nodes. The caller must
        `advance` over each batch. With `speakers`, only those have a turn, and only while they are open."""
        done, nodes = 0, len(self.order)
        while True:
            still_open = done + np.flatnonzero(self.pivots[done:] < 0)
            rows = np.arange(done, nodes) if speakers is None else still_open[speakers[still_open]]
            if not len(rows) or not len(still_open):
                return
            rows = rows[: 32 + done // 2]  # few at first, as those close the most nodes
            if nodes <= ALL_PAIRS:
                taken = min(len(rows), max(1, BATCH // len(still_open)))
                i, j = np.divmod(np.arange(taken * len(still_open)), len(still_open))
            else:
                taken, i, j = self.predictor.near(self.handles[rows], self.handles[still_open], BATCH)
            yield rows[:taken], code(rows[i], still_open[j])[rows[i] < still_open[j]]
            done = int(rows[taken - 1]) + 1

    def verdicts(self, pairs: Array) -> Verdicts:
        u, v = ends(pairs)
        return verdicts(self.predictor, self.seed, self.keys[u], self.keys[v], *self.handles[[u, v]])

    def advance(self, turns: Array, links: Array, doubtful: Array | None = None) -> bool:
        """Give these nodes their turns. `links` are their pairs in the rounded graph. If that would take
        knowing whether one of the `doubtful` pairs is among them, change nothing and return False."""
        doubtful = links[:0] if doubtful is None else doubtful
        tagged = np.sort(np.concatenate([links << 1, doubtful << 1 | 1]))
        pivots, patience = self.pivots.copy(), self.patience.copy()
        if settled := _advance(turns, tagged, pivots, patience):
            self.pivots, self.patience = pivots, patience
        return settled

    def labels(self) -> Array:
        """For the nodes of the census."""
        labels = np.arange(len(self.order))
        labels[self.order] = np.where(self.pivots < 0, self.order, self.order[self.pivots])
        return labels


@kernel
def _advance(turns: Array, tagged: Array, pivots: Array, patience: Array) -> bool:
    i = 0
    for node in turns:
        is_pivot = pivots[node] < 0
        if is_pivot:
            pivots[node] = node
        while i < len(tagged) and tagged[i] >> 33 == node:
            other = (tagged[i] >> 1) & 0xFFFFFFFF
            if pivots[other] < 0 and (i == 0 or tagged[i] >> 1 != tagged[i - 1] >> 1):
                if tagged[i] & 1:
                    return False
                patience[other] -= 1
                if is_pivot or patience[other] == 0:
                    pivots[other] = node if is_pivot else other
            i += 1
    return True
