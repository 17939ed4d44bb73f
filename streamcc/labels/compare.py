"""Clusterings as numbers, and how far two of them agree."""

import numpy as np
import pyarrow as pa

from streamcc.core.jit import Array


def cluster_numbers(clusters: pa.Array, dtype: type = np.int64) -> tuple[Array, pa.Array]:
    """Each node's cluster as a number from 0, and the name of each number."""
    encoded = clusters.dictionary_encode()
    return encoded.indices.to_numpy().astype(dtype), encoded.dictionary


def adjusted_rand(first: Array, second: Array) -> float:
    """Hubert and Arabie's index of two arrays of cluster numbers, each below their length."""
    a, b, both = _joined_pairs(first, second)
    total = len(first) * (len(first) - 1) // 2
    return 1.0 if a == b == both else 2 * (total * both - a * b) / (total * (a + b) - 2 * a * b)


def pairwise(found: Array, truth: Array) -> tuple[float, float, float]:
    """Precision, recall and F1 of the pairs that share a cluster. A share of no pairs is 1."""
    a, b, both = _joined_pairs(found, truth)
    return both / a if a else 1.0, both / b if b else 1.0, 2 * both / (a + b) if a + b else 1.0


def _joined_pairs(first: Array, second: Array) -> tuple[int, int, int]:
    """How many pairs share a cluster in the first, in the second, and in both."""

    def pairs(labels: Array) -> int:
        sizes = np.unique(labels, return_counts=True)[1]
        return int((sizes * (sizes - 1) // 2).sum())

    return pairs(first), pairs(second), pairs(first.astype(np.int64) * len(first) + second)
