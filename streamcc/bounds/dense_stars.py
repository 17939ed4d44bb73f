"""A greedy star packing on rows of bits, for graphs with many edges at each node.

Each node has a row of its unused edges, and one of the nodes that can't be its fellow leaves. Finding a star
then takes a few ANDs for every 64 nodes, however many triangles the graph has.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcc.bounds.packing import Packing
from streamcc.core.anytime import SLICE, Search
from streamcc.core.bits import bit, lowest, ones
from streamcc.core.graph import Graph
from streamcc.core.hashing import ranks_of
from streamcc.core.jit import Array, Keys, inlined, kernel


class StarShape(NamedTuple):
    """Of the stars of one round."""

    least: int
    most: int
    most_loose: int = 0
    """If not 0, loose neighbours are set aside, and join each star as this many more leaves."""
    halved: bool = False
    """Whether each edge is offered to only one of its ends. Otherwise the first centres take all their
    edges and are never leaves, so that their non-edges go to waste."""


_REST = StarShape(2, 4)
PLANS = (
    (StarShape(6, 8, halved=True), StarShape(4, 8), _REST),
    (StarShape(4, 4, halved=True), StarShape(3, 4), _REST),
    (StarShape(3, 3, halved=True), StarShape(3, 3), _REST),
    (StarShape(2, 2, most_loose=3, halved=True), _REST),
)
"""The rounds of a packing, from large stars to small. A star of k leaves proves k − 1 mistakes with k edges,
but takes k (k − 1) / 2 non-edges. So small ones are best where non-edges are scarce, as within near-cliques.
Even there they are plentiful towards loose neighbours."""
_EVEN = np.uint64(0x5555555555555555)
"""The even nodes of a word."""
_LOOSE = 0.25
"""A neighbour is loose if it is adjacent to less than this share of the centre's other neighbours."""
_MOST_FAILED = 64
"""Leaves sought in vain in a row. Later ones have fewer to choose from, so they would fail too."""
_MOST_FOUND = SLICE // 8
"""Leaves in one slice, which bounds their array."""


def row_bytes(graph: Graph) -> int:
    return int(np.count_nonzero(np.diff(graph.bounds))) ** 2 // 4


class _Rows(NamedTuple):
    """Of the linked nodes, numbered so that neighbours are near each other and most words are empty."""

    unused: Keys
    barred: Keys
    """A node's neighbours, and the later nodes that it shares a star with: leaves come in rising order."""


class DenseStarPacker:
    """With `deletion`, non-edges can't be mistakes, so stars may share them."""

    def __init__(self, graph: Graph, rounds: Sequence[StarShape], deletion: bool = False) -> None:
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
        nodes = len(self._nodes)
        _pack(rows, nodes, self._rounds[0], self.deletion)
        yield 0
        used = 0
        for number, shape in enumerate(self._rounds):
            done = 0
            while done < nodes:
                done, found = _pack(rows, done, shape, self.deletion)
                self._found.append(found)
                self.value += len(found) - int(np.count_nonzero(found[:, 0] >= 0))
                used += len(found)
                yield max(used / graph.edges, (number + done / nodes) / len(self._rounds))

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
def _pack(rows: _Rows, done: int, shape: StarShape, deletion: bool) -> tuple[int, Array]:
    """Goes on after `done` centres. They take turns by number, so that their leaves' rows are still in cache.

    Returns a row for each leaf found: its centre if it is a star's first and else -1, and itself.
    """
    unused, barred = rows
    least, most, most_loose, halved = shape
    found, size, work = np.empty((_MOST_FOUND + len(unused), 2), np.int32), 0, 0
    leaves, loose = np.empty(most + most_loose, np.uint32), np.empty(len(unused), np.uint32)
    words, own = np.empty(unused.shape[1], np.uint32), np.empty(unused.shape[1], np.uint64)
    places = np.empty(most, np.uint32)
    while done < len(unused) and work < 2 * SLICE and size < _MOST_FOUND:
        centre, count = done, 0
        done += 1
        for word in range(len(words)):
            words[count], own[count] = word, unused[centre, word]
            count += unused[centre, word] != 0
        for i in range(count if halved else 0):
            own[i] &= _half(centre, words[i])
        waiting = _set_aside(barred, centre, words[:count], own[:count], loose) if most_loose else 0
        work += len(words) // 4 + (count * count if most_loose else 0)
        failures = 0
        for start in range(count):
            untried = own[start]
            while untried and (least == 2 or failures * least < _MOST_FAILED):
                leaves[0], places[0], taken = 64 * words[start] + lowest(untried), start, 1
                untried &= untried - np.uint64(1)
                for i in range(start, count):
                    word, free = words[i], untried if i == start else own[i]
                    for j in range(taken):
                        free &= ~barred[leaves[j], word]
                    while free and taken < most:
                        leaves[taken], places[taken] = 64 * word + lowest(free), i
                        free &= (free - np.uint64(1)) & ~barred[leaves[taken], word]
                        taken += 1
                    work += 2
                    if taken == most:
                        break
                failures = failures + 1 if taken < least else 0
                if taken < least:
                    continue
                for j in range(taken):
                    own[places[j]] &= ~bit(leaves[j])
                untried &= own[start]
                if waiting:
                    taken, waiting = _add_loose(barred, leaves, taken, loose, waiting)
                for j in range(taken):
                    leaf = leaves[j]
                    unused[centre, leaf >> 6] &= ~bit(leaf)
                    unused[leaf, centre >> 6] &= ~bit(centre)
                    for k in range(j + 1, 0 if deletion else taken):
                        barred[leaf, leaves[k] >> 6] |= bit(leaves[k])
                    found[size, 0], found[size, 1] = -1 if j else centre, leaf
                    size += 1
                work += taken * taken
    return done, found[:size].copy()


@inlined
def _half(centre: int, word: int) -> np.uint64:
    """The later nodes of the centre's parity, and the earlier ones of the other."""
    alike = _EVEN << np.uint64(centre & 1)
    if word == centre >> 6:
        return alike ^ (bit(centre) - np.uint64(1))
    return alike if word > centre >> 6 else ~alike


@kernel
def _set_aside(barred: Keys, centre: int, words: Array, own: Keys, loose: Array) -> int:
    """Move a centre's loose neighbours from its `own` words to a list, and return their number."""
    whole, degree, size = barred[centre][words], 0, 0
    for each in whole:
        degree += ones(each)
    for i in range(len(words)):
        left = own[i]
        while left:
            leaf, common = 64 * words[i] + lowest(left), 0
            left &= left - np.uint64(1)
            for j in range(len(words)):
                common += ones(whole[j] & barred[leaf, words[j]])
            if common < _LOOSE * degree:
                loose[size] = leaf
                own[i] &= ~bit(leaf)
                size += 1
    return size


@kernel
def _add_loose(barred: Keys, leaves: Array, taken: int, loose: Array, waiting: int) -> tuple[int, int]:
    """Offer the star's free places to the last in the list. Returns the sizes of both; leaves stay sorted."""
    for i in range(waiting - 1, max(waiting - 1 - len(leaves) + taken, -1), -1):
        leaf, fits = loose[i], True
        for other in leaves[:taken]:
            fits &= not barred[min(leaf, other), max(leaf, other) >> 6] & bit(max(leaf, other))
        if fits:
            place = taken
            while place and leaves[place - 1] > leaf:
                leaves[place] = leaves[place - 1]
                place -= 1
            leaves[place], loose[i] = leaf, loose[waiting - 1]
            taken, waiting = taken + 1, waiting - 1
    return taken, waiting
