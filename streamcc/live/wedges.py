"""A packing of wedges that survives changes: the lower bound with weights.

A wedge is two positive pairs, its legs, that meet at a centre and whose far ends are a negative or unlisted
pair. Any clustering gets one of the three wrong. So amounts that add up to at most each pair's weight are a
lower bound. A change drops the wedges on its pair, and their legs look for others.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamcc.core.arrays import grown
from streamcc.core.jit import Array, Structs, bare_kernel, wide
from streamcc.core.weights import MOST_WEIGHT
from streamcc.live.graph import Lists, LiveGraph, code_of, codes_of, pair_ends, place_in
from streamcc.live.moves import Arrangement
from streamcc.live.rules import Rules, forbid
from streamcc.live.search import LiveSearch
from streamcc.live.slots import (
    Slots,
    SlotTable,
    add,
    find,
    first_place,
    is_alive,
    place_of,
    remove,
    slotted,
)

_WEDGE = np.dtype([("amount", np.int64), ("centre", np.int64)])
_FORBIDDEN = -1
"""In place of what is left of a positive pair that any clustering must split."""
_MOST_LOOKED_AT = 128
"""Of a node's pairs, for one pair."""
_MOST_PER_PAIR = 8
"""Wedges with the same far ends."""
_LOOKUP = 8
"""The work of finding a pair, in arcs."""


class _Wedged(NamedTuple):
    slots: SlotTable
    """By the code of the far ends."""
    wedges: Structs
    left: Array
    """Of each positive pair's weight."""


class LiveWedges:
    def __init__(self, graph: LiveGraph, search: LiveSearch) -> None:
        self.graph, self.search, self.value = graph, search, 0
        self._slots, self._wedges, self._left = Slots(), np.empty(0, _WEDGE), np.empty(0, np.int64)

    @property
    def nbytes(self) -> int:
        return self._slots.nbytes + self._wedges.nbytes + self._left.nbytes

    def release(self, codes: Array, pairs: Array) -> Array:
        """Before these pairs change. One that is not listed has -1. Returns the pairs to offer anew."""
        listed = pairs[pairs >= 0]
        self.value -= int(self.graph.weights[listed[self._left[listed] == _FORBIDDEN]].sum())
        legs = np.empty(2 * len(self._slots), np.int32)  # pages that stay untouched cost nothing
        lost, count = _release(self.graph.lists, self._wedged(), codes, pairs, legs)
        self.value -= lost
        return legs[:count].copy()

    def admit(self, pairs: Array, forbidden: Array) -> None:
        self._left = grown(self._left, self.graph.pairs.capacity)
        weights = np.maximum(self.graph.weights[pairs], 0)
        self._left[pairs] = np.where(forbidden & (weights > 0), _FORBIDDEN, weights)
        self.value += int(weights[forbidden].sum())

    def clear(self, pairs: Array, forbidden: Array) -> None:
        """Start again with these, which are all the pairs."""
        self._slots.remove(self._slots.alive())
        self.value = 0
        self.admit(pairs, forbidden)

    def improve(self, pairs: Array, work: int) -> None:
        """Close wedges on these pairs, until the work is spent."""
        done, search = 0, self.search
        while done < len(pairs) and work > 0:
            self._slots.reserve(4 * _MOST_LOOKED_AT)
            gain, done, work = _improve(
                self.graph.lists, self._wedged(), search.state, search.rules, pairs, done, work
            )
            self.value += gain

    def columns(self, pairs: Array) -> dict[str, Array]:
        return {}

    def tables(self, whole: bool) -> dict[str, pa.Table]:
        slots = self._slots.take_unsaved(whole)
        columns = {name: self._wedges[name][slots] for name in ("centre", "amount")}
        return {"wedges": slotted(slots, self._slots.holds(slots), ends=self._slots.keys[slots], **columns)}

    def restore(self, pairs: Array, forbidden: Array, tables: dict[str, pa.Table]) -> None:
        self.admit(pairs, forbidden)
        slots, ends, centres, amounts = (
            np.array(tables["wedges"][name]) for name in ("slot", "ends", "centre", "amount")
        )
        self._slots = Slots.of(slots, ends)
        wedged = self._wedged()
        wedged.wedges["centre"][slots], wedged.wedges["amount"][slots] = centres, amounts
        for end in ends >> 32, ends & 0xFFFFFFFF:
            legs = self.graph.pairs.find(codes_of(end, centres))
            np.subtract.at(self._left, legs, amounts)
        self.value += int(amounts.sum())

    def _wedged(self) -> _Wedged:
        self._wedges = grown(self._wedges, self._slots.capacity)
        return _Wedged(self._slots.table, self._wedges, self._left)


