"""The graph in memory, and the pass that builds it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamcc.core.blocks import Edges
from streamcc.core.census import Roll, not_clean
from streamcc.core.jit import Array, Keys, kernel
from streamcc.core.passes import Algorithm, Pass


class Graph(NamedTuple):
    """Nodes are numbered by ascending key. Node i's neighbours, `neighbours[bounds[i]:bounds[i + 1]]`,
    ascend too, so the graph is the same whatever the order of the stream."""

    keys: Keys
    bounds: Array  # int64
    neighbours: Array  # int32

    @property
    def nodes(self) -> int:
        return len(self.keys)

    @property
    def edges(self) -> int:
        return len(self.neighbours) // 2


MEMORY_LIMIT = 4 * 10**9


def fits(nodes: int, edges: int, memory_limit: int) -> bool:
    """Whether a graph can be built, refined and bounded in this many bytes. Arcs are numbered in int32."""
    return 160 * nodes + 56 * edges <= memory_limit and edges < 2**30


class Collected(NamedTuple):
    roll: Roll
    parts: list[tuple[Array, Array, Array | None]]
    """The numbers of the ends of each block's edges, and their deltas. Empty once they are too many."""
    rows: int
    deletions: bool


@dataclass(frozen=True)
class CollectEdges(Pass[Collected]):
    title = "building the graph"

    memory_limit: int | None = None

    def start(self) -> Collected:
        return Collected(Roll(), [], 0, False)

    def scan(self, block: Edges) -> Edges:
        return block

    def update(self, state: Collected, scanned: Edges) -> Collected:
        deletions = scanned.deletes
        state.parts.append((*state.roll.add(scanned), np.array(scanned.deltas) if deletions else None))
        return self._counted(state, len(scanned), deletions)

    def merge(self, state: Collected, other: Collected) -> Collected:
        numbers = state.roll.merge(other.roll)
        state.parts.extend((numbers[u], numbers[v], deltas) for u, v, deltas in other.parts)
        return self._counted(state, other.rows, other.deletions)

    def _counted(self, state: Collected, rows: int, deletions: bool) -> Collected:
        if self.memory_limit is not None and not fits(len(state.roll), state.rows + rows, self.memory_limit):
            state.parts.clear()
        return state._replace(rows=state.rows + rows, deletions=state.deletions or deletions)


def load_graph() -> Algorithm[tuple[Graph, pa.Array]]:
    """The graph and the id of each of its nodes, in one pass."""
    return build_graph((yield CollectEdges()))


def build_graph(collected: Collected) -> tuple[Graph, pa.Array]:
    """It empties `collected`, to spare memory."""
    roll, parts = collected.roll, collected.parts
    census, numbers = roll.census()
    number = np.full(len(roll), -1, np.int32)
    number[numbers] = np.arange(len(numbers))
    u, v = (number[np.concatenate([part[side] for part in parts])] for side in (0, 1))
    if collected.deletions:
        deltas = np.concatenate(
            [np.ones(len(u), np.int8) if deltas is None else deltas for u, _, deltas in parts]
        )
        u, v = _remaining(u, v, deltas, census.ids)
    parts.clear()
    return Graph(census.keys, *adjacency(len(numbers), u, v)), census.ids


def _remaining(u: Array, v: Array, deltas: Array, ids: pa.Array) -> tuple[Array, Array]:
    """The pairs that were inserted once more than they were deleted. A node that has gone is -1."""
    real = u != v
    codes = (np.minimum(u, v)[real].astype(np.int64) << 32) + np.maximum(u, v)[real]
    pairs, which = np.unique(codes, return_inverse=True)
    net, low, high = np.bincount(which, deltas[real], len(pairs)), pairs >> 32, pairs & 0xFFFFFFFF
    wrong = np.flatnonzero((net < 0) | (net > (low >= 0)))
    if len(wrong):
        what = "deleted while absent" if net[wrong[0]] < 0 else "inserted while present"
        raise not_clean(f"an edge of node {ids[int(high[wrong[0]])].as_py()!r} was {what}")
    return low[net > 0].astype(np.int32), high[net > 0].astype(np.int32)


@kernel
def adjacency(nodes: int, u: Array, v: Array) -> tuple[Array, Array]:
    """Sorted neighbour lists from pairs of node numbers, without loops or repeats."""
    bounds = np.zeros(nodes + 1, np.int64)
    for i in range(len(u)):
        if u[i] != v[i]:
            bounds[u[i] + 1] += 1
            bounds[v[i] + 1] += 1
    bounds = np.cumsum(bounds)
    ends = bounds[:-1].copy()
    unsorted = np.empty(bounds[-1], np.int32)
    for i in range(len(u)):
        if u[i] != v[i]:
            unsorted[ends[u[i]]] = v[i]
            unsorted[ends[v[i]]] = u[i]
            ends[u[i]] += 1
            ends[v[i]] += 1
    # Transposing a symmetric graph sorts its lists, and brings repeats together.
    ends = bounds[:-1].copy()
    neighbours = np.empty_like(unsorted)
    for a in range(nodes):
        for b in unsorted[bounds[a] : bounds[a + 1]]:
            if ends[b] == bounds[b] or neighbours[ends[b] - 1] != a:
                neighbours[ends[b]] = a
                ends[b] += 1
    size = 0
    for a in range(nodes):
        start, bounds[a] = bounds[a], size
        for i in range(start, ends[a]):
            neighbours[size] = neighbours[i]
            size += 1
    bounds[nodes] = size
    return bounds, neighbours[:size]
