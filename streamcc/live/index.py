"""An inverted file that grows and shrinks with its vectors, and is never trained as a whole.

A vector lives in the cell of the nearest centroid, and looks for its neighbours in that and the next few.
Codes (`codes.py`) rule out most members of those, and the others are compared exactly. A cell that has grown
too large is split, and one that has lost most members is dissolved. Only its own members then move, and each
batch does an amount of that work that fits its size.
"""

import math
from collections.abc import Iterator
from concurrent.futures import wait
from dataclasses import asdict
from typing import Any

import numpy as np
import pyarrow as pa

from streamcc.core.arrays import grown
from streamcc.core.jit import Array
from streamcc.core.threads import beside
from streamcc.joins.cells import Cells, nearest_cells
from streamcc.live.audit import RecallAudit, tally
from streamcc.live.codes import BITS, Coder, Points, coded, widest_cosines
from streamcc.live.held import HeldVectors
from streamcc.live.matches import Matches
from streamcc.live.members import CellMembers, packed, unpacked
from streamcc.live.slots import slotted
from streamcc.oracles.products import one_faiss_thread
from streamcc.oracles.vectors import VectorOracle

_QUICK, _THOROUGH = widest_cosines(2.5), widest_cosines(4.5)
"""The codes hide a pair that is right at the threshold about once in 200, and once in 100,000."""
_SMALLEST_LIMIT = 256
"""A cell is split above this size, or 2 √vectors if that is more, which balances cells against members."""
_REGROWTH = 1.25
"""And only once it has grown by this factor, so that the work of making it has paid."""
_DWINDLED, _TINY = 4, 8
"""A cell is dissolved below one part in so many of its first size, and in so many of the limit."""
_MOST_PARTS = 16
"""Of one split, so that each has members enough to be trained on."""
_MOVES = 4
"""The most members that move for each vector that comes or goes, on average."""
_NEARBY = 128
"""The cells that a member may move to."""
_TRAINING = 256
"""Members that a split goes by."""
_AT_ONCE = 1 << 19
"""Distances to centroids, or a quarter as many probes, each of which has a code."""


