"""Tables of pairs that could be misread."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest

from streamcc.core.errors import InputError
from streamcc.formats.open import open_log
from streamcc.sources.datasets import datasets_of
from streamcc.sources.options import Reading
from tests.reading import load

CASES = Path(__file__).parent / "cases"
FORMS = ["csv", "parquet", "feather", "jsonl", "frame"]
SPLINK = {"score_column": "match_probability", "min_score": 0.9}


def edges(source, **options):
    return {(u, v) for u, others in load(source, **options).nodes.items() for v in others if u < v}


def stored(frame, form, folder):
    path = folder / f"pairs.{form}"
    if form == "csv":
        frame.to_csv(path, index=False)
    elif form == "jsonl":
        frame.to_json(path, orient="records", lines=True)
    elif form != "frame":
        getattr(frame, f"to_{form}")(path)
    return frame if form == "frame" else path


@pytest.fixture
def text(tmp_path):
    def write(content, name="pairs.txt"):
        (tmp_path / name).write_bytes(content.encode())
        return tmp_path / name

    return write


def warnings(caplog):
    return "\n".join(each.getMessage() for each in caplog.records if each.levelname == "WARNING")


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("left", "right"), [("left_{}", "right_{}"), ("{}_x", "{}_y"), ("{}1", "{}2"), ("{}_l", "{}_r")]
)
def test_twin_ids_are_the_ends(form, left, right, tmp_path, caplog):
    frame = pd.read_csv(CASES / "e_names.csv")
    frame.columns = [
        left.format("index"),
        left.format("name"),
        "sim",
        right.format("name"),
        right.format("index"),
    ]
    found = edges(stored(frame, form, tmp_path), score_column="sim", min_score=0.9)
    assert found == {("0", "1"), ("2", "3"), ("1", "4")}
    assert not warnings(caplog)


def test_several_twins_are_a_question(text):
    with pytest.raises(InputError, match=r"name_l,name_r or city_l,city_r.*--columns"):
        load(text("name_l,city_l,name_r,city_r\na,b,c,d\n"))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("columns", [None, "unique_id_r,unique_id_l"])
def test_a_linked_record_is_its_dataset_and_its_id(form, columns, tmp_path):
    source = stored(pd.read_csv(CASES / "splink_link.csv"), form, tmp_path)
    found = edges(source, columns=columns, **SPLINK)
    assert found == {(f"crm-__-{i}", f"shop-__-{(i - 1) % 6}") for i in range(6)}
    assert open_log(source, Reading(**SPLINK)).composed


def test_the_dataset_of_an_id():
    assert datasets_of(pa.array(["crm-__-1", "shop-__-a-__-b"])).to_pylist() == ["crm", "shop"]


def test_ids_stay_bare_until_any_file_has_a_second_dataset(text, tmp_path):
    header = "source_dataset_l,unique_id_l,source_dataset_r,unique_id_r\n"
    first = text(header + "crm,1,crm,2\n", "1.csv")
    assert edges(first) == {("1", "2")}
    assert not open_log(first, Reading()).composed
    text(header + "shop,1,shop,2\n", "2.csv")
    assert edges(tmp_path) == {("crm-__-1", "crm-__-2"), ("shop-__-1", "shop-__-2")}


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("e_hash_top.csv", "skipped 2 lines starting with # or %, the first on line 3"),
        ("e_floatids.csv", "'1' beside '1.0'"),
        ("e_R_NA.csv", "'NA' (3 times)"),
        ("e_faiss_pad.csv", "took '-1'"),
        ("e_hdr_text3.csv", "took 'file1', 'file2' for an edge"),
        ("e_quote3.tsv", "takes in 3 lines that would fit as rows, the first below line 3"),
    ],
)
def test_doubtful_files_are_warned_of(name, said, caplog):
    load(CASES / name)
    assert said in warnings(caplog)


def test_a_no_break_space_is_warned_of(caplog):
    load(CASES / "e_nbsp.csv", score_column="score", min_score=0.8)
    assert r"'Ann Berg' beside 'Ann\xa0Berg'" in warnings(caplog)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("u", "v", "said"),
    [
        (["100000", "2"], ["2", "1e+05"], "'100000' beside '1e+05'"),
        (["a", "b"], ["\\N", "\\N"], "(2 times)"),
        ([1, 2], [-1, -1], "'-1' (2 times)"),
        (["a", "b"], ["1.23457E+15", "c"], "rounded"),
        ([123456789012345000, 1], [2, 923456789012341000], "rounded"),
        (["------", "a"], ["------", "b"], "rule"),
        (["1", "Total"], ["2", "2"], "'Total'"),
        (["é", "a"], ["b", "e\u0301"], "beside"),
        (["a", "b"], ["b\u200b", "c"], "beside"),
        (["1.0", "2.0"], ["2.0", "3.0"], ""),
        ([-1, -2], [1, 123456789012345678], ""),
        (["Nancy", "007"], ["Zoë’s", "1.10"], ""),
    ],
)
def test_doubtful_ids_are_warned_of_and_no_others(form, u, v, said, tmp_path, caplog):
    load(stored(pd.DataFrame({"source": u, "target": v}), form, tmp_path))
    assert said in warnings(caplog)
    assert bool(said) == bool(warnings(caplog))


def test_rounded_ids_of_vectors_are_warned_of(text, caplog):
    load(text("id,x0,x1,x2\n1.23457E+15,0.1,0.2,0.3\nb,0.3,0.2,0.1\n"))
    assert "rounded" in warnings(caplog)


def test_networkx_weights_are_a_column():
    assert edges(CASES / "e_nx_dict.txt", score_column="weight", min_score=0.5) == {("1", "2"), ("2", "3")}
    with pytest.raises(InputError, match="--score-column weight"):
        load(CASES / "e_nx_dict.txt")


@pytest.mark.parametrize("gap", " ,\t")
def test_networkx_weights_among_other_attributes(gap, text):
    rows = ["a|b|{'kind': 'x y', 'weight': np.float64(0.9)}", "b|c|{'weight': 0.1, 'kind': 'z'}"]
    assert edges(text("\n".join(rows).replace("|", gap)), score_column="weight", min_score=0.5) == {
        ("a", "b")
    }


def test_empty_attributes_are_no_column(text, caplog):
    assert edges(text("1 2 {}\n2 3 {}\n")) == {("1", "2"), ("2", "3")}
    assert not warnings(caplog)
    with pytest.raises(InputError, match="line 2: expected two ids"):
        load(text("a b {}\nNew York b {}\n"))


def test_ragged_rows_are_refused():
    with pytest.raises(InputError, match="from 3 to 4 fields"):
        load(CASES / "e_nx_spaces.txt")


def test_a_relation_is_no_node(text):
    assert edges(CASES / "e.sif") == {("a", "b"), ("b", "c"), ("a", "c"), ("d", "e")}
    with pytest.raises(InputError, match="columns 1,3"):
        load(text((CASES / "e.sif").read_text()))


def test_an_unclosed_quote_in_a_large_file():
    with pytest.raises(InputError, match="line 2: a quotation mark is unclosed"):
        load(CASES / "x_quote_s.csv.gz")


def test_a_header_in_a_list_of_rows_is_warned_of(caplog):
    load([["source", "target"], ["a", "b"]])
    assert "if it is a header" in warnings(caplog)


def test_a_title_is_said(text, caplog):
    assert edges(text("Report\nsource,target\na,b\n")) == {("a", "b")}
    assert "took 'Report' for a title" in warnings(caplog)


def test_datasets_under_another_name_are_warned_of(text, caplog):
    load(text("dataset_l,id_l,dataset_r,id_r,p\na,1,b,1,0.9\n"), score_column="p", min_score=0.5)
    assert "equal ids are one record" in warnings(caplog)
