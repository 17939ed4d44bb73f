"""The weighted graph in memory, and the pass that builds it.

A pair weighs its score less the threshold. A clustering costs the positive weight that it splits, the
negative weight that it joins, and a fixed amount for each unlisted pair that it joins. Weights are whole
multiples of a power of ten, so sums are exact and one seed gives one answer.
"""

import logging
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamcc.core.blocks import Edges
from streamcc.core.census import Census, Roll
from streamcc.core.errors import InputError
from streamcc.core.graph import Graph
from streamcc.core.jit import Array, Keys, kernel
from streamcc.core.passes import Algorithm, Pass
from streamcc.core.results import plural, with_unit
from streamcc.core.scores import snapped

logger = logging.getLogger("streamcc")

MOST_WEIGHT = 1 << 59
"""No sum of weights is larger."""
NEVER = -(1 << 61)
"""The weight of a pair that may not be joined. A sum that holds it stays below half of it."""
_DIGITS, _MEDIAN_DIGITS = 9, 6
"""That the largest weight and the median one keep, unless sums would overflow."""
_ONLY_MATCHES, _HALF_MISMATCHES = 0.2, 0.05
"""The default cost of an unlisted pair over a strong match's weight, by what kind of pairs are listed."""


class WeightedGraph(NamedTuple):
    """As a `Graph`, whose edges are all the listed pairs."""

    keys: Keys
    bounds: Array
    neighbours: Array
    weights: Array  # int64
    unlisted: int
    exponent: int
    """A weight of 1 stands for 10 ** -exponent."""

    def real(self, weight: int) -> int | float:
        """In the units of the scores."""
        return real_weight(weight, self.exponent)

    def census(self, ids: pa.Array) -> Census:
        """Its degrees count the similar pairs."""
        return Census(self.keys, ids, self.similar_inside(np.zeros(len(self.keys), np.int32)))

    def similar_inside(self, labels: Array) -> Array:
        return _mistakes(self, labels.astype(np.int32))[2]

    def mistakes(self, labels: Array) -> tuple[Array, Array]:
        """At each node, the weight that is split and that is joined wrongly. A pair counts at both ends."""
        split, joined, _ = _mistakes(self, labels.astype(np.int32))
        return split, joined

    def cost(self, labels: Array) -> int:
        return sum(int(each.sum()) for each in self.mistakes(labels)) // 2

    @staticmethod
    def of_edges(graph: Graph, deletion: bool) -> "WeightedGraph":
        """The unweighted objectives. Under deletion, one non-edge costs more than splitting every edge."""
        weights = np.ones(len(graph.neighbours), np.int64)
        return WeightedGraph(*graph, weights, graph.edges + 1 if deletion else 1, 0)


def real_weight(weight: int, exponent: int) -> int | float:
    if exponent <= 0:
        return int(weight) * 10**-exponent
    whole, rest = divmod(int(weight), 10**exponent)
    return int(weight) / 10**exponent if rest else whole


@kernel
def _mistakes(graph: WeightedGraph, labels: Array) -> tuple[Array, Array, Array]:
    _, bounds, neighbours, weights, unlisted, _ = graph
    sizes, found = np.bincount(labels), np.zeros((3, len(labels)), np.int64)
    for node in range(len(labels)):
        split, joined, similar = 0, unlisted * (sizes[labels[node]] - 1), 0
        for i in range(bounds[node], bounds[node + 1]):
            if labels[neighbours[i]] == labels[node]:
                joined += max(-weights[i], 0) - unlisted
                similar += weights[i] >= 0
            else:
                split += max(weights[i], 0)
        found[0, node], found[1, node], found[2, node] = split, joined, similar
    return found[0], found[1], found[2]


class ScoredPairs(NamedTuple):
    roll: Roll
    parts: list[tuple[Array, Array, Array]]
    """The numbers of the ends of each block's pairs, and their scores."""
    rows: int


@dataclass(frozen=True)
class CollectScores(Pass[ScoredPairs]):
    title = "building the weighted graph"

    memory_limit: int

    def start(self) -> ScoredPairs:
        return ScoredPairs(Roll(), [], 0)

    def scan(self, block: Edges) -> Edges:
        return block

    def update(self, state: ScoredPairs, scanned: Edges) -> ScoredPairs:
        u, v = state.roll.add(scanned)
        pairs = u != v
        scores = np.empty(0) if scanned.scores is None else scanned.scores[pairs]
        state.parts.append((u[pairs], v[pairs], scores))
        return self._counted(state, len(scores))

    def merge(self, state: ScoredPairs, other: ScoredPairs) -> ScoredPairs:
        numbers = state.roll.merge(other.roll)
        state.parts.extend((numbers[u], numbers[v], scores) for u, v, scores in other.parts)
        return self._counted(state, other.rows)

    def _counted(self, state: ScoredPairs, rows: int) -> ScoredPairs:
        rows += state.rows
        if 200 * len(state.roll) + 120 * rows > self.memory_limit or rows >= 2**30:
            raise InputError(
                f"the scored pairs need more than the --memory-limit of {with_unit(self.memory_limit)}, and "
                "weights work only in memory: raise it, or leave out --objective weighted"
            )
        return state._replace(rows=rows)


