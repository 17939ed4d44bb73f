"""Small inputs, and engines that fold them in deliberately different ways."""

import itertools
from functools import partial

import numpy as np

from streamcc.api.engines import codec
from streamcc.clusterers.methods import CLUSTERERS, load
from streamcc.core.blocks import Edges, Nodes
from streamcc.core.graph import Graph, adjacency
from streamcc.core.snapshot import Snapshot
from streamcc.engines.base import Engine
from streamcc.engines.local import LocalEngine

AUGMENTED = {name: load(method.predicted) for name, method in CLUSTERERS.items() if method.predicted}


def graph_of(nodes, pairs):
    u, v = np.array(list(pairs), np.int32).reshape(-1, 2).T.copy()
    return Graph(np.arange(nodes, dtype=np.uint64), *adjacency(nodes, u, v))


def random_graph(nodes, p, seed):
    return graph_of(nodes, np.argwhere(np.triu(np.random.default_rng(seed).random((nodes, nodes)) < p, 1)))


def planted_graph(nodes, size, p, q, seed):
    """Groups of `size` nodes, linked with probability p inside and q between."""
    group = np.arange(nodes) // size
    chance = np.where(group[:, None] == group, p, q)
    return graph_of(nodes, np.argwhere(np.triu(np.random.default_rng(seed).random(chance.shape) < chance, 1)))


def clique(nodes):
    return graph_of(nodes, itertools.combinations(range(nodes), 2))


def star(nodes):
    return graph_of(nodes, [(0, leaf) for leaf in range(1, nodes)])


def neighbour_sets(graph):
    return [set(graph.neighbours[a:b].tolist()) for a, b in itertools.pairwise(graph.bounds)]


def pairs_of(graph):
    return [(a, b) for a, others in enumerate(neighbour_sets(graph)) for b in sorted(others) if a < b]


def blobs(nodes, dimension, groups, spread, seed):
    rng = np.random.default_rng(seed)
    centres = rng.normal(size=(groups, dimension))
    return (centres[rng.integers(groups, size=nodes)] + spread * rng.normal(size=(nodes, dimension))).astype(
        "f"
    )


def vector_nodes(vectors):
    return Nodes(np.arange(len(vectors), dtype=np.uint64), np.ascontiguousarray(vectors, np.float32))


def list_nodes(graph):
    return Nodes(graph.keys, graph.keys[graph.neighbours], graph.bounds)


def node_snapshot(nodes, block=500, shards=2, shuffle=0):
    order = np.random.default_rng(shuffle).permutation(len(nodes))
    return _snapshot(lambda rows: nodes.take(rows), order, block, shards)


def edge_snapshot(graph, block=500, shards=2, shuffle=0):
    """Every edge once, in a random order and direction, and a loop that declares each lone node."""
    rng = np.random.default_rng(shuffle)
    lone = [(a, a) for a in np.flatnonzero(np.diff(graph.bounds) == 0)]
    u, v = graph.keys[rng.permuted(np.array(pairs_of(graph) + lone), axis=1)].T
    return _snapshot(lambda rows: Edges(u[rows], v[rows]), rng.permutation(len(u)), block, shards)


def churned_snapshot(graph, extra, block=500, shards=2, shuffle=0):
    """As a clean stream would give it: `extra` more edges, some to other nodes, inserted and deleted."""
    rng = np.random.default_rng(shuffle)
    lone = [(a, a) for a in np.flatnonzero(np.diff(graph.bounds) == 0)]
    passing = [(a, b) for a, b in rng.integers(graph.nodes + 5, size=(extra, 2)) if a != b]
    pairs = np.array(pairs_of(graph) + lone + passing + passing, np.uint64)
    deltas = np.where(np.arange(len(pairs)) < len(pairs) - len(passing), 1, -1).astype(np.int8)
    u, v = rng.permuted(pairs, axis=1).T
    return _snapshot(
        lambda rows: Edges(u[rows], v[rows], deltas[rows]), rng.permutation(len(u)), block, shards
    )


def _snapshot(take, order, block, shards):
    def read(rows):
        for start in range(0, len(rows), block):
            yield take(rows[start : start + block])

    return Snapshot("test", [partial(read, rows) for rows in np.array_split(order, shards)], len(order))


class MergingEngine(Engine):
    """Folds each shard into a state of its own and merges them, all by way of bytes, as workers do."""

    def fold(self, current, snapshot, title=""):
        theirs = travelled(current)
        merged = current.start()
        for shard in reversed(snapshot.shards):
            state = theirs.start()
            for block in shard():
                state = theirs.update(state, theirs.scan(travelled(block)))
            merged = current.merge(merged, travelled(state))
        return travelled(merged)


def travelled(value):
    foreign = []
    copy = codec().decode(codec().encode(value, foreign), foreign)
    assert all(callable(each) or hasattr(each, "predict_proba") for each in foreign), foreign
    return copy


def run(algorithm, snapshot):
    return LocalEngine().run(algorithm, snapshot)
