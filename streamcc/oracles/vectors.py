"""Cosine, dot and l2.

A pair's verdict is what `verdicts.similar` says. All that is here is a way to avoid asking it. All three
similarities become the test x·y ≥ bar(x) + bar(y), and float32 products settle each pair that is further
from its bar than rounding could carry it.

Whole tiles are multiplied by NumPy, whose BLAS is newer and faster than the one that FAISS bundles.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from streamcc.core.blas import one_blas_thread
from streamcc.core.blocks import Nodes
from streamcc.core.jit import Array, kernel, vectorised_kernel
from streamcc.core.oracle import Tile, tile_rows
from streamcc.oracles.marks import marked_pairs, new_marks
from streamcc.oracles.products import tile_products
from streamcc.oracles.projected import Projected, recalled, remembered
from streamcc.oracles.projection import choose_basis, rounding, shorten
from streamcc.oracles.verdicts import CODES, pair_scores, similar

Metric = Literal["cosine", "dot", "l2"]

_DOUBTFUL, _SURE = 1, 2
_PRODUCTS = 1 << 19  # taken at once, so that they are still in cache when they are compared
_TUNING_SAMPLE = 2500
_MOST_PASSING = 0.1
"""The filter pays up to this share of a tile's pairs."""
_TRIAL_ROWS, _TRIAL_COLUMNS = 4, 256
"""It is first tried on about so many. With all columns, the trial would read the held nodes once more."""


class Prepared(NamedTuple):
    vectors: Array
    """Unit vectors for cosine, centred ones for l2."""
    squares: Array
    low: Array
    """A product below low(x) + low(y) is surely dissimilar."""
    high: Array
    """A product above high(x) + high(y) is surely similar."""


