import csv
import json
import random
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner
from scipy import sparse
from scipy.io import mmwrite

import streamcc
from streamcc.cli import streamcc as command
from streamcc.live.settings import LiveSettings
from streamcc.live.tracker import Tracker
from streamcc.sources import sizes
from tests.support import blobs

SCORED = "--score-column", "score", "--threshold", 0.5


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments, input=None):
    return CliRunner().invoke(command, list(map(str, arguments)), input, catch_exceptions=False)


def follow(source, *flags, state="state"):
    """The result, with the clusters under "table" and what was said under "said"."""
    done = run("follow", source, "--state", state, "-o", "out.csv", "--json", *flags)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout) | {"table": table_of("out.csv"), "said": done.stderr}


def refused(source, *flags, code=2):
    before = stored()
    done = run("follow", source, "--state", "state", *flags)
    assert done.exit_code == code, done.output
    assert not before or stored()["state.log"] == before["state.log"]
    return done.stderr


def table_of(path):
    return dict(list(csv.reader(Path(path).read_text().splitlines()))[1:])


def stored():
    return {path.name: path.read_bytes() for path in Path("state").glob("*")}


def write(name, *lines):
    Path(name).write_text("".join(f"{line}\n" for line in lines))
    return name


def vectors_file(name, ids, vectors):
    pq.write_table(pa.table({"id": ids, "vector": list(np.float32(vectors))}), name)
    return name


def pairs_held():
    tracker = Tracker.open("state", None)
    tracker.close()
    graph = tracker.state.graph
    u, v = (graph.ids(ends).to_pylist() for ends in graph.ends(graph.pairs.alive()))
    return set(map(frozenset, zip(u, v, strict=True)))


@pytest.mark.parametrize(
    "flags", [SCORED, (*SCORED, "--distance"), (*SCORED, "--objective", "weighted", "--unlisted", 0.1)]
)
def test_night_by_night_the_graph_is_the_one_that_cluster_reads_from_all_rows(flags, monkeypatch):
    monkeypatch.setattr(sizes, "BLOCK_EDGES", 16)
    draws, names, rows, last = random.Random(str(flags)), [f"{'n' * (i % 2)}{i}" for i in range(16)], [], {}
    for _ in range(3):
        tonight = [
            (*draws.choices(names, k=2), draws.randint(0, 10) / 10, draws.choice(["insert"] * 3 + ["delete"]))
            for _ in range(40)
        ]
        last |= {frozenset(row[:2]): row[2:] for row in tonight if row[0] != row[1]}
        rows += (lines := [",".join(map(str, row)) for row in tonight])
        live = follow(write("tonight.csv", "u,v,score,op", *lines), *flags)
        write("all.csv", "u,v,score,op", *rows)
        batch = json.loads(run("cluster", "all.csv", *flags, "--json", "-o", "batch.csv").stdout)
        assert live["table"].keys() == table_of("batch.csv").keys()
        assert list(live)[:-2] == [*list(batch)[:-1], "moved", "gap"]
        for field in "nodes", "edges", "similarity", "threshold", "objective", "unlisted":
            assert live[field] == batch[field]
        scored = json.loads(run("score", "all.csv", "out.csv", *flags, "--json").stdout)
        assert live["cost"] == pytest.approx(scored["cost"])
        assert live["lower_bound"] <= batch["cost"] + 1e-9
        assert pairs_held() == {
            pair
            for pair, (score, op) in last.items()
            if op == "insert"
            and ("weighted" in flags or (score <= 0.5 if "--distance" in flags else score >= 0.5))
        }
        before = stored()
        assert follow("tonight.csv", *flags)["moved"] == 0
        assert stored() == before


