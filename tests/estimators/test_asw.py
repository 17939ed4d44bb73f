"""The one-pass estimators on streams of edges, and the results of their paper."""

import tracemalloc

import numpy as np
import pytest

import streamcc
from streamcc.core.blocks import Edges
from streamcc.core.budget import Budget
from streamcc.core.hashing import LAST, ranks_of
from streamcc.core.snapshot import Snapshot
from streamcc.engines.local import LocalEngine
from streamcc.estimators.compose import estimate_edges
from streamcc.sketches.induced import SketchInduced
from tests.estimators.truths import TRUTHS, cost_of
from tests.support import (
    MergingEngine,
    blobs,
    churned_snapshot,
    edge_snapshot,
    graph_of,
    neighbour_sets,
    pairs_of,
    planted_graph,
    random_graph,
    star,
)

ENGINE = LocalEngine(1)

both = pytest.mark.parametrize("method", ["asw-pivot", "asw-sdd"])


def findings(method, snapshot, budget, seed=0, engine=None):
    return (engine or ENGINE).run(estimate_edges(method, Budget.parse(budget), 1, seed), snapshot)


def stream_file(path, inserted, deleted=()):
    rows = [
        f"n{a},n{b},{op}\n" for op, pairs in (("insert", inserted), ("delete", deleted)) for a, b in pairs
    ]
    path.write_text("u,v,op\n" + "".join(rows))
    return path


