"""The held vectors that are similar to given ones: by comparing all, or among an index's candidates.

Both give the oracle's verdicts, in pieces of a bounded size.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamcc.core.blocks import Nodes
from streamcc.core.jit import Array, vectorised_kernel
from streamcc.core.prefetch import prefetch
from streamcc.live.held import HeldVectors
from streamcc.oracles.vectors import VectorOracle
from streamcc.oracles.verdicts import CODES, COSINE, L2

_BLOCK = 1 << 20
"""Numbers of the held vectors that are compared at once."""
_TUNING = 2048
"""The vectors that the oracle is tuned to. It is tuned again when as many are new as it then held."""
_FEWEST_TUNED = 256
"""With fewer, no filter would pay."""
_AHEAD, _LINE = 2, 16
"""A vector is fetched so many pairs before its turn, a cache line of so many numbers at a time."""
_SLACK = 1e-9
"""Far above what the order of a sum in float64 can change."""


class Matches(NamedTuple):
    rows: Array
    """Of the given vectors."""
    nodes: Array

    def where(self, kept: Array) -> "Matches":
        return Matches(self.rows[kept], self.nodes[kept])

    def once(self, owners: Array | None) -> "Matches":
        """If the given vectors are those of these held nodes, a pair among them is left to the higher."""
        if owners is None:
            return self
        return self.where((self.nodes < owners[self.rows]) | ~np.isin(self.nodes, owners, kind="table"))

    def scores(self, oracle: VectorOracle, vectors: Array, held: HeldVectors) -> Array:
        return oracle.pair_scores(vectors, self.rows, held.matrix, held.rows[self.nodes])

    def confirmed(self, oracle: VectorOracle, vectors: Array, held: HeldVectors) -> "Matches":
        least = float(-oracle.threshold if oracle.metric == "l2" else oracle.threshold)
        leads = _leads(vectors, self.rows, held.matrix, held.rows[self.nodes], CODES[oracle.metric], least)
        doubtful = leads == 0
        leads[doubtful] = self.where(doubtful).scores(oracle, vectors, held) >= least
        return self.where(leads > 0)


class FullScan:
    def __init__(self, oracle: VectorOracle, held: HeldVectors) -> None:
        self._oracle, self._held = oracle, held
        self._until_tuning = 0

    def add(self, nodes: Array, vectors: Array) -> Iterator[Matches]:
        """The pairs of nodes that have just got these vectors."""
        self._until_tuning -= len(nodes)
        return (matches.once(nodes) for matches in self.search(vectors))

    def search(self, vectors: Array) -> Iterator[Matches]:
        nodes = self._held.nodes()
        if self._until_tuning <= 0 and len(nodes) >= _FEWEST_TUNED:
            self._oracle = self._oracle.tuned(self._block(nodes[:: -(-len(nodes) // _TUNING)]))
            self._until_tuning = len(nodes)
        given = Nodes(~np.arange(len(vectors), dtype=np.uint64), vectors)  # keys that no node has
        for start in range(0, len(nodes), step := max(1, _BLOCK // vectors.shape[1])):
            some = nodes[start : start + step]
            for tile in self._oracle.tiles(self._block(some), given):
                if len(tile.columns):
                    yield Matches(tile.columns, np.repeat(some[tile.rows], np.diff(tile.bounds)))

    def _block(self, nodes: Array) -> Nodes:
        return Nodes(nodes.astype(np.uint64), self._held.take(nodes))


@vectorised_kernel
def _leads(x: Array, rows: Array, y: Array, columns: Array, code: int, least: float) -> Array:
    """1 for a score that is surely above the least, -1 for one that is surely below, and else 0."""
    leads, dimension = np.empty(len(rows), np.int8), x.shape[1]
    for n in range(len(rows)):
        ahead = np.int64(columns[min(n + _AHEAD, len(rows) - 1)]) * dimension
        for i in range(0, dimension, _LINE):
            prefetch(y, ahead + i)
        row, column = rows[n], columns[n]
        xy = xx = yy = 0.0
        if code == L2:
            for i in range(dimension):
                xx += (np.float64(x[row, i]) - np.float64(y[column, i])) ** 2
            scale = np.sqrt(xx)
            lead = -scale - least
        else:
            for i in range(dimension):
                a, b = np.float64(x[row, i]), np.float64(y[column, i])
                xy += a * b
                xx += a * a
                yy += b * b
            scale = np.sqrt(xx * yy)
            lead = xy - (least * scale if code == COSINE else least)
        leads[n] = np.int8(lead > _SLACK * scale) - np.int8(lead < -_SLACK * scale)
    return leads
