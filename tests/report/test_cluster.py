"""`cluster --report` on each kind of source."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import streamcc
from streamcc.cli import streamcc as cli
from tests.report.pages import clusters_of, data_of, near_of

SCORES = "u,v,p\na,b,0.9\nc,d,0.6\nb,c,0.48\nd,e,0.1\n"
SCORED = {"score_column": "p", "threshold": 0.5}


@pytest.fixture(autouse=True)
def page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pairs.csv").write_text(SCORES)
    return tmp_path / "r.html"


@pytest.mark.parametrize("objective", ["editing", "weighted"])
@pytest.mark.parametrize("distance", [False, True])
def test_scored_pairs(page, objective, distance):
    frame, shown = pd.read_csv("pairs.csv"), (lambda p: round(1 - p, 2)) if distance else (lambda p: p)
    frame["p"] = frame.p.map(shown)
    streamcc.cluster(frame, **SCORED, distance=distance, objective=objective, report=page)
    data = data_of(page)
    assert [set(each) for each in clusters_of(data)] == [{"c", "d"}, {"a", "b"}]
    assert near_of(data) == [({"b", "c"}, shown(0.48)), ({"d", "e"}, shown(0.1))]
    assert [0.5, 3] in data["curve"]


@pytest.mark.parametrize("objective", ["editing", "weighted"])
def test_vectors_keep_their_clusters_and_their_checkpoint(page, objective):
    angles = np.arccos(0.88) + np.array([-np.arccos(0.88), 0, 0.1, 2, 2.3])
    options = {"threshold": 0.9, "objective": objective, "checkpoint": "saved"}
    vectors = np.c_[np.cos(angles), np.sin(angles)]
    plain = streamcc.cluster(vectors, **options)
    reported = streamcc.cluster(vectors, **options, report=page)
    assert (reported.table, reported.passes) == (plain.table, plain.passes)
    assert [set(each) for each in clusters_of(data_of(page))] == [{"3", "4"}, {"1", "2"}]
    assert near_of(data_of(page)) == [({"0", "1"}, 0.88)]


@pytest.mark.parametrize("method", ["auto", "pivot"])
def test_plain_edges_have_no_curve(page, method):
    cliques = [(a + k, b + k) for k in (0, 10) for a in range(8) for b in range(a)]
    streamcc.cluster(np.array([*cliques, (0, 10), (20, 21)]), kind="edges", method=method, report=page)
    assert near_of(data_of(page)) == [({"0", "10"}, None)]
    assert set(clusters_of(data_of(page))[-1]) == {"20", "21"}
    assert "no threshold curve, as the pairs have no scores" in page.read_text("utf-8")


def test_infinite_scores_stay_off_the_curve(page):
    page.with_name("pairs.csv").write_text(SCORES + "e,f,inf\na,f,-inf\n")
    streamcc.cluster("pairs.csv", **SCORED, report=page)
    curve = data_of(page)["curve"]
    assert (curve[0][0], curve[-1]) == (0.1, [0.9, 4])


def test_a_deleted_edge_is_no_evidence(page):
    page.with_name("log.csv").write_text("u,v,op\n1,2,insert\n3,4,insert\n2,3,insert\n2,3,delete\n")
    streamcc.cluster("log.csv", assume_clean=True, method="cklpu", report=page)
    assert (len(clusters_of(data_of(page))), near_of(data_of(page))) == (2, [])


def test_standard_input_is_read_once(page, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(SCORES.encode())))
    streamcc.cluster("-", **SCORED, report=page)
    assert len(clusters_of(data_of(page))) == 2
    assert "only under --objective weighted" in page.read_text("utf-8")


@pytest.mark.kafka
def test_a_topic(page, topic_url):
    result = CliRunner().invoke(cli, ["produce", "pairs.csv", topic_url, "--scores", "--score-column", "p"])
    assert result.exit_code == 0, result.output
    streamcc.cluster(topic_url, score_column="score", threshold=0.5, report=page)
    assert near_of(data_of(page))[0] == ({"b", "c"}, 0.48)


@pytest.mark.parametrize("form", ["frame", "r.parquet", "r.jsonl"])
def test_records_give_the_cells(page, form):
    frame = pd.DataFrame({"zip": ["007", "x", None, "1"], "id": list("bbaz"), "v": [[0.5] * 20] * 4})
    frame.to_parquet("r.parquet"), frame.to_json("r.jsonl", orient="records", lines=True)
    streamcc.cluster("pairs.csv", **SCORED, records=frame if form == "frame" else form, report=page)
    cells = {name: cells for name, cells, *_ in data_of(page)["rows"]}
    assert [cells[name] for name in "abc"] == [["", "[20 numbers]"], ["007", "[20 numbers]"], ["", ""]]
    assert cells["z"][0] == "1"


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--report pairs.csv", "it is an input"),
        ("--report link.html", "it is the input"),
        ("--report old.html --init old.html", "it is an input"),
        ("--report old.html --must-link old.html", "it is an input"),
        ("--report out.html -o out.csv", "a name of its own"),
        ("--report page.csv", "must end in .html"),
        ("--report nowhere/r.html", "no folder"),
        ("--report r.html --method cm --single-pass", "leave out --single-pass"),
    ],
)
def test_it_is_refused_before_the_work(page, flags, complaint):
    page.with_name("old.html").write_text("id,cluster\n")
    page.with_name("link.html").symlink_to("pairs.csv")
    page.with_name("out.html").symlink_to("out.csv")
    result = CliRunner().invoke(cli, ["cluster", "pairs.csv", *flags.split()])  # its scores are not named
    assert result.exit_code == 2
    assert complaint in " ".join(result.output.split())


@pytest.mark.parametrize(("failure", "code"), [(KeyboardInterrupt, 130), (MemoryError, 3)])
def test_the_clusters_outlive_a_page_that_fails(page, monkeypatch, failure, code):
    def fail(*_):
        raise failure

    monkeypatch.setattr("streamcc.api.cluster_review.write_review", fail)
    words = "cluster pairs.csv --score-column p --threshold 0.5 -o out.csv --report r.html"
    assert CliRunner().invoke(cli, words.split()).exit_code == code
    assert pd.read_csv("out.csv").cluster.nunique() == 3
