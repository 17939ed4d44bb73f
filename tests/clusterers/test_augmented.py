"""The learning-augmented clusterers against the paper's pseudocode, with the same ranks and coins."""

import itertools

import numpy as np
import pytest

from streamcc.clusterers import augmented, augmented_rounding
from streamcc.clusterers.cklpu import cklpu
from streamcc.clusterers.cm import cm
from streamcc.clusterers.predictors.kinds import NEVER, Embeddings, Function, Groups
from streamcc.core.hashing import hash_pair, ranks_of, salt, uniform
from streamcc.engines.local import LocalEngine
from tests import slow
from tests.support import (
    AUGMENTED,
    MergingEngine,
    blobs,
    churned_snapshot,
    clique,
    edge_snapshot,
    graph_of,
    neighbour_sets,
    planted_graph,
    run,
)

NODES = 120
KEYS = np.arange(NODES, dtype=np.uint64)
GRAPH = planted_graph(NODES, 12, 0.8, 0.06, 0)


def rounded(graph, d, seed, candidates):
    """G′. A pair with no prediction stays as it is."""
    neighbours, linked = neighbour_sets(graph), [set() for _ in range(graph.nodes)]
    for u, v in itertools.combinations(range(graph.nodes), 2):
        x, edge = d[u, v], v in neighbours[u]
        if np.isnan(x):
            p = 0 if edge else 1
        elif edge:
            p = 0 if x < 0.19 else 1 if x > 0.5095 else ((x - 0.19) / (0.5095 - 0.19)) ** 2
        else:
            p = x if candidates[u, v] else 1
        if uniform(np.uint64(hash_pair(graph.keys[u], graph.keys[v], salt(seed, "rounding")))) > p:
            linked[u].add(v)
            linked[v].add(u)
    return linked


def algorithm_7(linked, ranks, k):
    labels, pivots = list(range(len(linked))), set()
    for u in np.argsort(ranks).tolist():
        queue = sorted(linked[u] | {u}, key=lambda v: ranks[v])[:k]
        for v in [v for v in queue if v in pivots or v == u][:1]:
            labels[u] = v
            pivots.add(v)
    return labels


def algorithm_6(linked, degrees, ranks, truncation):
    labels, nodes = {}, len(linked)
    for t, u in enumerate(np.argsort(ranks).tolist(), 1):
        labels |= {v: v for v in range(nodes) if v not in labels and degrees[v] * t >= truncation * nodes}
        if u not in labels:
            labels |= dict.fromkeys((linked[u] | {u}) - labels.keys(), u)
    return [labels[v] for v in range(nodes)]


def from_matrix(d):
    return Function(lambda a, b: d[a.astype(int), b.astype(int)])


def case(kind):
    """A predictor, all its dissimilarities, and its candidates."""
    if kind == "function":
        d = np.random.default_rng(0).random((NODES, NODES)) ** 0.3
        return from_matrix(d), d, np.zeros(d.shape, bool)
    if kind == "labels":
        groups = np.arange(NODES) // 10
        near = groups[:, None] == groups
        predictor, d = Groups("test", KEYS[:-9], True, groups[:-9], 0.45), np.where(near, 0.45, 0.55)
    else:
        vectors = blobs(NODES, 8, 6, 0.7, 0)
        unit = vectors / np.linalg.norm(vectors.astype(float), axis=1, keepdims=True)
        vectors[5], unit[5] = 0, np.nan
        predictor, d = Embeddings("test", KEYS[:-9], True, vectors[:-9]), np.clip(1 - unit @ unit.T, 0, 1)
        near = d <= NEVER
    d[-9:] = d[:, -9:] = np.nan
    return predictor, d, near


@pytest.fixture
def predicted(monkeypatch):
    """Runs a method and gives its predicted clustering, whether or not that wins."""

    def second(census, plain, predicted, sparsifiers):
        return predicted.tolist()
        yield

    monkeypatch.setattr(augmented, "_cheaper", second)
    return lambda algorithm, snapshot, engine=None: (engine or LocalEngine()).run(algorithm, snapshot)


