"""The members of each cell with their codes, side by side in pages, and the scan of those."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamcc.core.arrays import grown, roomy
from streamcc.core.bits import ones
from streamcc.core.jit import Array, bare_kernel, inlined, kernel, wide
from streamcc.live.codes import BITS, WORDS, Coded
from streamcc.live.matches import Matches
from streamcc.live.slots import slotted

_PAGE = 64
"""Members: enough for vector instructions, and few enough that a small cell wastes little."""
_CANDIDATES = 1 << 18
"""About the most that are given at once."""


class Pages(NamedTuple):
    """A cell's pages are full, but for its last. A place is a page's number times its size, plus a seat."""

    codes: Array
    """By page, word and seat, so that one instruction compares several members."""
    radii: Array
    weights: Array
    nodes: Array
    cells: Array
    """By page."""
    earlier: Array
    """By page: the one before it in its cell, or the next free one, or -1."""
    lasts: Array
    """By cell: a page, or -1."""
    sizes: Array
    """By cell."""
    places: Array
    """By node, or -1."""
    counts: Array
    """The pages that have ever been used, and the first free one."""


class CellMembers:
    def __init__(self) -> None:
        self._pages = Pages(
            np.empty((0, WORDS, _PAGE), np.uint64),
            *(np.empty((0, _PAGE), kind) for kind in (np.float32, np.float32, np.int32)),
            *(np.empty(0, np.int32) for _ in range(5)),
            np.array([0, -1]),
        )  # type: ignore[call-arg]
        self._unsaved = np.empty(0, bool)

    @property
    def sizes(self) -> Array:
        return self._pages.sizes

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (*self._pages, self._unsaved))

    def reserve(self, cells: int) -> None:
        lasts, sizes = roomy(self._pages.lasts, cells, -1), roomy(self._pages.sizes, cells)
        self._pages = self._pages._replace(lasts=lasts, sizes=sizes)

    def cells_of(self, nodes: Array) -> Array:
        return self._pages.cells[self._pages.places[nodes] // _PAGE]

    def of_cell(self, cell: int) -> Array:
        return np.sort(_members(self._pages, cell))

    def add(self, nodes: Array, cells: Array, coded: Coded) -> None:
        pages = self._pages
        sizes = pages.sizes + np.bincount(cells, minlength=len(pages.sizes))
        if (needed := int((-(-sizes // _PAGE)).sum())) > len(pages.codes):
            longer = {name: grown(getattr(pages, name), needed + needed // 4) for name in Pages._fields[:6]}
            pages = pages._replace(**longer)
        self._pages = pages._replace(places=roomy(pages.places, int(nodes.max(initial=-1)) + 1, -1))
        self._unsaved = roomy(self._unsaved, len(self._pages.places))
        self._unsaved[nodes] = True
        _add(self._pages, nodes, cells, coded)

    def remove(self, nodes: Array) -> None:
        self._unsaved[nodes] = True
        _remove(self._pages, nodes)

    def near(
        self, rows: Array, cells: Array, coded: Coded, reach: tuple[Array, Array], cosines: Array
    ) -> Iterator[Matches]:
        """The members of each cell that may be similar to its row. See `Coder.reach` and `widest_cosines`."""
        done = 0
        while done < len(rows):
            found = Matches(*np.empty((2, _CANDIDATES + int(self.sizes.max())), np.int32))
            done, count = _scan(self._pages, rows, cells, coded, *reach, cosines, done, found)
            yield Matches(found.rows[:count], found.nodes[:count])

    def table(self, whole: bool) -> pa.Table:
        pages = self._pages
        nodes = np.flatnonzero(pages.places >= 0 if whole else self._unsaved)
        self._unsaved[:] = False
        page, seat = np.divmod(pages.places[nodes].clip(0), _PAGE)
        return slotted(
            nodes,
            pages.places[nodes] >= 0,
            cell=pages.cells[page],
            code=packed(pages.codes[page, :, seat]),
            radius=pages.radii[page, seat],
            weight=pages.weights[page, seat],
        )

    def restore(self, table: pa.Table) -> None:
        nodes, cells, radii, weights = (np.array(table[n]) for n in ("slot", "cell", "radius", "weight"))
        self.add(nodes, cells, Coded(unpacked(table["code"], np.uint64), radii, weights))
        self._unsaved[:] = False


def packed(matrix: Array) -> pa.Array:
    """A column with a row's bytes in each item."""
    data = pa.py_buffer(np.ascontiguousarray(matrix).reshape(-1))
    return pa.Array.from_buffers(pa.binary(matrix.itemsize * matrix.shape[1]), len(matrix), [None, data])


