import shutil

import numpy as np
import pytest

import streamcc
from streamcc.api.job import open_job
from streamcc.joins import join
from tests.support import blobs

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
