"""From the scored pairs of nodes to their clusters, at any threshold."""

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from streamcc.bounds.matchings import matching_bound
from streamcc.clusterers.weighted.solve import solve_weighted
from streamcc.core.constraints import NumberedConstraints
from streamcc.core.jit import Array
from streamcc.core.weights import WeightedGraph, weighted_adjacency
from streamcc.duplicates.copies import RowNodes
from streamcc.joins.neighbours import NearPairs

_DIGITS = 6
AT_ONCE = 1e-9
"""A time limit under which the search ends after its first step, which is the same on every run."""


class NodeGraph:
    def __init__(
        self, nodes: RowNodes, similar: NearPairs, constraints: NumberedConstraints, margin: float
    ) -> None:
        """`similar` are pairs of contents, and `constraints` are on rows. A pair that is not listed counts as
        lying `margin` below the threshold."""
        self.count, self.pairs, self._margin = len(nodes.first_rows), nodes.pairs(similar), margin
        self._must, self._cannot = (
            np.unique(np.sort(nodes.of_row[links], axis=1), axis=0) for links in constraints[:2]
        )
        self._must = self._must[self._must[:, 0] != self._must[:, 1]]
        rows = np.flatnonzero(constraints.values >= 0)
        places, shape = (nodes.of_row[rows], constraints.values[rows]), (self.count, len(nodes.of_row))
        self._sources = csr_array((np.ones(len(rows), bool), places), shape)
        if len(rows) and len(self.pairs.u):
            shared = self._sources[self.pairs.u].multiply(self._sources[self.pairs.v])
            self.pairs = self.pairs.take(np.diff(shared.indptr) == 0)

    def clusters(
        self, threshold: float, seed: int, time_limit: float | None, bounded: bool
    ) -> tuple[Array, float, float]:
        """The first node of each node's cluster, the cost, and a lower bound."""
        # A node without a similar pair or a link is best left alone, at no cost.
        active, similar = np.zeros(self.count, bool), self.pairs.scores >= np.float32(threshold)
        for ends in self.pairs.u[similar], self.pairs.v[similar], self._must:
            active[ends] = True
        nodes, labels = np.flatnonzero(active), np.arange(self.count)
        if not len(nodes):
            return labels, 0, 0
        number = (np.cumsum(active) - 1).astype(np.int32)
        listed = active[self.pairs.u] & active[self.pairs.v]
        u, v, scores = self.pairs.take(listed)
        weights = np.rint((scores.astype(np.float64) - threshold) * 10**_DIGITS).astype(np.int64)
        weights = np.where(similar[listed], np.maximum(weights, 1), np.minimum(weights, -1))
        lists = weighted_adjacency(len(nodes), number[u], number[v], weights)
        graph = WeightedGraph(nodes.astype(np.uint64), *lists, round(self._margin * 10**_DIGITS), _DIGITS)
        sources = self._sources[nodes]
        bounds, values = sources.indptr.astype(np.int64), sources.indices.astype(np.int32)
        one = np.where(np.diff(bounds) > 0, np.r_[values, -1][bounds[:-1]], -1).astype(np.int32)
        cannot = self._cannot[active[self._cannot].all(axis=1)]
        constraints = NumberedConstraints(number[self._must], number[cannot], one)
        start, ids = np.arange(len(nodes)), pa.nulls(len(nodes))
        found = solve_weighted(
            graph, ids, constraints, start, seed, time_limit, bounded=bounded, values=(bounds, values)
        )
        _, first, inverse = np.unique(found.labels, return_index=True, return_inverse=True)
        labels[nodes] = nodes[first[inverse]]
        matching = graph.real(matching_bound(graph, one)) if bounded else 0
        return labels, found.weighted_cost or 0, max(found.lower_bound or 0, matching)

    def centrality(self, labels: Array, copies: Array, unlisted: float) -> Array:
        """The sum of each node's scores with the rows of its cluster, less what an unlisted pair has."""
        u, v, scores = self.pairs.take(labels[self.pairs.u] == labels[self.pairs.v])
        sums = copies * (1.0 - unlisted)
        for own, other in (u, v), (v, u):
            sums += np.bincount(own, (scores.astype(np.float64) - unlisted) * copies[other], self.count)
        return sums.round(_DIGITS)
