"""Sparse recovery: many rows, each a linear sketch of a signed set of nodes.

A row is an invertible Bloom table (Goodrich and Mitzenmacher). A node is added to one cell in each of four
parts, as its code: a 64-bit hash of its key. A deletion adds the negated code. Cells need no count or
checksum, because every node's code is known by the time of decoding, and a sum of several is almost never
one of them. Until its table is the smaller form, a row is simply the list of its updates.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from streamcc.core.arrays import roomy
from streamcc.core.blocks import Edges
from streamcc.core.census import deltas_of
from streamcc.core.hashing import mix, ranks_of
from streamcc.core.jit import Array, Keys, kernel
from streamcc.core.prefetch import prefetch

PARTS = 4
TABLE = -1
"""In `used`, for a row that is a table and no longer a list."""

_ROW = np.dtype([("start", np.int64), ("room", np.int32), ("used", np.int32)])
_UPDATE = np.dtype([("code", np.uint64), ("row", np.int32)])
_BIN_ROWS, _BIN_SIZE, _MOST_BINS = 64, 1024, 2048
_AHEAD = 16
_RECENT = 64
"""How far back in a list a deletion looks for its insertion. Others cancel on decoding."""


def cells_for(capacity: Array) -> Array:
    """The size of tables for so many nodes. They decode up to about 1.8 times as many, more slowly."""
    return (PARTS * np.ceil(np.minimum(1.4 * capacity + 32, 2**30) / PARTS)).astype(np.int32)


class Arcs(NamedTuple):
    """A block's edges as updates to the rows of both ends."""

    real: Array | slice
    """Selects the block's rows that are not loops."""
    u: Keys
    """The signed codes of the first ends."""
    v: Keys
    deleted: Array


def arcs_of(block: Edges, seed: int) -> Arcs:
    """A node's code is its rank for this seed."""
    loops = block.u == block.v
    real = ~loops if loops.any() else slice(None)
    u, v = ranks_of(block.u[real], seed), ranks_of(block.v[real], seed)
    deleted = deltas_of(block)[real] < 0
    if block.deltas is not None:
        u, v = np.where(deleted, -u, u), np.where(deleted, -v, v)
    return Arcs(real, u, v, deleted)


