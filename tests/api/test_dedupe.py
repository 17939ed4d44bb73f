import inspect
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

import streamcc
from streamcc import InputError
from streamcc.cli import streamcc as cli

FIRMS = """\
id,name,size,seen,shop
007,Acme Rocket Works,9,31/01/2024,a
008,Globex Shipping,5,,a
009,"ACME Rocket Works, Ltd",10,01/02/2023,b
010,,1,,b
011,,1,,b
012,Acme Rocket Works L,,02/02/2024,
"""
NAME = {"text_column": "name", "threshold": 0.6}


@pytest.fixture(autouse=True)
def _with_firms(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("firms.csv").write_text(FIRMS)
    Path("more.csv").write_text("Name,city\nInitech,Austin\nGlobex Shipping,Oslo\n")


def column(name, source="firms.csv", **options):
    return streamcc.dedupe(source, **NAME | options).table[name].to_pylist()


def command(*arguments, **options):
    return CliRunner().invoke(cli, ["dedupe", *arguments], catch_exceptions=False, **options)


def test_each_flag_is_a_keyword():
    flags = {each.name for each in cli.commands["dedupe"].params} - {"tables", "as_json", "quiet"}
    assert flags == inspect.signature(streamcc.dedupe).parameters.keys() - {"source"}


def test_the_command_gives_the_table_back():
    result = command("-", "--text-column", "name", "--threshold", "0.6", "-o", "out.csv", input=FIRMS)
    added = ["cluster,keep", "1,true", "2,true", "1,false", "4,true", "5,true", "1,false"]
    assert Path("out.csv").read_text().splitlines() == list(map("{},{}".format, FIRMS.splitlines(), added))
    assert result.stdout.startswith("6 rows, compared by 'name'\n  threshold   0.6 ")
    assert "  duplicates  2 " in result.stdout


def test_columns_and_threshold_are_chosen():
    figures = json.loads(command("firms.csv", "--json").stdout)
    assert "name" in figures["columns"]
    assert "id" in figures["left_out"]
    assert figures["threshold_chosen"]
    assert figures["rows"] == figures["kept"] + figures["duplicates"] == 6


def test_an_earlier_result_is_not_compared_or_replaced():
    streamcc.dedupe("firms.csv", output="once.csv", **NAME)
    again = streamcc.dedupe("once.csv")
    assert {"cluster", "keep"} <= again.left_out.keys()
    assert again.table.column_names[-4:] == ["cluster", "keep", "streamcc_cluster", "streamcc_keep"]


@pytest.mark.parametrize(("keep", "row"), [("first", 1), ("longest", 3), ("max:size", 3), ("max:seen", 6)])
def test_the_survivor_names_its_cluster(keep, row):
    assert column("cluster", keep=keep) == [row, 2, row, 4, 5, row]
    assert column("cluster", keep=keep, only_kept=True) == sorted([row, 2, 4, 5])


def test_vectors_in_any_spelling_and_the_central_row():
    vectors = [[1, 0.2], [1, 0], [1, -0.2], None, [0, 1]]
    for cells in vectors, [each and str(each) for each in vectors]:
        result = streamcc.dedupe({"v": cells}, vector_column="v", threshold=0.9, keep="central")
        assert result.table["cluster"].to_pylist() == [2, 2, 2, 4, 5]
    with pytest.raises(InputError, match="table, row 2: the vector has 1 numbers"):
        streamcc.dedupe({"v": [[1, 2], [1]]}, vector_column="v")


def test_a_path_leads_into_a_column():
    rows = [{"who": {"name": name}} for name in ("Ann Lee", "Bob Day", "ann lee")]
    assert column("cluster", rows, text_column="who.name") == [1, 2, 1]


def test_several_files():
    table = streamcc.dedupe(["firms.csv", "more.csv"], **NAME, one_per_file=True).table
    assert table["file"].to_pylist() == ["firms.csv"] * 6 + ["more.csv"] * 2
    assert table["cluster"].to_pylist() == [
        *(f"firms.csv:{n}" for n in range(1, 7)),
        "more.csv:1",
        "firms.csv:2",
    ]
    assert table["city"].to_pylist() == [None] * 6 + ["Austin", "Oslo"]


def test_a_column_without_a_name_stands_for_no_other_files_column():
    Path("a.csv").write_text(",name\n0,Acme Ltd\n1,Globex\n")
    Path("b.csv").write_text("name,city\nAcme Ltd,Oslo\n")
    result = streamcc.dedupe(["a.csv", "b.csv"], threshold=0.99)
    assert (result.columns, result.duplicates) == (["name"], 1)


def test_one_per_value():
    rows = {"name": ["Acme"] * 4, "shop": ["a", "a ", "", ""]}
    clusters = column("cluster", rows, one_per="shop")
    assert clusters[0] != clusters[1]
    assert len(set(clusters)) == 2


def test_rows_that_the_reference_has_are_not_kept():
    result = streamcc.dedupe("more.csv", against="firms.csv", **NAME)
    assert result.table.to_pydict() == {
        "Name": ["Initech", "Globex Shipping"],
        "city": ["Austin", "Oslo"],
        "cluster": [1, 2],
        "keep": [True, False],
        "match": [None, "firms.csv:2"],
    }
    assert (result.rows, result.matched, result.duplicates, result.kept) == (2, 1, 1, 1)
    reference = {"id": [70], "name": ["Globex Shipping"]}
    assert column("match", against=reference, id_column="id") == [None, 70, *[None] * 4]


def test_links_use_the_names_of_rows():
    Path("same.csv").write_text("u,v\n008,010\n")
    assert column("cluster", id_column="id", must_link="same.csv")[1:4] == ["008", "007", "008"]
    clusters = column("cluster", cannot_link=[(1, 3)])
    assert clusters[0] != clusters[2]
    with pytest.raises(InputError, match=r"same\.csv: no row is called '008'.*such as '1'"):
        column("cluster", must_link="same.csv")


def test_a_frame_comes_back_as_a_frame():
    frame = pd.DataFrame({"name": ["Acme Ltd", None, "ACME LTD"]}, index=pd.Index(list("xyz"), name="key"))
    result = streamcc.dedupe(frame, threshold=0.8, id_column="key")
    expected = frame.assign(cluster=list("xyx"), keep=[True, True, False])
    pd.testing.assert_frame_equal(result.table, expected)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).table, expected)