def load_weighted(
    threshold: float, unlisted: float | None, memory_limit: int
) -> Algorithm[tuple[WeightedGraph, pa.Array]]:
    """The graph and the id of each of its nodes, in one pass. `unlisted` is None for the default."""
    roll, parts, _ = yield CollectScores(memory_limit)
    census, numbers = roll.census()
    number = np.full(len(roll), -1, np.int32)
    number[numbers] = np.arange(len(numbers))
    u, v, scores = (np.concatenate(column) for column in zip(*parts, strict=True))
    parts.clear()
    weights, cost, exponent = _fixed_point(_weights(scores, threshold), unlisted, len(numbers))
    del scores
    lists = weighted_adjacency(len(numbers), number[u], number[v], weights)
    return WeightedGraph(census.keys, *lists, cost, exponent), census.ids


def whole_weights(weights: Array, exponent: int, most: int = MOST_WEIGHT) -> Array:
    """In units of 10 ** -exponent. A dissimilar pair stays so, however light it is."""
    whole = np.rint(weights * 10.0**exponent).clip(-most, most).astype(np.int64)
    whole[(whole == 0) & (weights < 0)] = -1
    return whole


def _weights(scores: Array, threshold: float) -> Array:
    with np.errstate(over="ignore"):
        weights = snapped(scores, threshold) - threshold
    if infinite := int(np.count_nonzero(np.isinf(weights))):
        most = np.abs(weights[np.isfinite(weights)]).max(initial=0) or 1
        logger.warning(
            "%s infinite, and given the largest finite weight", plural(infinite, "score is", "scores are")
        )
        weights = weights.clip(-most, most)
    return weights


def default_unlisted(weights: Array) -> float:
    """A linker that lists its mismatches too has looked at the likely pairs, and says less by its silence."""
    matches = weights[weights > 0]
    if not len(matches):
        return 0.0
    listed = min(1.0, 2 * np.count_nonzero(weights < 0) / len(weights))
    share = _ONLY_MATCHES + (_HALF_MISMATCHES - _ONLY_MATCHES) * listed
    return float(f"{share * np.quantile(matches, 0.99):.2g}")


def _heaviest_and_median(weights: Array) -> tuple[float, float] | None:
    """Of the sizes of those that are not zero, if there are any."""
    sizes = np.abs(weights[weights != 0])
    if not len(sizes):
        return None
    sizes.partition(len(sizes) // 2)
    return float(sizes.max()), float(sizes[len(sizes) // 2])


def _fixed_point(weights: Array, unlisted: float | None, nodes: int) -> tuple[Array, int, int]:
    unlisted = default_unlisted(weights) if unlisted is None else unlisted
    heaviest, median = _heaviest_and_median(weights) or (unlisted or 1.0,) * 2
    largest = max(heaviest, unlisted)
    # A move weighs each pair of a cluster with the cost of an unlisted one, and a cluster may hold all nodes.
    total = 2 * len(weights) + unlisted / largest * (nodes**2 + 2 * len(weights)) + 1
    wanted = max(_DIGITS - math.log10(heaviest), _MEDIAN_DIGITS - math.log10(median))
    possible = math.log10(MOST_WEIGHT / total) - math.log10(largest)
    exponent = min(300, math.floor(min(wanted, possible) + 1e-9))
    if math.log10(median) + exponent < 2:
        logger.warning(
            "weights are rounded to multiples of %g, too coarse for the median of %g, so the clusters and "
            "their cost may be wrong. For decided pairs use --must-link and --cannot-link, not extreme "
            "scores or an extreme --unlisted",
            10.0**-exponent,
            median,
        )
    return whole_weights(weights, exponent), round(unlisted * 10.0**exponent), exponent


@kernel
def weighted_adjacency(nodes: int, u: Array, v: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Sorted neighbour lists, with their weights, from distinct pairs."""
    bounds = np.zeros(nodes + 1, np.int64)
    for i in range(len(u)):
        bounds[u[i] + 1] += 1
        bounds[v[i] + 1] += 1
    bounds = np.cumsum(bounds)
    ends, pairs = bounds[:-1].copy(), np.empty((bounds[-1], 2), np.int32)
    for i in range(len(u)):
        for a, b in ((u[i], v[i]), (v[i], u[i])):
            pairs[ends[a], 0], pairs[ends[a], 1] = b, i
            ends[a] += 1
    # Transposing a symmetric graph sorts its lists.
    ends, neighbours, sorted_weights = (
        bounds[:-1].copy(),
        np.empty(len(pairs), np.int32),
        np.empty(len(pairs), np.int64),
    )
    for a in range(nodes):
        for i in range(bounds[a], bounds[a + 1]):
            b = pairs[i, 0]
            neighbours[ends[b]], sorted_weights[ends[b]] = a, weights[pairs[i, 1]]
            ends[b] += 1
    return bounds, neighbours, sorted_weights


def with_decided(graph: WeightedGraph, pairs: Array, weights: Array) -> WeightedGraph:
    """The graph in which these distinct pairs, lower end first, have these weights instead."""
    if not len(pairs):
        return graph
    nodes = len(graph.keys)
    u = np.repeat(np.arange(nodes, dtype=np.int32), np.diff(graph.bounds))
    kept = np.flatnonzero(u < graph.neighbours)
    kept = kept[
        ~np.isin(
            u[kept] * np.int64(nodes) + graph.neighbours[kept], pairs[:, 0] * np.int64(nodes) + pairs[:, 1]
        )
    ]
    ends = np.r_[u[kept], pairs[:, 0]], np.r_[graph.neighbours[kept], pairs[:, 1]]
    lists = weighted_adjacency(nodes, *ends, np.r_[graph.weights[kept], weights])
    return WeightedGraph(graph.keys, *lists, graph.unlisted, graph.exponent)
