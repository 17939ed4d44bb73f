"""What every registered estimator must do."""

import gc
import math

import numpy as np
import pytest

from streamcc.core.blocks import Nodes
from streamcc.core.budget import Budget
from streamcc.core.errors import InputError
from streamcc.core.hashing import ranks_of
from streamcc.engines.local import LocalEngine
from streamcc.estimators.compose import estimate
from streamcc.estimators.methods import ESTIMATORS
from streamcc.estimators.wedge_bound import exact_bound
from streamcc.oracles.adjacency import AdjacencyOracle
from streamcc.oracles.vectors import VectorOracle
from tests import slow
from tests.estimators.truths import TRUTHS, pruned_pivot_cost
from tests.support import (
    MergingEngine,
    blobs,
    clique,
    graph_of,
    list_nodes,
    neighbour_sets,
    node_snapshot,
    planted_graph,
    random_graph,
    star,
    vector_nodes,
)

pytestmark = pytest.mark.parametrize("method", ESTIMATORS)

UNIFORM = {"simple-sampling", "asw-pivot", "asw-sdd"}
"""They see only the pairs within a uniform sample, so they catch a hub by luck, and give no lower bound."""


def findings(method, data, budget, seed=0, k=15, repeats=1, engine=None, threshold=0.8, **layout):
    """Of a graph or of an array of vectors."""
    if isinstance(data, np.ndarray):
        oracle, nodes = VectorOracle("cosine", threshold), vector_nodes(data)
    else:
        oracle, nodes = AdjacencyOracle(by_key=True), list_nodes(data)
    algorithm = estimate(method, oracle, len(nodes), Budget.parse(budget), k, repeats, seed)
    return (engine or LocalEngine(1)).run(algorithm, node_snapshot(nodes, **{"block": 5000, **layout}))


@pytest.mark.parametrize("data", [blobs(1500, 64, 60, 0.45, 0), planted_graph(900, 9, 0.8, 0.004, 0)])
def test_one_seed_gives_one_answer(method, data):
    engines = LocalEngine(1), LocalEngine(3), MergingEngine()
    first = findings(method, data, 400, engine=engines[0], shards=1)
    assert findings(method, data, 400, engine=engines[1], block=37, shards=5, shuffle=1) == first
    assert findings(method, data, 400, engine=engines[2], block=100, shards=4, shuffle=2) == first
    assert len({engine.passes for engine in engines}) == 1
    assert findings(method, data, 400, seed=1) != first


@pytest.mark.parametrize("k", [1, 3, 15])
def test_with_room_for_everything_it_is_exact(method, k):
    graph = random_graph(120, 0.08, k)
    neighbours, found = neighbour_sets(graph), findings(method, graph, 120, seed=5, k=k)
    cost = TRUTHS[method](graph, 5, k, 120)
    if TRUTHS[method] is pruned_pivot_cost:
        assert cost == slow.cost(neighbours, slow.pruned_pivot(neighbours, ranks_of(graph.keys, 5), k))
    figures = [(found.cost, cost), (found.edges, graph.edges)]
    if ESTIMATORS[method].one_pass:
        assert found.lower_bound is None
    else:
        figures.append((found.lower_bound, math.ceil(slow.wedge_bound(neighbours))))
    assert found.exact
    for interval, truth in figures:
        assert (interval.low, interval.value, interval.high) == (truth, truth, truth)
    assert not findings(method, graph, 119).exact


def test_a_dense_graph_that_fits_has_an_exact_cost_and_a_sampled_bound(method, monkeypatch):
    monkeypatch.setattr("streamcc.estimators.exact.MOST_WEDGE_WORK", 1000)
    graph = random_graph(300, 0.3, 0)
    found = findings(method, graph, 300)
    assert found.cost.low == found.cost.high == TRUTHS[method](graph, 0, 15, 300)
    if not ESTIMATORS[method].one_pass:
        assert found.lower_bound.low < exact_bound(*graph[1:]) < found.lower_bound.high
    assert found.peak_nodes == 300


