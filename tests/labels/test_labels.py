import gzip
import io
import logging
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcc.core.census import Census
from streamcc.core.errors import InputError
from streamcc.core.ids import keys_of
from streamcc.labels.read import read_labels
from streamcc.labels.write import write_labels

NUMBERED = {"0": "5", "1": "5", "2": "7"}


def read(source):
    labels = read_labels(source)
    assert labels.keys.tolist() == sorted(set(keys_of(labels.ids).tolist()))
    return dict(zip(labels.ids.to_pylist(), labels.clusters.to_pylist(), strict=True))


def census(*ids):
    ids = pa.array(ids)
    return Census(keys_of(ids), ids, np.zeros(len(ids), int))


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "labels").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "labels"

    return save


def test_joined_files_may_differ_in_their_other_columns(saved):
    assert read(saved("node,label,size\n1,a,5\nnode,label\n2,b\n")) == {"1": "a", "2": "b"}


PIECES = [*"a07-1=+@'\",;\t\r\n #%é\ufeff{", "NA", "id", "cluster", "-1"]


@pytest.mark.parametrize("suffix", ["csv", "jsonl", "parquet"])
@given(
    st.lists(st.lists(st.sampled_from(PIECES), min_size=1, max_size=3).map("".join), min_size=1, unique=True)
)
def test_what_is_written_is_read_back(tmp_path_factory, suffix, ids):
    path, clusters = (
        tmp_path_factory.getbasetemp() / f"out.{suffix}",
        [ids[i - i % 2] for i in range(len(ids))],
    )
    write_labels(pa.table({"id": ids, "cluster": clusters}), path)
    assert read(path) == dict(zip(ids, clusters, strict=True))


@pytest.mark.parametrize(
    "content",
    [
        "5\n5\n7",
        "5,,\r\n5,,\r\n7,,\r\n",
        "label\n5\n5\n7\n",
        "topic\n5\n5\n7\n",
        "# comment\n2 7\n0  5\n1 5\n1 5\n",
        "id,target\r\n0,5\r\n1,5\r\n2,7\r\n",
        "\ufeffperson;team\n0;5\n1;5\n2;7\n",
        "Run 4\n\ncluster\tnode\n5\t0\n5\t1\n7\t2\n",
        ",0\n0,5\n1,5\n2,7\n",
        ",size,cluster,id\n0,2,7,2\n1,3,5,1\n2,3,5,0\n",
        '{"id": 0, "cluster": 5}\n\n{"cluster": "5", "id": "1"}\n{"id": 2, "cluster": 7}',
        gzip.compress(b"0,5\n1,5\n2,7\n", mtime=0),
    ],
)
def test_files_as_users_have_them(saved, content):
    assert read(saved(content)) == NUMBERED


@pytest.mark.parametrize(
    "source",
    [
        [5, "5", 7],
        np.array([5.0, 5, 7]),
        np.array([[5], [5], [7]], ">i2"),
        np.array(["5", "5", "7"]),
        {2: 7, "0": 5, 1: 5},
        pa.table({"cluster": [5, 5, 7], "id": [0, 1, 2]}),
        pd.Series([5, 5, 7], dtype="category"),
        pd.Series([7, 5, 5], ["2", "1", "0"]),
        pd.DataFrame({"who": [2, 1, 0], "where": [7, 5, 5]}),
    ],
)
def test_python_values(source, tmp_path):
    assert read(source) == NUMBERED
    if isinstance(source, np.ndarray):
        np.save(tmp_path / "labels.npy", source)
        assert read(tmp_path / "labels.npy") == NUMBERED


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("", "holds no labels"),
        ("id,cluster\n", "holds no labels"),
        ("a 1\nb 2\na 3\n", "gives node 'a' two labels: '1' and '3'"),
        ("a,1\nb,\nc,1\n", "line 2: the label is missing"),
        ("0\t\n1\t\n2\t\n", "line 1: the label is missing"),
        ('# teams\n"a, b";\r\nc;\r\n', "line 2: the label is missing"),
        ("id,cluster\na,1\nb,1,2\n", "line 3: expected 2 fields"),
        ("1 2 3\n4 5 6\n", "need just a node's id and its cluster"),
        ('a,1\n"b,2\nc,3\n', "line 2: a quotation mark"),
        (b"a,1\n\xe9,2\n", "line 2: not valid UTF-8"),
        (b"\x93NUMPY\x01", "damaged"),
        (b"PAR1", "damaged"),
        ('{"id": 1, "cluster": 1}\n{"id": 2}\n', "line 2: the label is missing"),
        ('{"id": 1, "cluster": 1}\n{"id": 2\n', "line 2: expected one JSON object"),
        ([1, None], "row 1: the label is missing"),
        ([1, 1.5], "row 1: the label"),
        ([[1, 2], [3]], "row 0: the label"),
        (np.array([1, np.nan]), "row 1: the label is missing"),
        (np.eye(2), "shape"),
        (pd.Series([1, 2], [1, 0]), "to_dict"),
        ({1, 2}, "can't read labels from a set"),
    ],
)
def test_bad_labels_are_refused(saved, source, message):
    with pytest.raises(InputError, match=message):
        read(saved(source) if isinstance(source, str | bytes) else source)


