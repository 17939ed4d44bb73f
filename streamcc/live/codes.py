"""Short codes that tell which members of a cell may be near a vector, without reading their vectors.

Every similarity is a distance between points: the vectors themselves under l2, and else their directions. A
point's code says on which side it lies of each of 256 random planes through its cell's centroid. Two codes
differ at a plane with the chance θ/π, where θ is the angle between the points at the centroid (Charikar,
2002). So the differing bits give a least plausible angle, and with the two radii a least plausible distance.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamcc.core.hashing import salt
from streamcc.core.jit import Array, vectorised_kernel
from streamcc.oracles.vectors import VectorOracle

WORDS = 4
"""Of a code. States hold codes, so another number needs a new version."""
BITS = 64 * WORDS
_ROUNDING = 1e-5
"""Far above the error of a point's place in float32, relative to its norm."""


class Points(NamedTuple):
    places: Array
    heights: Array
    """Above each plane."""
    weights: Array
    """One over the norm under dot, and else 1."""

    def take(self, rows: Array | slice) -> "Points":
        return Points(*(each[rows] for each in self))


class Coded(NamedTuple):
    codes: Array
    radii: Array
    """The distances from the centroid."""
    weights: Array


@dataclass(frozen=True)
class Coder:
    oracle: VectorOracle
    origin: Array
    """Subtracted under l2, as float32 can't tell points apart that are far from zero."""
    planes: Array
    """Their normals."""

    @staticmethod
    def drawn(oracle: VectorOracle, sample: Array, seed: int) -> "Coder":
        """The planes are at right angles to each other as far as they can be, which steadies the angles."""
        dimension, draws = sample.shape[1], np.random.default_rng(int(salt(seed, "planes")))
        together = min(dimension, BITS)
        frames, triangles = np.linalg.qr(draws.standard_normal((-(-BITS // together), dimension, together)))
        frames *= np.sign(triangles.diagonal(axis1=1, axis2=2))[:, None]
        planes = np.ascontiguousarray(frames.transpose(0, 2, 1).reshape(-1, dimension)[:BITS], np.float32)
        origin = np.median(sample, axis=0) if oracle.metric == "l2" else np.zeros(dimension, np.float32)
        return Coder(oracle, origin, planes)

    def points(self, vectors: Array) -> Points:
        weights = np.ones(len(vectors), np.float32)
        if self.oracle.metric == "l2":
            places = vectors - self.origin
        else:
            places, inverses = _directions(vectors)
            weights = inverses if self.oracle.metric == "dot" else weights
        return Points(places, places @ self.planes.T, weights)

    def reach(self, points: Points) -> tuple[Array, Array]:
        """(a, b) for each point: one of weight w is similar within a squared distance of a - b·w."""
        threshold = float(np.clip(self.oracle.threshold, -1e38, 1e38))
        if self.oracle.metric == "l2":
            squares = np.einsum("ij,ij->i", points.places, points.places).astype(np.float64)
            return (threshold + _ROUNDING * np.sqrt(squares)) ** 2, np.zeros(len(squares))
        return np.full(len(points.places), 2 + _ROUNDING), 2 * threshold * points.weights.astype(np.float64)


def widest_cosines(deviations: float) -> Array:
    """For each number of differing bits, the cosine of the least angle that is plausible by this many
    standard deviations. The arcsine of a share's root has the same deviation whatever the share is."""
    roots = np.arcsin(np.sqrt(np.arange(BITS + 1) / BITS)) - deviations / (2 * np.sqrt(BITS))
    return np.cos(np.pi * np.sin(roots.clip(0)) ** 2) + _ROUNDING


@vectorised_kernel
def coded(points: Points, rows: Array, centroids: Points, cells: Array) -> Coded:
    """Each of these rows as seen from its cell."""
    codes, radii = np.empty((len(rows), WORDS), np.uint64), np.empty(len(rows), np.float32)
    for n in range(len(rows)):
        ours, theirs = points.heights[rows[n]], centroids.heights[cells[n]]
        for word in range(WORDS):
            code = np.uint64(0)
            for bit in range(64):
                code |= np.uint64(ours[64 * word + bit] > theirs[64 * word + bit]) << np.uint64(bit)
            codes[n, word] = code
        ours, theirs, square = points.places[rows[n]], centroids.places[cells[n]], np.float32(0)
        for i in range(len(ours)):
            square += (ours[i] - theirs[i]) * (ours[i] - theirs[i])
        radii[n] = np.sqrt(square)
    return Coded(codes, radii, points.weights[rows])


@vectorised_kernel
def _directions(vectors: Array) -> tuple[Array, Array]:
    """And one over each norm. Zero has no direction, and stays."""
    directions, inverses = np.empty(vectors.shape, np.float32), np.empty(len(vectors), np.float32)
    for row in range(len(vectors)):
        square = 0.0
        for i in range(vectors.shape[1]):
            square += np.float64(vectors[row, i]) * np.float64(vectors[row, i])
        inverse = 1 / max(np.sqrt(square), 1e-100)
        for i in range(vectors.shape[1]):
            directions[row, i] = vectors[row, i] * inverse
        inverses[row] = min(inverse, 1e38)
    return directions, inverses
