"""A hash table that numbers keys, reuses the numbers of removed ones, and lists those that have changed.

A number is called a slot. Whatever else is known of a node or a pair sits in arrays that slots index.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamcc.core.arrays import grown
from streamcc.core.hashing import mix
from streamcc.core.jit import Array, Structs, bare_kernel, wide
from streamcc.core.prefetch import prefetch

_ENTRY = np.dtype([("key", np.int64), ("next_free", np.int32), ("next_changed", np.int32)], align=True)
_COUNTS = np.dtype([(name, np.int64) for name in ("used", "alive", "first_free", "first_changed")])
_UNLISTED = -2
"""In a list's link: the entry is not on that list. The list's last entry has -1."""
_AHEAD = 16
"""A loop over keys starts to fetch the place of a key this many steps before its turn."""


class SlotTable(NamedTuple):
    entries: Structs
    places: Array
    """Slots by the hash of their keys, with linear probing."""
    counts: Structs


class Slots:
    def __init__(self) -> None:
        self.table = SlotTable(np.empty(0, _ENTRY), np.full(1, -1, np.int32), np.zeros(1, _COUNTS))
        self.table.counts[0] = 0, 0, -1, -1

    @staticmethod
    def of(slots: Array, keys: Array) -> "Slots":
        """With these keys in these ascending slots, and nothing changed."""
        restored, used = Slots(), int(slots.max(initial=-1)) + 1
        restored._resize(used + used // 8)
        _fill(restored.table, slots, keys, used)
        return restored

    def __len__(self) -> int:
        return int(self.table.counts[0]["alive"])

    @property
    def used(self) -> int:
        """No slot from here on has ever held a key."""
        return int(self.table.counts[0]["used"])

    @property
    def capacity(self) -> int:
        return len(self.table.entries)

    @property
    def keys(self) -> Array:
        """By slot. That of a free slot means nothing."""
        return self.table.entries["key"]

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.table)

    def alive(self) -> Array:
        return np.flatnonzero(self.table.entries["next_free"][: self.used] == _UNLISTED).astype(np.int32)

    def holds(self, slots: Array) -> Array:
        return self.table.entries["next_free"][slots] == _UNLISTED

    def find(self, keys: Array) -> Array:
        """The slot of each key, or -1."""
        _find_all(self.table, keys, slots := np.empty(len(keys), np.int32))
        return slots

    def add(self, keys: Array) -> Array:
        """A new slot for each key."""
        self.reserve(len(keys))
        _add_all(self.table, keys, slots := np.empty(len(keys), np.int32))
        return slots

    def remove(self, slots: Array) -> None:
        _remove_all(self.table, slots)

    def mark(self, slots: Array) -> None:
        """As changed. Adding and removing do so themselves."""
        _mark_all(self.table, slots)

    def take_unsaved(self, whole: bool) -> Array:
        """The slots that have changed since the last call, alive or not. With `whole`, all that are alive."""
        slots = np.empty(self.used, np.int32)  # pages that stay untouched cost nothing
        count = _take_changed(self.table, slots)
        return self.alive() if whole else np.sort(slots[:count])

    def reserve(self, more: int) -> None:
        if len(self) + more > self.capacity:
            self._resize(max(len(self) + more, self.capacity * 3 // 2, 64))

    def _resize(self, capacity: int) -> None:
        entries, places, counts = self.table
        self.table = SlotTable(grown(entries, capacity), places, counts)
        if len(places) <= capacity * 3 // 2:
            self.table = self.table._replace(
                places=np.full(1 << (capacity * 3 // 2).bit_length(), -1, np.int32)
            )
            _place_all(self.table, self.alive())


def last_rows(keys: Array) -> Array:
    """For each distinct key, in ascending order, the last row that has it."""
    return len(keys) - 1 - np.unique(keys[::-1], return_index=True)[1]


def slotted(slots: Array, alive: Array | None = None, **columns: Array | pa.Array) -> pa.Table:
    """Rows of a stored table. A later row for a slot replaces an earlier one, or ends it if not `alive`."""
    alive = np.ones(len(slots), bool) if alive is None else alive
    return pa.table({"slot": slots.astype(np.int32), "alive": alive} | columns)


@bare_kernel
def first_place(table: SlotTable, key: int) -> int:
    return wide(mix(np.uint64(key)) >> np.uint64(1)) & (len(table.places) - 1)


@bare_kernel
def place_of(table: SlotTable, key: int, place: int) -> int:
    """The first place from this one on that holds the key, or else is empty. A key may have many slots."""
    mask = len(table.places) - 1
    place &= mask
    while table.places[place] >= 0 and table.entries[table.places[place]].key != key:
        place = (place + 1) & mask
    return place


@bare_kernel
def find(table: SlotTable, key: int) -> int:
    return wide(table.places[place_of(table, key, first_place(table, key))])


@bare_kernel
def is_alive(table: SlotTable, slot: int) -> bool:
    return bool(table.entries[slot].next_free == _UNLISTED)


@bare_kernel
def mark(table: SlotTable, slot: int) -> None:
    if table.entries[slot].next_changed == _UNLISTED:
        table.entries[slot].next_changed = table.counts[0].first_changed
        table.counts[0].first_changed = slot


@bare_kernel
def add(table: SlotTable, key: int) -> int:
    counts = table.counts[0]
    slot = counts.first_free
    if slot >= 0:
        counts.first_free = table.entries[slot].next_free
    else:
        slot = counts.used
        counts.used += 1
        table.entries[slot].next_changed = _UNLISTED
    counts.alive += 1
    table.entries[slot].key, table.entries[slot].next_free = key, _UNLISTED
    _place(table, slot)
    mark(table, slot)
    return int(slot)


@bare_kernel
def remove(table: SlotTable, slot: int) -> None:
    entries, places, mask = table.entries, table.places, len(table.places) - 1
    hole = first_place(table, entries[slot].key)
    while places[hole] != slot:
        hole = (hole + 1) & mask
    place = (hole + 1) & mask
    while places[place] >= 0:  # later keys move up, so that no search stops short of them
        if (place - first_place(table, entries[places[place]].key)) & mask >= (place - hole) & mask:
            places[hole], hole = places[place], place
        place = (place + 1) & mask
    places[hole] = -1
    entries[slot].next_free = table.counts[0].first_free
    table.counts[0].first_free = slot
    table.counts[0].alive -= 1
    mark(table, slot)


@bare_kernel
def _place(table: SlotTable, slot: int) -> None:
    place = first_place(table, table.entries[slot].key)
    while table.places[place] >= 0:
        place = (place + 1) & (len(table.places) - 1)
    table.places[place] = slot


@bare_kernel
def _place_all(table: SlotTable, slots: Array) -> None:
    for i in range(len(slots)):
        _expect(table, table.entries[slots[min(i + _AHEAD, len(slots) - 1)]].key)
        _place(table, wide(slots[i]))


@bare_kernel
def _expect(table: SlotTable, key: int) -> None:
    prefetch(table.places, first_place(table, key))


@bare_kernel
def _fill(table: SlotTable, slots: Array, keys: Array, used: int) -> None:
    counts, i = table.counts[0], len(slots) - 1
    for slot in range(used - 1, -1, -1):
        entry = table.entries[slot]
        entry.next_changed = _UNLISTED
        if i >= 0 and slots[i] == slot:
            entry.key, entry.next_free, i = keys[i], _UNLISTED, i - 1
        else:
            entry.next_free, counts.first_free = counts.first_free, slot
    counts.used, counts.alive = used, len(slots)
    _place_all(table, slots)


@bare_kernel
def _find_all(table: SlotTable, keys: Array, slots: Array) -> None:
    for i in range(len(keys)):
        _expect(table, keys[min(i + _AHEAD, len(keys) - 1)])
        slots[i] = find(table, keys[i])


@bare_kernel
def _add_all(table: SlotTable, keys: Array, slots: Array) -> None:
    for i in range(len(keys)):
        slots[i] = add(table, keys[i])


@bare_kernel
def _remove_all(table: SlotTable, slots: Array) -> None:
    for i in range(len(slots)):
        remove(table, wide(slots[i]))


@bare_kernel
def _mark_all(table: SlotTable, slots: Array) -> None:
    for i in range(len(slots)):
        mark(table, wide(slots[i]))


@bare_kernel
def _take_changed(table: SlotTable, slots: Array) -> int:
    count, slot = 0, table.counts[0].first_changed
    while slot >= 0:
        slots[count], slot = slot, wide(table.entries[slot].next_changed)
        table.entries[slots[count]].next_changed = _UNLISTED
        count += 1
    table.counts[0].first_changed = -1
    return count
