"""Moving single nodes.

A node gains 2 × (its neighbours in a cluster) - (the cluster's other members) by being in that cluster
rather than alone. The cost is the number of edges less half the sum of all nodes' gains.
"""

from typing import NamedTuple

import numpy as np

from streamcc.core.graph import Graph
from streamcc.core.hashing import below
from streamcc.core.jit import Array, Keys, inlined, kernel

NEVER = -(1 << 30)
"""The gain of a move that is not allowed."""
VISIT = 8
"""The work of turning to a node, in arcs."""
SKIPPED = 8
"""Passing over this many nodes in a sweep is the work of one arc."""
REACH = 6
"""In temperatures: an option that is worse than the best by more would be drawn too seldom to matter."""
BEST_ODDS = 512
"""Odds are whole numbers, so that draws are exact. Those of an option at the reach are then 1."""
COLDEST = 0.01
"""Stands in for 0, by which nothing can be divided."""


class Clusters(NamedTuple):
    """A clustering that is being changed. There are as many labels as nodes."""

    labels: Array
    sizes: Array
    first: Array
    links: Array
    """Each cluster's members are a list: from `first`, along each node's (next, previous)."""
    cursor: Array
    """One number: where the search for an empty label goes on."""
    margins: Array
    """About how much better a node's cluster is than its next best. Nodes with a wide one are skipped."""
    counts: Array
    options: Array
    """The (label, gain) of each place for the node being weighed."""

    @staticmethod
    def of(labels: Array) -> "Clusters":
        """It takes over `labels`, an int32 array."""
        nodes = len(labels)
        sizes, counts = np.zeros((2, nodes + 1), np.int32)
        first, cursor = np.full(nodes + 1, -1, np.int32), np.zeros(1, np.int32)
        links, options = np.empty((2, nodes + 1, 2), np.int32)
        clusters = Clusters(labels, sizes, first, links, cursor, np.zeros(nodes, np.int32), counts, options)
        _fill(clusters)
        return clusters


@kernel
def _fill(clusters: Clusters) -> None:
    for node in range(len(clusters.labels)):
        _join(clusters, node, clusters.labels[node])


@inlined
def _join(clusters: Clusters, node: int, label: int) -> None:
    head = clusters.first[label]
    clusters.labels[node], clusters.first[label] = label, node
    clusters.sizes[label] += 1
    clusters.links[node, 0], clusters.links[node, 1] = head, -1
    if head >= 0:
        clusters.links[head, 1] = node


@inlined
def move(clusters: Clusters, node: int, label: int) -> None:
    old, after, before = clusters.labels[node], clusters.links[node, 0], clusters.links[node, 1]
    clusters.sizes[old] -= 1
    if after >= 0:
        clusters.links[after, 1] = before
    if before >= 0:
        clusters.links[before, 0] = after
    else:
        clusters.first[old] = after
    _join(clusters, node, label)


@inlined
def empty_label(clusters: Clusters) -> int:
    label = clusters.cursor[0]
    while clusters.sizes[label]:
        label = (label + 1) % len(clusters.labels)
    clusters.cursor[0] = label
    return int(label)


@inlined
def weigh(graph: Graph, clusters: Clusters, node: int, deletion: bool) -> tuple[int, int]:
    """List the node's options: each neighbour's cluster, and last being alone, as label -1.
    Returns their number, and the gain where it is now."""
    labels, sizes, counts, options = clusters.labels, clusters.sizes, clusters.counts, clusters.options
    own, found = labels[node], 0
    for i in range(graph.bounds[node], graph.bounds[node + 1]):
        label = labels[graph.neighbours[i]]
        options[found, 0] = label
        found += counts[label] == 0
        counts[label] += 1
    now = 2 * counts[own] - (sizes[own] - 1)
    for i in range(found):
        label = options[i, 0]
        others = sizes[label] - (label == own)
        options[i, 1] = NEVER if deletion and counts[label] < others else 2 * counts[label] - others
        counts[label] = 0
    options[found, 0], options[found, 1] = -1, 0
    return found + 1, now


@inlined
def choose(clusters: Clusters, node: int, count: int, odds: Array, draws: Keys) -> tuple[int, int]:
    """Draw one of the listed options, as (label, gain). `odds[d]` is for those that are d worse than the
    best, so ties are taken at random: that lets clusters drift until a real gain opens."""
    options, best, total = clusters.options, 0, 0
    for i in range(count):
        best = max(best, options[i, 1])
    for i in range(count):
        if best - options[i, 1] < len(odds):
            total += odds[best - options[i, 1]]
    draw, chosen, second = below(draws, total), -1, NEVER
    for i in range(count):
        if chosen < 0 and best - options[i, 1] < len(odds):
            draw -= odds[best - options[i, 1]]
            if draw < 0:
                chosen = i
                continue
        second = max(second, options[i, 1])
    label, gain = options[chosen, 0], options[chosen, 1]
    clusters.margins[node] = gain - second
    if label < 0:
        label = clusters.labels[node] if clusters.sizes[clusters.labels[node]] == 1 else empty_label(clusters)
    return label, gain


@kernel
def sweep(graph: Graph, clusters: Clusters, temperatures: Array, deletion: bool, draws: Keys) -> int:
    """For each temperature, let every node that might move choose again. Returns the work done."""
    bounds, neighbours, margins, work = graph.bounds, graph.neighbours, clusters.margins, 0
    for temperature in temperatures:
        odds = np.empty(1 + int(REACH * temperature), np.int64)
        for worse in range(len(odds)):
            odds[worse] = BEST_ODDS * np.exp(-worse / max(temperature, COLDEST))
        work += len(margins) // SKIPPED
        for node in range(len(margins)):
            if margins[node] < len(odds):
                work += VISIT + bounds[node + 1] - bounds[node]
                count, _ = weigh(graph, clusters, node, deletion)
                label, _ = choose(clusters, node, count, odds, draws)
                if label != clusters.labels[node]:
                    move(clusters, node, label)
                    for i in range(bounds[node], bounds[node + 1]):
                        margins[neighbours[i]] -= 2
    return work
