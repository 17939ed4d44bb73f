import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import streamcc
from streamcc.api.job import open_job
from streamcc.joins import join
from streamcc.joins.forecast import sampled_pairs
from tests.support import blobs, vector_nodes

ALL_LINK = np.random.default_rng(2).normal(size=(42000, 8)) + 5


def with_free(monkeypatch, free):
    usage = shutil.disk_usage(".")._replace(free=free)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)


def test_a_join_that_cannot_fit_is_refused_before_it_starts(monkeypatch):
    with_free(monkeypatch, 10**9)
    with pytest.raises(
        streamcc.SnapshotError, match=r"880,000,000 similar pairs, 14\.1 GB.* has 1\.0 GB free"
    ):
        streamcc.cluster(ALL_LINK, threshold=0.5)


@pytest.mark.parametrize(("spool", "free", "warned"), [(True, 10**12, True), (False, 0, False)])
def test_a_large_spool_is_warned_of(spool, free, warned, monkeypatch, caplog):
    with_free(monkeypatch, free)
    with open_job(ALL_LINK, None, 0.5, {"spool": spool}) as job:
        assert job.edges.expected_rows == pytest.approx(42000**2 / 2, rel=0.01)
    assert ("GB of temporary files" in caplog.text) == warned


def test_the_expected_edges_are_near_the_truth(monkeypatch):
    monkeypatch.setattr(join, "FEWEST_NODES", 0)
    with open_job(blobs(9000, 16, 300, 0.3, 0), None, 0.9, {}) as job:
        rows = sum(len(block) for shard in job.edges.shards for block in shard())
        assert job.edges.expected_rows == pytest.approx(rows, rel=0.1)


def test_few_vectors_with_many_pairs_are_refused_too(monkeypatch):
    with_free(monkeypatch, 10**9)
    with (
        open_job(ALL_LINK[:29000], None, 0.5, {}) as job,
        pytest.raises(streamcc.SnapshotError, match=r"420,000,000 similar pairs, 6\.7 GB"),
    ):
        _ = job.edges


def test_the_sample_is_timed_on_one_thread():
    seen = set()

    def tiles(*_):
        seen.update(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")
        return []

    with threadpool_limits(2, "blas"):
        sampled_pairs(vector_nodes(ALL_LINK[:20].astype("f4")), 100, SimpleNamespace(tiles=tiles))
    assert seen <= {1}