@pytest.mark.parametrize(
    "text", ["id,name\n", "id,name\n,\n,\n", "id,name\n1,\n2,NULL\n", "id,name\n1,Acme\n"]
)
@pytest.mark.parametrize("suffix", ["csv", "jsonl", "xlsx", "parquet"])
def test_a_table_with_next_to_nothing(text, suffix):
    Path("few.csv").write_text(text)
    result = streamcc.dedupe("few.csv", output=f"out.{suffix}", keep="max:id")
    assert result.kept == result.rows == text.count("\n") - 1
    assert suffix != "parquet" or pq.read_table("out.parquet").schema.field("keep").type == pa.bool_()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-o firms.csv", "it is an input"),
        ("--against more.csv -o more.csv", "it is an input"),
        ("-o out.pdf", "must end in"),
        ("-o no/out.csv", "there is no folder"),
        ("--only-kept", "needs -o"),
        ("firms.csv", "given twice"),
        ("--text-column nam", "firms.csv has no column 'nam' for --text-column; it has 'id', 'name'"),
        ("more.csv --text-column size", "more.csv has no column 'size'"),
        ("--id-column size", "firms.csv, row 6: 'size' is empty"),
        ("--id-column name", "row 4: 'name' is empty"),
        ("--keep last", "must be first, longest, central or max:COLUMN"),
        ("--keep max:age", "no column 'age' for --keep"),
        ("--one-per-file", "needs several files"),
        ("more.csv --one-per-file --one-per shop", "--one-per can't be used with --one-per-file"),
        ("--prompt query:", "--prompt can't be used"),
        ("--vector-column name", "row 1: 'name' holds 'Acme Rocket Works', not a list of numbers"),
        ("--vector-column name --model minilm", "--model can't be used with --vector-column"),
        ("--table first", "--table doesn't apply"),
        ("--threshold 7 --text-column unread", "at most 1"),
        ("--against - --must-link -", "'-' is given twice"),
        ("--one-per=", "no column '' for --one-per"),
        ("--model=", "--model needs a name"),
        ("--one-per shop --one-per size", "--one-per can be given only once"),
        ("--must-link a.csv --must-link b.csv", "--must-link can be given only once"),
        ("--against more.csv --text-column size", "once for each name that the tables use"),
    ],
)
def test_what_cannot_be_obeyed_is_refused(arguments, message):
    result = command("firms.csv", *arguments.split())
    assert (result.exit_code, Path("firms.csv").read_text()) == (2, FIRMS)
    assert message in result.stderr


def test_ids_may_not_repeat():
    with pytest.raises(InputError, match="table, row 3: the id 'a' is also that of table, row 1"):
        streamcc.dedupe({"id": ["a", "b", "a"], "name": ["x", "y", "z"]}, id_column="id")


def test_a_folder_that_takes_no_files_is_found_before_the_work(monkeypatch):
    def refuse(**_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)  # permissions don't bind root
    for keyword, name in ("output", "out.csv"), ("report", "out.html"):
        with pytest.raises(InputError, match=f"can't write {name}: Permission denied"):
            streamcc.dedupe("firms.csv", text_column="unknown", **{keyword: name})


