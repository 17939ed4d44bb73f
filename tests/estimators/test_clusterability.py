import numpy as np
import pytest
from click.testing import CliRunner

import streamcc
from streamcc.cli import streamcc as command
from streamcc.core.budget import Budget, SpareRoom, metered
from streamcc.core.hashing import hash_keys
from streamcc.core.results import Range
from streamcc.engines.local import LocalEngine
from streamcc.estimators import held
from streamcc.estimators.ball_solver import centre_shares
from streamcc.estimators.balls import grow_balls
from streamcc.estimators.compose import estimate, findings
from streamcc.estimators.statistics import Total, Totals
from streamcc.oracles.adjacency import AdjacencyOracle
from streamcc.oracles.vectors import VectorOracle
from tests import slow
from tests.support import (
    MergingEngine,
    blobs,
    graph_of,
    list_nodes,
    neighbour_sets,
    node_snapshot,
    pairs_of,
    planted_graph,
    random_graph,
    star,
    vector_nodes,
)


def found(graph, budget, seed=0, method="c4approx", engine=None, by_key=True, passes=None):
    oracle = AdjacencyOracle(by_key)
    algorithm = estimate(method, oracle, graph.nodes, Budget.parse(budget), 15, 1, seed, passes)
    return (engine or LocalEngine(1)).run(algorithm, node_snapshot(list_nodes(graph), 5000))


def slow_ball(neighbours, centre, salt):
    draws = hash_keys(np.arange(len(neighbours), dtype=np.uint64), salt) >> np.uint64(7)
    near = sorted(neighbours[centre], key=draws.__getitem__)
    kept = {node for node, draw in enumerate(draws) if len(near) <= 32 or draw < draws[near[32]]}
    ball = [centre, *near[:32]]
    degree, size = len(ball) - 1, min(128, 16 * len(ball))
    for hop in (2, 3) if degree <= 16 else (2,):
        links = {node: count for node in kept - {*ball} if (count := len(neighbours[node] & {*ball}))}
        singles = 0.4 * (size - len(ball)) if hop == 2 else 1.5 * (len(ball) - degree - 1)
        line = sorted(links, key=lambda node: (-links[node], draws[node]))
        new = [node for i, node in enumerate(line) if links[node] > 1 or i < int(singles)][: size - len(ball)]
        ball += (
            new[: int(salt) % (len(new) + 1)]
            if hop == 3 and new == line and len(new) >= max(degree, 4)
            else new
        )
    return [[other in neighbours[node] for other in ball] for node in ball]


def matrix_of(ball):
    return np.unpackbits(ball.links.view(np.uint8), axis=1, bitorder="little")[: ball.size, : ball.size]


@pytest.mark.parametrize("room", [128, 2000])
@pytest.mark.parametrize("kind", ["keys", "lists", "vectors"])
@pytest.mark.parametrize("threshold", [0.5, 0.85])
def test_balls_are_those_of_the_slow_version_in_any_room(kind, room, threshold):
    vectors = blobs(900, 8, 12, 0.8, 0).astype(float)
    unit = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    graph = graph_of(900, np.argwhere(np.triu(unit @ unit.T >= threshold, 1)))
    oracle, nodes = AdjacencyOracle(kind == "keys"), list_nodes(graph)
    if kind == "vectors":
        oracle, nodes = VectorOracle("cosine", threshold), vector_nodes(vectors)
    centres, neighbours = graph.keys[np.diff(graph.bounds) > 0][:12], neighbour_sets(graph)
    algorithm = metered(grow_balls([oracle], [centres], SpareRoom(room), 0))
    (balls,), peak = MergingEngine().run(algorithm, node_snapshot(nodes, 400))
    assert peak <= room
    for centre, ball in zip(centres, balls, strict=True):
        assert matrix_of(ball).tolist() == slow_ball(neighbours, int(centre), ball.salt)


@pytest.mark.parametrize("seed", range(8))
def test_the_centres_shares_add_up_to_the_optimum(seed):
    graph = planted_graph(9, 3, 0.9, 0.2, seed)
    neighbours, degrees = neighbour_sets(graph), np.diff(graph.bounds)
    centres = np.repeat(graph.keys[degrees > 0], 40)
    growing = grow_balls([AdjacencyOracle(True)], [centres], SpareRoom(10_000), seed)
    links, sizes, salts = map(
        np.array, zip(*LocalEngine(1).run(growing, node_snapshot(list_nodes(graph)))[0], strict=True)
    )
    shares, _ = centre_shares(links, sizes, salts, np.zeros(len(sizes), bool))
    best = 1 - slow.optimum(neighbours) / graph.edges
    assert np.average(shares, weights=degrees[centres]) == pytest.approx(best, abs=0.04)