class GrowingIndex:
    def __init__(self, oracle: VectorOracle, held: HeldVectors, seed: int) -> None:
        self.audit = RecallAudit()
        self._oracle, self._held, self._seed = oracle, held, seed
        self._members, self._credit = CellMembers(), 0
        self._coder: Coder
        self._centroids = Points(*(np.empty(shape, np.float32) for shape in ((0, 0), (0, BITS), 0)))
        self._halves = np.empty(0, np.float32)
        """By cell: half its centroid's square, or infinity if there is no such cell."""
        self._settled = np.empty(0, np.int32)
        """By cell: its size when it was made."""
        self._unsaved, self._coder_unsaved = np.empty(0, bool), False

    @property
    def cells(self) -> Array:
        return np.flatnonzero(self._halves < np.inf).astype(np.int32)

    @property
    def probes(self) -> int:
        return self.audit.probes(len(self.cells), len(self._held))

    @property
    def nbytes(self) -> int:
        return self._members.nbytes + sum(array.nbytes for array in self._centroids)

    def add(self, nodes: Array, vectors: Array) -> Iterator[Matches]:
        """The pairs of nodes that have just got these vectors. It must be run to its end."""
        if not len(self._halves):
            self._start(Coder.drawn(self._oracle, vectors, self._seed))
            self._coder_unsaved = True
        points = self._coder.points(vectors)
        if not len(self.cells):
            self._open(points.places.mean(axis=0, keepdims=True))
        probed = self._nearest(points.places, self.probes)
        self._seat(nodes, points, probed[:, 0].copy())
        sample, chance = self.audit.sample(
            len(nodes), probed.shape[1] / len(self.cells), len(self._held), self._seed
        )
        audited, degrees = beside(self._needs, nodes, vectors, points, sample), np.zeros(len(nodes), np.int64)
        try:
            for matches in self._candidates(points, probed):
                yield (matches := matches.once(nodes).confirmed(self._oracle, vectors, self._held))
                degrees += np.bincount(matches.rows, minlength=len(nodes))
        finally:
            wait([audited])  # it reads mapped vectors, whose file is cut back after a failed batch
        needs = audited.result()
        self.audit.found += int(degrees.sum())
        self.audit.missed += int((needs.sum(axis=1) - degrees[sample]).clip(0).sum()) / chance
        self.audit.learn(needs, len(nodes) / len(self._held))
        self._maintain(len(nodes))

    def search(self, vectors: Array) -> Iterator[Matches]:
        points = self._coder.points(vectors)
        for matches in self._candidates(points, self._nearest(points.places, self.probes)):
            yield matches.confirmed(self._oracle, vectors, self._held)

    def remove(self, nodes: Array) -> None:
        """Which have just lost their vectors."""
        self._members.remove(nodes)
        self.audit.forget(len(nodes) / (len(nodes) + len(self._held)))
        self._close(self.cells[self._members.sizes[self.cells] == 0])
        self._maintain(len(nodes))

    def facts(self) -> dict[str, Any]:
        return {"audit": asdict(self.audit), "credit": self._credit}

    def tables(self, whole: bool) -> dict[str, pa.Table]:
        if not len(self._halves):
            return {}
        cells = self.cells if whole else np.flatnonzero(self._unsaved)
        columns = {"centroid": packed(self._centroids.places[cells]), "settled": self._settled[cells]}
        tables = {"cells": slotted(cells, self._halves[cells] < np.inf, **columns)}
        if whole or self._coder_unsaved:
            rows = np.vstack([self._coder.origin, self._coder.planes])
            tables["coder"] = slotted(np.arange(len(rows)), values=packed(rows))
        self._unsaved[:], self._coder_unsaved = False, False
        return tables | {"members": self._members.table(whole)}

    def restore(self, facts: dict[str, Any], tables: dict[str, pa.Table]) -> None:
        self.audit, self._credit = RecallAudit(**facts["audit"]), facts["credit"]
        if "coder" in tables:
            rows, cells = unpacked(tables["coder"]["values"], np.float32), tables["cells"]["slot"].to_numpy()
            self._start(Coder(self._oracle, rows[0], rows[1:]))
            self._place(cells, unpacked(tables["cells"]["centroid"], np.float32))
            self._settled[cells], self._unsaved[:] = tables["cells"]["settled"].to_numpy(), False
            self._members.restore(tables["members"])

    def _nearest(self, places: Array, count: int, among: Array | None = None) -> Array:
        """Each point's nearest cells, in order."""
        cells = np.s_[:] if among is None else among
        centroids, halves = self._centroids.places[cells], self._halves[cells]
        nearest = np.empty((len(places), count), np.int32)
        for start in range(0, len(places), step := max(1, _AT_ONCE // len(halves))):
            rows = slice(start, start + step)
            nearest[rows] = nearest_cells(places[rows] @ centroids.T, halves, count)
        return nearest if among is None else among[nearest]

    def _candidates(self, points: Points, probed: Array) -> Iterator[Matches]:
        """Cell by cell, so that each is read once."""
        count, reach = probed.shape[1], self._coder.reach(points)
        cosines = _THOROUGH if count == len(self.cells) else _QUICK
        for start in range(0, len(probed), step := max(1, _AT_ONCE // 4 // count)):
            cells = probed[start : start + step].ravel()
            order = np.argsort(cells)
            rows, cells = start + order // count, cells[order]
            yield from self._members.near(
                rows, cells, coded(points, rows, self._centroids, cells), reach, cosines
            )

    def _needs(self, nodes: Array, vectors: Array, points: Points, sample: Array) -> Array:
        """The `tally` of these rows, by a search of all cells."""
        points = points.take(sample)
        order = self._nearest(points.places, len(self.cells))
        ranks = np.empty((len(sample), len(self._halves)), np.int32)
        np.put_along_axis(ranks, order, np.arange(order.shape[1]), axis=1)
        needs = tally(len(sample), sample[:0], sample[:0])
        for rows, others in self._candidates(points, order):
            matches = Matches(sample[rows].astype(np.int32), others).once(nodes)
            rows, others = matches.confirmed(self._oracle, vectors, self._held)
            rows = np.searchsorted(sample, rows)
            needs += tally(len(sample), rows, ranks[rows, self._members.cells_of(others)])
        return needs

    def _maintain(self, changes: int) -> None:
        """A cell that a split has left large, as one of duplicates, must double before it is tried again."""
        self._credit = min(self._credit, 0) + _MOVES * changes
        limit = max(_SMALLEST_LIMIT, 2 * math.isqrt(len(self._held)))
        while self._credit > 0 and len(cells := self.cells):
            sizes, settled = self._members.sizes[cells], self._settled[cells]
            large = sizes > np.where(settled > limit, 2 * settled, np.maximum(limit, settled * _REGROWTH))
            small = (sizes < np.minimum(settled // _DWINDLED, limit // _TINY)) & (len(cells) > 1)
            if not (due := large | small).any():
                return
            chosen = int((due * (sizes + 1)).argmax())
            self._credit -= int(sizes[chosen])
            parts = min(2 + sizes[chosen] // (2 * limit), _MOST_PARTS) * large[chosen]
            self._rework(cells[chosen : chosen + 1], parts)

    def _rework(self, cell: Array, parts: int) -> None:
        """Put this many cells in its place."""
        nodes = self._members.of_cell(int(cell[0]))
        points = self._coder.points(self._held.take(nodes))
        centre = points.places.mean(axis=0, keepdims=True)
        self._members.remove(nodes)
        self._close(cell)
        new = self._open(self._split(points.places, centre, int(parts))) if parts else cell[:0]
        nearby = np.union1d(new, self._nearest(centre, min(_NEARBY, len(self.cells))))
        self._seat(nodes, points, self._nearest(points.places, 1, nearby).ravel())
        self._settled[new] = self._members.sizes[new]
        self._close(new[self._settled[new] == 0])

    def _split(self, places: Array, centre: Array, parts: int) -> Array:
        """The centroids of the parts, which go by the directions from the centre."""
        offsets = places - centre
        with one_faiss_thread():
            cells = Cells.train(offsets[:: -(-len(places) // _TRAINING)], parts, "cosine", self._seed)
        homes = cells.nearest(offsets, 1).ravel()
        shares = np.float32(homes == np.unique(homes)[:, None])
        return centre + shares @ offsets / shares.sum(axis=1, keepdims=True)

    def _seat(self, nodes: Array, points: Points, cells: Array) -> None:
        self._members.add(nodes, cells, coded(points, np.arange(len(nodes)), self._centroids, cells))

    def _start(self, coder: Coder) -> None:
        self._coder = coder
        self._centroids = self._centroids._replace(places=np.empty((0, len(coder.origin)), np.float32))

    def _open(self, places: Array) -> Array:
        free = np.flatnonzero(np.r_[self._halves == np.inf, np.ones(len(places), bool)])
        self._place(cells := free[: len(places)].astype(np.int32), places)
        return cells

    def _place(self, cells: Array, places: Array) -> None:
        if (last := int(cells.max(initial=0))) >= len(self._halves):
            length = last + 1 + last // 32  # few to spare, as a free cell is compared like any other
            self._centroids = Points(*(grown(each, length) for each in self._centroids))
            self._halves = grown(self._halves, length, np.inf)
            self._settled, self._unsaved = grown(self._settled, length), grown(self._unsaved, length)
            self._members.reserve(length)
        self._centroids.places[cells], self._centroids.heights[cells] = places, places @ self._coder.planes.T
        self._halves[cells] = np.square(places).sum(axis=1) / 2
        self._settled[cells], self._unsaved[cells] = 0, True

    def _close(self, cells: Array) -> None:
        self._halves[cells], self._unsaved[cells] = np.inf, True
