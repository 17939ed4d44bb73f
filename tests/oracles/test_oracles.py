import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamcc.core.errors import InputError
from streamcc.core.memo import Memos
from streamcc.core.oracle import TILE_PAIRS
from streamcc.oracles.adjacency import AdjacencyOracle
from streamcc.oracles.function import FunctionOracle
from streamcc.oracles.projected import recalled
from streamcc.oracles.projection import shorten
from streamcc.oracles.vectors import VectorOracle
from tests.support import blobs, list_nodes, neighbour_sets, random_graph, vector_nodes


def verdicts(oracle, block, held):
    matrix, covered = np.zeros((len(block), len(held)), bool), 0
    for tile in oracle.tiles(block, held):
        assert tile.start == covered
        covered = tile.rows.stop
        for row, columns in enumerate(np.split(tile.columns, tile.bounds[1:-1]), tile.start):
            assert (np.diff(columns) > 0).all()
            matrix[row, columns] = True
    assert covered == len(block)
    return matrix


def scores(metric, vectors):
    """In float64, summed in the order of the dimensions. Larger is more similar."""
    x = vectors.astype(np.float64)
    if metric == "l2":
        return -np.sqrt(sum((column[:, None] - column) ** 2 for column in x.T))
    dots = sum(np.outer(column, column) for column in x.T)
    return dots if metric == "dot" else np.maximum(dots / np.sqrt(np.outer(*[dots.diagonal()] * 2)), -1)


def expected(metric, vectors, threshold):
    return (scores(metric, vectors) >= (-threshold if metric == "l2" else threshold)) & ~np.eye(
        len(vectors), dtype=bool
    )


@pytest.mark.parametrize("metric", ["cosine", "dot", "l2"])
@pytest.mark.parametrize("scale", [1e-9, 1, 1e12])
def test_the_filter_changes_no_verdict_even_at_the_threshold(metric, scale):
    rng = np.random.default_rng(0)
    vectors = (
        blobs(700, 10, 300, 0.2, 0) @ rng.normal(size=(10, 128)) + rng.normal(size=(700, 128)) / 9
    ) * scale
    vectors = vectors.astype(np.float32)
    nodes = vector_nodes(vectors)
    for place in (1500, 2001, 2600):  # each threshold is exactly the score of some pair
        threshold = abs(np.sort(scores(metric, vectors), axis=None)[-place])
        plain = VectorOracle(metric, threshold)
        tuned = plain.tuned(nodes)
        assert tuned.basis is not None
        truth = expected(metric, vectors, threshold)
        assert np.array_equal(verdicts(plain, nodes, nodes), truth)
        assert np.array_equal(verdicts(tuned, nodes, nodes), truth)
        rows = rng.permutation(700)[:33]
        assert np.array_equal(verdicts(tuned, nodes.take(rows), nodes), truth[rows])
        assert np.array_equal(verdicts(tuned, nodes, nodes.take(rows)), truth[:, rows])


@pytest.mark.parametrize(
    ("metric", "scale"), [("cosine", 1), ("cosine", 1e-41), ("cosine", 1e37), ("dot", 1), ("l2", 1)]
)
@pytest.mark.parametrize("room", [0, 1 << 20])
def test_a_replayed_block_is_projected_once_while_there_is_room(metric, scale, room, monkeypatch):
    vectors = (blobs(600, 8, 200, 0.1, 0) @ np.random.default_rng(0).normal(size=(8, 96)) / 4).astype("f4")
    vectors *= np.float32(scale)
    threshold = abs(np.sort(scores(metric, vectors), axis=None)[-2001])
    nodes, truth = vector_nodes(vectors), expected(metric, vectors, threshold)
    oracle = VectorOracle(metric, threshold).tuned(nodes)
    assert np.array_equal(verdicts(oracle, nodes, nodes), truth)
    monkeypatch.setattr("streamcc.core.memo.MEMO_BYTES", room)
    memos, projected = Memos(), []
    monkeypatch.setattr(
        "streamcc.oracles.vectors.shorten", lambda *given: projected.append(1) or shorten(*given)
    )
    for rows in [np.arange(300), np.r_[0, 301:600]] * 3:
        block = nodes.take(rows).remembering(memos)
        assert np.array_equal(verdicts(oracle, block, nodes), truth[rows])
    assert len(projected) == (2 if room else 6)


