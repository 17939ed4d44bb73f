"""The formats that other tools write give the clusters that their data gives."""

import json
import sys
import zipfile
from pathlib import Path

import h5py
import ml_dtypes
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from safetensors.numpy import save_file

import streamcc
from streamcc.core.errors import InputError

CASES = Path(__file__).parent / "cases"
VECTORS = np.repeat(np.eye(3, dtype=np.float32), 2, axis=0) + 0.0625
IDS = list("abcdef")
ROWS = [{"id": name, "vector": vector} for name, vector in zip(IDS, VECTORS.tolist(), strict=True)]
PAIRS = pd.DataFrame({"source": [1, 2, 4], "target": [2, 3, 5], "score": [0.9, 0.1, 1.0]})
SCORED = {"score_column": "score", "threshold": 0.5}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(source, **options):
    result = streamcc.cluster(source, method="pivot", **options)
    return "".join(sorted(map(str, result.table["id"].to_pylist()))), result.edges


@pytest.mark.parametrize("name", ["v.h5", "v.safetensors", "v.fbin", "v_chroma.json"])
def test_exports(name):
    result = streamcc.cluster(CASES / name, threshold=0.8, method="pivot")
    assert (result.nodes, result.edges, result.clusters) == (12, 12, 4)


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize(
    "document",
    [
        ROWS,
        {"result": {"points": ROWS, "next_page_offset": None}, "status": "ok"},
        {"took": 1, "hits": {"total": {"value": 6}, "hits": ROWS}},
        {"ids": IDS, "embeddings": VECTORS.tolist(), "uris": None, "included": ["embeddings"]},
    ],
)
def test_json_documents(document, indent, caplog):
    Path("a.json").write_text(json.dumps(document, indent=indent))
    assert read("a.json", threshold=0.8) == ("abcdef", 3)
    assert not caplog.records


@pytest.mark.parametrize("orient", ["records", "columns", "split", "values"])
def test_the_json_of_pandas(orient):
    PAIRS.to_json("a.json", orient=orient)
    assert read("a.json", score_column=3, threshold=0.5) == ("12345", 2)


def test_json_lines_under_the_name_of_a_document():
    for rows, expected in (ROWS, ("abcdef", 3)), (ROWS[:1], ("a", 0)):
        Path("a.json").write_text("\n".join(map(json.dumps, rows)))
        assert read("a.json", threshold=0.8) == expected


def test_a_document_with_two_tables():
    Path("a.json").write_text(json.dumps({"old": ROWS[:2], "new": ROWS}))
    with pytest.raises(InputError, match=r"'old' or 'new'.*table="):
        read("a.json", threshold=0.8)
    assert read("a.json", threshold=0.8, table="new") == ("abcdef", 3)


def test_lists_beside_a_table_are_accounted_for(caplog):
    Path("a.json").write_text(json.dumps({"nodes": IDS, "links": [{"source": "a", "target": "b"}]}))
    assert read("a.json") == ("ab", 1)
    assert "left out 'nodes'" in caplog.text


def test_lists_that_may_be_rows_or_columns():
    Path("a.json").write_text(json.dumps(dict(zip(IDS, VECTORS.tolist(), strict=True))))
    with pytest.raises(InputError, match="rows or columns"):
        read("a.json", threshold=0.8)


def test_workbooks(caplog):
    with pd.ExcelWriter("a.xlsx") as book:
        PAIRS.to_excel(book, sheet_name="pairs", index=False, startrow=2, startcol=1)
        pd.DataFrame().to_excel(book, sheet_name="empty")
    assert read("a.xlsx", **SCORED) == ("12345", 2)
    assert not caplog.records
    pd.DataFrame({"id": range(1, 6), "cluster": list("xxyzz")}).to_excel("labels.xlsx", index=False)
    assert streamcc.score("a.xlsx", "labels.xlsx", **SCORED).cost == 0
    with pd.ExcelWriter("a.xlsx", "openpyxl", mode="a") as book:
        pd.DataFrame(VECTORS, IDS, ["x0", "x1", "x2"]).to_excel(book, sheet_name="points", index_label="id")
    with pytest.raises(InputError, match="'pairs' or 'points'"):
        read("a.xlsx")
    assert read("a.xlsx", table="points", threshold=0.8) == ("abcdef", 3)