SHAPES = {
    "small clusters": planted_graph(3000, 6, 0.85, 0.0004, 0),
    "huge clusters": planted_graph(1200, 400, 0.8, 0.02, 0),
    "sparse noise": random_graph(3000, 0.003, 0),
    "dense noise": random_graph(1100, 0.5, 0),
    "star": star(3000),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_range_meets_the_proven_one(shape):
    graph = SHAPES[shape]
    proven = held.solved(graph, 0, 10**7)
    spans = [found(graph, 1000, seed).clusterability for seed in range(12)]
    assert all(each.low <= proven.high and proven.low <= each.high and not each.proven for each in spans)
    assert all(each.low <= each.value <= each.high < each.low + 0.3 for each in spans)
    assert proven.low - 0.03 < np.mean([each.value for each in spans]) < proven.high + 0.03


@pytest.mark.parametrize("method", ["c4approx", "simple-sampling", "asw-pivot"])
@pytest.mark.parametrize("work", [1, 10**6])
def test_a_graph_that_fits_gets_a_proven_range(method, work, monkeypatch):
    monkeypatch.setattr(held, "_WORK", work)  # so little that the graph counts as dense
    for seed in range(10):
        graph = random_graph(9, 0.45, seed)
        span, best = found(graph, 100, method=method).clusterability, slow.optimum(neighbour_sets(graph))
        assert span.proven
        assert span.value == span.low <= 1 - best / graph.edges <= span.high < 0.9


def test_a_graph_that_fits_but_has_too_many_edges_is_sampled(monkeypatch):
    proven = found(SHAPES["huge clusters"], 2000).clusterability
    monkeypatch.setattr(held, "MOST_EDGES", 50_000)
    span = found(SHAPES["huge clusters"], 2000).clusterability
    assert (proven.proven, span.proven) == (True, False)
    assert span.low < proven.value < span.high < span.low + 0.12


@pytest.mark.parametrize("method", ["simple-sampling", "asw-pivot"])
def test_a_uniform_sample_serves_where_its_nodes_have_enough_neighbours(method):
    proven = held.solved(SHAPES["huge clusters"], 0, 10**7)
    span = found(SHAPES["huge clusters"], 400, method=method).clusterability
    assert span.low < proven.value < span.high < span.low + 0.15


def test_a_few_pairs_without_a_mistake_are_not_clear_clusters():
    pairs = np.random.default_rng(0).integers(0, 20000, (60000, 2))
    result = streamcc.estimate(pairs, kind="edges", method="asw-pivot", budget="1%", seed=35)
    assert result.clusterability.low < 0.17 < 0.2 < result.clusterability.high
    assert "too wide for a verdict" in str(result).splitlines()[0]


def test_the_text_leads_with_the_figure_and_a_verdict():
    result = streamcc.estimate(np.array(pairs_of(SHAPES["sparse noise"])), kind="edges", budget=2000)
    lead = f"clusterability {result.clusterability}. The similar pairs hardly form clusters."
    assert str(result).splitlines()[0] == lead


@pytest.mark.parametrize("method", ["c4approx", "simple-sampling", "asw-pivot", "asw-sdd"])
def test_no_interval_passes_the_number_of_pairs(method):
    result = found(random_graph(200, 1, 0), 30, method=method)
    assert result.edges.high == 200 * 199 // 2 >= result.cost.high


@pytest.mark.parametrize("flags", [[], ["--k", "3"], ["--k", "15"]])
def test_k_is_not_ignored_in_silence(flags, tmp_path):
    np.savetxt(path := str(tmp_path / "star.txt"), pairs_of(star(9)), "%d")
    run = CliRunner().invoke(command, ["estimate", path, "--method", "asw-pivot", *flags])
    assert run.exit_code == 0
    assert ("--k does not apply" in run.stderr) == bool(flags)


@pytest.mark.parametrize("by_key", [False, True])
def test_looking_ahead_keeps_the_cost_and_the_passes_end_on_time(by_key):
    graph = graph_of(60_000, np.random.default_rng(0).integers(0, 60_000, (240_000, 2)))
    engines = LocalEngine(1), LocalEngine(1), LocalEngine(1)
    patient = found(graph, 2000, engine=engines[0], by_key=False, passes=np.inf)
    ahead = found(graph, 2000, engine=engines[1], by_key=by_key, passes=100)
    limited = found(graph, 2000, engine=engines[2], by_key=by_key)
    assert (ahead.cost, ahead.clusterability) == (patient.cost, patient.clusterability)
    assert engines[2].passes <= 25 < engines[0].passes > engines[1].passes
    assert limited.cost.value == pytest.approx(patient.cost.value, rel=0.005)


def test_a_sampled_bound_never_narrows_a_proven_range():
    proven = Range(value=0.5, low=0.5, high=0.6, proven=True)
    run = Totals(Total(1000), Total(500), Total(510, 4.0), clusterability=proven)
    assert findings([run], 100, True, 100, 100).clusterability == proven