@given(
    st.sampled_from(["cosine", "dot", "l2"]),
    st.sampled_from([0, 0.5, 1, 2, 1e300]),
    st.sampled_from([1e-42, 1e-20, 0.1, 1, 1e14]),
    st.sampled_from([0, 1000]),
    st.integers(0, 1000),
)
def test_ties_and_extreme_sizes_get_the_float64_verdict(metric, threshold, scale, shift, seed):
    vectors = (np.random.default_rng(seed).choice([-1, 1, 2], (40, 3)) * scale + shift).astype(np.float32)
    nodes = vector_nodes(vectors)
    found = verdicts(VectorOracle(metric, threshold).tuned(nodes), nodes, nodes)
    assert np.array_equal(found, expected(metric, vectors, threshold))


@pytest.mark.parametrize(("metric", "threshold"), [("cosine", 1.0), ("l2", 0.0)])
def test_identical_vectors_are_similar_at_the_strictest_threshold(metric, threshold):
    nodes = vector_nodes(np.repeat(blobs(200, 384, 200, 1, 0), 2, axis=0))
    found = verdicts(VectorOracle(metric, threshold).tuned(nodes), nodes, nodes)
    assert np.argwhere(found).tolist() == [[row, row ^ 1] for row in range(400)]


def test_the_filter_is_off_where_it_would_pass_everything():
    nodes = vector_nodes(np.random.default_rng(0).normal(size=(1000, 128)))
    assert VectorOracle("cosine", 0.2).tuned(nodes).basis is None


def test_a_dense_patch_that_the_sample_missed_gets_the_same_verdicts():
    vectors = blobs(600, 64, 600, 0.1, 0)
    oracle = VectorOracle("cosine", 0.95).tuned(vector_nodes(vectors))
    assert oracle.basis is not None
    vectors[:400] = blobs(400, 64, 1, 0.22, 1)
    nodes = vector_nodes(vectors)
    assert np.array_equal(verdicts(oracle, nodes, nodes), expected("cosine", vectors, 0.95))


def test_tiles_stay_small_when_everything_is_similar():
    nodes = vector_nodes(blobs(3000, 4, 3, 1, 0))
    sizes = [len(tile.columns) for tile in VectorOracle("cosine", -1).tiles(nodes, nodes)]
    assert sum(sizes) == 3000 * 2999
    assert max(sizes) <= TILE_PAIRS


def test_adjacency_reads_the_neighbour_lists(monkeypatch):
    monkeypatch.setattr("streamcc.oracles.adjacency.TILE_PAIRS", 100)
    graph = random_graph(150, 0.5, 0)
    nodes, held = list_nodes(graph), np.random.default_rng(0).permutation(150)[:70]
    truth = [[other in others for other in held] for others in neighbour_sets(graph)]
    assert verdicts(AdjacencyOracle(), nodes, nodes.take(held)).tolist() == truth


def test_a_function_may_give_scores_or_verdicts():
    vectors = np.random.default_rng(0).integers(-3, 4, (300, 5))
    nodes, truth = vector_nodes(vectors), expected("dot", vectors, 4)
    assert np.array_equal(verdicts(FunctionOracle(lambda a, b: a @ b.T, 4), nodes, nodes), truth)
    assert np.array_equal(verdicts(FunctionOracle(lambda a, b: a @ b.T >= 4, None), nodes, nodes), truth)


@pytest.mark.parametrize(
    ("function", "threshold", "message"),
    [
        (lambda a, b: (a * b).sum(axis=1), 0, "shape"),
        (lambda a, b: a @ b.T * np.nan, 0, "NaN"),
        (lambda a, b: a @ b.T, None, "threshold"),
        (lambda a, b: a[:, :1] > b[:, 0], None, "not symmetric"),
    ],
)
def test_a_faulty_function_is_named_as_such(function, threshold, message):
    with pytest.raises(InputError, match=message):
        FunctionOracle(function, threshold).tuned(vector_nodes(blobs(20, 3, 2, 1, 0)))


def test_a_thread_does_not_undo_what_another_has_just_projected():
    nodes = vector_nodes(np.random.default_rng(0).normal(size=(20, 8)).astype("f4"))
    oracle = VectorOracle("cosine", 0.5, basis=np.diag(np.float32([1] * 7 + [0])))

    class Overtaken(Memos):
        def get(self, key):
            oracle._projected(nodes.remembering(None))

    assert recalled(nodes.remembering(Overtaken()), oracle.basis)
