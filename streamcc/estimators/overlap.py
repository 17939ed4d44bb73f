"""How the neighbourhoods of given pairs of nodes overlap."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamcc.core.blocks import Nodes
from streamcc.core.hashing import LAST, hash_key, hash_pair, salt
from streamcc.core.jit import Array, Keys, kernel
from streamcc.core.oracle import Oracle, Tile
from streamcc.core.passes import Algorithm, Pass
from streamcc.sketches.samples import Fetch


class Overlap(NamedTuple):
    """For each pair, counts of the other nodes. Arrays of two columns have one for each end."""

    common: Array
    only: Array
    """Adjacent to this end but not to the other."""
    hashes: Keys
    picks: Keys
    """A random one of `only`. The one with the smaller hash is a random one of both columns."""


def overlaps(a: Keys, b: Keys, oracle: Oracle, seed: int) -> Algorithm[Overlap]:
    """At most two passes, which hold the distinct nodes among `a` and `b`."""
    ends = np.stack([a, b], axis=1)
    held = Nodes.bare(np.unique(ends)) if oracle.by_key else Nodes.concat((yield Fetch(ends.ravel())))
    columns = held.find(ends.ravel())
    return (yield CompareNeighbours(oracle, held, columns, seed))


@dataclass(frozen=True)
class CompareNeighbours(Pass[Overlap]):
    title = "comparing neighbourhoods"

    oracle: Oracle
    held: Nodes
    columns: Array
    """Pair i consists of the held nodes `columns[2 * i]` and `columns[2 * i + 1]`: its two ends."""
    seed: int

    @cached_property
    def _ends_by_column(self) -> tuple[Array, Array]:
        ends = np.argsort(self.columns)
        return np.searchsorted(self.columns[ends], np.arange(len(self.held) + 1)), ends

    def start(self) -> Overlap:
        shape = (len(self.columns) // 2, 2)
        counts = np.zeros(shape[0], np.int64), np.zeros(shape, np.int64)
        return Overlap(*counts, np.full(shape, LAST), np.zeros(shape, np.uint64))

    def scan(self, block: Nodes) -> Overlap:
        overlap, key = self.start(), salt(self.seed, "wedge")
        for tile in self.oracle.tiles(block, self.held):
            _compare(overlap, tile, block.keys, self.held.keys, self.columns, *self._ends_by_column, key)
        return overlap

    def merge(self, state: Overlap, other: Overlap) -> Overlap:
        return Overlap(
            state.common + other.common,
            state.only + other.only,
            np.minimum(state.hashes, other.hashes),
            np.where(other.hashes < state.hashes, other.picks, state.picks),
        )


@kernel
def _compare(
    overlap: Overlap,
    tile: Tile,
    keys: Keys,
    held: Keys,
    columns: Array,
    bounds: Array,
    ends: Array,
    salt: np.uint64,
) -> None:
    common, only, hashes, picks = overlap
    adjacent_row = np.full(len(held), -1)
    for row in range(len(tile.bounds) - 1):
        key = keys[tile.start + row]
        hits = tile.columns[tile.bounds[row] : tile.bounds[row + 1]]
        for column in hits:
            adjacent_row[column] = row
        for column in hits:
            for end in ends[bounds[column] : bounds[column + 1]]:
                pair, side, other = end // 2, end % 2, columns[end ^ 1]
                if adjacent_row[other] == row:
                    common[pair] += side
                elif held[other] != key:
                    only[pair, side] += 1
                    draw = hash_key(key, hash_pair(held[column], held[other], salt))
                    if draw < hashes[pair, side]:
                        hashes[pair, side], picks[pair, side] = draw, key