def test_rows_of_numbers_are_duplicates_only_if_they_are_equal():
    rows = [
        "2020,1.5,2.5",
        "2020,1.50,2.5",
        "2020,2.5,1.5",
        "2020,-1.5,2.5",
        "2020,15,25",
        "2021,7,",
        "2021,,7",
    ]
    Path("a.csv").write_text("\n".join(["year,x,y", *rows, ",,", ",,"]))
    result = streamcc.dedupe("a.csv", report="r.html")
    assert result.table["cluster"].to_pylist() == [1, 1, *range(3, 10)]
    assert (result.model, result.threshold, result.columns) == ("equality", 1, ["year", "x", "y"])
    other = {"p": [2020, 2020, 1999], "q": [15.0, 1.5, 0.5], "r": [25.0, 2.6, 0.5]}
    assert streamcc.dedupe(other, against="a.csv").table["match"].to_pylist() == ["a.csv:5", None, None]
    assert streamcc.dedupe("a.csv", model="trigrams").duplicates > 1


def test_placeholders_are_no_text():
    rows = {"name": ["NULL", "NULL", "Al", "Jo"], "mail": ["N/A", "N/A", "undefined", "undefined"]}
    assert column("cluster", rows, text_column=["name", "mail"], threshold=0.3) == [1, 2, 3, 4]


def test_vectors_that_a_csv_file_spells_are_no_text():
    vectors = np.random.default_rng(0).normal(size=(2, 16))
    for cells in map(str, vectors), map(str, vectors.tolist()):
        assert streamcc.dedupe({"name": ["Acme", "ACME"], "v": list(cells)}).columns == ["name"]


def test_arguments_as_numpy_and_pandas_give_them():
    frame = pd.DataFrame({"name": ["Acme", "ACME"], "size": pd.cut([1, 1], 2)})
    options = {"threshold": np.float32(0.8), "report": "r.html", "output": "out.parquet"}
    result = streamcc.dedupe(frame, text_column=frame.columns, **options)
    assert (result.columns, result.threshold, result.duplicates) == (["name", "size"], 0.8, 1)
    assert pd.read_parquet("out.parquet")["size"].tolist() == frame["size"].tolist()
    with pytest.raises(InputError, match="takes one name, not this list"):
        streamcc.dedupe(frame, one_per=["name"])
    with pytest.raises(InputError, match="can't read this dict as a table"):
        streamcc.dedupe({"a": frame, "b": frame})


@pytest.mark.parametrize("when", ["2024-01-0{}", "2024-01-0{} 10:30:00"])
def test_neither_a_date_nor_an_amount_decides_alone(when):
    rows = {"when": [when.format(day) for day in (2, 2, 3, 3)], "amount": [4.5, 7.25, 4.5, 4.5]}
    assert streamcc.dedupe(rows).table["cluster"].to_pylist() == [1, 2, 3, 3]


def test_outputs_in_the_folder_that_is_read(monkeypatch):
    for _ in range(2):
        assert streamcc.dedupe(".", report="r.html", **NAME).rows == 8
    with pytest.raises(InputError, match="it is an input"):
        streamcc.dedupe(".", output="more.csv")
    Path("photos").mkdir()
    for name in "abc":
        Path("photos", f"{name}.png").write_text(name)
    vectors = np.eye(2, dtype=np.float32)[[0, 1, 0]]
    monkeypatch.setattr("streamcc.api.deduplicating.image_vectors", lambda *_: ([], vectors, "a model"))
    for _ in range(2):
        assert streamcc.dedupe("photos", output="photos/marked.csv", threshold=0.9).kept == 2


def test_sources_of_one_row_each_leave_the_threshold_to_the_plain_rule():
    rows = {"name": ["John Smith", "Jon Smith", "Jane Smith", "Mary Jones", "Mary Brown"], "shop": [*"abcde"]}
    plain, linked = (streamcc.dedupe(rows, text_column="name", one_per=each) for each in (None, "shop"))
    assert linked.threshold == plain.threshold


def test_a_strict_threshold_says_what_a_lower_one_would_find(caplog, monkeypatch):
    monkeypatch.setattr("streamcc.duplicates.thresholds.steadiest_threshold", lambda *_: 0.9)
    texts = ["Acme Rocket Works", "Acme Rocket Works L", "Acme Rocket Work", "Globex", "Initech"]
    for threshold, said in (None, True), (0.9, False):
        caplog.clear()
        with caplog.at_level("INFO", "streamcc"):
            streamcc.dedupe(texts, threshold=threshold)
        assert ("would find about" in caplog.text) == said
