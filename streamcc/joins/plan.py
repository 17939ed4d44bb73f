"""How many cells an inverted file must probe, and what share of the similar pairs it then finds.

Two hashed samples of nodes are compared with every node. One chooses the probes. The other has no say in
that, and so measures the recall fairly.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamcc.core.blocks import Edges, Nodes
from streamcc.core.hashing import salt
from streamcc.core.jit import Array, Keys, kernel
from streamcc.core.oracle import Oracle, Tile
from streamcc.core.passes import Algorithm, Pass
from streamcc.core.table import KeyTable
from streamcc.joins.cells import Cells
from streamcc.joins.probed import FindProbes
from streamcc.oracles.vectors import VectorOracle
from streamcc.sketches.samples import CountNodes, top_ranked

AIM = 0.97
"""The recall on the sample that chooses the probes."""
_FEWEST_NODES = 2048
_TRAINING = 40
"""Vectors for each cell."""
_SAMPLES = (1000, 4000, 16000)
_NEIGHBOURS = 1000
"""The samples take those sizes in turn, until each has this many."""


class IndexPlan(NamedTuple):
    cells: Cells
    probes: int
    witnesses: Keys
    """The sample that measures the recall."""
    neighbours: int
    """The sum of its exact degrees."""

    def find_probes(self) -> FindProbes:
        return FindProbes(self.cells, self.probes)

    def recall(self, least: float | None = None) -> Algorithm[float]:
        """Of the edges that this is run on. If they have scores, `least` is that of a similar pair."""
        return (yield _CountEnds(self.witnesses, least)) / self.neighbours


def plan_index(oracle: VectorOracle, nodes: int | None, seed: int) -> Algorithm[IndexPlan | None]:
    """None where an index would not beat comparing all pairs, or its recall can't be measured."""
    if nodes is None:
        nodes = int((yield CountNodes()))
    if nodes < _FEWEST_NODES:
        return None
    count = math.isqrt(nodes)
    training = yield from top_ranked(_TRAINING * count, nodes, int(salt(seed, "index training")))
    cells, tuned = Cells.train(training.values, count, oracle.metric, seed), oracle.tuned(training)
    del training
    for size in sorted({min(size, nodes // 8) for size in _SAMPLES}):
        sample = yield from top_ranked(2 * size, nodes, int(salt(seed, "index recall")))
        order = cells.nearest(sample.values[:size], count)
        needs = yield _CountNeeds(tuned, cells, sample, order[:, 0].copy(), _ranks(order))
        found, neighbours = np.cumsum(needs[:-1]), int(needs[-1])
        if min(found[-1], neighbours) >= _NEIGHBOURS:
            break
    probes = int(np.searchsorted(found, AIM * found[-1])) + 1
    if not found[-1] or not neighbours or probes > count // 4:
        return None
    return IndexPlan(cells, probes, sample.keys[size:], neighbours)


@dataclass(frozen=True)
class _CountNeeds(Pass[Array]):
    """Entry p counts the pairs of the sample's first half that need p + 1 probes. The last entry counts all
    pairs of its second half."""

    title = "choosing the probes"

    oracle: Oracle
    cells: Cells
    sample: Nodes
    homes: Array
    ranks: Array

    def start(self) -> Array:
        return np.zeros(len(self.cells) + 1, np.int64)

    def scan(self, block: Nodes) -> Array:
        needs = self.start()
        for tile in self.oracle.tiles(block, self.sample):
            rows = np.flatnonzero(np.diff(tile.bounds))
            order = self.cells.nearest(block.values[tile.start + rows], len(self.cells))
            _count_needs(needs, tile, rows, order[:, 0].copy(), _ranks(order), self.homes, self.ranks)
        return needs

    def merge(self, state: Array, other: Array) -> Array:
        return state + other


@kernel
def _ranks(order: Array) -> Array:
    ranks = np.empty_like(order)
    for row in range(len(order)):
        for rank, cell in enumerate(order[row]):
            ranks[row, cell] = rank
    return ranks


@kernel
def _count_needs(
    needs: Array, tile: Tile, rows: Array, homes: Array, ranks: Array, held_homes: Array, held_ranks: Array
) -> None:
    """A pair is found once either node probes the other's home."""
    for i, row in enumerate(rows):
        for held in tile.columns[tile.bounds[row] : tile.bounds[row + 1]]:
            if held < len(held_homes):
                needs[min(ranks[i, held_homes[held]], held_ranks[held, homes[i]])] += 1
            else:
                needs[-1] += 1


@dataclass(frozen=True)
class _CountEnds(Pass[int]):
    title = "searching the index"

    keys: Keys
    least: float | None = None

    @cached_property
    def _table(self) -> KeyTable:
        return KeyTable(self.keys)

    def start(self) -> int:
        return 0

    def scan(self, block: Edges) -> int:
        real = block.u != block.v
        if block.scores is not None and self.least is not None:
            real &= block.scores >= self.least
        return sum(int(np.count_nonzero(self._table.find(end[real]) >= 0)) for end in (block.u, block.v))

    def merge(self, state: int, other: int) -> int:
        return state + other