@pytest.mark.parametrize(("nodes", "p"), [(150, 0.5), (2500, 0.001), (1500, 0.006)])  # bits, a list, and both
@pytest.mark.parametrize(("size", "limit"), [(0.1, LAST), (0.7, LAST), (2, LAST), (None, LAST // 2)])
def test_the_sketch_is_the_subgraph_of_the_top_ranked_nodes(nodes, p, size, limit):
    graph, size = random_graph(nodes, p, 0), size and int(size * nodes)
    neighbours, subgraphs = neighbour_sets(graph), []
    for engine, block, shards in [(LocalEngine(3), 97, 7), (MergingEngine(), 600, 4)]:
        snapshot = churned_snapshot(graph, 1500, block, shards)
        subgraphs.append(engine.fold(SketchInduced(size, limit, 3), snapshot).subgraph(3))
    named = np.unique([key for shard in snapshot.shards for b in shard() for key in (*b.u, *b.v)])
    top = named[np.argsort(ranks_of(named, 3))][:size]
    kept = set(top[(top < nodes) & (ranks_of(top, 3) <= limit)].tolist())
    for sample in subgraphs:
        found = {
            key: set(sample.keys[columns].tolist())
            for tile in sample.tiles(np.arange(len(sample.keys)))
            for key, columns in zip(
                sample.keys[tile.rows].tolist(), np.split(tile.columns, tile.bounds[1:-1]), strict=True
            )
        }
        assert found == {node: neighbours[node] & kept for node in kept}
    assert subgraphs[0][2:] == subgraphs[1][2:]


@both
@pytest.mark.parametrize("budget", [150, "30%"])
def test_one_seed_gives_one_answer(method, budget):
    graph = planted_graph(500, 50, 0.8, 0.02, 0)
    first = findings(method, churned_snapshot(graph, 0, shards=1), budget)
    for engine, block in [(LocalEngine(3), 97), (MergingEngine(), 700)]:
        assert findings(method, churned_snapshot(graph, 0, block, 5, block), budget, engine=engine) == first
        assert engine.passes == 1
    assert findings(method, edge_snapshot(graph), budget, seed=1) != first
    assert first.peak_nodes == first.budget == pytest.approx(150, abs=0 if budget == 150 else 35)


@both
@pytest.mark.parametrize("budget", [400, "100%"])
@pytest.mark.parametrize(
    "graph",
    [
        planted_graph(300, 6, 0.8, 0.002, 0),
        planted_graph(300, 100, 0.85, 0.03, 0),
        star(300),
        graph_of(9, []),
    ],
)
def test_with_room_for_everything_it_is_exact(method, budget, graph):
    found = findings(method, churned_snapshot(graph, 500), budget)
    assert (found.exact, found.nodes, found.nodes_interval) == (True, graph.nodes, None)
    assert found.edges.low == found.edges.high == graph.edges
    assert found.cost.low == found.cost.high == TRUTHS[method](graph, 0, None, 400)


@both
@pytest.mark.parametrize("budget", [240, "40%"])
def test_intervals_hold_when_a_third_of_the_nodes_lost_their_edges(method, budget):
    graph = planted_graph(400, 100, 0.85, 0.02, 0)
    passing = [(a, a + 400) for a in range(200)]
    u, v = np.array(pairs_of(graph) + 2 * passing, np.uint64).T.copy()
    deltas = np.where(np.arange(len(u)) < len(u) - 200, 1, -1).astype(np.int8)
    snapshot = Snapshot("test", [lambda: (each for each in [Edges(u, v, deltas)])])
    runs = [findings(method, snapshot, budget, seed) for seed in range(100)]
    costs = []
    for seed in range(100):
        live = ENGINE.run(_held(budget, seed), snapshot)
        costs.append(TRUTHS[method](graph, seed, None, live))
    for name, truth in {"nodes_interval": 400, "edges": graph.edges, "cost": np.array(costs)}.items():
        low, value, high = np.array([[(i := getattr(run, name)).low, i.value, i.high] for run in runs]).T
        ratios = value / truth
        assert abs(ratios.mean() - 1) < 3 * ratios.std() / 10, name
        assert np.mean((low <= truth) & (truth <= high)) >= 0.9, name
        assert np.mean((high - low) / truth) < 8 * ratios.std(), name


def _held(budget, seed):
    size, limit = (None, np.uint64(0.4 * 2**64)) if budget == "40%" else (budget, LAST)
    return len((yield SketchInduced(size, limit, seed)).subgraph(seed).keys)


@both
def test_a_clean_stream_is_read_once_and_nothing_is_staged(method, tmp_path, monkeypatch):
    pairs = pairs_of(planted_graph(300, 50, 0.8, 0.02, 0))
    path = stream_file(tmp_path / "a.csv", pairs, pairs[::7])
    monkeypatch.delattr("streamcc.snapshots.freeze.neighbour_lists")
    resolved = streamcc.estimate(path, method=method, budget=100)
    monkeypatch.delattr("streamcc.snapshots.freeze.resolved_edges")
    monkeypatch.delattr("streamcc.core.census.Roll.add")
    clean = streamcc.estimate(path, method=method, budget=100, assume_clean=True)
    assert clean.model_dump(exclude={"seconds"}) == resolved.model_dump(exclude={"seconds"})
    assert (clean.passes, clean.peak_nodes, clean.lower_bound) == (1, 100, None)
    assert str(clean.nodes_interval) in str(clean)
    assert (clean.clusterability is None) == ("no clusterability" in str(clean)) == (method == "asw-sdd")
    assert streamcc.estimate(blobs(300, 8, 3, 0.3, 0), threshold=0.8, method=method, budget="20%").passes == 1


PATH = [(a, a + 1) for a in range(400)]


@pytest.mark.parametrize(
    ("inserted", "deleted", "budget", "message"),
    [
        (PATH + [(b, a) for a, b in PATH], [], 100, "inserted twice.*not clean"),
        (PATH + PATH[:1], PATH[-1:], 1000, "inserted twice.*not clean"),
        (PATH, [(a + 500, b + 500) for a, b in PATH[:100]], 100, "absent edge.*not clean"),
        (PATH, PATH[3:], 100, "deletions left only"),
        (PATH, PATH, 1000, "is empty"),
        (PATH, [], "1%", "too small"),
    ],
)
def test_streams_that_one_pass_cannot_judge_are_refused(tmp_path, inserted, deleted, budget, message):
    path = stream_file(tmp_path / "a.csv", inserted, deleted)
    with pytest.raises(streamcc.InputError, match=message):
        streamcc.estimate(path, method="asw-pivot", budget=budget, assume_clean=True)


@pytest.mark.parametrize(("nodes", "reach", "megabytes"), [(2000, 999, 2), (60_000, 2, 25)])
def test_memory_follows_the_smaller_of_a_list_and_a_bit_matrix(nodes, reach, megabytes):
    def ring():
        u = np.arange(nodes, dtype=np.uint64)
        for distance in range(1, reach + 1):
            yield Edges(u, (u + distance) % nodes)

    engine, sketch = LocalEngine(1), SketchInduced(nodes, LAST, 0)
    engine.fold(sketch, edge_snapshot(star(5)))  # compiling takes memory too
    tracemalloc.start()
    try:
        engine.fold(sketch, Snapshot("ring", [ring]))
        assert tracemalloc.get_traced_memory()[1] < megabytes * 1e6
    finally:
        tracemalloc.stop()


@both
def test_the_results_of_the_paper_hold(method):
    def costs(graph):
        snapshot = edge_snapshot(graph, block=10**5)
        return np.array([findings(method, snapshot, 150, seed).cost.value for seed in range(15)])

    graph = planted_graph(500, 250, 0.8, 0.2, 0)
    assert 1 < np.median(costs(graph)) / cost_of(graph, np.arange(500) // 250) < 3
    assert costs(planted_graph(500, 250, 0.95, 0.05, 0)).max() < costs(random_graph(500, 0.5, 0)).min()
