"""Cut sparsifiers: weighted samples of the edges, from one pass, in which each cut keeps its size on average.

An edge is kept with a chance of about `size` / (the smaller degree of its ends), and weighs the inverse. So
every edge of a node with at most `size` neighbours is kept, with weight 1. Any one cut or set of edges F,
chosen without regard to the sample, is estimated without bias. Its variance is at most about the sum over F
of (the smaller degree) / `size`, and twice that for the linear sketch. The relative error is thus about
√(degree / (size |F|)): small for the edges that a clustering splits, unless those are few beside a degree.

This is weaker than the sparsifiers of Ahn, Guha and McGregor or of Kelner and Levin. They sample by
connectivity or resistance, and keep every cut within 1 ± ε at once. Sampling by degree does so only on
well-connected graphs: a few edges between two large cliques are either missed or much overweighted.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamcc.core.arrays import roomy
from streamcc.core.blocks import Edges
from streamcc.core.census import Roll, not_clean
from streamcc.core.errors import InputError
from streamcc.core.hashing import LAST, keys_with_ranks, ranks_of, salt, uniform
from streamcc.core.jit import Array, Keys, kernel
from streamcc.core.passes import Pass
from streamcc.core.table import KeyTable
from streamcc.sketches.recovery import Arcs, Sketches, arcs_of, cells_for
from streamcc.sketches.recovery_decoder import RecoveryDecoder
from streamcc.sketches.smallest import empty_rows, insert, merge_rows, repeating

SIZE = 64
_LEVELS = 16


class WeightedEdges(NamedTuple):
    """Each edge once, with u < v, in ascending order."""

    u: Keys
    v: Keys
    weights: Array


def _weighted(keys: Keys, u: Array, v: Array, weights: Array) -> WeightedEdges:
    """From census numbers, each edge given once."""
    low, high = np.minimum(u, v).astype(np.int64), np.maximum(u, v)
    order = np.argsort(low << 32 | high)
    return WeightedEdges(keys[low[order]], keys[high[order]], weights[order])


def _own(seed: int) -> int:
    """A seed whose ranks are independent of those that the clusterers use."""
    return int(salt(seed, "sparsifier"))


def _draws(u: Keys, v: Keys, seed: int) -> Keys:
    """A hash of each unordered pair. With one end, it gives back the other."""
    own = _own(seed)
    return ranks_of(ranks_of(u, own) + ranks_of(v, own), own)


class SmallestDraws(NamedTuple):
    roll: Roll
    draws: Keys
    """For each node of the roll, the `size` + 1 smallest of its edges."""
    seed: int

    def finish(self) -> WeightedEdges:
        census, numbers = self.roll.census()
        draws, own = self.draws[numbers], _own(self.seed)
        if (twice := repeating(draws)).any():
            raise not_clean(f"an edge of node {census.ids[int(twice.argmax())].as_py()!r} is listed twice")
        u, place = np.nonzero(draws[:, :-1] != LAST)
        kept, codes = draws[u, place], ranks_of(census.keys, own)
        v = KeyTable(codes).find(keys_with_ranks(kept, own) - codes[u])
        # Priority sampling: with all other draws fixed, an end keeps an edge that is below its size-th other.
        at_both = kept < draws[v, -1]
        limit = np.maximum(draws[u, -1], np.where(at_both, draws[v, -1], draws[v, -2]))
        once = ~at_both | (u < v)
        return _weighted(census.keys, u[once], v[once], 1 / uniform(limit[once]))


@dataclass(frozen=True)
class InsertionSparsifier(Pass[SmallestDraws]):
    """Each node keeps its `size` edges with the smallest hashes, in as many words."""

    title = "sampling edges"

    seed: int
    size: int = SIZE

    def start(self) -> SmallestDraws:
        return SmallestDraws(Roll(), empty_rows(0, self.size + 1), self.seed)

    def scan(self, block: Edges) -> tuple[Edges, Keys]:
        if block.deletes:
            raise InputError(
                "the stream deletes edges, which a sample of insertions can't follow: "
                "use --method cklpu, or run without --assume-clean"
            )
        return block, _draws(block.u, block.v, self.seed)

    def update(self, state: SmallestDraws, scanned: tuple[Edges, Keys]) -> SmallestDraws:
        u, v = state.roll.add(scanned[0])
        draws = roomy(state.draws, len(state.roll), LAST)
        _offer(draws, u, v, scanned[1])
        return state._replace(draws=draws)

    def merge(self, state: SmallestDraws, other: SmallestDraws) -> SmallestDraws:
        numbers = state.roll.merge(other.roll)
        draws = roomy(state.draws, len(state.roll), LAST)
        merge_rows(draws, numbers, other.draws)
        return state._replace(draws=draws)


@kernel
def _offer(table: Keys, u: Array, v: Array, draws: Keys) -> None:
    for i in range(len(u)):
        if u[i] != v[i]:
            for node in (u[i], v[i]):
                if draws[i] < table[node, -1]:
                    insert(table, node, draws[i])


class LevelSketches(NamedTuple):
    roll: Roll
    sketches: Sketches
    """A row for each node of the roll and each level."""
    seed: int
    size: int

    def finish(self) -> WeightedEdges:
        census, numbers = self.roll.census()
        codes = ranks_of(self.roll.table.keys, _own(self.seed))
        decoder = RecoveryDecoder(self.sketches, codes, census, numbers, "with a second pass for the costs")
        lowest = np.searchsorted(self.size << np.arange(_LEVELS - 1), census.degrees)
        ends = []
        for level in range(_LEVELS):
            nodes = np.flatnonzero(lowest <= level)
            bounds, v = decoder.decode(numbers[nodes] * _LEVELS + level, nodes)
            u = np.repeat(nodes, np.diff(bounds))
            once = (lowest[u] < lowest[v]) | ((lowest[u] == lowest[v]) & (u < v))
            ends.append((u[once], v[once]))
        u, v = (np.concatenate(side) for side in zip(*ends, strict=True))
        return _weighted(census.keys, u, v, 2.0 ** lowest[u])


@dataclass(frozen=True)
class LinearSparsifier(Pass[LevelSketches]):
    """An edge reaches level j with chance 2⁻ʲ, and each node has a recovery sketch of its edges that end at
    each level. Its final degree decides from which level on they are read: the first that leaves at most
    `size` edges on average. That takes O(`size` log degree) words a node."""

    title = "sketching cuts"

    seed: int
    size: int = SIZE

    def start(self) -> LevelSketches:
        return LevelSketches(Roll(), Sketches(), self.seed, self.size)

    def scan(self, block: Edges) -> tuple[Edges, Arcs, Array]:
        arcs = arcs_of(block, _own(self.seed))
        draws = _draws(block.u[arcs.real], block.v[arcs.real], self.seed) | np.uint64(1 << (_LEVELS - 1))
        trailing_zeros = np.log2(draws & -draws).astype(np.int32)
        return block, arcs, trailing_zeros

    def update(self, state: LevelSketches, scanned: tuple[Edges, Arcs, Array]) -> LevelSketches:
        block, arcs, levels = scanned
        u, v = state.roll.add(block)
        self._extend(state)
        state.sketches.add_arcs(u[arcs.real] * _LEVELS + levels, v[arcs.real] * _LEVELS + levels, arcs)
        return state

    def merge(self, state: LevelSketches, other: LevelSketches) -> LevelSketches:
        numbers = state.roll.merge(other.roll)
        self._extend(state)
        state.sketches.merge((numbers[:, None] * _LEVELS + np.arange(_LEVELS)).ravel(), other.sketches)
        return state

    def _extend(self, state: LevelSketches) -> None:
        # A level that is read holds at most size / 2 edges on average, except the last, which has no limit.
        capacities = np.append(np.full(_LEVELS - 1, self.size / 2 + 2 * self.size**0.5), np.inf)
        state.sketches.extend(
            np.tile(cells_for(capacities), len(state.roll) - len(state.sketches) // _LEVELS)
        )
