import json
import re
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamcc
from streamcc.core.errors import InputError

CASES = Path(__file__).parent / "cases"
BASE = np.load(CASES / "base.npy")


def cluster(source, threshold=0.8, **options):
    return streamcc.cluster(source, threshold=threshold, method="pivot", **options)


def warned(caplog):
    return "\n".join(record.getMessage() for record in caplog.records if record.levelname == "WARNING")


def saved(folder, form, rows):
    path = folder / f"rows.{form}"
    if form == "parquet":
        pq.write_table(pa.Table.from_pylist(rows), path)
    else:
        path.write_text("".join(json.dumps(row) + "\n" for row in rows))
    return rows if form == "list" else path


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("v_spark_udt.parquet", {}),
        ("v_spark_udt_meta.parquet", {}),
        ("v_nested_tokens.parquet", {"vector_column": "embedding.0"}),
        ("v_openai_batch.jsonl", {}),
        ("v_openai_batch.jsonl", {"vector_column": "response.body.data[0].embedding"}),
        ("v_tensor.csv", {}),
    ],
)
def test_read_rightly(name, options, caplog):
    result = cluster(CASES / name, **options)
    assert (result.edges, result.clusters, result.table["id"][0].as_py()) == (12, 4, "doc00")
    assert not warned(caplog)


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("v_chunks.parquet", "replaced 8 of the 12"),
        ("v_R_V1_id.csv", "dimension 1 of 17 .* dominates"),
        ("v_label_last.csv", "dimension 17 of 17 .* dominates"),
        ("v_uint8.npy", "nearly every pair"),
        ("v_ubinary.npy", "unpackbits"),
        ("v_doc_id_int.parquet", 'id_column="doc_id"'),
    ],
)
def test_warned_of(name, warning, caplog):
    cluster(CASES / name)
    assert re.search(warning, warned(caplog))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (CASES / "v_nested_tokens.parquet", "'input_ids' or 'embedding.0'"),
        (CASES / "m_sim4.csv", "adjacency matrix"),
        (CASES / "e_mining.csv", 'columns="2,3" score_column="1"'),
        (BASE @ BASE.T, "adjacency matrix"),
        ([(0, 1, 0.9), (1, 2, 0.5)], 'columns="1,2" score_column="3"'),
        ([{"id": 1, "price": 1.5, "rating": 2.5, "embedding": b"1234"}], "'embedding' holds binary"),
        ([{"id": 1, "embedding": [[1.0, 2.0], [3.0, 4.0]]}], "holds 2 vectors"),
    ],
)
def test_refused(source, message):
    with pytest.raises(InputError, match=message):
        cluster(source)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('id,embedding\na,"{1:0.5,3:0.2}/5"\nb,"{2:0.5}/5"\n', "sparsevec"),
        ("1 1:0.5 3:0.2\n0 2:0.1 3:0.7\n", "libsvm"),
        ("id,x0,x1,x2\n", "is empty"),
        ("doc,embedding\n", "is empty"),
        ("1,0.7,0.2\n0.7,1,0.1\n0.2,0.1,1\n", "adjacency matrix"),
        ("0,1,1,0,0\n1,0,1,0,0\n1,1,0,0,0\n0,0,0,0,1\n0,0,0,1,0\n", "kind="),
    ],
)
def test_text_is_named(text, message, tmp_path):
    (path := tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        cluster(path)


def test_the_advice_works():
    rows = np.loadtxt(CASES / "e_mining.csv", delimiter=",", skiprows=1)
    for source in (CASES / "e_mining.csv", rows):
        result = cluster(source, 0.9, columns="2,3", score_column="1")
        assert (result.nodes, result.edges) == (5, 3)
    assert cluster(CASES / "m_sim4.csv", kind="vectors").edges == 6


def test_a_further_column_of_text():
    assert cluster(CASES / "v_extra_column.csv", 0.9).nodes == 6


@pytest.mark.parametrize("form", ["jsonl", "parquet", "list"])
@pytest.mark.parametrize(
    "row",
    [
        lambda i, v: {"id": i, "vector": {"text": v, "bm25": {"indices": [1], "values": [0.5]}}},
        lambda i, v: {"_index": "a", "_id": i, "_score": 1.0, "_source": {"title": "t", "dense": v}},
        lambda i, v: {
            "id": i,
            "features": {"type": 1, "size": None, "indices": None, "values": v}
            if i % 2
            else {"type": 0, "size": 16, "indices": list(range(16))[::-1], "values": v[::-1]},
        },
    ],
)
def test_nested_vectors(form, row, tmp_path):
    result = cluster(saved(tmp_path, form, [row(i, v) for i, v in enumerate(BASE.tolist())]))
    assert (result.edges, result.clusters) == (12, 4)


@pytest.mark.parametrize("form", ["jsonl", "parquet"])
def test_paths_for_pairs_and_labels(form, tmp_path):
    rows = [{"a": {"id": i}, "b": {"id": i + 1}, "m": {"p": i / 4, "c": i // 3}} for i in range(12)]
    path = saved(tmp_path, form, rows)
    assert cluster(path, 2, columns="a.id,b.id", score_column="m.p").edges == 4
    assert streamcc.score(BASE, path, threshold=0.8, label_column="m.c", label_id_column="a.id").cost == 0


def test_label_columns(caplog):
    gephi, splink = CASES / "l_gephi.csv", CASES / "l_splink.csv"
    assert streamcc.score(BASE, gephi, threshold=0.8).cost == 12
    assert "from 'Label', not from 'modularity_class'. label_column=" in warned(caplog)
    with pytest.raises(InputError, match="truth_id_column="):
        streamcc.score(BASE, gephi, threshold=0.8, truth=splink)
    options = {"threshold": 0.8, "label_column": "modularity_class"}
    result = streamcc.score(BASE, gephi, truth=splink, truth_id_column="unique_id", **options)
    assert (result.cost, result.ari) == (0, 1)
    assert streamcc.cluster(BASE, init=gephi, **options).cost == 0


@pytest.mark.parametrize("form", ["jsonl", "parquet", "list"])
def test_a_square_in_a_typed_table(form, tmp_path):
    rows = [{f"d{j}": value for j, value in enumerate(row)} for row in (BASE @ BASE.T).tolist()]
    with pytest.raises(InputError, match="adjacency matrix"):
        cluster(saved(tmp_path, form, rows))


def test_triples_as_json_lists(tmp_path):
    path = saved(tmp_path, "jsonl", [[0, 1, 0.9], [1, 2, 0.5]])
    with pytest.raises(InputError, match='columns="1,2" score_column="3"'):
        cluster(path)
    assert cluster(path, columns="1,2", score_column="3").edges == 1


def test_a_closing_total(tmp_path, caplog):
    (path := tmp_path / "a.csv").write_text("id,x0,x1\na,0.5,0.1\nb,0.2,0.7\nTotal,0.7,0.8\n")
    assert cluster(path).nodes == 3
    assert warned(caplog).count("line 4: the last row is read as a vector with the id 'Total'") == 1
