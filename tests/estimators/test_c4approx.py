"""Each part of C4Approx against its slow version."""

import numpy as np
import pytest

from streamcc.core.budget import metered
from streamcc.core.hashing import ranks_of
from streamcc.core.oracle import Separate
from streamcc.core.passes import once
from streamcc.estimators.degrees import CountDegrees, WeighNodes
from streamcc.estimators.overlap import overlaps
from streamcc.estimators.pivot_search import PivotSearch
from streamcc.estimators.reference import ALONE, OPEN, Reference
from streamcc.estimators.statistics import Total, expansion, total
from streamcc.estimators.wedge_bound import exact_bound
from streamcc.oracles.adjacency import AdjacencyOracle
from streamcc.sketches.samples import priorities
from tests import slow
from tests.support import list_nodes, neighbour_sets, node_snapshot, random_graph, run

ORACLE = AdjacencyOracle()


class Case:
    def __init__(self, seed, k, top=20):
        self.graph = random_graph(150, 0.02 * (seed + 1), seed)
        self.neighbours, self.nodes = neighbour_sets(self.graph), list_nodes(self.graph)
        self.ranks = ranks_of(self.graph.keys, seed)
        self.top, self.rest = np.split(np.argsort(self.ranks), [top])
        self.reference = Reference.build(self.nodes.take(self.top), Separate([ORACLE]), k, seed)
        self.snapshot = node_snapshot(self.nodes, 40)


@pytest.mark.parametrize("k", [1, 2, 3, 5, 15])
@pytest.mark.parametrize("seed", range(4))
def test_find_pivot_equals_algorithm_1(seed, k):
    case = Case(seed, k)
    for node, label in enumerate(case.reference.label(case.nodes)[0]):
        found = None if label == OPEN else node if label == ALONE else case.top[label]
        assert found == slow.find_pivot(case.neighbours, case.ranks, k, node, set(case.top))


@pytest.mark.parametrize("k", [1, 2, 3, 5, 15])
@pytest.mark.parametrize(("seed", "room", "referenced"), [(0, 600, True), (3, 600, False), (4, 30, True)])
def test_the_streaming_search_equals_pruned_pivot_in_any_room(seed, room, referenced, k):
    case = Case(seed, k)
    search = PivotSearch(ORACLE, k, seed, room, case.reference if referenced else None)
    truth = np.array(slow.pruned_pivot(case.neighbours, case.ranks, k))
    for queries in np.array_split(case.rest, 2):
        pivots, peak = run(metered(search.pivots(case.graph.keys[queries])), case.snapshot)
        assert pivots.tolist() == truth[queries].tolist()
        assert peak <= room


@pytest.mark.parametrize(("seed", "k"), [(0, 15), (2, 2), (4, 3)])
def test_mismatch_degrees_equal_algorithm_5(seed, k):
    case = Case(seed, k)
    weighed = run(once(WeighNodes.fitted(case.reference, case.nodes, 60)), case.snapshot)
    sample, labels = weighed.sample.nodes, weighed.sample.notes[:, 1].copy()
    (degrees,) = run(once(CountDegrees(case.reference, sample, labels[None])), case.snapshot)
    pivots = [slow.find_pivot(case.neighbours, case.ranks, k, node, set(case.top)) for node in range(150)]
    for row, u in enumerate(sample.keys.tolist()):
        touching_a = [v for v in range(150) if v != u and (pivots[u], pivots[v]) != (None, None)]
        wrong = sum((v in case.neighbours[u]) != (pivots[u] == pivots[v]) for v in touching_a)
        assert degrees.mismatches(labels, weighed.sizes[0])[row] == wrong
        in_b = case.neighbours[u] - set(touching_a)
        assert degrees.open[row] == len(in_b)
        assert not in_b or degrees.picks[row, 1] in in_b


def test_overlaps_equal_set_operations():
    case = Case(4, 1)
    a, b = case.graph.keys[np.random.default_rng(0).integers([[0], [10]], [[10], [30]], (2, 80))]
    overlap = run(overlaps(a, b, ORACLE, 0), case.snapshot)
    for row, (x, y) in enumerate(zip(a.tolist(), b.tolist(), strict=True)):
        assert overlap.common[row] == len(case.neighbours[x] & case.neighbours[y])
        for side, (one, other) in enumerate([(x, y), (y, x)]):
            only = case.neighbours[one] - case.neighbours[other] - {other}
            assert overlap.only[row, side] == len(only)
            assert overlap.picks[row, side] in only


@pytest.mark.parametrize("seed", range(12))
def test_the_wedge_bound_equals_its_definition_and_never_exceeds_the_optimum(seed):
    small, large = random_graph(7, 0.2 + seed / 20, seed), random_graph(40, 0.2, seed)
    assert exact_bound(*large[1:]) == pytest.approx(slow.wedge_bound(neighbour_sets(large)))
    assert exact_bound(*small[1:]) <= slow.optimum(neighbour_sets(small)) + 1e-9


def test_a_weighted_sample_is_unbiased_and_knows_its_variance():
    rng = np.random.default_rng(0)
    weights = np.ceil(rng.pareto(1.2, 2000) * 3)
    values, keys = rng.poisson(weights**0.8), np.arange(2000, dtype=np.uint64)
    totals = []
    for seed in range(1500):
        rows = np.argsort(priorities(keys, weights, seed, "test"))[:100]
        totals.append(total(values[rows], expansion(weights[rows], weights.sum())))
    estimates, variances, _ = np.array(totals).T
    assert abs(estimates.mean() - values.sum()) < 3 * estimates.std() / np.sqrt(1500)
    assert variances.mean() == pytest.approx(estimates.var(), rel=0.15)


def test_an_interval_is_a_point_only_when_nothing_was_sampled_away():
    assert Total(12).interval().model_dump() == {"value": 12, "low": 12, "high": 12}
    nothing_seen = total(np.zeros(50), np.full(50, 20.0)).interval()
    assert (nothing_seen.low, nothing_seen.value) == (0, 0)
    assert nothing_seen.high >= 3 * 20
