from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest

from streamcc.clusterers import stream_moves as module
from streamcc.clusterers.cm import cm
from streamcc.clusterers.stream_moves import PASSES, Tally, stream_moves
from streamcc.core.errors import InputError
from streamcc.core.partition import Partition, cost_of
from streamcc.engines.local import LocalEngine
from tests import slow
from tests.support import (
    MergingEngine,
    churned_snapshot,
    clique,
    edge_snapshot,
    graph_of,
    neighbour_sets,
    planted_graph,
    random_graph,
    run,
    star,
)


def start(graph, labels):
    return Partition.of_graph(
        graph, pa.array(graph.keys).cast(pa.string()), np.asarray(labels), lower_bound=1
    )


class Watching(LocalEngine):
    def __init__(self):
        super().__init__(1)
        self.seen = []

    def fold(self, current, snapshot, title=""):
        state = super().fold(current, snapshot)
        if isinstance(current, Tally):
            self.seen.append((current.clusters.copy(), state.copy()))
        return state


@pytest.mark.parametrize("seed", range(12))
def test_no_pass_raises_the_cost(seed):
    graph, engine = random_graph(40, (seed + 1) / 13, seed), Watching()
    first = start(graph, np.random.default_rng(seed).integers(1 + seed % 4 * 10, size=40))
    found = engine.run(stream_moves(replace(first, inside=None), seed), edge_snapshot(graph))
    costs = [first.cost, *(cost_of(graph, row[:, 0].astype(np.int64)) for row, _ in engine.seen), found.cost]
    assert costs == sorted(costs, reverse=True)
    assert found.cost == slow.cost(neighbour_sets(graph), found.labels)
    assert engine.passes <= PASSES
    assert found.lower_bound == 1


def test_tallies_are_true_counts_and_samples_are_neighbours():
    graph, engine = random_graph(50, 0.3, 0), Watching()
    engine.run(stream_moves(start(graph, range(50)), 0), churned_snapshot(graph, 300))
    sampled = 0
    for clusters, tallies in engine.seen[:5]:
        for node, others in enumerate(neighbour_sets(graph)):
            counts = [sum(clusters[other, 0] == label for other in others) for label in clusters[node]]
            assert (tallies[node, : len(counts)] % 2**32).tolist() == counts
            lone = {tally >> 32 for tally in tallies[node, len(counts) :].tolist() if tally % 2**32 == 1}
            assert lone <= others
            sampled += len(lone)
    assert sampled > 250


def test_order_merging_and_deletions_change_nothing():
    graph = planted_graph(120, 10, 0.6, 0.05, 0)
    first = start(graph, range(120))
    expected = run(stream_moves(first, 3), edge_snapshot(graph)).labels
    for engine, snapshot in [
        (LocalEngine(3), edge_snapshot(graph, 53, 5, 1)),
        (MergingEngine(), churned_snapshot(graph, 2000, 200, 4, 2)),
    ]:
        assert np.array_equal(engine.run(stream_moves(first, 3), snapshot).labels, expected)
    assert not np.array_equal(run(stream_moves(first, 4), edge_snapshot(graph)).labels, expected)


def test_small_graphs_come_near_the_optimum():
    graphs = [random_graph(8, 0.2 + seed / 30, seed) for seed in range(15)]
    costs = [run(stream_moves(start(graph, range(8)), 0), edge_snapshot(graph)).cost for graph in graphs]
    excess = np.array(costs) - [slow.optimum(neighbour_sets(graph)) for graph in graphs]
    assert excess.min() == 0
    assert excess.mean() < 0.5


@pytest.mark.parametrize(
    ("graph", "labels", "cost"),
    [
        (graph_of(1, []), [0], 0),
        (graph_of(30, []), [0] * 30, 0),
        (graph_of(100, [(i, i + 1) for i in range(0, 100, 2)]), range(100), 0),  # ends that would swap
        (clique(100), range(100), 0),
        (clique(100), [0, 1] * 50, 0),
        (star(200), [0] * 200, 198),
    ],
)
def test_shapes_on_which_simultaneous_moves_oscillate(graph, labels, cost):
    assert run(stream_moves(start(graph, labels), 0), edge_snapshot(graph, block=5000)).cost == cost


def test_it_finds_planted_clusters_that_cm_misses():
    graph = planted_graph(400, 20, 0.8, 0.02, 1)
    first = run(cm(0), edge_snapshot(graph))
    found = run(stream_moves(first, 0), edge_snapshot(graph))
    assert found.cost <= cost_of(graph, np.arange(400) // 20) < cost_of(graph, first.labels)


def test_a_time_limit_replaces_the_limit_on_passes(monkeypatch):
    graph, engine = random_graph(20, 0.4, 0), LocalEngine(1)
    monkeypatch.setattr(module, "time", SimpleNamespace(perf_counter=lambda: engine.passes))
    first = start(graph, range(20))
    assert engine.run(stream_moves(first, 0, 0), edge_snapshot(graph)) is first
    assert (
        engine.run(stream_moves(replace(first, inside=None), 0, 0), edge_snapshot(graph)).cost == first.cost
    )
    engine.passes = 0
    engine.run(stream_moves(first, 0, 100), edge_snapshot(graph))
    assert 98 <= engine.passes <= 100


def test_a_stream_that_is_not_clean_is_refused():
    graph = clique(6)
    snapshot = edge_snapshot(graph)
    with pytest.raises(InputError, match="not clean"):
        run(stream_moves(start(graph, [0] * 6), 0), replace(snapshot, shards=[*snapshot.shards] * 3))
