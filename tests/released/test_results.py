"""Results, clusters and records that users hold."""

import base64
import json
import pickle
import subprocess
import sys

import numpy as np
import pyarrow.parquet as pq
import pytest
from pydantic import BaseModel

import streamcc
from examples import verify
from streamcc.kafka import wire
from tests.kafka.support import Message, Outsider, rows_of
from tests.released.samples import EDGES, RELEASED, VECTORS

RESULTS = [
    "Bound",
    "Clustering",
    "Clustering-predicted",
    "Clustering-weighted",
    "Deduplication",
    "Embedded",
    "Estimate",
    "LiveEstimate",
    "Produced",
    "Score",
    "Sweep",
]


def unpickled(name):
    return pickle.loads((RELEASED / "results" / f"{name}.pickle").read_bytes())


def records(name):
    def data(text):
        return None if text is None else base64.b64decode(text)

    rows = map(json.loads, (RELEASED / "records" / f"{name}.base64.jsonl").read_text().splitlines())
    return [
        Message(data(row["value"]), data(row["key"]), tuple((k, data(v)) for k, v in row["headers"].items()))
        for row in rows
    ]


def within(stored, now):
    """Whether JSON has only gained fields."""
    if isinstance(stored, dict):
        return all(name in now and within(value, now[name]) for name, value in stored.items())
    if isinstance(stored, list):
        return len(stored) == len(now) and all(map(within, stored, now))
    return stored == now


def lacking_fields(value):
    """Unpickling doesn't give a model the fields that were added since."""
    if isinstance(value, BaseModel):
        yield from (name for name in type(value).model_fields if not hasattr(value, name))
        value = list(vars(value).values())
    for each in value if isinstance(value, list) else ():
        yield from lacking_fields(each)


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_opens_from_its_pickle_and_from_its_json(name):
    kind, text = getattr(streamcc, name.partition("-")[0]), (RELEASED / f"results/{name}.json").read_text()
    pickled, parsed = unpickled(name), kind.model_validate_json(text)
    assert type(pickled) is kind
    assert not list(lacking_fields(pickled))
    assert str(pickled) == str(parsed)
    for result in pickled, parsed:
        assert within(json.loads(text), json.loads(result.model_dump_json()))


@pytest.mark.parametrize("suffix", ["csv", "jsonl", "parquet"])
def test_a_pickled_clustering_writes_the_stored_clusters_and_they_are_read_back(suffix, tmp_path):
    clustering, stored = unpickled("Clustering"), RELEASED / "clusters" / f"edges.{suffix}"
    clustering.write(written := tmp_path / stored.name)
    content = pq.read_table if suffix == "parquet" else type(stored).read_bytes
    assert content(written) == content(stored)
    assert len(set(clustering.labels)) == clustering.clusters
    assert streamcc.score(EDGES, stored).cost == streamcc.score(EDGES, clustering).cost == clustering.cost


def test_a_pickled_deduplication_gives_and_writes_its_table(tmp_path):
    deduplication = unpickled("Deduplication")
    assert deduplication.table.to_pydict() == {
        "code": ["007", "008", "009"],
        "name": ["Café Müller", "Globex; Ltd", "CAFE MULLER"],
        "cluster": [1, 2, 1],
        "keep": [True, True, False],
    }
    deduplication.write(written := tmp_path / "firms.csv")
    rows = (
        "code;name;cluster;keep",
        "007;Café Müller;1;true",
        '008;"Globex; Ltd";2;true',
        "009;CAFE MULLER;1;false",
    )
    assert written.read_bytes().decode().split("\r\n") == [*rows, ""]


def test_pickled_live_changes_keep_their_tables():
    changes = unpickled("LiveChanges")
    assert type(changes) is streamcc.LiveChanges
    assert changes == streamcc.LiveClusters().link(["a"], ["é"])


