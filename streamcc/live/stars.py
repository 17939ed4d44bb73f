"""A packing of stars that survives changes: the lower bound without weights. See `bounds/stars.py` for why.

Every edge is in one star, and a star of one edge is worth nothing. A change takes out the leaves that it
spoils. The only step of the search is to offer an edge to the stars at its ends: that gains 1 if it was
alone, and otherwise keeps the bound as it is, but empties small stars in time.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamcc.bounds.stars import largest_leaf
from streamcc.core.arrays import grown
from streamcc.core.hashing import below, generator
from streamcc.core.jit import Array, Keys, Structs, bare_kernel, wide
from streamcc.live.graph import Lists, LiveGraph, code_of, pair_ends, place_in
from streamcc.live.slots import find, is_alive, mark

_SPOKE = np.dtype(
    [(name, np.int32) for name in ("centre", "head", "next", "size", "ends", "tried")], align=True
)
"""An edge's place in a star: a ring of edges, named by its head, which holds the size. An edge that is alone
has no centre, and a size of 0 if the constraints forbid it. `ends` is the exclusive or of its two nodes, and
`tried` the last offer that looked at the star."""
_MOST_LEAVES = 64
"""Every change walks its star's ring, so stars stay small."""
_MOST_LOOKED_AT = 128
"""Of a centre's edges, in one offer."""
_VISIT = 16
"""The work of turning to a node, in arcs."""
_GRACE = 4
"""One part in so many may be spent beyond the work, so that the last edges still get their turns."""


class _Packed(NamedTuple):
    spokes: Structs
    marks: Array
    """For each node, the last offer for which it could not be a fellow leaf."""
    counters: Array
    """The offers made, and the work."""
    draws: Keys


class LiveStars:
    def __init__(self, graph: LiveGraph, seed: int) -> None:
        self.graph, self.value = graph, 0
        self._packed = _Packed(
            np.empty(0, _SPOKE), np.empty(0, np.int64), np.zeros(2, np.int64), generator(seed, "live stars")
        )

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self._packed)

    def release(self, codes: Array, pairs: Array) -> Array:
        """Before these pairs change. One that is not listed has -1. Returns the edges to offer anew."""
        if not self.value:  # no star has two leaves
            return pairs[:0]
        spokes, freed = self._packed.spokes, np.empty((len(pairs), 2), np.int32)
        self.value -= int(np.count_nonzero(spokes["size"][pairs[pairs >= 0]] == 0))
        self.value -= _release(self.graph.lists, spokes, codes, pairs, freed)
        return freed[freed >= 0]

    def admit(self, pairs: Array, forbidden: Array) -> None:
        """New edges. One that is forbidden is a mistake in any clustering."""
        _admit(self.graph.lists, self._grown().spokes, pairs, forbidden)
        self.value += int(np.count_nonzero(forbidden))

    def clear(self, pairs: Array, forbidden: Array) -> None:
        """Start again with these, which are all the edges."""
        self.value = 0
        self.admit(pairs, forbidden)

    def improve(self, pairs: Array, work: int) -> None:
        """Offer these edges, and then others near them, until the work is spent."""
        if len(pairs):
            self.value += _improve(self.graph.lists, self._grown(), pairs, work)

    def columns(self, pairs: Array) -> dict[str, Array]:
        """What is stored with each pair."""
        return {"centre": self._packed.spokes["centre"][pairs], "head": self._packed.spokes["head"][pairs]}

    def tables(self, whole: bool) -> dict[str, pa.Table]:
        return {}

    def restore(self, pairs: Array, forbidden: Array, tables: dict[str, pa.Table]) -> None:
        self.admit(pairs, forbidden)
        centres, heads = (np.array(tables["pairs"][name], np.int32) for name in ("centre", "head"))
        self.value += _restore(self.graph.lists, self._packed.spokes, pairs, centres, heads)

    def _grown(self) -> _Packed:
        spokes, marks, *rest = self._packed
        longer = grown(spokes, self.graph.pairs.capacity), grown(marks, self.graph.nodes.capacity)
        self._packed = _Packed(*longer, *rest)
        return self._packed


@bare_kernel
def _admit(lists: Lists, spokes: Structs, pairs: Array, forbidden: Array) -> None:
    for i in range(len(pairs)):
        spoke, (u, v) = spokes[pairs[i]], pair_ends(lists, wide(pairs[i]))
        spoke.centre, spoke.head, spoke.next = -1, pairs[i], pairs[i]
        spoke.size, spoke.ends = not forbidden[i], u ^ v


@bare_kernel
def _take_out(lists: Lists, spokes: Structs, pair: int) -> int:
    """Leave the edge alone. Returns the head of what remains of its star, or -1 if it was alone already."""
    spoke = spokes[pair]
    if spoke.centre < 0:
        return -1
    size, head, other = (
        spokes[spoke.head].size - 1,
        spoke.next if spoke.head == pair else spoke.head,
        spoke.next,
    )
    for _ in range(size):
        each = spokes[other]
        if each.head != head or size == 1:
            each.head, each.centre = head, each.centre if size > 1 else -1
            mark(lists.pair_slots, wide(other))
        if each.next == pair:
            each.next = spoke.next
        other = each.next
    spokes[head].size = size
    spoke.centre, spoke.head, spoke.next, spoke.size = -1, pair, pair, 1
    mark(lists.pair_slots, pair)
    return wide(head)


@bare_kernel
def _put_in(spokes: Structs, pair: int, head: int, centre: int) -> None:
    spoke, first = spokes[pair], spokes[head]
    spoke.centre, spoke.head, spoke.next = centre, head, first.next
    first.centre, first.next = centre, pair
    first.size += 1