def written(save):
    save(sink := io.BytesIO())
    return sink.getvalue()


TABLE = pa.table({"cluster": [5, 5, 7], "id": ["0", "1", "2"]})
TYPED = {
    "npy": written(lambda sink: np.save(sink, [5, 5, 7])),
    "npy of text": written(lambda sink: np.save(sink, [["5"], ["5"], ["7"]])),
    "parquet": written(lambda sink: pq.write_table(TABLE, sink)),
    "arrow": written(lambda sink: pyarrow.feather.write_feather(TABLE, sink, "uncompressed")),
    "jsonl": b'{"id": 0, "cluster": 5}\n{"id": "1", "cluster": 5}\n{"id": 2, "cluster": "7"}\n',
}


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("form", TYPED)
def test_typed_files(saved, form, pack):
    assert read(saved(pack(TYPED[form]))) == NUMBERED


@pytest.mark.parametrize("form", TYPED)
@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 255)), min_size=1, max_size=3))
def test_a_mutated_file_is_read_or_refused(tmp_path_factory, form, edits):
    data, path = bytearray(TYPED[form]), tmp_path_factory.getbasetemp() / "mutant"
    for at, byte in edits:
        data[at % len(data)] = byte
    path.write_bytes(data)
    with suppress(InputError):
        assert all(read(path).values())


def test_json_lines_may_hold_bare_labels(tmp_path):
    (tmp_path / "labels.jsonl").write_text('5\n"5"\n7\n')
    assert read(tmp_path / "labels.jsonl") == NUMBERED


def test_labels_in_a_code_page(saved):
    assert read_labels(saved("é,1\n".encode("cp1252")), charset="cp1252").ids.to_pylist() == ["é"]
    assert read_labels(saved("é,1\n"), charset="cp1252").ids.to_pylist() == ["é"]


def test_noise_is_left_alone(saved, caplog):
    caplog.set_level(logging.INFO, "streamcc")
    assert list(read([-1, 3, -1]).values()) == ["noise:0", "3", "noise:2"]
    assert "leaves 2 nodes alone" in caplog.text
    assert len(set(read(["-1.000000000000000000e+00", "noise:0", "-1"]).values())) == 3
    assert read(saved("-1,-1\n4,-1\n")) == {"-1": "-1", "4": "-1"}


def test_labels_follow_a_census():
    labels = read_labels({3: "c", 1: "a", 2: "b"})
    assert labels.of(census("1", "3"), "x").to_pylist() == ["a", "c"]
    with pytest.raises(InputError, match="x has no label for 2 of the 3 nodes, such as '4'"):
        labels.of(census("1", "4", "007"), "x")
    with pytest.raises(InputError, match="3 labels without ids, for 2 nodes"):
        read_labels([0, 4, 4]).of(census("0", "1"), "x")


@pytest.mark.parametrize("label", ["NA", "n/a", "NaN", "#DIV/0!"])
def test_a_label_that_looks_missing_is_kept_with_a_warning(label, caplog):
    assert read([1, label])["1"] == label
    assert "is taken as the name of one cluster" in caplog.text


def test_a_title_above_numbers_without_a_header_is_skipped(tmp_path):
    (tmp_path / "l.tsv").write_text("Monthly report\n\n1\t2\n3\t10\n")
    labels = read_labels(tmp_path / "l.tsv")
    assert (labels.ids.to_pylist(), labels.clusters.to_pylist()) == (["1", "3"], ["2", "10"])


def test_a_character_beyond_unicode_is_refused():
    with pytest.raises(InputError, match="not valid Unicode"):
        read_labels(np.array([97, 0x110000], np.uint32).view("U1"))
