"""Reading the sets of nodes back from the rows of `recovery.Sketches`.

A table is peeled: a cell that holds one known code gives that node, which is then taken out of its other
cells. Small tables often get stuck that way, so then every known node is tried against the cells that hold
two. A row counts as decoded only when all its cells have come to zero, so a failure is always noticed.
"""

import numpy as np

from streamcc.core.census import Census, not_clean
from streamcc.core.errors import InputError
from streamcc.core.jit import Array, Keys, kernel
from streamcc.core.table import KeyTable, position
from streamcc.sketches.recovery import PARTS, TABLE, Sketches, cell_of

_DECODED, _STUCK, _ABSENT, _TWICE = range(4)
_CHECKED_ROWS = 1 << 12


class RecoveryDecoder:
    def __init__(self, sketches: Sketches, codes: Keys, census: Census, numbers: Array, remedy: str) -> None:
        """`codes` are those of every node of the roll, and `numbers` are the census's places in the roll."""
        sketches.settle()
        self._sketches, self._census, self._remedy = sketches, census, remedy
        self._codes = KeyTable(codes)
        self._in_census = np.full(len(codes), -1, np.int32)
        self._in_census[numbers] = np.arange(len(numbers))
        self._net = np.zeros(len(codes), np.int64)

    def decode(self, rows: Array, owners: Array) -> tuple[Array, Array]:
        """The bounds of each row's members, and their census numbers, ascending within a row.

        `owners` are the census numbers of the nodes to name if a row is at fault.
        """
        bounds, members = self._unsorted(rows, owners)
        keyed = np.repeat(np.arange(len(rows)) << 32, np.diff(bounds)) | members
        return bounds, np.sort(keyed).astype(np.int32)

    def check_lists(self, rows: Array, owners: Array) -> None:
        """Rows that are still lists are cheap to read, and show whether the stream was clean."""
        lists = np.flatnonzero(self._sketches.rows["used"][rows] > 0)
        for start in range(0, len(lists), _CHECKED_ROWS):
            some = lists[start : start + _CHECKED_ROWS]
            self._unsorted(rows[some], owners[some])

    def _unsorted(self, rows: Array, owners: Array) -> tuple[Array, Array]:
        spans = self._sketches.rows[rows]
        bounds = np.zeros(len(rows) + 1, np.int64)
        members = np.empty(
            np.where(spans["used"] == TABLE, 2 * spans["room"].astype(int), spans["used"]).sum(), np.int32
        )
        status, at = _decode(
            self._sketches.words, spans, self._codes.parts, self._in_census, self._net, bounds, members
        )
        if status == _DECODED:
            return bounds, members[: bounds[-1]]
        self._net[:] = 0
        node = self._census.ids[int(owners[at])].as_py()
        if status == _STUCK:
            raise InputError(
                f"the sketch of node {node!r} can't be decoded: run with another --seed or {self._remedy}. "
                "If edges may be repeated, or deleted while absent, run without --assume-clean"
            )
        what = "deleted while absent" if status == _ABSENT else "inserted twice"
        raise not_clean(f"an edge at or next to node {node!r} was {what}")


@kernel
def _decode(
    words: Keys,
    spans: Array,
    known: tuple[Array, Keys],
    in_census: Array,
    net: Array,
    bounds: Array,
    members: Array,
) -> tuple[int, int]:
    """The outcome, and the row at fault. `net` is all zeros, before and after a success."""
    for i in range(len(spans)):
        row, first, solved = spans[i], bounds[i], True
        if row.used == TABLE:
            table = words[row.start : row.start + row.room].copy()
            count = _peel(table, known, net, members[first : first + 2 * row.room])
            solved = not table.any()
        else:
            count = row.used
            for j in range(count):
                members[first + j], sign = _identify(known, words[row.start + j])
                net[members[first + j]] += sign
        end = first
        for j in range(first, first + count):
            node = members[j]
            if net[node] > 1:
                return _TWICE, i
            if net[node] < 0 or (net[node] and in_census[node] < 0):
                return _ABSENT, i
            if net[node]:
                members[end], net[node] = in_census[node], 0
                end += 1
        if not solved:
            return _STUCK, i
        bounds[i + 1] = end
    return _DECODED, 0


@kernel
def _identify(known: tuple[Array, Keys], word: np.uint64) -> tuple[int, int]:
    """The node whose code or negated code this is, or -1, and the sign."""
    node = position(known, word)
    return (node, 1) if node >= 0 else (position(known, np.uint64(0) - word), -1)


@kernel
def _peel(table: Keys, known: tuple[Array, Keys], net: Array, found: Array) -> int:
    """Move all the nodes that can be told from `table` to `net` and `found`. Returns how many."""
    width, count = len(table) // PARTS, 0
    changed = np.ones(len(table), np.bool_)
    while count < len(found):
        before = count
        for cell in range(len(table)):
            if changed[cell] and table[cell] and count < len(found):
                changed[cell] = False
                node, sign = _identify(known, table[cell])
                if node >= 0:
                    _take_out(table, changed, table[cell])
                    found[count] = node
                    net[node] += sign
                    count += 1
        if count > before:
            continue
        if not table.any():
            break
        for node in range(len(net)):
            code, paired = known[1][node], False
            for part in range(PARTS):
                if not table[cell_of(code, part, width)]:
                    break
            else:
                for part in range(PARTS):
                    paired |= position(known, table[cell_of(code, part, width)] - code) >= 0
            if paired and count < len(found):
                _take_out(table, changed, code)
                found[count] = node
                net[node] += 1
                count += 1
        if count == before:
            break
    return count


@kernel
def _take_out(table: Keys, changed: Array, code: np.uint64) -> None:
    for part in range(PARTS):
        cell = cell_of(code, part, len(table) // PARTS)
        table[cell] -= code
        changed[cell] = True
