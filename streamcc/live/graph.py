"""A graph in which a node or a pair comes and goes in constant time.

Without weights, each edge is a pair of weight 1, and an unlisted pair costs 1.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamcc.core.arrays import grown
from streamcc.core.ids import HASHED, keys_of
from streamcc.core.jit import Array, Structs, bare_kernel, wide
from streamcc.live.slots import Slots, SlotTable

_NODE = np.dtype([("start", np.int64), ("degree", np.int32), ("room", np.int32)], align=True)
_ARC = np.dtype([("node", np.int32), ("pair", np.int32)], align=True)
_PAIR = np.dtype([("weight", np.int64), ("low_place", np.int32), ("high_place", np.int32)], align=True)

UNDECLARED = np.iinfo(np.int64).min
"""In place of the time at which a node was declared."""


class Lists(NamedTuple):
    """A node's arcs are `arcs[start : start + degree]`, in no order. A pair knows its place in both lists."""

    nodes: Structs
    arcs: Structs
    pairs: Structs
    pair_slots: SlotTable
    weighted: bool
    unlisted: int


class LiveGraph:
    def __init__(self, weighted: bool) -> None:
        self.weighted, self.unlisted = weighted, int(not weighted)
        self.nodes, self.pairs = Slots(), Slots()
        self.declared = np.empty(0, np.int64)
        """For each node, the time of the record that keeps it alive even without a pair."""
        self.times = np.empty(0, np.int64)
        """Of each pair's record."""
        self._names = np.empty(0, object)
        self._nodes, self._arcs, self._pairs = (np.empty(0, kind) for kind in (_NODE, _ARC, _PAIR))
        self._arcs_used = 0

    @property
    def lists(self) -> Lists:
        """For kernels. It is out of date after the next change."""
        return Lists(self._nodes, self._arcs, self._pairs, self.pairs.table, self.weighted, self.unlisted)

    @property
    def degrees(self) -> Array:
        return self._nodes["degree"]

    @property
    def weights(self) -> Array:
        return self._pairs["weight"]

    @property
    def nbytes(self) -> int:
        arrays = self.declared, self.times, self._names, self._nodes, self._arcs, self._pairs
        return self.nodes.nbytes + self.pairs.nbytes + sum(array.nbytes for array in arrays)

    def find(self, ids: pa.Array) -> Array:
        """The slot of each node, or -1."""
        return self.nodes.find(signed_keys(ids))

    def add(self, ids: pa.Array) -> tuple[Array, Array]:
        """The slot of each node, and the slots of those that are new."""
        keys = signed_keys(ids)
        slots = self.nodes.find(keys)
        absent = np.flatnonzero(slots < 0)
        if not len(absent):
            return slots, slots[:0]
        rows = absent[np.sort(np.unique(keys[absent], return_index=True)[1])]
        new = self.nodes.add(keys[rows])
        self._start_nodes(new, ids.take(rows))
        slots[absent] = self.nodes.find(keys[absent])
        return slots, new

    def drop(self, slots: Array) -> None:
        """These nodes, which have no pairs."""
        self.nodes.remove(slots)
        self._names[slots] = None

    def ids(self, slots: Array) -> pa.Array:
        keys = self.nodes.keys[slots]
        if (keys >= 0).all():
            return pa.array(keys).cast(pa.large_string())
        names = self._names[slots]
        names[keys >= 0] = keys[keys >= 0].astype(str)
        return pa.array(names, pa.large_string())

    def ends(self, pairs: Array) -> tuple[Array, Array]:
        return ends_of(self.pairs.keys[pairs])

    def pairs_at(self, nodes: Array) -> Array:
        """Each pair that has one of these nodes, once."""
        starts, degrees = self._nodes["start"][nodes], self.degrees[nodes]
        arcs = np.repeat(starts - (np.cumsum(degrees) - degrees), degrees) + np.arange(degrees.sum())
        return np.unique(self._arcs["pair"][arcs])

    def link(self, codes: Array, weights: Array) -> Array:
        """These distinct pairs, which are not listed yet. Returns their slots."""
        pairs = self.pairs.add(codes)
        nodes, more = np.unique(np.concatenate(ends_of(codes)), return_counts=True)
        self._make_room(nodes, self.degrees[nodes] + more)
        self._start_pairs(pairs, weights)
        return pairs

    def unlink(self, pairs: Array) -> None:
        _unlink(self.lists, pairs)
        self.pairs.remove(pairs)

    def restore_nodes(self, nodes: Array, ids: pa.Array) -> None:
        """Into an empty graph, each in the slot that it had."""
        self.nodes = Slots.of(nodes, signed_keys(ids))
        self._start_nodes(nodes, ids)

    def restore_pairs(self, pairs: Array, codes: Array, weights: Array, times: Array) -> None:
        """Likewise, after the nodes."""
        self.pairs = Slots.of(pairs, codes)
        _count_ends(codes, degrees := np.zeros(self.nodes.used, np.int64))
        self._make_room(np.arange(len(degrees), dtype=np.int32), degrees)
        self._start_pairs(pairs, weights)
        self.times[pairs] = times

    def _start_nodes(self, slots: Array, ids: pa.Array) -> None:
        self._nodes, self._names, self.declared = (
            grown(array, self.nodes.capacity) for array in (self._nodes, self._names, self.declared)
        )
        self.declared[slots], self._names[slots] = UNDECLARED, None
        if (hashed := self.nodes.keys[slots].view(np.uint64) >= HASHED).any():
            self._names[slots[hashed]] = ids.filter(hashed).cast(pa.large_string()).to_numpy(False)

    def _start_pairs(self, pairs: Array, weights: Array) -> None:
        self._pairs, self.times = (grown(array, self.pairs.capacity) for array in (self._pairs, self.times))
        _link(self.lists, pairs, weights)

    def _make_room(self, nodes: Array, degrees: Array) -> None:
        """A list that is too short moves to the end of the arcs. Once those are full, all are packed anew."""
        short = degrees > self._nodes["room"][nodes]
        moved, rooms, arcs = nodes[short], degrees[short] * 3 // 2 + 1, self._arcs
        if self._arcs_used + rooms.sum() > len(arcs):
            moved, rooms = (
                np.arange(self.nodes.used, dtype=np.int32),
                self.degrees[: self.nodes.used].astype(int),
            )
            rooms[nodes] = degrees
            rooms += rooms // 8
            self._arcs, self._arcs_used = np.empty(rooms.sum() * 3 // 2 + len(rooms), _ARC), 0
        self._arcs_used = _move_lists(self._nodes, arcs, self._arcs, self._arcs_used, moved, rooms)


def signed_keys(ids: pa.Array) -> Array:
    return np.array(keys_of(ids).view(np.int64))  # a read-only array would make numba compile again


def codes_of(u: Array, v: Array) -> Array:
    """A key for each pair of slots, whichever end comes first."""
    return (np.minimum(u, v).astype(np.int64) << 32) | np.maximum(u, v)


def ends_of(codes: Array) -> tuple[Array, Array]:
    return (codes >> 32).astype(np.int32), codes.astype(np.int32)


@bare_kernel
def code_of(u: int, v: int) -> int:
    return (min(u, v) << 32) | max(u, v)


@bare_kernel
def pair_ends(lists: Lists, pair: int) -> tuple[int, int]:
    code = lists.pair_slots.entries[pair].key
    return code >> 32, code & 0xFFFFFFFF


@bare_kernel
def place_in(lists: Lists, pair: int, node: int) -> int:
    """Of the pair, in the list of one of its ends."""
    low = pair_ends(lists, pair)[0] == node
    return wide(lists.pairs[pair].low_place if low else lists.pairs[pair].high_place)


@bare_kernel
def _put(lists: Lists, node: int, place: int, other: int, pair: int) -> None:
    arc = lists.arcs[lists.nodes[node].start + place]
    arc.node, arc.pair = other, pair
    if node < other:
        lists.pairs[pair].low_place = place
    else:
        lists.pairs[pair].high_place = place


@bare_kernel
def _count_ends(codes: Array, degrees: Array) -> None:
    for i in range(len(codes)):
        degrees[codes[i] >> 32] += 1
        degrees[codes[i] & 0xFFFFFFFF] += 1


@bare_kernel
def _link(lists: Lists, pairs: Array, weights: Array) -> None:
    for i in range(len(pairs)):
        pair = wide(pairs[i])
        lists.pairs[pair].weight = weights[i]
        node, other = pair_ends(lists, pair)
        for _ in range(2):
            _put(lists, node, wide(lists.nodes[node].degree), other, pair)
            lists.nodes[node].degree += 1
            node, other = other, node


@bare_kernel
def _unlink(lists: Lists, pairs: Array) -> None:
    for i in range(len(pairs)):
        pair = wide(pairs[i])
        for node in pair_ends(lists, pair):
            lists.nodes[node].degree -= 1
            last = lists.arcs[lists.nodes[node].start + lists.nodes[node].degree]
            _put(lists, node, place_in(lists, pair, node), wide(last.node), wide(last.pair))


@bare_kernel
def _move_lists(nodes: Structs, old: Array, new: Array, used: int, moved: Array, rooms: Array) -> int:
    for i in range(len(moved)):
        node = nodes[moved[i]]
        for place in range(node.degree):
            new[used + place] = old[node.start + place]
        node.start, node.room = used, rooms[i]
        used += rooms[i]
    return used