@bare_kernel
def _drop(lists: Lists, wedged: _Wedged, code: int, centre: int, legs: Array, count: int) -> tuple[int, int]:
    """The wedges with these far ends, and with this centre unless it is -1. Their legs are listed."""
    slots, wedges, left = wedged
    lost, place = 0, place_of(slots, code, first_place(slots, code))
    while slots.places[place] >= 0:
        slot = wide(slots.places[place])
        wedge = wedges[slot]
        if centre >= 0 and wedge.centre != centre:
            place = place_of(slots, code, place + 1)
            continue
        for end in code >> 32, code & 0xFFFFFFFF:
            legs[count] = find(lists.pair_slots, code_of(end, wedge.centre))
            left[legs[count]] += wedge.amount
            count += 1
        lost += wedge.amount
        remove(slots, slot)
        place = place_of(slots, code, place)
    return lost, count


@bare_kernel
def _release(lists: Lists, wedged: _Wedged, codes: Array, pairs: Array, legs: Array) -> tuple[int, int]:
    total = count = wide(0)
    for i in range(len(pairs)):
        lost, count = _drop(lists, wedged, codes[i], wide(-1), legs, count)
        total, pair, step = total + lost, wide(pairs[i]), 0
        # The other legs are mostly close by in the centre's list, so the search goes outwards at both ends.
        while pair >= 0 and 0 <= wedged.left[pair] < lists.pairs[pair].weight:
            step += 1
            centre, end = pair_ends(lists, pair)
            for _ in range(2):
                node, shift = lists.nodes[centre], -((step + 1) // 2) if step % 2 else step // 2
                if step < node.degree:
                    far = lists.arcs[node.start + (place_in(lists, pair, centre) + shift) % node.degree].node
                    lost, count = _drop(lists, wedged, code_of(end, wide(far)), centre, legs, count)
                    total += lost
                centre, end = end, centre
    return total, count


@bare_kernel
def _close(
    lists: Lists, wedged: _Wedged, state: Arrangement, rules: Rules, centre: int, a: int, b: int
) -> int:
    """As much as the wedge with these two legs can take."""
    slots, wedges, left = wedged
    u, v = pair_ends(lists, a), pair_ends(lists, b)
    x, y = u[0] + u[1] - centre, v[0] + v[1] - centre
    code = code_of(x, y)
    far = find(lists.pair_slots, code)
    room = lists.unlisted if far < 0 else -lists.pairs[far].weight
    if forbid(rules, wide(state.members[x].rule), wide(state.members[y].rule)):
        room = MOST_WEIGHT
    count, place = 0, place_of(slots, code, first_place(slots, code))
    while room > 0 and slots.places[place] >= 0:
        room, count = room - wedges[slots.places[place]].amount, count + 1
        place = place_of(slots, code, place + 1)
    amount = min(room, left[a], left[b])
    if amount <= 0 or count >= _MOST_PER_PAIR:
        return 0
    wedge = wedges[add(slots, code)]
    wedge.centre, wedge.amount = centre, amount
    left[a] -= amount
    left[b] -= amount
    return int(amount)


@bare_kernel
def _improve(
    lists: Lists, wedged: _Wedged, state: Arrangement, rules: Rules, pairs: Array, done: int, work: int
) -> tuple[int, int, int]:
    gained, slots, left = 0, wedged.slots, wedged.left
    while (
        done < len(pairs) and work > 0 and slots.counts[0].alive + 2 * _MOST_LOOKED_AT <= len(slots.entries)
    ):
        pair, done, work = wide(pairs[done]), done + 1, work - _LOOKUP
        if not is_alive(lists.pair_slots, pair):
            continue
        (u, v), negative = pair_ends(lists, pair), lists.pairs[pair].weight < 0
        for _ in range(2):
            node, place = lists.nodes[u], place_in(lists, pair, u)
            for _ in range(min(node.degree - 1, _MOST_LOOKED_AT) * (negative or left[pair] > 0)):
                place = place - 1 if place else node.degree - 1
                other, leg = (
                    wide(lists.arcs[node.start + place].node),
                    wide(lists.arcs[node.start + place].pair),
                )
                work -= 1 + _LOOKUP * (left[leg] > 0)
                if left[leg] <= 0:
                    continue
                second = find(lists.pair_slots, code_of(other, v)) if negative else pair
                if second >= 0 and left[second] > 0:
                    gained += _close(lists, wedged, state, rules, other if negative else u, leg, second)
            u, v = v, u
    return gained, done, work
