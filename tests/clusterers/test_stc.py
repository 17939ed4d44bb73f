import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

import streamcc
from streamcc.clusterers.stc import match_flip_pivot, stc_lp
from streamcc.clusterers.stc_rounding import budgets_of, deterministic_pivot, flipped
from streamcc.core.errors import InputError
from tests import slow
from tests.bounds.wedge_cases import GRAPHS, SMALL, only_cliques, optimum
from tests.support import edge_snapshot, neighbour_sets, run

FACTORS = [
    (match_flip_pivot, "editing", 6),
    (match_flip_pivot, "deletion", 4),
    (stc_lp, "editing", 4),
    (stc_lp, "deletion", 4),
]


def slow_flipped(neighbours, budgets):
    def distance(a, b):
        budget = budgets.get(frozenset((a, b)), 0)
        return budget if b in neighbours[a] else 1 - budget

    everyone = range(len(neighbours))
    return [{b for b in everyone if b != a and distance(a, b) < 0.5} for a in everyone]


def slow_deterministic_pivot(neighbours, derived, budgets):
    """Algorithm 5, with every ratio worked out afresh for each pivot."""
    left, pivots = set(range(len(neighbours))), {}

    def ratio(k):
        near = derived[k] & left
        cut = [(i, j) for i in near for j in (derived[i] & left) - near - {k}]
        joined = [(i, j) for i, j in itertools.combinations(near, 2) if j not in derived[i]]
        mistakes = sum(j in neighbours[i] for i, j in cut) + sum(j not in neighbours[i] for i, j in joined)
        budget = Fraction(sum(budgets.get(frozenset(pair), 0) for pair in cut + joined))
        return mistakes / budget if budget else math.inf if mistakes else 0

    while left:
        pivot = min(sorted(left), key=ratio)
        pivots |= dict.fromkeys(derived[pivot] & left | {pivot}, pivot)
        left -= pivots.keys()
    return [pivots[node] for node in range(len(neighbours))]


@pytest.mark.parametrize("density", [0.03, 0.4])
@pytest.mark.parametrize("name", GRAPHS)
def test_flipping_and_pivoting_equal_the_slow_versions(name, density):
    graph, rng = GRAPHS[name], np.random.default_rng(0)
    pairs = np.argwhere(np.triu(rng.random((graph.nodes, graph.nodes)) < density, 1))
    shares = rng.integers(1, 5, len(pairs)) / 4
    budgets = budgets_of(graph, pairs, shares)
    slow_budgets = dict(zip(map(frozenset, pairs.tolist()), shares.tolist(), strict=True))
    derived = flipped(graph, budgets)
    assert neighbour_sets(derived) == slow_flipped(neighbour_sets(graph), slow_budgets)
    expected = slow_deterministic_pivot(neighbour_sets(graph), neighbour_sets(derived), slow_budgets)
    assert deterministic_pivot(graph, derived, budgets).tolist() == expected


@pytest.mark.parametrize(("method", "objective", "factor"), FACTORS)
def test_the_factors_hold_against_the_optimum(method, objective, factor):
    for graph in SMALL:
        neighbours, snapshot = neighbour_sets(graph), edge_snapshot(graph)
        best = optimum(neighbours, objective == "deletion")
        fixed = run(method(0, objective, deterministic=True), snapshot)
        drawn = [run(method(seed, objective), snapshot) for seed in range(12)]
        for each in (fixed, *drawn):
            assert each.lower_bound <= best <= each.cost == slow.cost(neighbours, each.labels)
        assert fixed.cost <= factor * fixed.lower_bound
        assert sum(each.cost - factor * each.lower_bound for each in drawn) <= 0


@pytest.mark.parametrize(("method", "objective", "factor"), FACTORS)
@pytest.mark.parametrize("name", GRAPHS)
def test_deterministic_runs_keep_the_factor_whatever_the_seed(name, method, objective, factor):
    first, second = (
        run(method(seed, objective, deterministic=True), edge_snapshot(GRAPHS[name], shuffle=seed))
        for seed in (1, 2)
    )
    assert first.labels.tolist() == second.labels.tolist()
    assert first.lower_bound <= first.cost <= factor * first.lower_bound


@pytest.mark.parametrize("deterministic", [False, True])
@pytest.mark.parametrize("method", [match_flip_pivot, stc_lp])
def test_deletion_gives_only_cliques(method, deterministic):
    for seed, graph in enumerate(GRAPHS.values()):
        partition = run(method(seed, "deletion", deterministic), edge_snapshot(graph))
        assert only_cliques(neighbour_sets(graph), partition.labels)


@pytest.mark.parametrize("method", ["match-flip-pivot", "stc-lp"])
def test_an_unknown_objective_is_refused(method):
    with pytest.raises(InputError, match="objective can't be 'cliques'"):
        streamcc.cluster([("a", "b")], method=method, objective="cliques")
