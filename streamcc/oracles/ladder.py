"""Several thresholds from one set of products."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamcc.core.blocks import Nodes
from streamcc.core.jit import Array, kernel
from streamcc.core.oracle import Tile, tile_rows
from streamcc.oracles.vectors import Prepared, VectorOracle
from streamcc.oracles.verdicts import CODES, similar


@dataclass(frozen=True, eq=False)
class Rung(VectorOracle):
    """One of several oracles that share a filter, which pays once they hold enough nodes together."""

    def tiles(self, block: Nodes, held: Nodes) -> Iterator[Tile]:
        if self.basis is not None:
            key = "held", id(self.basis)
            block.cache[key] = block.cache.get(key, 0) + len(held)
            if block.cache[key] >= self.basis.shape[1]:
                self._projected(block)
        return super().tiles(block, held)


@dataclass(frozen=True)
class VectorLadder:
    """The loosest rung finds its pairs with their products, and each stricter one narrows them down."""

    rungs: Sequence[VectorOracle]

    def tuned(self, sample: Nodes) -> "VectorLadder":
        # The stricter rungs share one filter, so that a block is projected only twice.
        loosest, middle = (self.rungs[i].tuned(sample) for i in (0, len(self.rungs) // 2))
        loosest = replace(loosest, centre=middle.centre)
        stricter = [Rung(each.metric, each.threshold, middle.centre, middle.basis) for each in self.rungs[1:]]
        return VectorLadder([loosest, *stricter])

    def tiles(self, block: Nodes, held: Nodes) -> Iterator[list[Tile]]:
        size = tile_rows(len(held))
        for start in range(0, len(block), size):
            rows = slice(start, min(start + size, len(block)))
            tile, products = self.rungs[0].candidates(block, held, rows)
            tiles = []
            for rung in self.rungs:
                x, y, code = rung.prepared(block), rung.prepared(held), CODES[rung.metric]
                bounds, columns = _narrow(
                    tile, products, x, y, block.values, held.values, code, rung.threshold
                )
                tiles.append(tile := Tile(start, bounds, columns))
            yield tiles


@kernel
def _narrow(
    tile: Tile, products: Array, x: Prepared, y: Prepared, a: Array, b: Array, code: int, threshold: float
) -> tuple[Array, Array]:
    """The pairs that are similar. Their products move to the front, for the next rung."""
    start, old_bounds, old_columns = tile
    bounds, columns, size = np.zeros_like(old_bounds), np.empty_like(old_columns), 0
    lows, highs = y.low, y.high
    for row in range(start, start + len(bounds) - 1):
        low, high = x.low[row], x.high[row]
        for n in range(old_bounds[row - start], old_bounds[row - start + 1]):
            column, product = old_columns[n], products[n]
            keep = product > high + highs[column]
            if (product >= low + lows[column]) != keep:
                keep = similar(a[row], b[column], code, threshold)
            columns[size], products[size] = column, product
            size += keep
        bounds[row - start + 1] = size
    return bounds, columns[:size]