@bare_kernel
def _release(lists: Lists, spokes: Structs, codes: Array, pairs: Array, freed: Array) -> int:
    lost = 0
    for i in range(len(pairs)):
        u, v, pair = codes[i] >> 32, codes[i] & 0xFFFFFFFF, wide(pairs[i])
        if lists.nodes[u].degree > lists.nodes[v].degree:
            u, v = v, u
        # Two leaves of a star are about to become adjacent. They share at most one star.
        for j in range(lists.nodes[u].start, lists.nodes[u].start + lists.nodes[u].degree * (pair < 0)):
            spoke = spokes[lists.arcs[j].pair]
            if spoke.centre == lists.arcs[j].node:
                other = find(lists.pair_slots, code_of(wide(spoke.centre), v))
                if other >= 0 and spokes[other].head == spoke.head:
                    pair = other
                    break
        freed[i, 0] = rest = -1 if pair < 0 else _take_out(lists, spokes, pair)
        freed[i, 1] = pair
        lost += rest >= 0
    return lost


@bare_kernel
def _mark_conflicts(lists: Lists, packed: _Packed, pair: int, leaf: int) -> int:
    """The nodes that are adjacent to this leaf, or are its fellow leaves through another edge."""
    spokes, marks, counters, _ = packed
    counters[0] += 1
    start, degree = lists.nodes[leaf].start, lists.nodes[leaf].degree
    counters[1] += _VISIT + degree
    for i in range(start, start + degree):
        centre, first = wide(lists.arcs[i].node), lists.arcs[i].pair
        marks[centre], other = counters[0], spokes[first].next
        while other != first and spokes[first].centre == centre and first != pair:
            marks[spokes[other].ends ^ centre], other = counters[0], spokes[other].next
            counters[1] += 1
    marks[leaf] = counters[0]
    return int(counters[0])


@bare_kernel
def _largest_open_star(lists: Lists, packed: _Packed, pair: int, centre: int, leaf: int) -> int:
    """The head of the largest star near the pair, in its centre's list, that could take its leaf. Or -1."""
    spokes, marks, counters, _ = packed
    stamp, start, degree = (
        _mark_conflicts(lists, packed, pair, leaf),
        lists.nodes[centre].start,
        lists.nodes[centre].degree,
    )
    best, largest, place = -1, 0, place_in(lists, pair, centre)
    for _ in range(min(degree - 1, _MOST_LOOKED_AT)):
        place = place - 1 if place else degree - 1
        arc = lists.arcs[start + place]
        counters[1] += 1
        if marks[arc.node] == stamp:
            continue
        spoke = spokes[arc.pair]
        if spoke.centre == arc.node or spoke.head == spokes[pair].head:
            continue
        size, other = spokes[spoke.head].size, spoke.next
        if not largest < size < _MOST_LEAVES or spokes[spoke.head].tried == np.int32(stamp):
            continue
        spokes[spoke.head].tried = stamp
        while other != arc.pair and marks[spokes[other].ends ^ centre] != stamp:
            other = spokes[other].next
            counters[1] += 1
        if other == arc.pair:
            best, largest = wide(spoke.head), size
    return best


@bare_kernel
def _offer(lists: Lists, packed: _Packed, pair: int) -> tuple[int, int]:
    """Returns the gain, and an edge that this has left alone, or -1."""
    spokes, (centre, leaf) = packed.spokes, pair_ends(lists, pair)
    size, best, chosen, largest = spokes[spokes[pair].head].size, -1, -1, 0
    if lists.nodes[centre].degree < lists.nodes[leaf].degree:
        centre, leaf = leaf, centre
    for _ in range(2 * (size > 0)):
        degree = lists.nodes[centre].degree
        if degree > 1 and lists.nodes[leaf].degree <= largest_leaf(degree):
            head = _largest_open_star(lists, packed, pair, centre, leaf)
            if head >= 0 and spokes[head].size > largest:
                best, chosen, largest = head, centre, spokes[head].size
        if largest > size:
            break
        centre, leaf = leaf, centre
    # An edge leaves a large star for a smaller one only now and then.
    if best < 0 or below(packed.draws, wide(size) ** 2) >= (largest + 1) ** 2:
        return 0, -1
    rest = _take_out(lists, spokes, pair)
    _put_in(spokes, pair, best, chosen)
    mark(lists.pair_slots, pair)
    mark(lists.pair_slots, best)
    return int(rest < 0), rest if size == 2 else -1


@bare_kernel
def _improve(lists: Lists, packed: _Packed, pairs: Array, work: int) -> int:
    """Each edge has its turn and its share, so that its surroundings are fetched from memory once."""
    gained = packed.counters[1] = 0
    most = work + work // _GRACE
    for i in range(len(pairs)):
        pair = first = wide(pairs[i])
        while is_alive(lists.pair_slots, first) and packed.counters[1] < most:
            packed.counters[1] += _VISIT
            size = wide(packed.spokes[packed.spokes[pair].head].size)
            if size > 2 and below(packed.draws, size**2) >= 4:  # small stars are the ones that can be emptied
                pair = -1
            while pair >= 0 and packed.counters[1] < most:
                gain, pair = _offer(lists, packed, pair)
                gained += gain
            if packed.counters[1] >= work / len(pairs) * (i + 1):
                break
            end = lists.nodes[pair_ends(lists, first)[below(packed.draws, 2)]]
            pair = wide(lists.arcs[end.start + below(packed.draws, wide(end.degree))].pair)
    return gained


@bare_kernel
def _restore(lists: Lists, spokes: Structs, pairs: Array, centres: Array, heads: Array) -> int:
    value = 0
    for i in range(len(pairs)):
        if heads[i] != pairs[i]:
            _put_in(spokes, wide(pairs[i]), wide(heads[i]), wide(centres[i]))
            value += 1
    return value