def test_archives():
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.writestr("data/a.csv", PAIRS.to_csv(index=False))
        archive.writestr("__MACOSX/data/._a.csv", "x")
        archive.writestr("README.txt", "x")
    assert read("a.zip", **SCORED) == ("12345", 2)
    with zipfile.ZipFile("a.zip", "a") as archive:
        archive.writestr("b.json", json.dumps(ROWS))
    with pytest.raises(InputError, match="table="):
        read("a.zip")
    assert read("a.zip", table="b.json", threshold=0.8) == ("abcdef", 3)


def test_hdf5(caplog):
    with h5py.File("a.h5", "w") as root:
        root.update(train=VECTORS, test=VECTORS[:2], ids=IDS)
    with pytest.raises(InputError, match=r"'test' or 'train'.*vector_column="):
        read("a.h5", threshold=0.8)
    with h5py.File("a.h5", "a") as root:
        root["neighbors"] = np.zeros((2, 3), int)
    assert read("a.h5", threshold=0.8) == ("abcdef", 3)
    assert "left out 'neighbors' and 'test'" in caplog.text


@pytest.mark.parametrize("dtype", [np.float16, ml_dtypes.bfloat16])
def test_safetensors(dtype):
    save_file({"e": VECTORS.astype(dtype), "ids": np.arange(1, 7)}, "a.safetensors")
    assert read("a.safetensors", threshold=0.8) == ("123456", 3)


@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gexf, nx.write_gml, nx.write_pajek])
def test_graphs(write):
    graph = nx.Graph([("a", "b", {"weight": 0.9}), ("b", "c", {"weight": 0.1})])
    graph.add_node("d")
    write(graph, "g")
    assert read("g", score_column="weight", threshold=0.5) == ("abcd", 1)


def test_pajek_is_not_misread():
    Path("g.net").write_text("*Vertices 4\n*Arcs\n1 2\n*Edges :2 x\n2 3\n")
    assert read("g.net") == ("1234", 2)
    for text in "*Vertices 3\n*Edgeslist\n1 2 3\n", '*Vertices 2\n1 "a"\n2 "a"\n*Edges\n1 2\n':
        Path("g.net").write_text(text)
        with pytest.raises(InputError):
            read("g.net")


@pytest.mark.parametrize("name", ["v.h5", "v.safetensors", "v.fbin", "v_chroma.json"])
def test_a_truncated_file_is_refused(name):
    Path(name).write_bytes((CASES / name).read_bytes()[:-90])
    with pytest.raises(InputError):
        read(name, threshold=0.8)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"v\.h5 needs h5py.*\[hdf5\]"):
        read(CASES / "v.h5", threshold=0.8)


@pytest.mark.parametrize("name", ["book.xls", "book.ods"])
def test_other_workbooks(name):
    """Written by xlwt and by odfpy."""
    assert read(CASES / name, table="pairs", **SCORED) == ("007125Zoë", 2)
    with pytest.raises(InputError, match="could be 'pairs' or 'firms'"):
        read(CASES / name)
    streamcc.dedupe(CASES / name, table="firms", threshold=0.7, output="out.jsonl")
    rows = [json.loads(line) for line in Path("out.jsonl").read_text().splitlines()]
    assert [(row["staff"], row["cluster"]) for row in rows] == [(12, 1), (0.5, 2), (None, 1)]
    Path(name).write_bytes((CASES / name).read_bytes()[:1000])
    with pytest.raises(InputError, match=name):
        read(name, table="pairs")
