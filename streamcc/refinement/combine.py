"""The best of two clusterings."""

from typing import Any

import numpy as np

from streamcc.core.jit import Array, kernel


@kernel
def cheaper_parts(graph: Any, a: Array, b: Array, weighing: tuple[Array, Array, int] | None = None) -> Array:
    """Overlapping clusters of `a` and `b` form groups of nodes, and the cost is a sum over those groups.
    Each takes the cheaper of its two clusterings, or that of `b` on a tie.

    The graph is a `Graph`, or a weighted `Level` whose pulls, sizes and `unlisted` are the `weighing`."""
    nodes = len(a)
    parents = np.arange(2 * nodes)  # the clusters of a, then those of b
    for node in range(nodes):
        parents[root(parents, a[node])] = root(parents, nodes + b[node])
    sizes, dearer = np.zeros(2 * nodes, np.int64), np.zeros(2 * nodes, np.int64)
    for node in range(nodes):
        size, unlisted = (1, 1) if weighing is None else (weighing[1][node], weighing[2])
        excess = unlisted * size * (sizes[a[node]] - sizes[nodes + b[node]])
        sizes[a[node]] += size
        sizes[nodes + b[node]] += size
        for i in range(graph.bounds[node], graph.bounds[node + 1]):
            other = graph.neighbours[i]
            pull = 1 if weighing is None else weighing[0][i] * (other < node)  # an edge pulls 1 at each end
            excess += pull * ((b[other] == b[node]) - (a[other] == a[node]))
        dearer[root(parents, a[node])] += excess
    names, labels = np.full(2 * nodes, -1, np.int32), np.empty(nodes, np.int32)
    for node in range(nodes):
        cluster = nodes + b[node] if dearer[root(parents, a[node])] >= 0 else a[node]
        if names[cluster] < 0:
            names[cluster] = node
        labels[node] = names[cluster]
    return labels


@kernel
def root(parents: Array, item: int) -> int:
    while parents[item] != item:
        parents[item] = parents[parents[item]]
        item = parents[item]
    return item
