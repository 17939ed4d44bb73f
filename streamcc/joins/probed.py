"""The join by an inverted file, which finds most similar pairs.

Each node has a home cell, and probes it and a few more. A stripe holds the members of some cells, and the
oracle compares them with all the nodes that probe those. So it confirms every edge, and no node's
neighbours are capped. Vectors stay in a mapped file, and memory holds the probes.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, cast

import numpy as np

from streamcc.core.blocks import Edges, Nodes
from streamcc.core.jit import Array, Keys, kernel
from streamcc.core.oracle import Oracle, Scored, Tile
from streamcc.core.passes import Pass
from streamcc.core.snapshot import Shard, Snapshot
from streamcc.joins.cells import Cells
from streamcc.joins.staged import StagedVectors
from streamcc.joins.stripes import STRIPE_BYTES, StripePass, Stripes
from streamcc.oracles.vectors import VectorOracle
from streamcc.sources import sizes

Placed = list[tuple[Keys, Array]]

_FILTERED_FROM = 500_000
"""Nodes, which make cells of about 700. A node is projected anew for each cell that it probes, and in smaller
cells that costs more than the filter saves."""


@dataclass(frozen=True)
class FindProbes(Pass[Placed]):
    """Nodes, in no particular order, and for each a row of cells that starts with its home."""

    title = "building the index"

    cells: Cells
    probes: int

    def start(self) -> Placed:
        return []

    def scan(self, block: Nodes) -> Placed:
        # There are √nodes cells, so their numbers are short.
        return [(block.keys.copy(), self.cells.nearest(block.values, self.probes).astype(np.uint16))]

    def merge(self, state: Placed, other: Placed) -> Placed:
        state.extend(other)
        return state


class Probers:
    """A block of nodes with their probes. A pass needs only a few of the vectors, so they stay in `store`
    until it asks for them, or until the block is sent to a worker."""

    def __init__(self, keys: Any = None, probes: Any = None, store: Any = None, places: Any = None) -> None:
        self.keys, self.probes, self.store, self.places = keys, probes, store, places

    def __len__(self) -> int:
        return len(self.keys)

    def __getstate__(self) -> dict[str, Any]:
        if self.store is None:
            return dict(vars(self))
        return vars(self) | {"store": self.store[self.places], "places": np.arange(len(self))}

    def take(self, rows: Array) -> Nodes:
        return Nodes(self.keys[rows], self.store.take(self.places[rows], axis=0))


def probed_stripes(staged: StagedVectors, placed: Placed, oracle: Oracle, scorer: Scored | None) -> Stripes:
    if isinstance(oracle, VectorOracle) and len(staged) < _FILTERED_FROM:
        oracle = replace(oracle, basis=None)
    keys, probes = (np.concatenate(column) for column in zip(*placed, strict=True))
    placed.clear()
    by_key = np.argsort(keys)
    by_home = np.argsort(probes[by_key, 0], kind="stable")
    order = by_key[by_home]
    nodes = Probers(keys[order], probes[order], staged.mapped(), np.argsort(staged.keys)[by_home])

    def stripe(start: int, stop: int) -> StripePass:
        return _CompareProbed(oracle, nodes.take(np.arange(start, stop)), scorer, nodes.probes[start:stop])

    def blocks(start: int, stop: int) -> Generator[Probers, None, None]:
        yield Probers(nodes.keys[start:stop], nodes.probes[start:stop], nodes.store, nodes.places[start:stop])

    # Large blocks, since each meets every cell that it probes in a matrix product of its own.
    most = max(1, STRIPE_BYTES // (4 * staged.width))
    size = min(most, max(sizes.block_vectors(staged.width), len(staged) // sizes.MOST_SHARDS + 1))
    shards: list[Callable[[], Any]] = [
        partial(blocks, start, start + size) for start in range(0, len(staged), size)
    ]
    snapshot = Snapshot(staged.name, cast(list[Shard], shards), len(staged))
    return Stripes(most, stripe, lambda place: place / len(staged), snapshot, snapshot)


@dataclass(frozen=True)
class _CompareProbed(StripePass):
    probes: Array
    """Of the held nodes, which are in the order of their homes."""

    @cached_property
    def _members(self) -> dict[int, tuple[Nodes, Array]]:
        homes, starts = np.unique(self.probes[:, 0], return_index=True)
        return {
            home: (Nodes(self.held.keys[a:b], self.held.values[a:b]), self.probes[a:b])
            for home, (a, b) in zip(homes.tolist(), pairwise([*starts, len(self.held)]), strict=True)
        }

    def pairs(self, block: Probers) -> Iterator[Edges]:
        first, last = int(self.probes[0, 0]), int(self.probes[-1, 0])
        bounds, probers = _inverted(block.probes, first, last + 1)
        size = sizes.block_vectors(self.held.values.shape[1])
        for cell, (members, probes) in self._members.items():
            probing = probers[bounds[cell - first] : bounds[cell - first + 1]]
            for start in range(0, len(probing), size):
                some = probing[start : start + size]
                nodes, homes = block.take(some), block.probes[some, 0]
                for tile in self.oracle.tiles(nodes, members):
                    rows, columns = _reported(tile, nodes.keys, homes, members.keys, probes)
                    yield self.edges(nodes, rows, members, columns)


@kernel
def _inverted(probes: Array, first: int, stop: int) -> tuple[Array, Array]:
    """The rows that probe the cell `first + c` are `probers[bounds[c]:bounds[c + 1]]`."""
    bounds = np.zeros(stop - first + 1, np.int64)
    for cell in probes.ravel():
        if first <= cell < stop:
            bounds[cell - first + 1] += 1
    bounds = np.cumsum(bounds)
    ends, probers = bounds.copy(), np.empty(bounds[-1], np.int64)
    for row in range(len(probes)):
        for cell in probes[row]:
            if first <= cell < stop:
                probers[ends[cell - first]] = row
                ends[cell - first] += 1
    return bounds, probers


@kernel
def _reported(tile: Tile, keys: Keys, homes: Array, members: Keys, probes: Array) -> tuple[Array, Array]:
    """Where both nodes probe each other's home, the lower cell reports the pair."""
    rows, columns = np.empty(len(tile.columns), np.int64), np.empty(len(tile.columns), np.int32)
    size, cell = 0, probes[0, 0]
    for row in range(tile.start, tile.start + len(tile.bounds) - 1):
        home = homes[row]
        for column in tile.columns[tile.bounds[row - tile.start] : tile.bounds[row - tile.start + 1]]:
            ours = home != cell or keys[row] < members[column]
            if home < cell:
                for probed in probes[column]:
                    ours &= probed != home
            rows[size], columns[size] = row, column
            size += ours
    return rows[:size], columns[:size]
