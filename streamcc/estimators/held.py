"""The clusterability of a graph from nodes that are in memory: all of them, or a uniform sample.

In a sample, balls grow only around nodes with enough sampled neighbours. The edges at other nodes count as
unknown, so sparse data gets a wide range.
"""

import numpy as np

from streamcc.bounds.packers import BestStars
from streamcc.core.anytime import run_searches
from streamcc.core.blocks import Nodes
from streamcc.core.budget import SpareRoom
from streamcc.core.graph import Graph, adjacency
from streamcc.core.hashing import hash_keys, salt, uniform
from streamcc.core.jit import Array
from streamcc.core.oracle import Tile
from streamcc.core.passes import run_on
from streamcc.core.results import Range
from streamcc.estimators.ball_passes import SIZE
from streamcc.estimators.balls import NEIGHBOURS
from streamcc.estimators.clusterability import MOST_BALLS, NodeSample, sampled_clusterability
from streamcc.oracles.adjacency import AdjacencyOracle
from streamcc.refinement.search import Refiner
from streamcc.sketches.induced import Subgraph

MOST_EDGES = 4_000_000
"""Held at once. A graph with more is thinned, and so can't be solved whole."""
_WORK = 6_000_000
"""For each of the two searches, in neighbours looked at, beyond the round that it always makes."""
_FEWEST_NEIGHBOURS = NEIGHBOURS // 2
"""With fewer in a sample, a node's ball is mostly luck."""


class HeldEdges:
    """Collects the edges among some nodes. When they get too many it drops nodes at random.

    The `shares` graphs that are collected side by side divide the memory and the effort. A caller in a hurry
    can ask for such a share too.
    """

    def __init__(self, keys: Array, rate: float, seed: int, shares: int = 1) -> None:
        self._keys, self._rate, self._seed, self._shares = keys, rate, seed, shares
        self._draws, self._kept = uniform(hash_keys(keys, salt(seed, "held edges"))), 1.0
        self._pairs: list[Array] = []

    def add(self, tile: Tile) -> None:
        """Of rows and columns that both number the keys."""
        rows = np.repeat(np.arange(tile.rows.start, tile.rows.stop, dtype=np.int32), np.diff(tile.bounds))
        once = rows < tile.columns
        self._pairs.append(self._thinned(np.stack([rows[once], tile.columns[once]])))
        while sum(each.shape[1] for each in self._pairs) * self._shares > MOST_EDGES:
            self._kept *= 0.7
            self._pairs = list(map(self._thinned, self._pairs))

    def clusterability(self) -> Range | None:
        """Proven if the whole graph is here. None without edges, or if the sample is too thin."""
        # By key, so that the order of the stream doesn't matter.
        order = np.argsort(self._keys)
        u, v = np.argsort(order).astype(np.int32)[np.concatenate(self._pairs, axis=1)]
        self._pairs.clear()
        if not len(u):
            return None
        graph = Graph(self._keys[order], *adjacency(len(order), u.copy(), v.copy()))
        del u, v
        if self._rate * self._kept == 1:
            return solved(graph, self._seed, _WORK // self._shares)
        return _sampled(graph, self._rate * self._kept, self._seed, MOST_BALLS // min(self._shares, 4))

    def _thinned(self, pairs: Array) -> Array:
        return pairs if self._kept == 1 else pairs[:, (self._draws[pairs] <= self._kept).all(axis=0)]


def subgraph_clusterability(graph: Subgraph, seed: int, shares: int = 1) -> Range | None:
    edges = HeldEdges(graph.keys, len(graph.keys) / graph.population, seed, shares)
    for tile in graph.tiles(np.arange(len(graph.keys))):
        edges.add(tile)
    return edges.clusterability()


def solved(graph: Graph, seed: int, work: int) -> Range:
    refiner, packer = Refiner(graph, np.arange(graph.nodes), seed), BestStars(graph, seed, effort=work)
    run_searches("solving the graph", refiner.search(work), packer.search(), time_limit=None)
    found = 1 - min(refiner.cost, graph.edges) / graph.edges
    return Range(value=found, low=found, high=1 - packer.value / graph.edges, proven=True)


def _sampled(graph: Graph, rate: float, seed: int, count: int) -> Range | None:
    """The edges at nodes with too few sampled neighbours could be in clusters of any quality."""
    degrees = np.diff(graph.bounds)
    usable = np.where(degrees >= _FEWEST_NEIGHBOURS, degrees, 0)
    sample = NodeSample(graph.keys, usable, np.ones(len(degrees)), rate)
    algorithm = sampled_clusterability(
        [AdjacencyOracle(by_key=True)], [sample], count, SpareRoom(count * SIZE), seed
    )
    (found,) = run_on(algorithm, Nodes(graph.keys, graph.keys[graph.neighbours], graph.bounds))
    if found is None:
        return None
    known = usable.sum() / degrees.sum()
    value, low, high = (known * each for each in (found.value, found.low, found.high))
    return Range(value=value + (1 - known) / 2, low=low, high=high + 1 - known)
