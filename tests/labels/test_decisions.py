import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from click.testing import CliRunner

import streamcc
from streamcc.cli import streamcc as cli
from streamcc.core.errors import InputError
from streamcc.core.ids import keys_of
from streamcc.labels.compare import pairwise
from streamcc.labels.decisions import read_decisions

SPLINK = "source_dataset_l,unique_id_l,source_dataset_r,unique_id_r\n"


def decide(records=None, one_per=None, must=None, cannot=None, charset=None):
    return read_decisions(records, one_per, must, cannot, charset)


def text(*ids):
    return pa.array(ids, pa.large_string())


def pairs(keys):
    return sorted(map(sorted, keys.reshape(-1, 2).tolist()))


@pytest.fixture
def file(tmp_path):
    def write(content, name="given.csv", charset="utf-8"):
        (tmp_path / name).write_text(content, charset)
        return tmp_path / name

    return write


def test_nothing_given():
    assert not decide().constrained
    assert decide().declared(False) is None
    assert decide().constraints(text("a"), False).one_per is None
    assert not decide(["a"]).constrained
    assert decide(must=[]).constrained


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("r.csv", 'name,id,shop\n"x, y",b,s\nz,a,\nw,7,2\n'),
        ("r.csv", "unique_id;shop\nb;s\na; \n7;2\n"),
        ("r.tsv", "cluster_id\tsong_id\tshop\n1\tb\ts\n1\ta\t\n2\t7\t2\n"),
        ("r.txt", "id shop\nb s\na\n7 2\n"),
        ("r.jsonl", '{"id":"b","shop":"s"}\n{"id":"a","shop":null}\n{"id":7,"shop":2}\n'),
    ],
)
def test_records_in_files(file, caplog, name, content):
    decisions = decide(file(content, name), "shop")
    assert decisions.declared(False).to_pylist() == ["b", "a", "7"]
    one_per = decisions.constraints(text("7", "a", "b"), False).one_per
    assert one_per.keys.tolist() == keys_of(text("b", "7")).tolist()
    assert one_per.values.to_pylist() == ["s", "2"]
    assert "1 record has no value of 'shop'" in caplog.text


@pytest.mark.parametrize("name", ["r.csv", "r.txt"])
@pytest.mark.parametrize("content", ["b\na\n", "id\nb\na\n"])
def test_a_list_of_ids_in_a_file(file, name, content):
    assert decide(file(content, name)).declared(False).to_pylist() == ["b", "a"]


def test_records_in_objects(tmp_path):
    frame = pd.DataFrame({"id": [3, 1], "shop": [np.nan, 2]})
    frame.to_parquet(path := tmp_path / "r.parquet")
    for records in frame, frame.set_index("id"), pa.table(frame), path, frame.astype({"shop": "category"}):
        decisions = decide(records, "shop")
        assert decisions.declared(False).to_pylist() == ["3", "1"]
        assert decisions.constraints(text("1", "3"), False).one_per.values.to_pylist() == ["2"]
    for records in [3, "1"], frame["id"], np.array([3, 1]), range(3, 0, -2):
        assert decide(records).declared(False).to_pylist() == ["3", "1"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,shop\na,x\na,y\n", "'a' two values of 'shop': 'x' and 'y'"),
        ("song_id,album_id,shop\n1,2,x\n", "could be 'song_id' or 'album_id'"),
        ("shop\nx\n", "called 'id'"),
        ("name,shop\na,x\n", "called 'id'"),
        ("id,store\na,x\n", "no column 'shop' for --one-per"),
        ("id,shop\n,x\n", "line 2: the id is missing"),
        ("id,shop\n", "holds no records"),
        ("", "holds no records"),
    ],
)
def test_bad_records(file, content, message):
    with pytest.raises(InputError, match=message):
        decide(file(content), "shop")


def test_repeated_and_missing_records(file, caplog):
    path = file("id,shop\na,x\na,x\n")
    decide(path).constraints(text("a", "b"), False)
    assert "left out 1 row" in caplog.text
    assert "no record for 1 of the 2 nodes" in caplog.text
    with pytest.raises(InputError, match="such as 'b', but --one-per"):
        decide(path, "shop").constraints(text("a", "b"), False)


def test_one_per_dataset_needs_no_records():
    decisions = decide(one_per="source_dataset")
    assert decisions.constraints(text("a-__-1", "b-__-1"), True).one_per.values.to_pylist() == ["a", "b"]
    with pytest.raises(InputError, match="--records"):
        decisions.declared(False)
    with pytest.raises(InputError, match="--records"):
        decide(one_per="shop")


def test_ids_are_spelled_as_in_the_source(file):
    both = decide(file("source_dataset,unique_id\na,1\nb,1\n"))
    assert both.declared(True).to_pylist() == ["a-__-1", "b-__-1"]
    with pytest.raises(InputError, match="'1' in several datasets"):
        both.declared(False)
    within = decide(must=file(SPLINK + "a,1,a,2\n"))
    assert sorted(within.declared(True).to_pylist()) == ["a-__-1", "a-__-2"]
    assert sorted(within.declared(False).to_pylist()) == ["1", "2"]
    assert decide(["a-__-1"]).declared(True).to_pylist() == ["a-__-1"]
    for bare in decide([1]), decide(must=[(1, 2)]), decide(cannot=[(1, 2)]):
        with pytest.raises(InputError, match="'1' names none"):
            bare.declared(True)