@dataclass(frozen=True, eq=False)
class VectorOracle:
    by_key: ClassVar[bool] = False

    metric: Metric
    threshold: float
    centre: Array | None = field(default=None, metadata={"hint": True})
    """Subtracted under l2, as data far from the origin would leave every pair to float64."""
    basis: Array | None = field(default=None, metadata={"hint": True})
    """Of the projection filter; None switches the filter off."""

    def tuned(self, sample: Nodes) -> "VectorOracle":
        values = sample.values[:_TUNING_SAMPLE]
        plain = replace(self, centre=np.median(values, axis=0) if self.metric == "l2" else None, basis=None)
        vectors, squares, low, _ = plain.prepared(Nodes(sample.keys[:_TUNING_SAMPLE], values))
        trial = min(len(values) // 4, 500)
        if trial < 8:
            return plain

        def passing_share(basis: Array) -> float:
            short = shorten(vectors[:trial], squares, basis)
            passing = short @ short.T >= low[:trial, None] + low[:trial]
            return float(passing.sum() - passing.trace()) / (trial * (trial - 1))

        with one_blas_thread():
            return replace(plain, basis=choose_basis(vectors[trial:], passing_share))

    def scores(self, a: Array, b: Array) -> Array:
        a, b = a.astype(np.float64), b.astype(np.float64)
        if self.metric == "l2":
            a, b = a - b[0], b - b[0]
            return np.sqrt(np.maximum(_squares(a)[:, None] + _squares(b) - 2 * (a @ b.T), 0))
        return a @ b.T / np.sqrt(_squares(a)[:, None] * _squares(b)) if self.metric == "cosine" else a @ b.T

    def pair_scores(self, a: Array, rows: Array, b: Array, columns: Array) -> Array:
        """What `similar` holds against the threshold. A distance is negated."""
        return pair_scores(a, rows, b, columns, CODES[self.metric])

    def tiles(self, block: Nodes, held: Nodes) -> Iterator[Tile]:
        size = tile_rows(len(held))
        marks = new_marks(min(size, len(block)), len(held))
        for start in range(0, len(block), size):
            rows = slice(start, min(start + size, len(block)))
            part = marks[: rows.stop - start]
            if len(held):
                yield self._tile(block, held, rows, part)
            else:
                yield Tile(start, np.zeros(len(part) + 1, np.int64), np.empty(0, np.int32))

    def candidates(self, block: Nodes, held: Nodes, rows: slice) -> tuple[Tile, Array]:
        """Some pairs of these rows, among them all the similar ones, and the product of each."""
        marks = new_marks(rows.stop - rows.start, len(held))
        if found := self._filtered(block, held, rows, marks):
            return found
        x, y = self.prepared(block), self.prepared(held)
        products = x.vectors[rows] @ y.vectors.T
        _mark(products, x.low[rows], x.high[rows], y.low, y.high, marks, 0)
        bounds, columns = marked_pairs(marks, block.keys[rows], held.keys)
        return Tile(rows.start, bounds, columns), _at(products, bounds, columns)

    def _tile(self, block: Nodes, held: Nodes, rows: slice, marks: Array) -> Tile:
        if found := self._filtered(block, held, rows, marks):
            x, y = self._short(block), self._short(held)
            (_, bounds, columns), states = found[0], _mark_pairs(*found, x, y)
        else:
            x, y = self.prepared(block), self.prepared(held)
            _mark_products(x.vectors[rows], y.vectors, x, y, rows, marks)
            bounds, columns = marked_pairs(marks, block.keys[rows], held.keys)
            states = _at(marks, bounds, columns)
        code, threshold = CODES[self.metric], float(self.threshold)
        size = _keep_similar(bounds, columns, states, block.values[rows], held.values, code, threshold)
        return Tile(rows.start, bounds, columns[:size])

    def _filtered(self, block: Nodes, held: Nodes, rows: slice, marks: Array) -> tuple[Tile, Array] | None:
        """None where the filter doesn't pay: with few held nodes, or when too many of these pairs pass."""
        if self.basis is None or (len(held) < 2 * self.basis.shape[1] and not recalled(block, self.basis)):
            return None
        x, y = self._short(block), self._short(held)
        if len(marks) >= 16 * _TRIAL_ROWS:
            some = slice(rows.start, rows.stop, len(marks) // _TRIAL_ROWS)
            few = slice(0, None, max(1, len(held) // _TRIAL_COLUMNS))
            if (x.vectors[some] @ y.vectors[few].T >= x.low[some, None] + y.low[few]).mean() > _MOST_PASSING:
                return None
        _mark_products(x.vectors[rows], y.vectors, x, y, rows, marks)
        bounds, columns = marked_pairs(marks, block.keys[rows], held.keys)
        if len(columns) > marks.size * _MOST_PASSING:
            return None
        tile, scales = Tile(rows.start, bounds, columns), self._projected(block).scales
        full = self.prepared(block).vectors if scales is None else block.values
        return tile, tile_products(tile, full, self.prepared(held).vectors, scales)

    def prepared(self, nodes: Nodes) -> Prepared:
        if self not in nodes.cache:  # as a key it keeps its arrays alive, so their ids are not used again
            space = self.metric, id(self.centre)
            if space not in nodes.cache:
                nodes.cache[space] = self._in_space(nodes.values)
            vectors, squares = nodes.cache[space]
            nodes.cache[self] = self._with_bars(vectors, squares, nodes.values.shape[1])
        return nodes.cache[self]

    def _short(self, nodes: Nodes) -> Prepared:
        """The short vectors, with the bars of the full ones."""
        if (self, "short") not in nodes.cache:
            short, squares, _, _ = self._projected(nodes)
            nodes.cache[self, "short"] = self._with_bars(short, squares, nodes.values.shape[1])
        return nodes.cache[self, "short"]

    def _projected(self, nodes: Nodes) -> Projected:
        assert self.basis is not None
        if found := recalled(nodes, self.basis):
            return found
        vectors, squares, _, _ = self.prepared(nodes)
        short = shorten(vectors, squares, self.basis)
        return remembered(nodes, Projected(short, squares, self._scales(nodes), self.basis))

    def _scales(self, nodes: Nodes) -> Array | None:
        if self.metric != "cosine":
            return None
        norms = np.sqrt(_squares(nodes.values))
        return 1 / norms if ((norms > 1e-15) & (norms < 1e15)).all() else None

    def _in_space(self, vectors: Array) -> tuple[Array, Array]:
        if self.metric == "cosine":
            return _unit(vectors), np.ones(len(vectors))
        vectors = vectors if self.centre is None else vectors - self.centre
        return vectors, _squares(vectors)

    def _with_bars(self, vectors: Array, squares: Array, dimension: int) -> Prepared:
        # |x - y|² ≤ t² is x·y ≥ (|x|²/2 - t²/4) + (|y|²/2 - t²/4). Thresholds are cut off far beyond any
        # value that vectors can reach, so that bars stay finite in float32.
        if self.metric == "l2":
            bar = squares / 2 - min(self.threshold, 1e19) ** 2 / 4
        else:
            bar = np.full(len(vectors), np.clip(self.threshold, -1e38, 1e38) / 2)
        # |x||y| ≤ |x|²/2 + |y|²/2 splits the rounding error of a product between its two vectors.
        margin = rounding(dimension) * squares / 2 + 2.0**-21 * np.abs(bar) + 1e-33
        return Prepared(vectors, squares, np.float32(bar - margin), np.float32(bar + margin))  # type: ignore[arg-type]


def _mark_products(a: Array, b: Array, x: Prepared, y: Prepared, rows: slice, marks: Array) -> None:
    width = max(256, _PRODUCTS // len(a))
    space = np.empty(len(a) * min(width, len(b)), np.float32)
    for first in range(0, len(b), width):
        part = b[first : first + width]
        products = np.matmul(a, part.T, out=space[: len(a) * len(part)].reshape(len(a), len(part)))
        _mark(products, x.low[rows], x.high[rows], y.low[first:], y.high[first:], marks, first)


@kernel
def _mark(
    products: Array, x_low: Array, x_high: Array, y_low: Array, y_high: Array, marks: Array, first: int
) -> None:
    for i in range(len(products)):
        row, out, low, high = products[i], marks[i, first:], x_low[i], x_high[i]
        for j in range(len(row)):
            out[j] = np.uint8(row[j] >= low + y_low[j]) + np.uint8(row[j] > high + y_high[j])


@kernel
def _mark_pairs(tile: Tile, products: Array, x: Prepared, y: Prepared) -> Array:
    states = np.empty(len(products), np.uint8)
    for row in range(len(tile.bounds) - 1):
        low, high = x.low[tile.start + row], x.high[tile.start + row]
        for n in range(tile.bounds[row], tile.bounds[row + 1]):
            j = tile.columns[n]
            states[n] = (products[n] >= low + y.low[j]) + (products[n] > high + y.high[j])
    return states


@kernel
def _at(matrix: Array, bounds: Array, columns: Array) -> Array:
    values = np.empty(len(columns), matrix.dtype)
    for row in range(len(matrix)):
        for n in range(bounds[row], bounds[row + 1]):
            values[n] = matrix[row, columns[n]]
    return values


@kernel
def _keep_similar(
    bounds: Array, columns: Array, states: Array, x: Array, y: Array, code: int, threshold: float
) -> int:
    size = start = 0
    for row in range(len(bounds) - 1):
        for n in range(start, bounds[row + 1]):
            state = states[n]
            if state == _SURE or (state == _DOUBTFUL and similar(x[row], y[columns[n]], code, threshold)):
                columns[size] = columns[n]
                size += 1
        start, bounds[row + 1] = bounds[row + 1], size
    return size


@vectorised_kernel
def _squares(vectors: Array) -> Array:
    squares = np.empty(len(vectors))
    for row in range(len(vectors)):
        total = 0.0
        for i in range(vectors.shape[1]):
            total += np.float64(vectors[row, i]) * np.float64(vectors[row, i])
        squares[row] = total
    return squares


@kernel
def _unit(vectors: Array) -> Array:
    unit = np.empty(vectors.shape, np.float32)
    for row in range(len(vectors)):
        scale = 1.0 / np.sqrt(_squares(vectors[row : row + 1])[0])
        for i in range(vectors.shape[1]):
            unit[row, i] = vectors[row, i] * scale
    return unit
