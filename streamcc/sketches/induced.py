"""The subgraph that the top-ranked nodes induce, from one pass over nodes or over edges and deletions.

Over edges, the pairs take at most a matrix of size² bits. A node that has lost all its edges still takes a
place, so deletions make the sample smaller.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple, cast

import numpy as np

from streamcc.core.blocks import Edges, Nodes
from streamcc.core.census import deltas_of, not_clean
from streamcc.core.hashing import LAST, keys_with_ranks, ranks_of
from streamcc.core.jit import Array, Keys
from streamcc.core.oracle import TILE_PAIRS, Oracle, Tile, tile_rows
from streamcc.core.passes import Pass
from streamcc.core.table import KeyTable
from streamcc.sketches.parity import ParityGraph


class Subgraph(NamedTuple):
    """A uniform sample of a graph's nodes, in no particular order, and the edges among them."""

    keys: Keys
    tiles: Callable[[Array], Iterator[Tile]]
    """The neighbours of the nodes at these positions."""
    population: float
    """The nodes of the whole graph."""
    variance: float = 0.0
    """Of `population`, where that is estimated."""

    @property
    def whole(self) -> bool:
        return len(self.keys) == self.population and not self.variance

    @staticmethod
    def of_nodes(nodes: Nodes, oracle: Oracle, population: int) -> "Subgraph":
        """The nodes are compared once if their edges are few enough to keep, and else at each call."""
        tuned = oracle.tuned(nodes)
        kept = cache(lambda: _neighbour_lists(nodes, tuned))

        def tiles(rows: Array) -> Iterator[Tile]:
            if (lists := kept()) is None:
                yield from tuned.tiles(nodes.take(rows), nodes)
                return
            for start in range(0, len(rows), size := tile_rows(len(nodes))):
                some = lists.take(rows[start : start + size])
                yield Tile(start, cast(Array, some.offsets), some.values)

        return Subgraph(nodes.keys, tiles, population)


def _neighbour_lists(nodes: Nodes, oracle: Oracle) -> Nodes | None:
    """With positions in place of the neighbours' keys. None once they look set to outgrow one tile."""
    parts, size = [], 0
    for tile in oracle.tiles(nodes, nodes):
        if (size := size + len(tile.columns)) * len(nodes) > TILE_PAIRS * tile.rows.stop:
            return None
        parts.append(Nodes(nodes.keys[tile.rows], tile.columns.copy(), tile.bounds))
    return Nodes.concat(parts)


@dataclass
class Induced:
    """Every node up to a rank, in numbered places. The limit only falls, so a node that is here at the end
    has been here since its first record, and none of its edges was missed."""

    limit: np.uint64
    ranks: Keys = field(default_factory=lambda: np.empty(0, np.uint64))
    counts: Array = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    """Each node's degree in the whole graph, and how often it is declared."""
    pairs: ParityGraph = field(default_factory=ParityGraph)
    deletions: int = 0

    def admit(self, ranks: Keys, size: int | None) -> KeyTable:
        """Keep the top `size` of these nodes and those already here. Returns the places by rank."""
        table = KeyTable(self.ranks)
        ranks = ranks[ranks <= self.limit]
        new = KeyTable(ranks[table.find(ranks) < 0]).keys
        if not len(new):
            return table
        if size is not None and len(self.ranks) + len(new) > size:
            self.limit = min(self.limit, np.partition(np.r_[self.ranks, new], size)[size] - np.uint64(1))
            new = new[new <= self.limit]
        gone = self.ranks > self.limit
        free = np.flatnonzero(gone)[: len(new)]
        if len(free):
            self.pairs.isolate(gone)
            self.ranks[free], self.counts[free] = new[: len(free)], 0
        self.ranks = np.r_[self.ranks, new[len(free) :]]
        self.counts = np.r_[self.counts, np.zeros((len(new) - len(free), 2), np.int64)]
        return KeyTable(self.ranks)

    def subgraph(self, seed: int) -> Subgraph:
        """Without the nodes that deletions left with no edge and no declaration."""
        lists, live = self.pairs.lists(len(self.ranks)), np.count_nonzero(self.counts, axis=1) > 0
        degrees = np.zeros(len(live), np.int64)
        for tile in self.pairs.tiles(lists, np.arange(len(live))):
            degrees[tile.rows] = np.diff(tile.bounds)
        if (self.counts < 0).any():
            raise not_clean("an absent edge was deleted")
        if self.pairs.cancelled > self.deletions:
            raise not_clean("an edge was inserted twice, perhaps once in each direction")
        if (degrees != self.counts[:, 0] if self.limit == LAST else degrees > self.counts[:, 0]).any():
            raise not_clean("an edge was inserted twice, or deleted while absent")
        places, positions = np.flatnonzero(live), (np.cumsum(live) - 1).astype(np.int32)

        def tiles(rows: Array) -> Iterator[Tile]:
            for tile in self.pairs.tiles(lists, places[rows]):
                yield tile._replace(columns=positions[tile.columns])

        rate = (int(self.limit) + 1) / 2**64
        keys = keys_with_ranks(self.ranks[places], seed)
        return Subgraph(keys, tiles, len(keys) / rate, len(keys) * (1 - rate) / rate**2)


@dataclass(frozen=True)
class SketchInduced(Pass[Induced]):
    """Samples the nodes that an edge stream ever names: those up to the rank `limit`, and at most `size`."""

    title = "sketching a subgraph"

    size: int | None
    limit: np.uint64
    seed: int

    def start(self) -> Induced:
        return Induced(self.limit)

    def scan(self, block: Edges) -> tuple[Keys, Keys, Array]:
        return ranks_of(block.u, self.seed), ranks_of(block.v, self.seed), deltas_of(block)

    def update(self, state: Induced, scanned: tuple[Keys, Keys, Array]) -> Induced:
        u, v, deltas = scanned
        state.deletions += int(np.count_nonzero(deltas < 0))
        rows = np.flatnonzero(np.minimum(u, v) <= state.limit)
        u, v, deltas = u[rows], v[rows], deltas[rows]
        table = state.admit(np.r_[u, v], self.size)
        a, b, real = table.find(u), table.find(v), u != v
        for ends, counted, column in ((a, real, 0), (b, real, 0), (a, ~real, 1)):
            rows = np.flatnonzero(counted & (ends >= 0))
            state.counts[:, column] += np.bincount(ends[rows], deltas[rows], len(table)).astype(np.int64)
        inside = real & (a >= 0) & (b >= 0)
        state.pairs.flip(a[inside], b[inside], len(table))
        return state

    def merge(self, state: Induced, other: Induced) -> Induced:
        # A lower limit comes from a full sample, whose nodes refill every place that it empties here.
        state.limit = min(state.limit, other.limit)
        places = state.admit(other.ranks, self.size).find(other.ranks)
        kept = np.flatnonzero(places >= 0)
        state.counts[places[kept]] += other.counts[kept]
        state.deletions += other.deletions
        state.pairs.cancelled += other.pairs.cancelled
        for tile in other.pairs.tiles(other.pairs.lists(len(places)), kept):
            a, b = np.repeat(places[kept[tile.rows]], np.diff(tile.bounds)), places[tile.columns]
            state.pairs.flip(a[a < b], b[a < b], len(state.ranks))
        return state
