import itertools

import numpy as np
import pytest

from streamcc.clusterers.compose import clusterer
from streamcc.core.anytime import run_searches
from streamcc.core.errors import InputError
from streamcc.core.partition import cost_of
from streamcc.refinement.combine import cheaper_parts
from streamcc.refinement.search import Refiner
from tests import slow
from tests.support import churned_snapshot, edge_snapshot, neighbour_sets, planted_graph, random_graph, run


def refined(graph, labels):
    refiner = Refiner(graph, labels, 0)
    run_searches("", refiner.search(), time_limit=None)
    return refiner.labels()


@pytest.mark.parametrize("objective", ["editing", "deletion"])
@pytest.mark.parametrize("seed", range(12))
def test_small_graphs_get_their_optimum(seed, objective):
    graph, deletion = random_graph(8, 0.25 + 0.05 * seed, seed), objective == "deletion"
    found = run(clusterer("auto", seed, {"objective": objective}), edge_snapshot(graph))
    neighbours = neighbour_sets(graph)
    assert found.lower_bound <= slow.optimum(neighbours, deletion) == slow.cost(neighbours, found.labels)
    assert not deletion or slow.cliques_only(neighbours, found.labels)


@pytest.mark.parametrize("deletion", [False, True])
def test_the_running_cost_is_true_and_never_rises(deletion):
    graph = planted_graph(120, 10, 0.7, 0.08, 0)
    refiner, costs = Refiner(graph, np.arange(120), 3, deletion), []
    for _ in itertools.islice(refiner.search(), 10):
        costs.append(refiner.cost)
        assert cost_of(graph, refiner.labels()) <= refiner.cost
        assert not deletion or slow.cliques_only(neighbour_sets(graph), refiner.labels())
    assert costs == sorted(costs, reverse=True)
    assert costs[-1] == slow.cost(neighbour_sets(graph), refiner.labels()) < graph.edges


def test_it_merges_and_splits_where_no_single_move_helps():
    planted = np.arange(120) // 60
    dense, apart = planted_graph(120, 60, 1, 0.55, 0), planted_graph(120, 60, 1, 0.42, 0)
    assert cost_of(dense, refined(dense, planted)) <= cost_of(dense, 0 * planted) < cost_of(dense, planted)
    assert (
        cost_of(apart, refined(apart, 0 * planted)) <= cost_of(apart, planted) < cost_of(apart, 0 * planted)
    )


@pytest.mark.parametrize("seed", range(5))
def test_combining_is_no_worse_than_either(seed):
    graph, rng = planted_graph(60, 4, 0.7, 0.01, seed), np.random.default_rng(seed)
    a, b = (np.arange(60) // 4 * 4 + rng.integers(2, size=(2, 60))).astype(np.int32)
    assert cost_of(graph, cheaper_parts(graph, a, b)) < min(cost_of(graph, a), cost_of(graph, b))


def test_a_time_limit_ends_once_the_optimum_is_proven():
    found = run(
        clusterer("auto", 0, {"time_limit": 3600}), edge_snapshot(planted_graph(40, 8, 0.97, 0.003, 0))
    )
    assert found.cost == found.lower_bound > 0


@pytest.mark.parametrize("method", ["pivot", "cm", "match-flip-pivot"])
@pytest.mark.parametrize(("limit", "where"), [(10**9, "memory"), (1000, "passes")])
def test_any_method_can_be_refined(method, limit, where):
    snapshot = edge_snapshot(planted_graph(100, 10, 0.8, 0.03, 0))
    plain = run(clusterer(method, 0, {}), snapshot)
    better = run(clusterer(method, 0, {"memory_limit": limit}, refine=True), snapshot)
    assert better.cost < plain.cost
    assert better.refinement == (where if method == "cm" else "memory")


def test_a_graph_over_the_limit_is_streamed_even_with_deletions():
    graph = planted_graph(100, 10, 0.9, 0.01, 0)
    for snapshot in edge_snapshot(graph), churned_snapshot(graph, 200):
        found = run(clusterer("auto", 0, {"memory_limit": 20_000}), snapshot)
        assert (found.refinement, found.lower_bound) == ("passes", None)
        assert found.cost == slow.cost(neighbour_sets(graph), found.labels)
        assert found.cost <= 1.1 * cost_of(graph, np.arange(100) // 10)
    with pytest.raises(InputError, match="cluster deletion works only in memory"):
        run(clusterer("auto", 0, {"memory_limit": 20_000, "objective": "deletion"}), snapshot)


def test_a_graph_without_edges_is_never_kicked(monkeypatch):
    budgets = []
    monkeypatch.setattr("streamcc.refinement.search.kick", lambda *a: (budgets.append(a[2]) or 0, a[2]))
    assert len(set(refined(random_graph(5, 0, 0), np.zeros(5, int)))) == 5
    assert not any(budgets)