def unpacked(column: pa.ChunkedArray, kind: type) -> Array:
    width = column.type.byte_width
    parts = [
        np.frombuffer(c.buffers()[1], np.uint8, len(c) * width, c.offset * width) for c in column.chunks if c
    ]
    return np.concatenate([np.empty(0, np.uint8), *parts]).reshape(-1, width).view(kind)


@bare_kernel
def _add(pages: Pages, nodes: Array, cells: Array, coded: Coded) -> None:
    for n in range(len(nodes)):
        cell = cells[n]
        page, seat = wide(pages.lasts[cell]), pages.sizes[cell] % _PAGE
        if seat == 0:
            page = pages.counts[1]
            if page >= 0:
                pages.counts[1] = pages.earlier[page]
            else:
                page = pages.counts[0]
                pages.counts[0] += 1
            pages.earlier[page], pages.cells[page], pages.lasts[cell] = pages.lasts[cell], cell, page
        for word in range(WORDS):
            pages.codes[page, word, seat] = coded.codes[n, word]
        pages.radii[page, seat], pages.weights[page, seat] = coded.radii[n], coded.weights[n]
        pages.nodes[page, seat], pages.places[nodes[n]] = nodes[n], page * _PAGE + seat
        pages.sizes[cell] += 1


@bare_kernel
def _remove(pages: Pages, nodes: Array) -> None:
    """The cell's last member takes the seat."""
    for n in range(len(nodes)):
        place = pages.places[nodes[n]]
        page, seat = place // _PAGE, place % _PAGE
        cell = pages.cells[page]
        pages.sizes[cell] -= 1
        last, end = pages.lasts[cell], pages.sizes[cell] % _PAGE
        for word in range(WORDS):
            pages.codes[page, word, seat] = pages.codes[last, word, end]
        pages.radii[page, seat], pages.weights[page, seat] = pages.radii[last, end], pages.weights[last, end]
        pages.nodes[page, seat] = pages.nodes[last, end]
        pages.places[pages.nodes[page, seat]] = place
        pages.places[nodes[n]] = -1
        if end == 0:
            pages.lasts[cell] = pages.earlier[last]
            pages.earlier[last], pages.counts[1] = pages.counts[1], last


@kernel
def _members(pages: Pages, cell: int) -> Array:
    nodes, page = np.empty(pages.sizes[cell], np.int32), pages.lasts[cell]
    for place in range(len(nodes) - 1, -1, -1):
        nodes[place] = pages.nodes[page, place % _PAGE]
        if place % _PAGE == 0:
            page = pages.earlier[page]
    return nodes


@kernel
def _scan(
    pages: Pages,
    rows: Array,
    cells: Array,
    coded: Coded,
    a: Array,
    b: Array,
    cosines: Array,
    start: int,
    found: Matches,
) -> tuple[int, int]:
    """Until enough are found. Returns where to go on, and how many they are."""
    count, differing = 0, np.empty(_PAGE, np.int32)
    codes, radii, weights = pages.codes, pages.radii, pages.weights
    for n in range(start, len(rows)):
        if count > _CANDIDATES:
            return n, count
        row, code, radius = rows[n], coded.codes[n], np.float64(coded.radii[n])
        room, toll = a[row] - radius * radius, b[row]
        page, seats = pages.lasts[cells[n]], (pages.sizes[cells[n]] - 1) % _PAGE + 1
        while page >= 0:
            fewest, hopeful = BITS, 0
            for seat in range(_PAGE):
                bits = 0
                for word in range(WORDS):
                    bits += ones(codes[page, word, seat] ^ code[word])
                differing[seat] = bits
            for seat in range(seats):
                fewest = min(fewest, differing[seat])
            best = 2 * radius * cosines[fewest]
            for seat in range(seats):  # most pages fail even by their best code, which needs no branch
                hopeful += _excess(radii[page, seat], best, toll * weights[page, seat]) <= room
            for seat in range(seats if hopeful else 0):
                pull = 2 * radius * cosines[differing[seat]]
                if _excess(radii[page, seat], pull, toll * weights[page, seat]) <= room:
                    found.rows[count], found.nodes[count] = row, pages.nodes[page, seat]
                    count += 1
            page, seats = pages.earlier[page], _PAGE
    return len(rows), count


@inlined
def _excess(radius: float, pull: float, toll: float) -> float:
    """The member's terms in the law of cosines, and in the reach."""
    return radius * (radius - pull) + toll