@pytest.mark.parametrize("all_pairs", [True, False])
@pytest.mark.parametrize("kind", ["function", "labels", "embeddings"])
@pytest.mark.parametrize("seed", range(3))
def test_both_equal_the_pseudocode(predicted, monkeypatch, seed, kind, all_pairs):
    monkeypatch.setattr(augmented_rounding, "ALL_PAIRS", NODES if all_pairs else NODES - 1)
    monkeypatch.setattr(augmented_rounding, "BATCH", [50, 1000, 10**6][seed])
    predictor, d, near = case(kind)
    linked, ranks = rounded(GRAPH, d, seed, near | all_pairs), ranks_of(KEYS, seed)
    for k, engine in [(1, None), (2, MergingEngine()), (4, None)]:
        algorithm = AUGMENTED["cm"](seed, predictor, False, False, k)
        assert predicted(algorithm, edge_snapshot(GRAPH, 90, 3, k), engine) == algorithm_7(linked, ranks, k)
    for truncation in (1.5, 12):
        algorithm = AUGMENTED["cklpu"](seed, predictor, False, True, truncation)
        expected = algorithm_6(linked, np.diff(GRAPH.bounds), ranks, truncation)
        assert predicted(algorithm, churned_snapshot(GRAPH, 200)) == expected


def test_contrary_pairs_beyond_the_queues_are_looked_up_unless_passes_are_limited(predicted, caplog):
    graph, d = planted_graph(NODES, NODES, 0.9, 0, 0), np.full((NODES, NODES), 0.6)
    expected = algorithm_7(rounded(graph, d, 0, d > 0), ranks_of(KEYS, 0), 2)
    for single_pass in (False, True):
        engine, algorithm = MergingEngine(), AUGMENTED["cm"](0, from_matrix(d), single_pass, False, 2)
        assert (predicted(algorithm, edge_snapshot(graph), engine) == expected) != single_pass
        assert (engine.passes == 1) == ("--no-single-pass" in caplog.text) == single_pass


@pytest.mark.parametrize("method", AUGMENTED)
@pytest.mark.parametrize("single_pass", [False, True])
def test_a_good_predictor_wins_in_the_promised_passes(method, single_pass):
    graph, engine = planted_graph(300, 100, 0.95, 0.05, 0), LocalEngine()
    groups = np.arange(300) // 100
    snapshot = churned_snapshot(graph, 300) if method == "cklpu" and single_pass else edge_snapshot(graph)
    predictor = Groups("test", graph.keys, False, groups, 0.0)
    found = engine.run(AUGMENTED[method](1, predictor, single_pass, True), snapshot)
    choice, best = found.prediction, slow.cost(neighbour_sets(graph), groups)
    assert (choice.winner, choice.exact) == ("predicted", not single_pass)
    assert engine.passes == 2 - single_pass
    assert slow.cost(neighbour_sets(graph), found.labels) == best
    assert choice.predicted_cost == pytest.approx(best, rel=0.2 * single_pass)


@pytest.mark.parametrize("method", AUGMENTED)
def test_a_bad_predictor_leaves_the_plain_clustering(method):
    plain = run({"cm": cm, "cklpu": cklpu}[method](3), edge_snapshot(GRAPH))
    found = run(
        AUGMENTED[method](3, from_matrix(np.zeros((NODES, NODES))), False, False), edge_snapshot(GRAPH)
    )
    assert np.array_equal(found.labels, plain.labels)
    assert found.cost == found.prediction.plain_cost == slow.cost(neighbour_sets(GRAPH), plain.labels)
    assert found.prediction.predicted_cost == NODES * (NODES - 1) // 2 - GRAPH.edges


@pytest.mark.parametrize("method", AUGMENTED)
@pytest.mark.parametrize("single_pass", [False, True])
@pytest.mark.parametrize("graph", [clique(9), graph_of(1, [])])
def test_a_tie_goes_to_the_plain_clustering(method, single_pass, graph):
    found = run(AUGMENTED[method](0, from_matrix(np.zeros((9, 9))), single_pass, True), edge_snapshot(graph))
    expected = {"winner": "plain", "plain_cost": 0, "predicted_cost": 0, "exact": not single_pass}
    assert found.prediction.model_dump() == expected
