"""A greedy star packing on rows of bits, for graphs with many edges at each node.

Each node has a row of its unused edges, and one of the nodes that can't be its fellow leaves. Finding a star
then takes a few ANDs for every 64 nodes, however many triangles the graph has.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcc.bounds.packing import Packing
from streamcc.core.anytime import SLICE, Search
from streamcc.core.bits import bit, lowest
from streamcc.core.graph import Graph
from streamcc.core.hashing import ranks_of
from streamcc.core.jit import Array, Keys, kernel

Rounds = Sequence[tuple[int, int]]
"""The fewest and the most leaves of each round's stars."""

STARS: Rounds = ((8, 12), (4, 6), (2, 4))
"""Larger stars gain little more for each edge, and use up far more non-edges."""
WEDGES: Rounds = ((2, 2),)
"""Best where non-edges are scarce, as within near-cliques."""


def row_bytes(graph: Graph) -> int:
    return int(np.count_nonzero(np.diff(graph.bounds))) ** 2 // 4


class _Rows(NamedTuple):
    """Of the linked nodes, numbered so that neighbours are near each other and most words are empty."""

    unused: Keys
    barred: Keys


class DenseStarPacker:
    """With `deletion`, non-edges can't be mistakes, so stars may share them."""

    def __init__(self, graph: Graph, deletion: bool = False, rounds: Rounds = STARS) -> None:
        self.graph, self.deletion, self.value, self._rounds = graph, deletion, 0, rounds
        self._nodes, self._found = np.empty(0, np.int64), [np.empty((0, 2), np.int32)]

    def search(self) -> Search:
        graph, degrees = self.graph, np.diff(self.graph.bounds)
        order = _near_order(graph, ranks_of(graph.keys, 0))
        self._nodes = order[degrees[order] > 0]
        numbers = np.zeros(graph.nodes, np.int32)
        numbers[self._nodes] = np.arange(len(self._nodes))
        # Pages that stay zero are never given memory.
        rows = _Rows(*np.zeros((2, len(self._nodes), len(self._nodes) // 64 + 1), np.uint64))
        _fill(rows, graph, numbers)
        turns = np.argsort(-degrees[self._nodes], kind="stable")
        _pack(rows, turns[:0], 0, 0, 0, self.deletion)
        yield False
        for least, most in self._rounds:
            done = 0
            while done < len(turns):
                done, found = _pack(rows, turns, done, least, most, self.deletion)
                self._found.append(found)
                self.value += len(found) - int(np.count_nonzero(found[:, 0] >= 0))
                yield False

    def packing(self) -> Packing:
        centres, leaves = np.concatenate(self._found).T
        starts = np.flatnonzero(centres >= 0)
        return Packing(self._nodes[centres[starts]], np.r_[starts, len(leaves)], self._nodes[leaves])


@kernel
def _near_order(graph: Graph, ranks: Keys) -> Array:
    """By the top rank within two hops, and then by that within one."""
    _, bounds, neighbours = graph
    near, far = ranks.copy(), ranks.copy()
    for best, among in ((near, ranks), (far, near)):
        for node in range(len(ranks)):
            for i in range(bounds[node], bounds[node + 1]):
                best[node] = min(best[node], among[neighbours[i]])
    order = np.argsort(near, kind="mergesort")
    return order[np.argsort(far[order], kind="mergesort")]


@kernel
def _fill(rows: _Rows, graph: Graph, numbers: Array) -> None:
    _, bounds, neighbours = graph
    unused, barred = rows
    for node in range(len(numbers)):
        for i in range(bounds[node], bounds[node + 1]):
            other = numbers[neighbours[i]]
            unused[numbers[node], other >> 6] |= bit(other)
            barred[numbers[node], other >> 6] |= bit(other)


@kernel
def _pack(rows: _Rows, turns: Array, done: int, least: int, most: int, deletion: bool) -> tuple[int, Array]:
    """Returns a row for each leaf found: its centre if it is a star's first and else -1, and itself."""
    unused, barred = rows
    found, size, work = np.empty((SLICE // 8 + len(unused), 2), np.int32), 0, 0
    leaves, words = np.empty(most, np.int32), np.empty(unused.shape[1], np.int32)
    while done < len(turns) and work < 2 * SLICE and size < SLICE // 8:
        centre, count = turns[done], 0
        done += 1
        for word in range(len(words)):
            words[count] = word
            count += unused[centre, word] != 0
        work += len(words) // 4
        failures = 0
        for start in range(count):
            untried = unused[centre, words[start]]
            # Later leaves have fewer to choose from, so after some failures in a row the rest would fail too.
            while untried and (least == 2 or failures * least < 64):
                leaves[0], taken = 64 * words[start] + lowest(untried), 1
                untried &= untried - np.uint64(1)
                for i in range(start, count):
                    word = words[i]
                    free = untried if i == start else unused[centre, word]
                    for j in range(taken):
                        free &= ~barred[leaves[j], word]
                        if not free:
                            break
                    while free and taken < most:
                        leaves[taken] = 64 * word + lowest(free)
                        free &= (free - np.uint64(1)) & ~barred[leaves[taken], word]
                        taken += 1
                    work += 2
                    if taken == most:
                        break
                failures = failures + 1 if taken < least else 0
                if taken < least:
                    continue
                for j in range(taken):
                    leaf = leaves[j]
                    unused[centre, leaf >> 6] &= ~bit(leaf)
                    unused[leaf, centre >> 6] &= ~bit(centre)
                    for k in range(0 if deletion else taken):
                        barred[leaf, leaves[k] >> 6] |= bit(leaves[k])
                    found[size, 0], found[size, 1] = -1 if j else centre, leaf
                    size += 1
                untried &= unused[centre, words[start]]
                work += taken * taken
    return done, found[:size].copy()
