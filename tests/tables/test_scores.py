"""The further columns of an edge table mean the same in every format."""

import json
import logging

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamcc
from streamcc import InputError


@pytest.fixture(params=["parquet", "jsonl", "csv", "mtx", "list"])
def table(request, tmp_path):
    def write(rows):
        path, objects = tmp_path / f"t.{request.param}", [dict(zip("uvp", r, strict=True)) for r in rows]
        text, nodes = "".join("{} {} {}\n".format(*row) for row in rows), max(max(row[:2]) for row in rows)
        match request.param:
            case "parquet":
                pq.write_table(pa.Table.from_pylist(objects), path)
            case "jsonl":
                path.write_text("\n".join(map(json.dumps, objects)))
            case "csv":
                path.write_text("u,v,p\n" + text.replace(" ", ","))
            case "mtx":
                path.write_text(f"{nodes} {nodes} {len(rows)}\n{text}")
        return [(str(u), v, p) for u, v, p in rows] if request.param == "list" else path

    return write


def test_rows_below_the_threshold_only_declare_their_nodes(table, read):
    source = table([(1, 2, 0.9), (2, 3, 0.95), (4, 5, 0.1), (3, 2, 0.2), (1, 4, 0.3), (4, 1, 1.0)])
    nodes = read.all(source, score_column=3, min_score=0.9).nodes
    matrix = str(source).endswith("mtx")  # its entries have no order, so the low one overrides nothing
    expected = {"1": {"2", "4"}, "2": {"1"}, "3": set(), "4": {"1"}, "5": set()}
    assert nodes == expected | ({"2": {"1", "3"}, "3": {"2"}} if matrix else {})
    result = streamcc.cluster(source, score_column="3", threshold=0.9)
    assert (result.nodes, result.edges, result.threshold) == (5, 2 + matrix, 0.9)


@pytest.mark.parametrize("values", [(4, -10), (3, 0), (True, False), (1.0, 0.5)])
def test_a_verdict_or_score_is_never_ignored_unasked(table, read, values, caplog):
    source = table([(1, 2, values[0]), (2, 3, values[1])])
    with pytest.raises(InputError, match=r"--score-column .* --columns"):
        read.all(source)
    caplog.clear()
    assert read.all(source, columns="1,2").nodes["2"] == {"1", "3"}
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


def test_times_and_weights_are_ignored_with_one_warning(table, read, caplog):
    assert read.all(table([(1, 2, 1082040961.0), (2, 3, 0.5)])).nodes["2"] == {"1", "3"}
    (warning,) = [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]
    assert "--score-column" in warning
    assert "--columns" in warning


def test_a_folder_is_warned_of_once_and_watched_throughout(tmp_path, read, caplog):
    for part, weight in enumerate((5, 7, -1)):
        pq.write_table(pa.table({"u": [0], "v": [part + 1], "w": [weight]}), tmp_path / f"{part}.parquet")
    with pytest.raises(InputError, match=r"2\.parquet, row 0: column w holds -1"):
        read.all(tmp_path)
    assert caplog.text.count("ignoring") == 1


def test_a_missing_score_is_a_bad_record(read):
    rows = [("a", "b", "0,9"), ("b", "c", None), ("c", "d", "high")]
    with pytest.raises(InputError, match="row 1: the score is empty"):
        read.all(rows, score_column=3, min_score=0.5)
    found = read.all(rows, score_column=3, min_score=0.5, on_error="skip")
    assert (found.nodes, found.rejected.count) == ({"a": {"b"}, "b": {"a"}}, 2)


def test_a_float32_score_reaches_the_threshold_that_it_prints_as():
    pairs = pa.table({"u": [1, 2], "v": [2, 3], "p": np.float32([0.9, 0.8])})
    for clean in (False, True):
        result = streamcc.cluster(pairs, score_column="p", threshold=0.9, assume_clean=clean)
        assert (result.nodes, result.edges) == (3, 1)


def test_the_two_flags_need_each_other():
    with pytest.raises(InputError, match="needs threshold="):
        streamcc.cluster([("a", "b", 2)], score_column=3)
    with pytest.raises(InputError, match="unless score_column="):
        streamcc.cluster([("a", "b", 2)], threshold=0.5)


NODES = st.integers(0, 4)


@given(st.lists(st.tuples(NODES, NODES, st.integers(0, 2), st.sampled_from(["insert", "delete"]))))
def test_thresholding_equals_the_slow_version(read, rows):
    rows, pairs = [(8, 9, 2, "insert"), *rows], set()
    for u, v, score, op in rows:
        pairs.discard(frozenset((u, v)))
        if op == "insert":
            pairs |= {frozenset((u, v))} if score >= 1 else {frozenset([u]), frozenset([v])}
    expected = {str(u): {str(v) for p in pairs if u in p for v in p - {u}} for pair in pairs for u in pair}
    source = [dict(zip(("u", "v", "p", "op"), row, strict=True)) for row in rows]
    assert read.all(source, score_column="p", min_score=1).nodes == expected
