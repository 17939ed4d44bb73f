"""A graph as a stream of nodes: two nodes are similar when one lists the other."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from streamcc.core.blocks import Nodes
from streamcc.core.jit import Array, kernel
from streamcc.core.oracle import TILE_PAIRS, Tile


@dataclass(frozen=True)
class AdjacencyOracle:
    by_key: bool = False
    """It never needs a held node's list. Checkpoints of version 1 are of passes that held them anyway."""

    def tiles(self, block: Nodes, held: Nodes) -> Iterator[Tile]:
        start, offsets = 0, block.offsets
        while offsets is not None and start < len(block):
            end = max(start + 1, int(np.searchsorted(offsets, offsets[start] + TILE_PAIRS, "right")) - 1)
            found = held.find(block.values[offsets[start] : offsets[end]])
            yield Tile(start, *_held_only(offsets[start : end + 1] - offsets[start], found))
            start = end

    def tuned(self, sample: Nodes) -> "AdjacencyOracle":
        return self


@kernel
def _held_only(offsets: Array, found: Array) -> tuple[Array, Array]:
    bounds = np.zeros(len(offsets), np.int64)
    size = 0
    for row in range(len(offsets) - 1):
        for i in range(offsets[row], offsets[row + 1]):
            if found[i] >= 0:
                found[size] = found[i]
                size += 1
        bounds[row + 1] = size
        _sort(found[bounds[row] : size])
    return bounds, found[:size]


@kernel
def _sort(values: Array) -> None:
    if len(values) > 32:
        values.sort()
        return
    for i in range(1, len(values)):  # numba's sort allocates on every call, and most lists are short
        value = values[i]
        while i and values[i - 1] > value:
            values[i] = values[i - 1]
            i -= 1
        values[i] = value
