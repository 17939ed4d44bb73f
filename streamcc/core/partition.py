"""A cluster for every node, and what that costs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pyarrow as pa

from streamcc.core.blocks import Edges
from streamcc.core.census import Census, deltas_of, not_clean
from streamcc.core.graph import Graph
from streamcc.core.jit import Array, Keys, kernel
from streamcc.core.passes import Algorithm, Pass
from streamcc.core.results import Prediction
from streamcc.core.table import KeyTable


@dataclass(frozen=True)
class Partition:
    """What a clusterer returns."""

    census: Census
    labels: Array
    """A number below the number of nodes, for each node of the census."""
    inside: Array | None = None
    """Each node's neighbours in its own cluster; None until a pass has counted them."""
    graph: Graph | None = None
    """If the method held it in memory."""
    lower_bound: float | None = None
    refinement: Literal["memory", "passes"] | None = None
    """Where the clusters were refined, if they were."""
    prediction: Prediction | None = None
    weighted_cost: float | None = None
    """If the pairs have weights. The census and `inside` then count the similar pairs."""

    @staticmethod
    def of_graph(graph: Graph, ids: pa.Array, labels: Array, lower_bound: float | None = None) -> "Partition":
        census = Census(graph.keys, ids, np.diff(graph.bounds))
        return Partition(census, labels, inside_degrees(graph, labels), graph, lower_bound)

    def with_inside(self, inside: Array) -> "Partition":
        """Takes the counts of a pass, and refuses those that no graph could give."""
        wrong = (
            (inside < 0) | (inside > self.census.degrees) | (inside >= np.bincount(self.labels)[self.labels])
        )
        if wrong.any():
            node = self.census.ids[int(wrong.argmax())].as_py()
            raise not_clean(f"an edge of node {node!r} was inserted twice, or deleted while absent")
        return replace(self, inside=inside)

    @property
    def edges(self) -> int:
        return int(self.census.degrees.sum()) // 2

    @property
    def pairs(self) -> int:
        """Those inside clusters."""
        return pairs_inside(self.labels)

    @property
    def cost(self) -> int:
        """Edges split plus non-edges joined."""
        assert self.inside is not None
        return self.edges + self.pairs - int(self.inside.sum())

    def centres(self) -> Array:
        """For each node, the first member of its cluster with the most neighbours in it, or if those were
        not counted, with the most neighbours."""
        order = np.argsort(-(self.census.degrees if self.inside is None else self.inside), kind="stable")
        centre = np.full(len(order), len(order))
        np.minimum.at(centre, self.labels[order], np.arange(len(order)))
        return order[centre[self.labels]]


def cost_of(graph: Graph, labels: Array) -> int:
    return graph.edges + pairs_inside(labels) - int(inside_degrees(graph, labels).sum())


def pairs_inside(labels: Array) -> int:
    sizes = np.bincount(labels)
    return int((sizes * (sizes - 1) // 2).sum())


@kernel
def inside_degrees(graph: Graph, labels: Array) -> Array:
    inside = np.zeros(len(labels), np.int64)
    for node in range(len(labels)):
        for i in range(graph.bounds[node], graph.bounds[node + 1]):
            inside[node] += labels[graph.neighbours[i]] == labels[node]
    return inside


def counted(*partitions: Partition) -> Algorithm[list[Partition]]:
    """Partitions of one census, with their exact costs, in one pass."""
    census = partitions[0].census
    insides = yield CountInside(census.keys, [each.labels for each in partitions])
    return [each.with_inside(inside) for each, inside in zip(partitions, insides, strict=True)]


@dataclass(frozen=True)
class CensusPass:
    """Base of the passes that follow a census, and so can number the nodes by it."""

    keys: Keys

    @cached_property
    def _table(self) -> KeyTable:
        return KeyTable(self.keys)

    def numbered(self, block: Edges) -> tuple[Array, Array, Array]:
        """The ends and deltas of a block's edges, without loops and without nodes that have gone."""
        u, v = self._table.find(block.u), self._table.find(block.v)
        real = (u != v) & (u >= 0) & (v >= 0)
        return (u, v, deltas_of(block)) if real.all() else (u[real], v[real], deltas_of(block)[real])


@dataclass(frozen=True)
class CountInside(CensusPass, Pass[Array]):
    title = "counting the cost"

    labelings: Sequence[Array]

    def start(self) -> Array:
        return np.zeros((len(self.labelings), len(self.keys)), np.int64)

    def scan(self, block: Edges) -> tuple[Array, Array, Array]:
        return self.numbered(block)

    def update(self, state: Array, scanned: tuple[Array, Array, Array]) -> Array:
        for inside, labels in zip(state, self.labelings, strict=True):
            _count_inside(inside, labels, *scanned)
        return state

    def merge(self, state: Array, other: Array) -> Array:
        return state + other


@kernel
def _count_inside(inside: Array, labels: Array, u: Array, v: Array, deltas: Array) -> None:
    for i in range(len(u)):
        if labels[u[i]] == labels[v[i]]:
            inside[u[i]] += deltas[i]
            inside[v[i]] += deltas[i]