@pytest.mark.parametrize(
    ("graph", "k"),
    [
        (planted_graph(2000, 5, 0.85, 0.0003, 0), 15),  # mostly beyond the reference set's reach
        (planted_graph(1500, 100, 0.7, 0.005, 0), 15),  # mostly within it
        (planted_graph(1500, 20, 0.6, 0.003, 0), 3),  # many searches time out
        (planted_graph(600, 150, 0.85, 0.02, 0), 15),  # a sample holds much of each cluster
    ],
)
def test_it_is_unbiased_and_its_intervals_hold(method, graph, k, monkeypatch):
    monkeypatch.setattr("streamcc.estimators.c4approx.balls_for", lambda *_: 0)  # they change none of these
    engine = LocalEngine(1)
    runs = [findings(method, graph, 240, seed, k, engine=engine) for seed in range(100)]
    truths = {
        "cost": [TRUTHS[method](graph, seed, k, 240) for seed in range(100)],
        "edges": [graph.edges] * 100,
    }
    if method in UNIFORM:
        assert all(run.lower_bound is None for run in runs)
    else:
        truths["lower_bound"] = [exact_bound(*graph[1:])] * 100
    for name, truth in truths.items():
        low, value, high = np.array([[(i := getattr(run, name)).low, i.value, i.high] for run in runs]).T
        ratios = value / truth
        assert abs(ratios.mean() - 1) < 3 * ratios.std() / 10, name
        assert np.mean((low <= truth) & (truth <= high)) >= 0.9, name
        assert np.mean((high - low) / truth) < 8 * ratios.std(), name


class WatchingEngine(LocalEngine):
    """Counts the distinct nodes alive anywhere in the process after each pass."""

    most = 0

    def run(self, algorithm, snapshot):
        self.before = [each for each in gc.get_objects() if type(each) is Nodes]
        return super().run(algorithm, snapshot)

    def fold(self, current, snapshot, title=""):
        state = super().fold(current, snapshot)
        alive = [each for each in gc.get_objects() if type(each) is Nodes]
        keys = [each.keys for each in alive if not any(each is old for old in self.before)]
        self.most = max(self.most, len(np.unique(np.concatenate(keys))))
        return state


HARD_CASES = {
    "star": (star(2000), 0.8, 1999, 1998),
    "clique": (clique(500), 0.8, 500 * 499 // 2, 0),
    "no edges": (graph_of(1000, []), 0.8, 0, 0),
    "identical vectors": (np.ones((1000, 40), np.float32) / 3, 1.0, 1000 * 999 // 2, 0),
    "everything linked": (blobs(1000, 40, 10, 1, 0), -1.0, 1000 * 999 // 2, 0),
    "sparse": (random_graph(2000, 0.004, 0), 0.8, None, None),
}


@pytest.mark.parametrize(("budget", "repeats"), [(24, 1), (200, 3)])
@pytest.mark.parametrize("case", HARD_CASES)
def test_the_budget_is_hard(method, case, budget, repeats):
    data, threshold, _, _ = HARD_CASES[case]
    engine = WatchingEngine(1)
    found = findings(method, data, budget, repeats=repeats, engine=engine, threshold=threshold, block=300)
    assert 0 < engine.most <= found.peak_nodes <= budget


@pytest.mark.parametrize("case", HARD_CASES)
def test_extreme_shapes_get_the_right_figures(method, case):
    data, threshold, edges, cost = HARD_CASES[case]
    found = findings(method, data, 100, threshold=threshold)
    by_luck = case == "star" and method in UNIFORM
    if case == "star" and TRUTHS[method] is not pruned_pivot_cost:
        cost = TRUTHS[method](data, 0, 15, 100)
    for interval, truth in [(found.edges, edges), (found.cost, cost)]:
        if truth is not None:
            assert by_luck or interval.value == pytest.approx(truth, rel=0.02)
            assert interval.low <= truth <= interval.high
    assert found.cost.low < found.cost.high
    assert (found.clusterability is None) == (found.edges.value == 0 or method == "asw-sdd")


def test_intervals_hold_when_all_sampled_nodes_are_alike(method):
    graph = star(3000)
    runs = [findings(method, graph, 60, seed) for seed in range(20)]
    assert sum(run.edges.low <= 2999 <= run.edges.high for run in runs) >= 18
    if method not in UNIFORM:
        assert all(run.lower_bound.high <= min(run.cost.high, run.edges.high) for run in runs)


def test_repeats_take_the_median_in_shared_passes(method):
    graph, engines = planted_graph(1000, 10, 0.8, 0.002, 0), [LocalEngine(1), LocalEngine(1)]
    findings(method, graph, 200, engine=engines[0])
    findings(method, graph, 900, repeats=5, engine=engines[1])
    assert engines[1].passes < 2 * engines[0].passes
    single, median = (
        [findings(method, graph, 1000, s, repeats=r).cost.value for s in range(20)] for r in (1, 9)
    )
    if method == "asw-sdd":  # it has no luck to even out
        assert len({*single, *median}) == 1
        return
    assert np.std(median) < 0.7 * np.std(single)
    assert min(single) < np.mean(median) < max(single)


def test_a_budget_too_small_to_divide_is_refused(method):
    with pytest.raises(InputError, match="at least 72"):
        findings(method, star(500), 50, repeats=3)