@pytest.mark.parametrize("flags", [("--threshold", 0.9), ("--threshold", 0.9, "--objective", "weighted")])
def test_vectors_are_added_replaced_and_deleted(flags):
    vectors, ids = blobs(500, 8, 40, 0.3, 0), np.r_[0:300, 250:400, 0:50]
    first = follow(vectors_file("a.parquet", ids[:300], vectors[:300]), *flags)
    second = follow(vectors_file("b.parquet", ids[300:], vectors[300:]), *flags)
    assert second["moved"] == sum(second["table"][node] != old for node, old in first["table"].items()) > 0
    scored = json.loads(
        run("score", vectors_file("all.parquet", ids, vectors), "out.csv", *flags, "--json").stdout
    )
    assert (second["nodes"], second["edges"]) == (scored["nodes"], scored["edges"])
    assert second["cost"] == pytest.approx(scored["cost"], rel=1e-4)
    before = stored()
    assert follow("b.parquet", *flags)["table"] == second["table"]
    assert stored() == before
    assert follow("b.parquet", "--delete", *flags)["table"].keys() == set(map(str, range(50, 250)))
    assert "nothing is deleted" in follow("b.parquet", "--delete")["said"]
    assert follow(write("gone.csv", "id", 50, 51, "unknown"), "--delete")["nodes"] == 198
    piped = run("follow", "-", "--state", "state", "--delete", "--json", input="52\n53\n")
    assert json.loads(piped.stdout)["nodes"] == 196
    assert follow("a.parquet", "--delete")["table"] == {}


def test_pairs_and_nodes_are_deleted():
    follow(write("a.csv", "u,v", "a,b", "b,c", "a,c", "c,d", "x,y"))
    assert follow(write("b.csv", "u,v", "y,x", "q,r"), "--delete")["table"].keys() == set("abcd")
    assert follow(write("c.txt", "c"), "--delete")["table"].keys() == set("ab")
    assert follow(write("d.csv", "u,v,op", "a,b,delete"))["nodes"] == 0


@pytest.mark.parametrize("name", ["a.mtx", "a.npz"])
def test_a_matrix_replaces_stored_scores_by_the_higher_of_its_two_entries(name):
    for first, edges in (0.9, 2), (0.3, 1):
        matrix = sparse.csr_array([[0, first, 0], [0.2, 0, 0.1], [0, 0.9, 0]])
        (mmwrite if name == "a.mtx" else sparse.save_npz)(name, matrix)
        assert follow(name, "--score-column", "value", "--threshold", 0.5)["edges"] == edges


def test_a_clean_file_overrules_stored_pairs_and_may_be_empty():
    follow(write("a.csv", "u,v,score", "a,b,0.9", "c,d,0.9"), *SCORED, "--assume-clean")
    follow(write("b.csv", "u,v,score", "b,a,0.1", "d,e,0.9"), *SCORED, "--assume-clean")
    assert pairs_held() == {frozenset("cd"), frozenset("de")}
    assert follow(write("none.csv", "u,v"), "--assume-clean")["nodes"] == 5


def test_a_night_without_rows_changes_nothing():
    assert "is empty" in refused(write("none.csv", "u,v"))
    first = follow(write("a.csv", "u,v", "a,b"))
    assert follow("none.csv")["table"] == first["table"]
    assert follow(write("ids.csv", "id"), "--delete")["table"] == first["table"]


def test_a_bad_row_fails_the_night_or_is_skipped():
    follow(vectors_file("a.parquet", ["a"], [[1, 0]]), "--threshold", 0.9)
    bad = vectors_file("b.parquet", ["b", "c"], [[1, 0], [np.nan, 0]]), "--threshold", 0.9
    assert "holds NaN" in refused(*bad)
    result = follow(*bad, "--on-error", "skip")
    assert (result["nodes"], result["rejected"]) == (2, 1)
    assert "3 dimensions, not 2" in refused(vectors_file("c.parquet", ["d"], [[1, 0, 0]]), *bad[1:])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--threshold", 0.8), "threshold 0.9, not 0.8"),
        (("--similarity", "dot"), "similarity cosine, not dot"),
        (("--objective", "weighted"), "objective editing, not weighted"),
        (("--approximate",), "approximate off, not on"),
        (("--state", ""), "the name of the state folder is empty"),
        (("--seed", 1), "seed 0, not 1"),
        (("--window", "1h"), "--window is for following a topic"),
        (("--until-end",), "--until-end is for following a topic"),
        (("--port", 6066), "--port is for following a topic"),
        (("--allow-host", "x"), "--allow-host is for following a topic"),
        (("--schema-registry", "x"), "--schema-registry is for reading a topic"),
        (("-o", "a.parquet"), "it is an input"),
    ],
)
def test_flags_that_cannot_be_obeyed_are_refused(flags, message):
    follow(vectors_file("a.parquet", ["a"], [[1, 0]]), "--threshold", 0.9)
    assert message in refused("a.parquet", "--threshold", 0.9, *flags)