class Sketches:
    """All rows lie in one array of words, each from its `start` and with its `room`.

    Updates to tables wait in bins of nearby rows, so that a table is fetched from memory once for many of
    them. `settle` before reading `words`.
    """

    def __init__(self) -> None:
        self.words = np.zeros(0, np.uint64)
        self.rows = np.zeros(0, _ROW)
        self.cells = np.zeros(0, np.int32)
        self._count = self._end = 0
        self._make_bins(0)

    def __getstate__(self) -> dict[str, Any]:
        self.settle()
        return self.__dict__

    def __len__(self) -> int:
        return self._count

    @property
    def nbytes(self) -> int:
        """Without the bins, which take at most 25 MB."""
        return self.words.nbytes + self.rows.nbytes + self.cells.nbytes

    def extend(self, cells: Array) -> None:
        """Add empty rows, whose tables will have these sizes."""
        first, self._count = self._count, self._count + len(cells)
        self.rows, self.cells = roomy(self.rows, self._count), roomy(self.cells, self._count)
        self.cells[first : self._count] = cells

    def add(self, rows: Array, codes: Keys, deleted: Array) -> None:
        """Add signed codes to rows. Those marked `deleted` may shorten a list."""
        if len(self._bins) < (bins := min(1 << (len(self) // _BIN_ROWS).bit_length(), _MOST_BINS)):
            self.settle()
            self._make_bins(bins)
        self._with_room(_add, rows.astype(np.int32, copy=False), codes, deleted, self._bins, self._filled)

    def settle(self) -> None:
        """Apply the waiting updates, and free their bins."""
        for at in np.flatnonzero(self._filled):
            _apply(self.words, self.rows, self._bins[at, : self._filled[at]])
        self._make_bins(0)

    def add_arcs(self, u_rows: Array, v_rows: Array, arcs: Arcs) -> None:
        self.add(u_rows, arcs.v, arcs.deleted)
        self.add(v_rows, arcs.u, arcs.deleted)

    def merge(self, rows: Array, other: "Sketches") -> None:
        """Add row i of `other` to row `rows[i]`, which must have the same size of table."""
        other.settle()
        theirs = other.rows[: len(other)]
        tables = theirs["used"] == TABLE
        self._with_room(_tabulate, rows[tables].astype(np.int32))
        _add_spans(self.words, self.rows["start"][rows[tables]], other.words, theirs[tables])
        starts, lengths = theirs["start"][~tables], theirs["used"][~tables]
        places = np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
        self.add(np.repeat(rows[~tables], lengths), other.words[places], np.zeros(len(places), np.bool_))

    def _make_bins(self, count: int) -> None:
        self._bins, self._filled = np.empty((count, _BIN_SIZE), _UPDATE), np.zeros(count, np.int32)

    def _with_room(self, step: Callable[..., tuple[int, int, int]], rows: Array, *more: Array) -> None:
        """Run a kernel, which stops and says how many words it needs whenever they run out."""
        done = 0
        while True:
            done, self._end, needed = step(self.words, self._end, self.rows, self.cells, done, rows, *more)
            if not needed:
                return
            if self.rows["room"].sum() < self._end * 3 // 4:  # or else the gaps aren't worth closing
                self._end = _compact(self.words, self.rows, np.argsort(self.rows["start"]))
            size = self._end + needed + max(self._end // 8, len(self.rows), 1 << 12)
            if size > len(self.words):
                self._lengthen(size)

    def _lengthen(self, size: int) -> None:
        """Pages that are reserved but untouched take no memory, while each copy would double the peak."""
        reserve = self.words.base
        if not isinstance(reserve, np.ndarray) or len(reserve) < size:
            reserve = np.empty(min(64 * size, size * 3 // 2 + (1 << 27)), np.uint64)
            reserve[: self._end] = self.words[: self._end]
        self.words = reserve[:size]


@kernel
def cell_of(code: Any, part: int, width: int) -> int:
    """The same for a code and its negation."""
    spread = mix(min(code, np.uint64(0) - code) + np.uint64(part >> 1) * np.uint64(0x9E3779B97F4A7C15))
    half = (spread >> np.uint64(32 * (part & 1))) & np.uint64(0xFFFFFFFF)
    return int(part * width + np.int64((half * np.uint64(width)) >> np.uint64(32)))


@kernel
def _move(words: Keys, end: int, row: Any, room: int, as_table: bool) -> None:
    """Give a list new room at the end."""
    for i in range(end, end + room):
        words[i] = 0
    for i in range(row.used):
        code = words[row.start + i]
        if as_table:
            for part in range(PARTS):
                words[end + cell_of(code, part, room // PARTS)] += code
        else:
            words[end + i] = code
    row.start, row.room, row.used = end, room, TABLE if as_table else row.used


@kernel
def _add(
    words: Keys,
    end: int,
    rows: Array,
    cells: Array,
    done: int,
    which: Array,
    codes: Keys,
    deleted: Array,
    bins: Array,
    filled: Array,
) -> tuple[int, int, int]:
    for i in range(done, len(which)):
        prefetch(rows, which[min(i + _AHEAD, len(which) - 1)])
        row, code = rows[which[i]], codes[i]
        if row.used == row.room:
            room = min(max(4, 2 * row.room), cells[which[i]])
            if end + room > len(words):
                return i, end, room
            _move(words, end, row, room, room == cells[which[i]])
            end += room
        if row.used == TABLE:
            at = (which[i] // _BIN_ROWS) & (len(bins) - 1)
            update = bins[at, filled[at]]
            update.row, update.code = which[i], code
            prefetch(bins, at * _BIN_SIZE + filled[at] + 8)
            filled[at] += 1
            if filled[at] == _BIN_SIZE:
                _apply(words, rows, bins[at])
                filled[at] = 0
            continue
        start = row.start
        top = start + row.used
        words[top] = code
        row.used += 1
        if deleted[i]:
            for j in range(max(start, top - _RECENT), top):
                if words[j] + code == 0:
                    words[j] = words[top - 1]
                    row.used -= 2
                    break
    return len(which), end, 0


@kernel
def _apply(words: Keys, rows: Array, updates: Array) -> None:
    """Add to tables. All the cells are fetched before the first is needed."""
    places = np.empty((len(updates), PARTS), np.uint64)
    for i in range(len(updates)):
        row, code = rows[updates[i].row], updates[i].code
        for part in range(PARTS):
            places[i, part] = place = row.start + cell_of(code, part, row.room // PARTS)
            prefetch(words, place)
    for i in range(len(updates)):
        code = updates[i].code
        for part in range(PARTS):
            words[places[i, part]] += code


@kernel
def _tabulate(
    words: Keys, end: int, rows: Array, cells: Array, done: int, which: Array
) -> tuple[int, int, int]:
    for i in range(done, len(which)):
        if rows[which[i]].used != TABLE:
            room = np.int64(cells[which[i]])
            if end + room > len(words):
                return i, end, int(room)
            _move(words, end, rows[which[i]], int(room), True)
            end += int(room)
    return len(which), end, 0


@kernel
def _add_spans(words: Keys, starts: Array, other: Keys, spans: Array) -> None:
    for i in range(len(spans)):
        for j in range(spans[i].room):
            words[starts[i] + j] += other[spans[i].start + j]


@kernel
def _compact(words: Keys, rows: Array, by_start: Array) -> int:
    """Close the gaps that moved rows have left."""
    end = 0
    for i in by_start:
        row = rows[i]
        if row.start != end:
            source, target = words[row.start :], words[end:]
            for j in range(row.room if row.used == TABLE else row.used):
                target[j] = source[j]
            row.start = end
        end += row.room
    return end
