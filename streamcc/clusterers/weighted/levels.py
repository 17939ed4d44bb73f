"""Graphs whose nodes stand for groups of the original ones."""

from typing import NamedTuple

import numpy as np

from streamcc.core.hashing import shuffled
from streamcc.core.jit import Array, Keys, kernel
from streamcc.core.weights import NEVER, WeightedGraph
from streamcc.refinement.combine import cheaper_parts, root


class Level(NamedTuple):
    """Joining two nodes gains their `pull`, less `unlisted` times the product of their `sizes`.

    So a listed pair's pull is its weight plus `unlisted`, and no other pair needs an entry.
    """

    bounds: Array
    neighbours: Array
    pulls: Array
    sizes: Array
    unlisted: int
    value_bounds: Array
    values: Array
    """Node i has `values[value_bounds[i]:value_bounds[i + 1]]`. No cluster may hold a value twice."""
    value_count: int

    @staticmethod
    def of(graph: WeightedGraph, values: Array) -> "Level":
        pulls = graph.weights + graph.unlisted if graph.unlisted else graph.weights
        sizes, valued = np.ones(len(graph.keys), np.int64), values >= 0
        lists = np.r_[0, np.cumsum(valued)], values[valued], int(values.max()) + 1
        return Level(graph.bounds, graph.neighbours, pulls, sizes, graph.unlisted, *lists)

    def contracted(self, groups: Array) -> "Level":
        """`groups` number the new nodes from 0, without gaps."""
        lists = _contract(self, groups)
        return Level(*lists[:4], self.unlisted, *lists[4:], self.value_count)

    def improved(self, labels: Array, trial: Array) -> Array:
        """The labels, with those of the trial wherever they are cheaper. Both are `renumbered`."""
        return renumbered(cheaper_parts(self, trial, labels, (self.pulls, self.sizes, self.unlisted)))


@kernel
def renumbered(labels: Array) -> Array:
    """From 0, in the order of their first nodes."""
    numbers, result, count = np.full(labels.max() + 1, -1, np.int32), np.empty(len(labels), np.int32), 0
    for node, label in enumerate(labels):
        if numbers[label] < 0:
            numbers[label] = count
            count += 1
        result[node] = numbers[label]
    return result


@kernel
def _contract(level: Level, groups: Array) -> tuple[Array, Array, Array, Array, Array, Array]:
    bounds, neighbours, pulls, sizes, _, value_bounds, values, _ = level
    count = groups.max() + 1
    first, following, crossing = np.full(count, -1), np.empty(len(groups), np.int64), 0
    for node in range(len(groups)):
        following[node], first[groups[node]] = first[groups[node]], node
        for i in range(bounds[node], bounds[node + 1]):
            crossing += groups[neighbours[i]] != groups[node]
    new_bounds, new_value_bounds = np.zeros(count + 1, np.int64), np.zeros(count + 1, np.int64)
    new_neighbours, new_pulls = np.empty(crossing, np.int32), np.empty(crossing, np.int64)
    new_sizes, new_values, places = np.zeros(count, np.int64), np.empty_like(values), np.full(count, -1)
    arcs = held = 0
    for group in range(count):
        node = first[group]
        while node >= 0:
            new_sizes[group] += sizes[node]
            for i in range(value_bounds[node], value_bounds[node + 1]):
                new_values[held] = values[i]
                held += 1
            for i in range(bounds[node], bounds[node + 1]):
                other = groups[neighbours[i]]
                if other == group:
                    continue
                if places[other] < new_bounds[group]:
                    places[other], new_neighbours[arcs], new_pulls[arcs] = arcs, other, 0
                    arcs += 1
                new_pulls[places[other]] = max(new_pulls[places[other]] + pulls[i], NEVER)
            node = following[node]
        new_bounds[group + 1], new_value_bounds[group + 1] = arcs, held
    return new_bounds, new_neighbours[:arcs], new_pulls[:arcs], new_sizes, new_value_bounds, new_values


@kernel
def pieces_of(level: Level, labels: Array, draws: Keys) -> Array:
    """Small, tight groups within the clusters. Contracted, they can leave their clusters as one."""
    bounds, neighbours, pulls = level.bounds, level.neighbours, level.pulls
    nodes = len(labels)
    pieces, sizes, alone = np.arange(nodes).astype(np.int32), level.sizes.copy(), np.ones(nodes, np.bool_)
    sums = np.zeros(nodes, np.int64)
    for node in shuffled(draws, np.empty(nodes, np.int32)):
        if not alone[node]:
            continue
        for i in range(bounds[node], bounds[node + 1]):
            if labels[neighbours[i]] == labels[node]:
                sums[pieces[neighbours[i]]] += pulls[i]
        best, chosen = 0.0, -1
        for i in range(bounds[node], bounds[node + 1]):
            piece = pieces[neighbours[i]]
            if sums[piece]:
                # For each member, or the largest pieces would take every node.
                gain = sums[piece] / sizes[piece] - level.unlisted * level.sizes[node]
                sums[piece] = 0
                if gain > best:
                    best, chosen = gain, piece
        if chosen >= 0:
            pieces[node], alone[node], alone[chosen] = chosen, False, False
            sizes[chosen] += level.sizes[node]
    return renumbered(pieces)


@kernel
def common_pieces(level: Level, a: Array, b: Array) -> Array:
    """The connected groups that both clusterings keep together."""
    bounds, neighbours, pulls, parents = level.bounds, level.neighbours, level.pulls, np.arange(len(a))
    for node in range(len(a)):
        for i in range(bounds[node], bounds[node + 1]):
            other = neighbours[i]
            if other < node and pulls[i] > 0 and a[other] == a[node] and b[other] == b[node]:
                parents[root(parents, other)] = root(parents, node)
    pieces = np.empty(len(a), np.int32)
    for node in range(len(a)):
        pieces[node] = root(parents, node)
    return renumbered(pieces)
