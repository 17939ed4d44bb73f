"""The cells of an inverted file (IVF): k-means centroids, by FAISS, and each vector's nearest ones.

Vectors and centroids are rounded to short vectors of whole numbers, whose products are exact in float32. So
no batch, thread or BLAS can change a vector's cells.
"""

from dataclasses import dataclass
from functools import cached_property

import faiss
import numpy as np

from streamcc.core.hashing import salt
from streamcc.core.jit import Array, kernel
from streamcc.oracles.vectors import Metric

_RADIUS = 1024
_ROUNDS = 10
_FEW = 16
"""Up to so many nearest cells, keeping them in order is quicker than sorting."""


@dataclass(frozen=True)
class Cells:
    centre: Array
    reach: float
    """Vectors further from the centre are drawn in to this distance. At 0, only directions count."""
    centroids: Array

    @staticmethod
    def train(sample: Array, count: int, metric: Metric, seed: int) -> "Cells":
        centre, reach = np.zeros(sample.shape[1]), 0.0
        if metric == "l2":
            centre = np.median(sample, axis=0).astype(np.float64)
            reach = float(np.quantile([np.linalg.norm(row - centre) for row in sample], 0.99))
        kmeans = faiss.Kmeans(
            sample.shape[1],
            count,
            niter=_ROUNDS,
            seed=int(salt(seed, "cells")) >> 33,
            int_centroids=True,
            min_points_per_centroid=1,
        )
        kmeans.train(_rounded(sample, centre, reach))
        return Cells(centre, reach, np.rint(kmeans.centroids))

    def __len__(self) -> int:
        return len(self.centroids)

    @cached_property
    def _halves(self) -> Array:
        return np.square(self.centroids).sum(axis=1) / 2

    def nearest(self, vectors: Array, count: int) -> Array:
        """The first of a vector's cells is its home."""
        products = _rounded(vectors, self.centre, self.reach) @ self.centroids.T
        return nearest_cells(products, self._halves, min(count, len(self)))


def nearest_cells(products: Array, halves: Array, count: int) -> Array:
    """Each point's nearest cells in order, from its products with the centroids and half of their squares,
    all in float32. The lower cell wins a tie."""
    if count <= _FEW:
        return _few_nearest(products, halves, count)
    order = _sortable(products, halves)
    if count < len(halves):
        order.partition(count - 1, axis=1)
    return np.sort(order[:, :count], axis=1).astype(np.int32)


@kernel
def _rounded(vectors: Array, centre: Array, reach: float) -> Array:
    rounded = np.empty(vectors.shape, np.float32)
    for row in range(len(vectors)):
        square = 0.0
        for i in range(len(centre)):
            square += (vectors[row, i] - centre[i]) ** 2
        scale = _RADIUS / max(np.sqrt(square), reach, 1e-100)
        for i in range(len(centre)):
            rounded[row, i] = np.rint((vectors[row, i] - centre[i]) * scale)
    return rounded


@kernel
def _few_nearest(products: Array, halves: Array, count: int) -> Array:
    nearest, distances = np.zeros((len(products), count), np.int32), np.empty(count, np.float32)
    for row in range(len(products)):
        distances[:] = worst = np.float32(np.inf)
        for cell in range(len(halves)):
            distance, place = halves[cell] - products[row, cell], count - 1
            if distance < worst:
                while place and distances[place - 1] > distance:
                    distances[place], nearest[row, place] = distances[place - 1], nearest[row, place - 1]
                    place -= 1
                distances[place], nearest[row, place] = distance, cell
                worst = distances[-1]
    return nearest


@kernel
def _sortable(products: Array, halves: Array) -> Array:
    """Whole numbers in the order of the distances, with the cell in the low half."""
    order = np.empty(products.shape, np.int64)
    for row in range(len(products)):
        for cell in range(len(halves)):
            bits = np.int64(np.float32(halves[cell] - products[row, cell]).view(np.int32))
            order[row, cell] = ((bits ^ 0x7FFFFFFF if bits < 0 else bits) << 32) + cell
    return order