def test_links(file, caplog):
    given = [(1, "b")]
    for must in given, set(given), pd.DataFrame(given), file("u,v\n1,b\n"), nx.Graph(given):
        decisions = decide(["b", "c"], must=must, cannot=[("c", "b"), ("c", "z"), ("c", "c")])
        assert decisions.declared(False).to_pylist() == ["b", "c", "1"]
        found = decisions.constraints(text("1", "b", "c"), False)
        assert pairs(found.must_link) == pairs(keys_of(text("1", "b")))
        assert pairs(found.cannot_link) == pairs(keys_of(text("b", "c", "c", "c")))
    assert "left out 1 pair with an id that is no node, such as 'z'" in caplog.text


@pytest.mark.parametrize("content", ["", "\n", "u,v\n", "id1,id2", "left_id,right_id,note\n", SPLINK])
def test_link_files_without_pairs(file, content):
    decisions = decide(must=file(content), cannot=file(content))
    assert decisions.constrained
    assert decisions.declared(True) is None
    assert decisions.constraints(text("a"), False).must_link.shape == (0, 2)


def test_an_unknown_header_is_not_a_pair_in_silence(file, caplog):
    assert len(decide(must=file("ltable_id,rtable_id\nx,y\n")).declared(False)) == 2
    decide(must=file("ltable_id,rtable_id\n"))
    assert "If they are a header" in caplog.text


def test_link_objects_without_pairs(tmp_path):
    frame = pd.DataFrame({"u": [], "v": []})
    frame.to_parquet(tmp_path / "none.parquet")
    for must in [], frame, pa.table(frame), np.empty((0, 2)), tmp_path / "none.parquet":
        assert decide(must=must).declared(False) is None


def test_links_are_not_advised_the_flags_of_the_source(file, caplog):
    decide(must=file("u,v,note\na,b,seen\n"))
    with pytest.raises(InputError, match=r"holds 'no'.*--must-link takes every row") as error:
        decide(must=file("u,v,match\na,b,no\n"))
    assert "'note'" in caplog.text
    assert "--score-column" not in caplog.text + str(error.value)


@pytest.mark.parametrize("charset", ["utf-8", "cp1252"])
def test_the_charset_is_for_files_that_are_not_unicode(file, charset):
    records, must = file("id\né\n", "r.csv", charset), file("u,v\né,ü\n", "m.csv", charset)
    assert decide(records, must=must, charset="cp1252").declared(False).to_pylist() == ["é", "ü"]


@pytest.mark.parametrize("content", ["", "u,v,p\n", SPLINK[:-1] + ",p\n", "parquet", "frame"])
@pytest.mark.parametrize("objective", ["editing", "weighted"])
def test_records_without_any_pair_stay_alone(file, tmp_path, caplog, content, objective):
    source = frame = pd.DataFrame(columns=["u", "v", "p"])
    if content == "parquet":
        frame.to_parquet(source := tmp_path / "none.parquet")
    elif content != "frame":
        source = file(content)
    records = file("source_dataset,unique_id\nb,1\na,1\na,2\n", "records.csv")
    options = {"threshold": 0.5, "score_column": "p", "objective": objective}
    result = streamcc.cluster(source, records=records, must_link=[("a-__-1", "b-__-1")], **options)
    ids, clusters = result.table.to_pydict().values()
    assert ids == ["b-__-1", "a-__-1", "a-__-2"]
    assert clusters[0] == clusters[1] != clusters[2]
    assert "it has no pair" in caplog.text
    with pytest.raises(InputError, match="is empty"):
        streamcc.cluster(source, **options)


def test_bad_rows_are_not_taken_for_no_pairs(file):
    with pytest.raises(InputError, match="is empty but for bad records"):
        streamcc.cluster(file("u,v\n,a\n"), records=["a"], on_error="skip")


@pytest.mark.parametrize(
    ("source", "threshold"), [([("0", "1"), ("1", "2")], None), (np.eye(3, 4) + 1, 0.99)]
)
def test_an_id_that_only_a_must_link_has_is_pointed_out(source, threshold, caplog):
    streamcc.cluster(source, threshold=threshold, must_link=[("0", "2")])
    assert "lacks" not in caplog.text
    assert streamcc.cluster(source, threshold=threshold, must_link=[("0", "2"), ("2", "tpyo")]).nodes == 4
    assert caplog.text.count("the source lacks 1 id, such as 'tpyo'") == 1


def test_follow_points_it_out_too(file, tmp_path):
    flags = ["--state", tmp_path / "state", "--must-link", file("u,v\na,tpyo\n", "must.csv")]
    done = CliRunner().invoke(cli, list(map(str, ["follow", file("u,v\na,b\n"), *flags])))
    assert done.exit_code == 0
    assert "the source lacks 1 id, such as 'tpyo'" in done.stderr


def test_pairwise():
    found, truth = np.random.default_rng(0).integers(4, size=(2, 30))
    a, b = ({p for p in itertools.combinations(range(30), 2) if x[p[0]] == x[p[1]]} for x in (found, truth))
    both = len(a & b)
    assert pairwise(found, truth) == (both / len(a), both / len(b), 2 * both / (len(a) + len(b)))
    alone, together = np.arange(3), np.zeros(3, int)
    assert pairwise(alone, alone) == (1, 1, 1)
    assert pairwise(alone, together) == (1, 0, 0)