def test_sources_that_do_not_suit_the_state_are_refused():
    np.save("rows.npy", np.eye(3) + 0.5)
    assert "have no ids" in refused("rows.npy", "--threshold", 0.9, "--kind", "vectors")
    assert "holds no saved clusters" in refused(write("a.csv", "u,v", "a,b"), "--delete")
    assert not Path("state").exists()
    tracker = Tracker.open("state", LiveSettings("adjacency", topic="links"))
    tracker.save()
    assert "in use" in refused("a.csv", code=3)
    tracker.close()
    assert "topic links, not none" in refused("a.csv")
    assert "topic links, not none" in refused("a.csv", "--delete")
    vectors = vectors_file("a.parquet", ["a"], [[1, 0]])
    assert "holds edges without scores, not vectors" in refused(vectors, "--threshold", 0.9)


def test_init_adopts_ids_once():
    labels = write("labels.csv", "id,cluster", "a,mine", "b,mine", "c,c1", "x,-1", "y,-1")
    table = follow(write("a.csv", "u,v", "a,b", "x,y"), "--init", labels)["table"]
    assert table == {"a": "mine", "b": "mine", "x": "c2", "y": "c2"}
    assert follow(write("b.csv", "u,v", "c,d"), "--init", labels)["table"] == table | {"c": "c1", "d": "c1"}
    assert "has its cluster ids already" in refused(
        "b.csv", "--init", write("other.csv", "id,cluster", "a,x")
    )


def test_links_are_replaced_and_values_accumulate():
    one_per = "--one-per", "source", "--records"
    edges, apart = write("a.csv", "u,v", "a,b", "x,y"), write("apart.csv", "u,v", "x,y")
    records = write("r1.csv", "id,source", "a,1", "b,2", "x,1", "y,2", "lone,1")
    assert follow(edges, *one_per, records, "--cannot-link", apart)["clusters"] == 4
    later = write("b.csv", "u,v", "a,c", "b,c")
    assert "no record for 1 new node, such as 'c'" in refused(later, *one_per, records)
    table = follow(later, *one_per, write("r2.csv", "id,source", "c,1"))["table"]
    assert table["a"] != table["c"]
    assert table["x"] != table["y"]
    result = follow(later, "--cannot-link", write("apart.csv", "u,v"))
    assert result["table"]["x"] == result["table"]["y"]
    assert "0 pairs in place of 1 stored one" in result["said"]
    assert "no 'source' is known for 1 new node" in follow(write("c.csv", "u,v", "a,d"))["said"]


def test_splinks_ids_keep_their_spelling_from_night_to_night():
    header = "source_dataset_l,unique_id_l,source_dataset_r,unique_id_r"
    several, one = write("a.csv", header, "crm,1,web,1"), write("b.csv", header, "crm,1,crm,2")
    follow(several, "--one-per", "source_dataset", state="linked")
    table = follow(one, state="linked")["table"]
    assert table.keys() == {"crm-__-1", "crm-__-2", "web-__-1"}
    assert table["crm-__-1"] != table["crm-__-2"]
    assert follow(one)["table"].keys() == {"1", "2"}
    assert "several datasets" in refused(several)
    assert "the dataset 'web'" in refused(write("c.csv", header, "web,1,web,2"))


def test_the_memory_limit_leaves_the_last_state():
    follow(write("a.csv", "u,v", "a,b"), "--memory-limit", "2MB")
    large = write("b.csv", "u,v", *(f"{i},{i + 20_000}" for i in range(20_000)))
    assert "what was last saved is intact" in refused(large, "--memory-limit", "2MB", code=3)
    assert follow("a.csv")["nodes"] == 2


def test_the_memory_limit_stops_a_dense_batch_before_it_has_all_its_pairs():
    follow(vectors_file("a.parquet", ["a"], [[0, 1]]), "--threshold", 0.9)
    same = vectors_file("b.parquet", list(map(str, range(2000))), [[1, 0]] * 2000)
    assert "the pairs of one batch" in refused(same, "--threshold", 0.9, "--memory-limit", "2MB", code=3)
    assert follow("a.parquet", "--threshold", 0.9)["nodes"] == 1


def test_python_and_the_command_share_a_state():
    with streamcc.LiveClusters(threshold=0.9) as live:
        live.add(["a"], [[1, 0]])
        live.save("state")
    assert follow(vectors_file("b.parquet", ["b"], [[2, 0]]), "--threshold", 0.9)["table"] == {
        "a": "c1",
        "b": "c1",
    }
    assert streamcc.LiveClusters.load("state").remove(["a"]).moved == 0
