import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from scipy import sparse

from streamcc.api.job import open_job
from streamcc.clusterers.compose import clusterer
from streamcc.clusterers.methods import CLUSTERERS
from streamcc.core.census import TakeCensus
from streamcc.core.digest import DigestData
from streamcc.core.errors import InputError
from streamcc.labels.decisions import read_decisions

PAIRS = [("1", "2"), ("2", "b"), ("1", "b"), ("b", "4")]
VECTORS = np.random.default_rng(0).normal(size=(300, 4)).astype(np.float32)


def declaring(records=None, must=None):
    return read_decisions(records, None, must, None, None).declared


def listed(snapshot):
    rows = [
        ((min(u, v), max(u, v)), score)
        for shard in snapshot.shards
        for block in shard()
        for u, v, score in zip(
            block.u.tolist(),
            block.v.tolist(),
            [None] * len(block) if block.scores is None else block.scores.tolist(),
            strict=True,
        )
        if u != v
    ]
    assert len(dict(rows)) == len(rows)
    return dict(rows)


def products(a, b):
    return (a[:, None] * b).sum(axis=2)


@pytest.mark.parametrize("clean", [False, True])
@pytest.mark.parametrize("method", CLUSTERERS)
def test_declared_ids_get_clusters(method, clean):
    with open_job(PAIRS, None, None, {"assume_clean": clean}, declared=declaring(["z", "b", 9])) as job:
        partition = job.engine.run(clusterer(method, 0, {}, clean, clean, False), job.edges)
        assert job.order.to_pylist() == ["z", "b", "9", "1", "2", "4"]
    ids = partition.census.ids.to_pylist()
    assert sorted(ids) == ["1", "2", "4", "9", "b", "z"]
    assert np.count_nonzero(partition.labels == partition.labels[ids.index("z")]) == 1


def test_order():
    def order(source, threshold, declared):
        with open_job(source, None, threshold, {}, declared=declared) as job:
            return job.order and job.order.to_pylist()

    table = pa.table({"id": ["y", "x"], "vector": VECTORS[:2].tolist()})
    assert order(table, 0.5, declaring(["z", "x"])) == ["y", "x", "z"]
    assert order(nx.Graph(PAIRS), None, declaring(must=[("z", "b")])) == ["1", "2", "b", "4", "z"]
    assert order(PAIRS, None, declaring(must=[("z", "b")])) is None
    assert order(VECTORS, 0.5, declaring([2, 1])) is None


def test_a_checkpoint_notices_other_declared_ids(tmp_path):
    def run(records):
        with open_job(PAIRS, None, None, {"checkpoint": tmp_path}, declared=declaring(records)):
            pass

    run(["y", "z"])
    run(["z", "y"])
    for other in None, ["y"]:
        with pytest.raises(InputError, match="other data"):
            run(other)


def test_a_checkpoint_keeps_scored_edges_apart(tmp_path):
    for _ in range(2):
        with open_job(VECTORS, None, 0.9, {"checkpoint": tmp_path}, keep_scores=True) as job:
            both = job.edges, job.scored_edges(0).snapshot
            assert len({job.engine.fold(DigestData(), each) for each in both}) == 2


@pytest.mark.parametrize("spool", [True, False])
@pytest.mark.parametrize(
    ("similarity", "threshold", "margin"),
    [("cosine", 0.9, 0.025), ("cosine", 0.5, 0.05), ("dot", 3, 0.15), ("l2", 1, 0.05), (products, 3, 0.15)],
)
def test_scored_vectors(similarity, threshold, margin, spool):
    x = VECTORS.astype(float)
    unit = x / np.linalg.norm(x, axis=1, keepdims=True)
    truth = {"cosine": unit @ unit.T, "l2": -np.linalg.norm(x[:, None] - x, axis=2)}.get(similarity, x @ x.T)
    options = {"spool": spool}
    with open_job(
        VECTORS, similarity, threshold, options, keep_scores=True, declared=declaring(["z"])
    ) as job:
        scored = job.scored_edges(0)
        found = listed(scored.snapshot)
        assert found == listed(scored.snapshot)
        assert {pair for pair, score in found.items() if score >= scored.threshold} == set(listed(job.edges))
        assert len(job.engine.fold(TakeCensus(), scored.snapshot)) == len(VECTORS) + 1
    assert scored.margin == pytest.approx(margin)
    assert scored.recall is None
    above = np.argwhere(np.triu(truth >= scored.threshold - margin, 1))
    assert found == pytest.approx({(u, v): truth[u, v] for u, v in above.tolist()}, abs=1e-5)


def test_a_float32_score_reaches_its_threshold():
    def constant(a, b):
        return np.full((len(a), len(b)), 0.9, np.float32)

    with open_job(VECTORS[:2], constant, 0.9, {}, keep_scores=True) as job:
        assert listed(job.scored_edges(0).snapshot) == {(0, 1): 0.9}


def test_scores_from_an_index():
    vectors = np.random.default_rng(0).normal(size=(3000, 4)).astype(np.float32)
    with open_job(vectors, None, 0.99, {}, keep_scores=True, declared=declaring(["z"])) as job:
        scored, (edges, recall) = job.scored_edges(1, True), job.approximate_edges(1)
        found = listed(scored.snapshot)
        assert found.items() <= listed(job.scored_edges(1).snapshot).items()
        assert {pair for pair, score in found.items() if score >= 0.99} == set(listed(edges))
        assert 0.9 < scored.recall == recall <= 1
        assert {len(job.engine.fold(TakeCensus(), each)) for each in (edges, scored.snapshot)} == {3001}


@pytest.mark.parametrize(
    ("source", "options"),
    [
        ([(0, 1, 2.0), (1, 2, -1.0)], {"score_column": 3}),
        (sparse.csr_array([[0, 2.0, 0], [0, 0, -1], [0, 0, 0]]), {}),
        (nx.Graph([(0, 1, {"weight": 2}), (1, 2, {"weight": -1})]), {}),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_scored_pairs(source, options, sign):
    with open_job(source, None, 0.5, options | {"distance": sign < 0}, keep_scores=True) as job:
        snapshot, *rest = job.scored_edges(0)
        assert listed(snapshot) == {(0, 1): 2 * sign, (1, 2): -sign}
        assert rest == [sign / 2, None, None]


@pytest.mark.parametrize(
    ("source", "similarity", "threshold", "message"),
    [
        (PAIRS, None, 0, "--score-column"),
        (PAIRS, None, None, "--score-column"),
        (nx.Graph(PAIRS), None, 0, "--score-column"),
        (sparse.csr_array(np.ones((2, 2))), None, None, "Signed weights take --threshold 0"),
        (sparse.csr_array(np.ones((2, 2))), None, np.nan, "finite"),
        (VECTORS, lambda a, b: products(a, b) > 3, 0, "weights need scores"),
    ],
)
def test_refusals(source, similarity, threshold, message):
    with (
        pytest.raises(InputError, match=message),
        open_job(source, similarity, threshold, {}, keep_scores=True) as job,
    ):
        listed(job.scored_edges(0).snapshot)