def test_a_pickled_estimator_keeps_its_labels_and_fits_again():
    fitted, vectors = unpickled("CorrelationClustering"), np.load(VECTORS)
    assert type(fitted) is streamcc.CorrelationClustering
    assert fitted.get_params() == streamcc.CorrelationClustering(0.8).get_params()
    stored = fitted.labels_.tolist(), fitted.n_clusters_, fitted.cost_, fitted.lower_bound_
    fresh = streamcc.CorrelationClustering(0.8).fit(vectors)
    assert stored == (fresh.labels_.tolist(), fresh.n_clusters_, fresh.cost_, fresh.lower_bound_)
    assert fitted.fit_predict(vectors).tolist() == stored[0]


def test_pickled_predictors_predict():
    of_labels, of_graph = (
        streamcc.cluster(EDGES, method="cm", predictor=each).prediction for each in unpickled("Predictor")
    )
    assert of_labels == unpickled("Clustering-predicted").prediction
    assert of_graph.plain_cost == of_labels.plain_cost


def test_a_certificate_is_verified():
    script, proof = RELEASED.parents[1] / "examples/verify.py", RELEASED / "results/certificate-edges.jsonl"
    bound = streamcc.Bound.model_validate_json(proof.read_text().splitlines()[0]).lower_bound
    said = subprocess.run([sys.executable, script, EDGES, proof], capture_output=True, text=True, check=True)
    assert said.stdout.startswith(f"claimed {bound}, proven ")


@pytest.mark.parametrize("encoding", ["blocks", "json"])
@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("vectors", [("+", "0", [0.5, -1]), ("+", "1", [2, 0.25]), ("-", "0", None)]),
        ("edges", [("+", "a", "é"), ("+", "7", "007"), ("-", "a", "é")]),
    ],
)
def test_input_records_keep_their_meaning(kind, expected, encoding):
    assert rows_of(wire.decode(records(f"{kind}-{encoding}"), kind, "t, partition 0")) == expected


@pytest.mark.parametrize("encoding", ["blocks", "json"])
@pytest.mark.parametrize(("name", "sign"), [("scores", 1), ("distances", -1)])
def test_scored_records_keep_their_meaning(name, sign, encoding):
    stored = records(f"{name}-{encoding}")
    batches = list(wire.decode(stored, "edges", "t", wire.ScoreField("score", distance=sign < 0)))
    assert rows_of(batches) == [("+", "a", "é"), ("+", "7", "007"), ("+", "a", "7"), ("-", "a", "7")]
    assert [sign * score for batch in batches for score in batch.scores] == [0.93, 0.25, 0.5, 0.5]
    with pytest.raises(streamcc.InputError, match="--score-column score"):
        list(wire.decode(stored, "edges", "t"))


def test_estimates_records_reach_a_subscriber(topic_url, request):
    Outsider(topic_url + ".estimates").create().send(stored := records("estimates"))
    stream = streamcc.subscribe(topic_url, from_start=True)
    request.addfinalizer(stream.close)
    streamcc.produce(VECTORS, topic_url)
    streamcc.estimate(topic_url, threshold=0.8, publish=True)  # so that a skipped record can't make us wait
    received = []
    for record in stored:
        received.append(next(stream))
        assert within(json.loads(record.value), json.loads(received[-1].model_dump_json()))
    assert {getattr(each, "kind", None) for each in received} == {None, "quick", "full"}


def test_clusters_records_are_read_and_are_what_is_written_now(topic_url):
    stored, pairs = records("clusters"), [("a", "é"), ("7", "b")]
    old, new = (Outsider(topic_url + end).create(1, {"cleanup.policy": "compact"}) for end in ("", "-new"))
    old.send(stored)
    scored = streamcc.score(pairs, old.url, kind="edges")
    assert (scored.nodes, scored.clusters, scored.cost) == (4, 2, 0)
    for edges in [("a", "é"), ("7", "007")], pairs:
        streamcc.cluster(edges, kind="edges").write(new.url)
    assert [(each.value, each.key) for each in new.receive(len(stored))] == [each[:2] for each in stored]


def test_a_stored_certificate_of_cycles_is_verified(monkeypatch):
    files = RELEASED / "inputs" / "scores.txt", RELEASED / "results" / "certificate-cycles.jsonl"
    monkeypatch.setattr("sys.argv", ["verify", *map(str, files)])
    assert verify.main()
    assert streamcc.Bound.model_validate_json(files[1].read_text().splitlines()[0]).lower_bound > 0
