"""A pass that tells one set of vectors or edges from another."""

from dataclasses import dataclass

import numpy as np

from streamcc.core.blocks import Block, Edges
from streamcc.core.census import deltas_of
from streamcc.core.hashing import hash_key, hash_pair, mix
from streamcc.core.jit import Array, Keys, kernel
from streamcc.core.passes import Pass


@dataclass(frozen=True)
class DigestData(Pass[int]):
    """A sum of hashes, so that it is the same for any order and format of the same vectors or edges."""

    title = "identifying the data"

    def start(self) -> int:
        return 0

    def scan(self, block: Block) -> int:
        if isinstance(block, Edges):
            scores = (
                0
                if block.scores is None
                else int(_sum_scores(block.u, block.v, block.scores.view(np.uint64)))
            )
            return (int(_sum_edges(block.u, block.v, deltas_of(block))) + scores) % 2**64
        return int(_sum_vectors(block.keys, block.values.view(np.uint32)))

    def merge(self, state: int, other: int) -> int:
        return (state + other) % 2**64


@kernel
def _sum_edges(u: Keys, v: Keys, deltas: Array) -> np.uint64:
    total = np.uint64(0)
    for i in range(len(u)):
        total += np.uint64(np.int64(deltas[i])) * hash_pair(min(u[i], v[i]), max(u[i], v[i]), np.uint64(1))
    return total


@kernel
def _sum_scores(u: Keys, v: Keys, bits: Keys) -> np.uint64:
    total = np.uint64(0)
    for i in range(len(u)):
        if u[i] != v[i]:
            total += hash_pair(min(u[i], v[i]), max(u[i], v[i]), bits[i])
    return total


@kernel
def _sum_vectors(keys: Keys, bits: Array) -> np.uint64:
    total = np.uint64(0)
    for row in range(len(keys)):
        key = hash_key(keys[row], np.uint64(1))
        for i in range(bits.shape[1]):
            total += mix(key + (np.uint64(i) << np.uint64(32) | np.uint64(bits[row, i])))
    return total
