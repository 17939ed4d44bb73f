"""The edges of vectors: spooled, and through the approximate index."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamcc
from streamcc.api.job import open_job
from streamcc.core.census import TakeCensus
from streamcc.core.errors import InputError, SnapshotError
from streamcc.engines.local import LocalEngine
from streamcc.joins import join, stripes
from streamcc.joins.cells import Cells, nearest_cells
from streamcc.joins.probed import FindProbes
from streamcc.joins.staged import StagedVectors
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
    monkeypatch.setattr(stripes, "MOST_PAIRS", 500)
    return calls


@pytest.mark.parametrize("spool", [True, False])
def test_spooled_edges_are_derived_once(tmp_path, comparisons, spool):
    path = parquet(tmp_path / "v.parquet", VECTORS, np.arange(300))
    unit = VECTORS[:300].astype(float) / np.linalg.norm(VECTORS[:300].astype(float), axis=1)[:, None]
    with open_job(path, "cosine", 0.6, {"spool": spool, "spool_dir": tmp_path / "spool"}) as job:
        first = rows_of(job.edges)
        assert bool(list(tmp_path.glob("spool/*/edges*"))) == spool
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
        edges, append, room = job.edges, join.append, iter(range(20))

        def filling(path, table):
            if next(room, None) is None:
                raise SnapshotError("no space")
            return append(path, table)

        monkeypatch.setattr(join, "append", filling)
        assert rows_of(edges) == rows_of(edges) == expected
    assert caplog.text.count("no space") == 1


@pytest.mark.parametrize(("threshold", "spool"), [(-1, True), (0.5, True), (0.5, False)])
def test_probing_finds_just_the_pairs_that_share_a_cell(monkeypatch, threshold, spool):
    monkeypatch.setattr(stripes, "STRIPE_BYTES", 37 * 48)
    monkeypatch.setattr(sizes, "BLOCK_VECTORS", 16)
    vectors = VECTORS[:200]
    cells = Cells.train(vectors, 8, "cosine", 0)
    probes = cells.nearest(vectors, 3).tolist()
    unit = vectors.astype(float) / np.linalg.norm(vectors.astype(float), axis=1)[:, None]
    similar = np.argwhere(np.triu(unit @ unit.T >= threshold)).tolist()
    expected = {(a, b) for a, b in similar if probes[a][0] in probes[b] or probes[b][0] in probes[a]}
    snapshot, oracle = node_snapshot(vector_nodes(vectors), 30), VectorOracle("cosine", threshold)
    engine, find_probes = join.Folding(LocalEngine().fold), FindProbes(cells, 3)
    with join.joined(snapshot, oracle, engine, Reading(spool=spool), None, find_probes) as edges:
        assert rows_of(edges) == expected


def test_the_filter_of_a_large_index_loses_no_pair(monkeypatch):
    def found():
        with join.joined(snapshot, oracle, engine, Reading(), None, probes) as edges:
            return rows_of(edges)

    vectors = np.float32(VECTORS @ np.random.default_rng(0).normal(size=(12, 64)))
    snapshot, oracle = node_snapshot(vector_nodes(vectors), 1000), VectorOracle("cosine", 0.9)
    engine, probes = join.Folding(LocalEngine().fold), FindProbes(Cells.train(vectors, 8, "cosine", 0), 2)
    assert oracle.tuned(vector_nodes(vectors)).basis is not None
    plain = found()
    monkeypatch.setattr("streamcc.joins.probed._FILTERED_FROM", 0)
    assert len(plain) > len(vectors)
    assert found() == plain


@pytest.mark.parametrize("most", [10, 700, 10**6])
@pytest.mark.parametrize("probed", [False, True])
def test_a_stripe_with_too_many_pairs_is_cut_up(monkeypatch, most, probed):
    monkeypatch.setattr(stripes, "MOST_PAIRS", most)
    monkeypatch.setattr(join, "SMALL_SAMPLE", 1)  # which misses that the last hundred are all alike
    vectors, sizes_held = np.concatenate([VECTORS[:100], VECTORS[:100] / 50 + 9]), []

    def fold(current, snapshot, title):
        state = LocalEngine().fold(current, snapshot)
        if isinstance(current, stripes.StripePass) and len(current.held) > 1:
            sizes_held.append(sum(map(len, state.blocks or ())))
        return state

    unit = vectors.astype(float) / np.linalg.norm(vectors.astype(float), axis=1)[:, None]
    snapshot, oracle = node_snapshot(vector_nodes(vectors), 30), VectorOracle("cosine", 0.9)
    every_cell = FindProbes(Cells.train(vectors, 4, "cosine", 0), 4) if probed else None
    with join.joined(snapshot, oracle, join.Folding(fold), Reading(), oracle, every_cell) as edges:
        assert rows_of(edges) == set(map(tuple, np.argwhere(np.triu(unit @ unit.T >= 0.9)).tolist()))
        for block in (block for shard in edges.shards[1:] for block in shard()):
            assert block.scores == pytest.approx((unit[block.u] * unit[block.v]).sum(axis=1))
    assert max(sizes_held) <= most


@pytest.mark.parametrize("options", [{}, {"approximate": True}, {"objective": "weighted"}])
def test_a_join_resumes_from_its_last_stripe(tmp_path, monkeypatch, options):
    monkeypatch.setattr(stripes, "MOST_PAIRS", 30_000)
    folds, fold, allowed = [], LocalEngine.fold, 2

    def counted(self, current, snapshot, title=""):
        if isinstance(current, stripes.StripePass):
            if len(folds) == allowed:
                raise KeyboardInterrupt
            folds.append(current)
        return fold(self, current, snapshot, title)

    monkeypatch.setattr(LocalEngine, "fold", counted)
    with pytest.raises(KeyboardInterrupt):
        streamcc.cluster(VECTORS, threshold=0.8, checkpoint=tmp_path, **options)
    allowed = None
    resumed, both = streamcc.cluster(VECTORS, threshold=0.8, checkpoint=tmp_path, **options), len(folds)
    fresh = streamcc.cluster(VECTORS, threshold=0.8, **options)
    assert len(folds) == 2 * both > 4
    assert (resumed.cost, resumed.passes, resumed.table) == (fresh.cost, fresh.passes, fresh.table)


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


def test_vectors_larger_than_memory_can_be_mapped(tmp_path):
    with (path := tmp_path / "sparse").open("wb") as stream:
        stream.truncate(1 << 40)
    try:
        mapped = StagedVectors("", path, 1 << 20, np.arange(1 << 18, dtype=np.uint64), []).mapped()
        assert (mapped.nbytes, mapped[-1, -1]) == (1 << 40, 0)
    finally:
        path.unlink()


def test_an_index_error_in_the_join_is_not_taken_for_no_edges():
    def similar(a, b):
        if broken:
            raise IndexError("ours")
        return a @ b.T > 0

    broken = False
    with open_job(VECTORS[:20], similar, None, {}) as job:
        shards, broken = job.edges.shards, True
        with pytest.raises(IndexError, match="ours"):
            next(iter(shards), None)


@pytest.mark.parametrize("count", [1, 16, 17, 39])
def test_the_nearest_cells_are_those_of_a_stable_sort(count):
    draws = np.random.default_rng(0)
    products, halves = (np.float32(draws.integers(9, size=shape) / 7) for shape in ((50, 40), 40))
    halves[3] = np.inf  # a live index has closed this cell
    wanted = np.argsort(halves - products, axis=1, kind="stable")[:, :count]
    assert np.array_equal(nearest_cells(products, halves, count), wanted)


def test_a_few_nearest_cells_are_the_first_of_them_all():
    cells = Cells.train(VECTORS, 40, "cosine", 0)
    tied = Cells(cells.centre, cells.reach, np.repeat(cells.centroids, 2, axis=0))
    for count in 1, 3, 16:
        assert np.array_equal(tied.nearest(VECTORS, count), tied.nearest(VECTORS, 80)[:, :count])


@pytest.mark.parametrize("objective", ["editing", "weighted"])
def test_no_time_goes_to_a_bound_that_an_index_makes_void(objective, monkeypatch):
    for packer in "bounds.packers.BestStars", "bounds.cycles.CyclePacker":
        monkeypatch.delattr(f"streamcc.{packer}.search")
    result = streamcc.cluster(VECTORS, threshold=0.9, approximate=True, objective=objective)
    assert result.recall is not None
    assert result.lower_bound is None
