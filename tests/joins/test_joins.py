"""The edges of vectors: spooled, and through the approximate index."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamcc.api.job import open_job
from streamcc.core.census import TakeCensus
from streamcc.core.errors import InputError, SnapshotError
from streamcc.joins import exact
from streamcc.joins.cells import Cells
from streamcc.joins.probed import probed_edges
from streamcc.oracles.vectors import VectorOracle
from streamcc.sources import sizes
from streamcc.sources.options import Reading
from tests.support import blobs, node_snapshot, vector_nodes

VECTORS = blobs(3000, 12, 150, 0.5, 0)


def rows_of(snapshot):
    blocks = [block for shard in snapshot.shards for block in shard()]
    pairs = [pair for b in blocks for pair in zip(b.u.tolist(), b.v.tolist(), strict=True)]
    rows = {(min(pair), max(pair)) for pair in pairs}
    assert len(rows) == len(pairs)
    return rows


def parquet(path, vectors, order):
    ids = [f"n{i}" if i % 3 else str(i) for i in order]
    pq.write_table(pa.table({"id": ids, "vector": list(vectors[order])}), path)
    return path


@pytest.fixture
def comparisons(monkeypatch):
    calls, tiles = [], VectorOracle.tiles
    monkeypatch.setattr(VectorOracle, "tiles", lambda *given: calls.append(1) or tiles(*given))
    monkeypatch.setattr(sizes, "BLOCK_VECTORS", 64)
    monkeypatch.setattr(sizes, "BLOCK_EDGES", 50)
    return calls


@pytest.mark.parametrize("spool", [True, False])
def test_spooled_edges_are_derived_once(tmp_path, comparisons, spool):
    path = parquet(tmp_path / "v.parquet", VECTORS, np.arange(300))
    unit = VECTORS[:300].astype(float) / np.linalg.norm(VECTORS[:300].astype(float), axis=1)[:, None]
    with open_job(path, "cosine", 0.6, {"spool": spool, "spool_dir": tmp_path / "spool"}) as job:
        abandoned = job.edges.shards[0]()
        assert len(next(abandoned)) == 64
        assert bool(list(tmp_path.glob("spool/*/edges*"))) == spool
        abandoned.close()
        assert not list(tmp_path.glob("spool/*/edges*"))
        first = rows_of(job.edges)
        comparisons.clear()
        assert rows_of(job.edges) == first
        assert bool(comparisons) != spool
        census, _ = job.engine.fold(TakeCensus(), job.edges).census()
    degrees = dict(zip(pq.read_table(path)["id"].to_pylist(), (unit @ unit.T >= 0.6).sum(1) - 1, strict=True))
    assert dict(zip(census.ids.to_pylist(), census.degrees, strict=True)) == degrees
    assert not list(tmp_path.glob("spool/*"))


def test_a_full_disk_only_costs_time(comparisons, monkeypatch, caplog):
    with open_job(VECTORS[:300], "cosine", 0.6, {"spool": False}) as job:
        expected = rows_of(job.edges)
    with open_job(VECTORS[:300], "cosine", 0.6, {}) as job:
        edges, append, room = job.edges, exact.append, iter(range(20))

        def filling(path, table):
            if next(room, None) is None:
                raise SnapshotError("no space")
            return append(path, table)

        monkeypatch.setattr(exact, "append", filling)
        assert rows_of(edges) == rows_of(edges) == expected
    assert caplog.text.count("no space") == 1


@pytest.mark.parametrize("threshold", [-1, 0.5])
def test_probing_finds_just_the_pairs_that_share_a_cell(monkeypatch, threshold):
    monkeypatch.setattr(sizes, "BLOCK_VECTORS", 16)
    vectors = VECTORS[:200]
    cells = Cells.train(vectors, 8, "cosine", 0)
    probes = cells.nearest(vectors, 3).tolist()
    unit = vectors.astype(float) / np.linalg.norm(vectors.astype(float), axis=1)[:, None]
    similar = np.argwhere(np.triu(unit @ unit.T >= threshold)).tolist()
    expected = {(a, b) for a, b in similar if probes[a][0] in probes[b] or probes[b][0] in probes[a]}
    snapshot, oracle = node_snapshot(vector_nodes(vectors), 30), VectorOracle("cosine", threshold)
    with probed_edges(snapshot, oracle, lambda block: cells.nearest(block, 3), Reading()) as edges:
        assert rows_of(edges) == expected


@pytest.mark.parametrize(
    ("metric", "threshold", "vectors"),
    [
        ("cosine", 0.8, VECTORS),
        ("dot", 14, VECTORS * (np.arange(3000) > 0)[:, None]),
        ("l2", 2.3, VECTORS + 1e4),
    ],
)
def test_the_index_finds_true_edges_and_reports_its_recall(metric, threshold, vectors):
    with open_job(vectors, metric, threshold, {}) as job:
        edges, recall = job.approximate_edges()
        found, exact = rows_of(edges), rows_of(job.edges)
    assert {(node, node) for node in range(3000)} < found < exact
    true = (len(found) - 3000) / (len(exact) - 3000)
    assert true > 0.95
    assert recall == pytest.approx(true, abs=0.02)


def test_the_order_of_records_changes_nothing(tmp_path, monkeypatch):
    results = []
    for shuffle, options in enumerate([{}, {"spool": False, "assume_clean": True}]):
        path = parquet(tmp_path / "v.parquet", VECTORS, np.random.default_rng(shuffle).permutation(3000))
        with open_job(path, "cosine", 0.8, options) as job:
            edges, recall = job.approximate_edges(5)
            census, _ = job.engine.fold(TakeCensus(), edges).census()
            assert set(census.ids.to_pylist()) == set(pq.read_table(path)["id"].to_pylist())
            results.append((rows_of(edges), recall))
        monkeypatch.setattr(sizes, "BLOCK_VECTORS", 211)
    assert results[0] == results[1]
    assert results[0][1] < 1


def test_neighbours_are_not_capped():
    vectors = np.concatenate([VECTORS[:1000], np.tile(VECTORS[-1], (1500, 1))])
    with open_job(vectors, "l2", 0, {}) as job:
        edges, recall = job.approximate_edges()
        assert edges is not job.edges
        census, _ = job.engine.fold(TakeCensus(), edges).census()
    assert (census.degrees.tolist(), recall) == ([0] * 1000 + [1499] * 1500, 1)


@pytest.mark.parametrize(("rows", "threshold"), [(1, 0.5), (2, 0.5), (50, 0.5), (3000, 1), (3000, -1)])
def test_all_pairs_are_compared_where_an_index_is_of_no_use(rows, threshold):
    with open_job(VECTORS[:rows], "cosine", threshold, {}) as job:
        assert job.approximate_edges() == (job.edges, None)


@pytest.mark.parametrize(
    ("source", "similarity", "threshold", "options", "message"),
    [
        (VECTORS[:9], lambda a, b: a @ b.T, 1, {}, "cosine, dot or l2"),
        (np.array([[1, 2]]), None, None, {"kind": "edges"}, "lists its similar pairs"),
    ],
)
def test_what_has_no_index_is_refused(source, similarity, threshold, options, message):
    with open_job(source, similarity, threshold, options) as job, pytest.raises(InputError, match=message):
        job.approximate_edges()
