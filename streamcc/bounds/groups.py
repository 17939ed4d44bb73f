"""Open wedges found without visiting the triangles of a near-clique.

Nodes with much the same neighbours are put in a group, and the graph is described by how it departs from
the groups. The groups decide only how long a search takes, and the order of what it finds.
"""

from typing import NamedTuple

import numpy as np

from streamcc.core.graph import Graph
from streamcc.core.hashing import ranks_of
from streamcc.core.jit import Array, Keys, inlined, kernel


class NearCliques(NamedTuple):
    """Node i's `missing[missing_bounds[i]:missing_bounds[i + 1]]` are in its group and not adjacent to it.
    Its `away` are adjacent and in other groups. Neither list is longer than its degree."""

    labels: Array
    missing_bounds: Array
    missing: Array
    away_bounds: Array
    away: Array


def groups_of(graph: Graph) -> NearCliques:
    return NearCliques(*_departures(graph, _labels(graph, ranks_of(graph.keys, 0))))


@inlined
def slot_of(graph: Graph, node: int, other: int) -> int:
    """Where `other` stands in `graph.neighbours` among the neighbours of `node`, or -1."""
    low, end = graph.bounds[node], graph.bounds[node + 1]
    high = end
    while low < high:
        middle = (low + high) >> 1
        if graph.neighbours[middle] < other:
            low = middle + 1
        else:
            high = middle
    return low if low < end and graph.neighbours[low] == other else -1


@kernel
def far_ends(graph: Graph, groups: NearCliques, centre: int, end: int, out: Array) -> int:
    """Fill `out` with the nodes that make an open wedge with the edge from `end` to `centre`. How many."""
    found = 0
    others = graph.neighbours[graph.bounds[centre] : graph.bounds[centre + 1]]
    missing = groups.missing[groups.missing_bounds[end] : groups.missing_bounds[end + 1]]
    if groups.labels[centre] == groups.labels[end] and len(missing) < len(others):
        others = groups.away[groups.away_bounds[centre] : groups.away_bounds[centre + 1]]
        for other in missing:
            if slot_of(graph, centre, other) >= 0:
                out[found] = other
                found += 1
    for other in others:
        if other != end and slot_of(graph, end, other) < 0:
            out[found] = other
            found += 1
    return found


@kernel
def _labels(graph: Graph, ranks: Keys) -> Array:
    """Group by the MinHash of the closed neighbourhood. A node adjacent to under half its group leaves."""
    nodes = len(ranks)
    first = np.arange(nodes)
    sizes = np.zeros(nodes, np.int64)
    for node in range(nodes):
        for other in graph.neighbours[graph.bounds[node] : graph.bounds[node + 1]]:
            if ranks[other] < ranks[first[node]]:
                first[node] = other
        sizes[first[node]] += 1
    labels = first.copy()
    for node in range(nodes):
        inside = 0
        for other in graph.neighbours[graph.bounds[node] : graph.bounds[node + 1]]:
            inside += first[other] == first[node]
        if 2 * inside < sizes[first[node]]:
            labels[node] = nodes + node
    return labels


@kernel
def _departures(graph: Graph, labels: Array) -> tuple[Array, Array, Array, Array, Array]:
    nodes = len(labels)
    head, following = np.full(2 * nodes, -1), np.empty(nodes, np.int64)
    for node in range(nodes):
        following[node], head[labels[node]] = head[labels[node]], node
    missing_bounds, away_bounds = np.zeros(nodes + 1, np.int64), np.zeros(nodes + 1, np.int64)
    missing, away = np.empty_like(graph.neighbours), np.empty_like(graph.neighbours)
    seen_by = np.full(nodes, -1)
    missing_size = away_size = 0
    for node in range(nodes):
        seen_by[node] = node
        for other in graph.neighbours[graph.bounds[node] : graph.bounds[node + 1]]:
            seen_by[other] = node
            if labels[other] != labels[node]:
                away[away_size] = other
                away_size += 1
        member = head[labels[node]]
        while member >= 0:
            if seen_by[member] != node:
                missing[missing_size] = member
                missing_size += 1
            member = following[member]
        missing_bounds[node + 1], away_bounds[node + 1] = missing_size, away_size
    return labels, missing_bounds, missing[:missing_size], away_bounds, away[:away_size]
