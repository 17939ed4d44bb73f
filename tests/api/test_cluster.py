import csv
import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamcc
from streamcc.api.result import Clustering, Prediction, check_target
from streamcc.labels.read import read_labels
from tests import slow
from tests.released.samples import RELEASED
from tests.support import blobs

AWKWARD = [
    "007",
    "7",
    "NA",
    "1e5",
    "-5",
    'a "b", c',
    "é\n",
    "=1+1",
    "'=1+1",
    "@x",
    "#y",
    "18446744073709551615",
]


def test_labels_follow_the_rows_of_an_array_and_have_the_reported_cost():
    vectors = np.round(blobs(150, 8, 10, 0.5, 0))
    result = streamcc.cluster(vectors, similarity="dot", threshold=6, method="pivot")
    neighbours = [set(np.flatnonzero(row >= 6)) - {i} for i, row in enumerate(vectors @ vectors.T)]
    assert result.cost == slow.cost(neighbours, result.labels)
    assert sorted(set(result.labels)) == list(range(result.clusters))


def test_a_cluster_is_named_by_its_best_connected_member(tmp_path):
    (tmp_path / "g.txt").write_text("a hub\nb hub\nc hub\na b\nb c\nd a\nd hub\nd c\nlone lone\n")
    names = (
        streamcc.cluster(tmp_path / "g.txt", method="pivot", seed=seed).table["cluster"] for seed in range(9)
    )
    assert {frozenset(each.to_pylist()) for each in names if len(each.unique()) == 2} >= {
        frozenset({"hub", "lone"})
    }


@pytest.fixture
def awkward(tmp_path):
    pq.write_table(pa.table({"id": AWKWARD, "vector": list(np.eye(len(AWKWARD)))}), tmp_path / "in.parquet")
    return streamcc.cluster(tmp_path / "in.parquet", threshold=0.5)


def test_ids_are_written_exactly(awkward, tmp_path):
    awkward.write(tmp_path / "out.parquet")
    awkward.write(tmp_path / "out.jsonl")
    rows = [json.loads(line) for line in (tmp_path / "out.jsonl").read_text().splitlines()]
    assert rows == pq.read_table(tmp_path / "out.parquet").to_pylist()
    assert sorted((row["id"], row["cluster"]) for row in rows) == sorted((each, each) for each in AWKWARD)


def test_csv_keeps_formulas_as_text(awkward, tmp_path):
    awkward.write(tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="") as stream:
        ids = {row["id"] for row in csv.DictReader(stream)}
    assert ids == {"'" + each if each in ("=1+1", "'=1+1", "@x") else each for each in AWKWARD}


def test_a_failed_write_leaves_the_old_file_alone(awkward, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(streamcc.InputError, match="No space left"):
        awkward.write(tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.parquet", "out.csv"]


@pytest.mark.parametrize("name", ["clusters.csv", "clusters.jsonl", "clusters.parquet"])
def test_output_equals_the_stored_sample_and_is_read_back(tmp_path, name):
    pq.write_table(pa.table({"u": AWKWARD[::2], "v": AWKWARD[1::2]}), tmp_path / "in.parquet")
    result, stored = streamcc.cluster(tmp_path / "in.parquet"), RELEASED / "clusters" / name
    result.write(tmp_path / name)
    content = pq.read_table if name.endswith("parquet") else Path.read_bytes
    assert content(tmp_path / name) == content(stored)
    labels = read_labels(stored)
    assert pa.table({"id": labels.ids, "cluster": labels.clusters}) == result.table


@pytest.mark.parametrize(
    ("name", "message"), [("out.xlsx", "must end in one of"), ("none/out.csv", "there is no folder")]
)
def test_a_target_is_checked_without_writing(tmp_path, name, message):
    check_target(tmp_path / "out.csv")
    with pytest.raises(streamcc.InputError, match=message):
        check_target(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_the_result_says_whether_the_prediction_won(awkward):
    assert awkward.model_dump()["prediction"] is None
    choice = Prediction(winner="predicted", plain_cost=1200, predicted_cost=30, exact=False)
    result = Clustering.model_validate(awkward.model_dump() | {"prediction": choice})
    assert "The predicted clustering won: the cost is about 30 with the predictor and about 1,200" in str(
        result
    )


def test_a_tilde_is_the_home_folder_in_every_path(tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    (home / "edges.txt").write_text("1 2\n")
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.chdir(tmp_path)
    streamcc.cluster("~/edges.txt", method="pivot", spool_dir="~/spool").write("~/clusters.csv")
    assert {path.name for path in home.iterdir()} == {"edges.txt", "spool", "clusters.csv"}
