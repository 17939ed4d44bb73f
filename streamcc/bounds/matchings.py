"""A lower bound for weighted pairs where no cluster may hold two nodes of one source.

A node then stays with at most one node of each other source. So the positive pairs that a clustering keeps
between two sources are a matching, and it splits at least what the heaviest matching leaves. For two sources
that is the optimum.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from streamcc.core.jit import Array
from streamcc.core.weights import WeightedGraph

_MOST_PAIRS = 100_000
"""With more pairs that compete, the matching may take long, and the bound is 0."""


def matching_bound(graph: WeightedGraph, sources: Array) -> int:
    """`sources` has a number for each node, or -1."""
    u, v = np.repeat(np.arange(len(sources)), np.diff(graph.bounds)), graph.neighbours.astype(np.int64)
    between = (graph.weights > 0) & (sources[u] >= 0) & (sources[u] < sources[v])
    u, v, weights = u[between], v[between], graph.weights[between]
    ends = u << 32 | sources[v], v << 32 | sources[u]
    tallies = [np.unique(end, return_inverse=True, return_counts=True)[1:] for end in ends]
    competing = np.logical_or(*(counts[places] > 1 for places, counts in tallies))
    if not 0 < np.count_nonzero(competing) <= _MOST_PAIRS:
        return 0
    (left, right), weights = (
        (np.unique(end[competing], return_inverse=True)[1] for end in ends),
        weights[competing],
    )
    # Each left end may also take a column of its own, which gains nothing. A zero would be no entry.
    own = np.arange(left.max() + 1)
    places = np.r_[left, own].astype(np.int32), np.r_[right, right.max() + 1 + own].astype(np.int32)
    gains = csr_array((np.r_[weights + 1.0, np.ones(len(own))], places))
    kept = gains[min_weight_full_bipartite_matching(gains, maximize=True)].sum() - len(own)
    return int(weights.sum()) - int(kept)
