"""Truncated Pivot in one pass over insertions and deletions.

Cambus, Kuhn, Lindy, Pai and Uitto, as stated in Algorithms 1 and 5 of "Learning-Augmented Streaming
Algorithms for Correlation Clustering". `truncation` is their (c / ε) log n, here C. A node of degree d stays
alone unless a pivot takes it before position τ = C n / d. So a pivot at position t has under C n / t
neighbours, and a sparse-recovery sketch of that size stands in for the paper's ℓ0-samplers.

Only the sketches of possible pivots are decoded. If one can't be, the run stops and asks for another seed or
a larger truncation. Every node that the stream names keeps its state, even if all its edges were deleted.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamcc.core.blocks import Edges
from streamcc.core.census import Census, Roll
from streamcc.core.hashing import ranks_of, uniform
from streamcc.core.jit import Array, kernel
from streamcc.core.partition import Partition
from streamcc.core.passes import Algorithm, Pass
from streamcc.sketches.recovery import Arcs, Sketches, arcs_of, cells_for
from streamcc.sketches.recovery_decoder import RecoveryDecoder

TRUNCATION = 12.0


def cklpu(seed: int, truncation: float = TRUNCATION) -> Algorithm[Partition]:
    sketched = (yield SketchNeighbours(truncation, seed)).finish()
    return Partition(sketched.census, truncated_pivot(sketched))


@dataclass(frozen=True)
class Neighbourhoods:
    """What the pass knows in the end. Nodes are numbered by the census."""

    census: Census
    order: Array
    """The nodes by rank."""
    deadline: Array
    """τ: a node can be clustered only at positions t < τ, counted from 1."""
    _decoder: RecoveryDecoder
    _rows: Array

    def neighbours(self, nodes: Array) -> tuple[Array, Array]:
        """Bounds and ascending neighbours, as in `Graph`, of nodes that come before their own deadlines."""
        return self._decoder.decode(self._rows[nodes], nodes)


class NeighbourSketches(NamedTuple):
    roll: Roll
    sketches: Sketches
    """A row for each node of the roll. A node's code is its rank."""
    truncation: float
    seed: int

    def finish(self) -> Neighbourhoods:
        census, numbers = self.roll.census()
        ranks = ranks_of(self.roll.table.keys, self.seed)
        decoder = RecoveryDecoder(self.sketches, ranks, census, numbers, "a larger --truncation")
        decoder.check_lists(numbers, np.arange(len(numbers)))
        with np.errstate(divide="ignore"):
            deadline = self.truncation * len(numbers) / census.degrees
        return Neighbourhoods(census, np.argsort(ranks[numbers]), deadline, decoder, numbers)


@dataclass(frozen=True)
class SketchNeighbours(Pass[NeighbourSketches]):
    title = "sketching neighbourhoods"

    truncation: float
    seed: int

    def start(self) -> NeighbourSketches:
        return NeighbourSketches(Roll(), Sketches(), self.truncation, self.seed)

    def scan(self, block: Edges) -> tuple[Edges, Arcs]:
        return block, arcs_of(block, self.seed)

    def update(self, state: NeighbourSketches, scanned: tuple[Edges, Arcs]) -> NeighbourSketches:
        block, arcs = scanned
        u, v = state.roll.add(block)
        self._extend(state)
        state.sketches.add_arcs(u[arcs.real], v[arcs.real], arcs)
        return state

    def merge(self, state: NeighbourSketches, other: NeighbourSketches) -> NeighbourSketches:
        numbers = state.roll.merge(other.roll)
        self._extend(state)
        state.sketches.merge(numbers, other.sketches)
        return state

    def _extend(self, state: NeighbourSketches) -> None:
        # A rank as a fraction is t / n, give or take a part in √t. As no degree reaches n, only t ≥ C counts.
        fractions = uniform(ranks_of(state.roll.table.keys[len(state.sketches) :], self.seed))
        state.sketches.extend(cells_for((self.truncation + math.sqrt(self.truncation)) / fractions))


def truncated_pivot(sketched: Neighbourhoods) -> Array:
    """Algorithm 5. It goes through the ranks in batches, decoding only nodes that may still be pivots."""
    order, deadline = sketched.order, sketched.deadline
    pivots = np.full(len(order), -1, np.int32)
    start = 0
    while start < len(order):
        places = np.arange(start, min(start + min(1 + start // 4, 1 << 14), len(order)))
        start += len(places)
        places = places[(pivots[order[places]] < 0) & (places + 1 < deadline[order[places]])]
        _take_neighbours(pivots, deadline, order[places], places + 1, *sketched.neighbours(order[places]))
    return np.where(pivots < 0, np.arange(len(order)), pivots)


@kernel
def _take_neighbours(
    pivots: Array, deadline: Array, nodes: Array, positions: Array, bounds: Array, neighbours: Array
) -> None:
    for i, node in enumerate(nodes):
        if pivots[node] < 0:
            pivots[node] = node
            for other in neighbours[bounds[i] : bounds[i + 1]]:
                if pivots[other] < 0 and positions[i] < deadline[other]:
                    pivots[other] = node
