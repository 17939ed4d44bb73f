"""A stream is a set: of the records for one key, the last wins.

Within a part, last means by position. Between the last records of different parts it means by timestamp,
and on a tie the later part. Records are resolved as tables in the order read, part after part, with columns

- `u` and `v`: the key,
- `order`: the part, the position in it and whether this is a deletion, packed into one integer,
- `time`, where the log has timestamps.
"""

import numpy as np
import pyarrow as pa

from streamcc.core.hashing import hash_keys, mix
from streamcc.core.ids import keys_of
from streamcc.core.jit import Array, Keys, kernel
from streamcc.snapshots.staging import numbers
from streamcc.sources.records import Records

_PART_SHIFT = 41
_MIRROR = 1 << 62


def ordering(records: Records, part: int, start: int) -> dict[str, Array]:
    """The `order` and `time` columns of a batch that begins at position `start` of its part."""
    order = (np.arange(start, start + len(records)) << 1) | (part << _PART_SHIFT)
    if records.highest_wins and records.scores is not None:
        # The two directions compete as if from two parts, with their scores for timestamps.
        assert records.others is not None
        upper = keys_of(records.ids) < keys_of(records.others)
        bits = records.scores.view(np.int64)
        return {
            "order": order | upper * _MIRROR,
            "time": np.where(bits < 0, ~bits | np.int64(-(2**63)), bits),
        }
    if records.deleted is not None:
        order |= records.deleted
    return {"order": order} if records.times is None else {"order": order, "time": records.times}


class Truncations:
    """Those of a log, and which of its records they leave."""

    def __init__(self) -> None:
        self._last: dict[int, tuple[int, int]] = {}

    def __bool__(self) -> bool:
        return bool(self._last)

    def note(self, records: Records, part: int, stop: int) -> None:
        """`stop` is the position in its part after this batch."""
        if records.truncation:
            self._last[part] = stop, records.truncation.time

    def spare(self, order: Array, time: Array) -> Array:
        parts, stands = parts_of(order), np.ones(len(order), bool)
        for part, (stop, moment) in self._last.items():
            later = (time > moment) | ((time == moment) & (parts > part))
            stands &= np.where(parts == part, positions_of(order) >= stop, later)
        return stands

    def after(self, table: pa.Table) -> pa.Table:
        """Deletions all stay, since a tombstone's time is from another clock than its row's."""
        if not self:
            return table
        order = numbers(table, "order")
        return table.filter(self.spare(order, times_of(table)) | deletions_of(order))


def parts_of(order: Array) -> Array:
    return order >> _PART_SHIFT


def positions_of(order: Array) -> Array:
    return (order & ((1 << _PART_SHIFT) - 1)) >> 1


def deletions_of(order: Array) -> Array:
    return (order & 1).astype(bool)


def times_of(table: pa.Table) -> Array:
    return numbers(table, "time") if "time" in table.column_names else np.zeros(len(table), np.int64)


def finalists(table: pa.Table) -> pa.Table:
    """The last record for each key in each part. No other can win."""
    return table.filter(_contest(table)[0])


def survivors(table: pa.Table) -> pa.Table:
    """The insertions that win. The table must hold every record for its keys."""
    return table.filter(_contest(table)[1] & ~deletions_of(numbers(table, "order")))


def disputed(table: pa.Table) -> int:
    """How many pairs have records that differ in their scores, or without scores, in being deletions."""
    u, v, deleted = numbers(table, "u"), numbers(table, "v"), deletions_of(numbers(table, "order"))
    if (numbers(table, "order") & _MIRROR).any():
        return 0  # the higher of a matrix's entries wins, whatever their order
    scored = "score" in table.column_names
    rows = np.flatnonzero((u != v) & ~(deleted & scored))
    said = (table["score"].to_numpy() if scored else deleted)[rows]
    _, first, pair = np.unique(
        hash_keys(u[rows], np.uint64(0)) + v[rows], return_index=True, return_inverse=True
    )
    return len(np.unique(pair[said != said[first][pair]]))


def outlasts(table: pa.Table, end: str, removals: pa.Table) -> Array:
    """Which records come after every removal of the node in column `end`. `removals` is sorted by `u`."""
    nodes, removed = numbers(table, end), numbers(removals, "u")
    order, time = numbers(table, "order"), times_of(table)
    removal_order, removal_time = numbers(removals, "order"), times_of(removals)
    stands = np.ones(len(table), bool)
    rows, matches = np.arange(len(table)), np.searchsorted(removed, nodes)
    while len(rows):  # once for each part that removes the same node
        found = (matches < len(removed)) & (removed.take(matches, mode="clip") == nodes[rows])
        rows, matches = rows[found], matches[found]
        by_order = parts_of(order[rows]) == parts_of(removal_order[matches])
        by_order |= time[rows] == removal_time[matches]
        stands[rows] &= np.where(
            by_order, order[rows] > removal_order[matches], time[rows] > removal_time[matches]
        )
        matches = matches + 1
    return stands


def _contest(table: pa.Table) -> tuple[Array, Array]:
    slots = np.full((1 << (3 * len(table) // 2).bit_length(), 2), -1, np.int32)
    last, wins = np.zeros(len(table), bool), np.zeros(len(table), bool)
    time = times_of(table)
    time.flags.writeable = False  # as Arrow's columns are, so that one compiled kernel serves both
    _mark(numbers(table, "u"), numbers(table, "v"), numbers(table, "order"), time, slots, last, wins)
    return last, wins


@kernel
def _mark(u: Keys, v: Keys, order: Array, time: Array, slots: Array, last: Array, wins: Array) -> None:
    """Walk backwards with a hash table of each key's best row and of the part where it was last met."""
    mask = len(slots) - 1
    for row in range(len(u) - 1, -1, -1):
        slot = np.int64(mix(mix(u[row]) + v[row]) >> np.uint64(1)) & mask
        best = slots[slot, 0]
        while best >= 0 and (u[best] != u[row] or v[best] != v[row]):
            slot = (slot + 1) & mask
            best = slots[slot, 0]
        part = order[row] >> _PART_SHIFT
        if slots[slot, 1] == part:
            continue
        slots[slot, 1] = part
        last[row] = True
        if best < 0 or time[row] > time[best]:
            if best >= 0:
                wins[best] = False
            wins[row] = True
            slots[slot, 0] = row
