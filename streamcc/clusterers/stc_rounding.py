"""From budgets on pairs to clusters: the derived graph, and DetPivot (van Zuylen and Williamson) on it.

DetPivot visits every open wedge of the derived graph, so it is slow where that is dense without being
cliques.
"""

import heapq
from typing import NamedTuple

import numpy as np

from streamcc.bounds.groups import NearCliques, far_ends, groups_of, slot_of
from streamcc.core.graph import Graph, adjacency
from streamcc.core.jit import Array, inlined, kernel

WHOLE = 2**20
"""A budget of one mistake. Budgets are whole numbers, so that sums can be undone without error."""


class Budgets(NamedTuple):
    """The paper's b. `amounts` lies beside `pairs.neighbours`, and every other pair has none."""

    pairs: Graph
    amounts: Array


def budgets_of(graph: Graph, pairs: Array, shares: Array) -> Budgets:
    """From distinct pairs, as rows, and each one's share of a mistake."""
    u, v = pairs.T.astype(np.int32, order="C")
    support = Graph(graph.keys, *adjacency(graph.nodes, u, v))
    return Budgets(support, _beside(support, u, v, np.rint(shares * WHOLE).astype(np.int32)))


def flipped(graph: Graph, budgets: Budgets) -> Graph:
    """The derived graph Ĝ. An edge goes if its budget is at least ½, and a non-edge comes if it is more."""
    return Graph(graph.keys, *_flip(graph, budgets))


def deterministic_pivot(graph: Graph, derived: Graph, budgets: Budgets) -> Array:
    """Veldt's Algorithm 5, with the pivot in its own cluster. A node's label is the number of its pivot.

    The next pivot is the first node with the least ratio of mistakes to budget, over the pairs that its
    cluster would decide against `derived`. Those lie opposite it in the open wedges of `derived`, so each
    wedge is added to its three nodes at the start, and taken off when the first of them is clustered.
    """
    groups = groups_of(derived)
    return _pivot_by_ratio(graph, derived, groups, budgets, _totals(graph, derived, groups, budgets))


@kernel
def _beside(support: Graph, u: Array, v: Array, values: Array) -> Array:
    amounts = np.empty(len(support.neighbours), np.int32)
    for i in range(len(u)):
        amounts[slot_of(support, u[i], v[i])] = amounts[slot_of(support, v[i], u[i])] = values[i]
    return amounts


@kernel
def _flip(graph: Graph, budgets: Budgets) -> tuple[Array, Array]:
    """Merges each node's two sorted lists."""
    nodes, pairs = len(graph.keys), budgets.pairs
    bounds = np.zeros(nodes + 1, np.int64)
    neighbours, size = np.empty(len(graph.neighbours) + len(pairs.neighbours), np.int32), 0
    for node in range(nodes):
        i, j = graph.bounds[node], pairs.bounds[node]
        while i < graph.bounds[node + 1] or j < pairs.bounds[node + 1]:
            linked = graph.neighbours[i] if i < graph.bounds[node + 1] else nodes
            funded = pairs.neighbours[j] if j < pairs.bounds[node + 1] else nodes
            budget = budgets.amounts[j] if funded <= linked else 0
            if 2 * budget < WHOLE if linked <= funded else 2 * budget > WHOLE:
                neighbours[size] = min(linked, funded)
                size += 1
            i += linked <= funded
            j += funded <= linked
        bounds[node + 1] = size
    return bounds, neighbours[:size]


@kernel
def _charge(graph: Graph, budgets: Budgets, totals: Array, wedge: tuple[int, int, int], sign: int) -> None:
    """Pivoting on the centre, `wedge[0]`, joins the ends. Pivoting on an end cuts the edge opposite."""
    for i in range(3):
        a, b = wedge[(i + 1) % 3], wedge[(i + 2) % 3]
        if (slot_of(graph, a, b) < 0) == (i == 0):
            totals[wedge[i], 0] += sign
        slot = slot_of(budgets.pairs, a, b)
        if slot >= 0:
            totals[wedge[i], 1] += sign * budgets.amounts[slot]


@kernel
def _totals(graph: Graph, derived: Graph, groups: NearCliques, budgets: Budgets) -> Array:
    """Each node's mistakes and budget: the numerator and denominator of the paper's P."""
    totals = np.zeros((len(graph.keys), 2), np.int64)
    others = np.empty(len(totals), np.int64)
    for centre in range(len(totals)):
        for slot in range(derived.bounds[centre], derived.bounds[centre + 1]):
            end = int(np.int64(derived.neighbours[slot]))
            for i in range(far_ends(derived, groups, centre, end, others)):
                if end < others[i]:
                    _charge(graph, budgets, totals, (centre, end, others[i]), 1)
    return totals


@inlined
def _ratio(totals: Array, node: int) -> float:
    if totals[node, 1] == 0:
        return np.inf if totals[node, 0] else 0.0
    return totals[node, 0] / totals[node, 1]


@kernel
def _pivot_by_ratio(
    graph: Graph, derived: Graph, groups: NearCliques, budgets: Budgets, totals: Array
) -> Array:
    nodes = len(totals)
    pivots = np.full(nodes, -1, np.int32)
    others = np.empty(nodes, np.int64)
    changed, changed_by = np.empty(nodes, np.int64), np.full(nodes, -1)
    heap = [(_ratio(totals, node), node) for node in range(nodes)]
    heapq.heapify(heap)
    while heap:
        ratio, pivot = heapq.heappop(heap)
        if pivots[pivot] >= 0 or ratio != _ratio(totals, pivot):
            continue
        size = 0
        for at in range(derived.bounds[pivot] - 1, derived.bounds[pivot + 1]):
            member = pivot if at < derived.bounds[pivot] else derived.neighbours[at]
            if pivots[member] >= 0:
                continue
            for slot in range(derived.bounds[member], derived.bounds[member + 1]):
                near = int(np.int64(derived.neighbours[slot]))
                if pivots[near] >= 0:
                    continue
                for centre, end in ((member, near), (near, member)):
                    for i in range(far_ends(derived, groups, centre, end, others)):
                        far = others[i]
                        if pivots[far] < 0 and (end == member or end < far):
                            _charge(graph, budgets, totals, (centre, end, far), -1)
                            for node in (near, far):
                                if changed_by[node] != pivot:
                                    changed[size], changed_by[node] = node, pivot
                                    size += 1
            pivots[member] = pivot
        for node in changed[:size]:
            if pivots[node] < 0:
                heapq.heappush(heap, (_ratio(totals, node), node))
    return pivots
