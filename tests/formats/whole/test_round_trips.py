"""A table comes back as it was, whatever its format and whatever it is written to."""

import codecs
import csv
import datetime as dt
import gzip
import io
import json
import random
import subprocess
import sys
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from python_calamine import CalamineWorkbook

from streamcc import InputError
from streamcc.formats.whole import to_xlsx
from streamcc.formats.whole.marked import MarkedTable
from streamcc.formats.whole.output import TableOutput
from streamcc.formats.whole.reading import pinned, read_tables
from streamcc.sources import sizes
from streamcc.sources.inputs import Inputs
from streamcc.sources.options import Reading

AWKWARD = ["007", "12345678901234567890", "01/02/2024", "NA", "null", " x ", "a\nb", 'say "hi"', "", "=1+1"]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(name, content):
    with open(name, "wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
    return name


def marked(*sources, rows=None, chosen=(), as_bytes=False, **reading):
    """With a column `n` that numbers the rows."""
    group = [each for source in sources for each in pinned(source)]
    (table,) = read_tables({"table": group}, Reading(**reading), chosen, as_bytes)
    return MarkedTable.of(table, {"n": pa.array(np.arange(1, table.count + 1))}, rows and np.array(rows))


def written(name, *sources, **options):
    TableOutput.at(name, Inputs()).write(marked(*sources, **options))
    with open(name, "rb") as file:
        return file.read()


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ('id,name\n007, a \n"8","b ""c"""\n', 'id,name,n\n007, a ,1\n"8","b ""c""",2\n'),
        ('id;name\r\n1;"a\r\nb"\r\n2;1,5', 'id;name;n\r\n1;"a\r\nb";1\r\n2;1,5;2'),
        ("id,name\r1,a\r", "id,name,n\r1,a,1\r"),
        ("id,name\n,\n\n1,a\n\n", "id,name,n\n,,1\n\n1,a,2\n\n"),
        ("id,name,x\n1\n2,b,c,d\n", "id,name,x,,n\n1,,,,1\n2,b,c,d,2\n"),
        ("name,name,,\na,b,c,d\n", "name,name,,,n\na,b,c,d,1\n"),
        (",name\n0,a\n1,b\n", ",name,n\n0,a,1\n1,b,2\n"),
        ("id|name\n1|a, b\n#2|c\n", "id|name|n\n1|a, b|1\n#2|c|2\n"),
        ('id\tname\n1\t"a\n2\tb"c\n', 'id\tname\tn\n1\t"a\t1\n2\tb"c\t2\n'),
        ('id,name\n1,"Al" Jones\n2,5" disk\n', 'id,name,n\n1,"Al" Jones,1\n2,5" disk,2\n'),
        ("id,name\n1,a\nid,name\n", "id,name,n\n1,a,1\nid,name,2\n"),
        ("id,name\n", "id,name,n\n"),
        ("id,name", "id,name,n"),
        ("1,Ann,1990-01-02\n2,Bob,1985-03-04\n", "1,Ann,1990-01-02,1\n2,Bob,1985-03-04,2\n"),
        ("Ann,Paris\nBob,Rome\nAnn,Paris\n", "Ann,Paris,1\nBob,Rome,2\nAnn,Paris,3\n"),
        ("Kunde,Ort\nAnn,Paris\n", "Kunde,Ort,n\nAnn,Paris,1\n"),
        ("Land,2019,2020\nPeru,5,6\nMali,7,8\n", "Land,2019,2020,n\nPeru,5,6,1\nMali,7,8,2\n"),
        ("0,1\n5,Ann\n6,Bob\n", "0,1,n\n5,Ann,1\n6,Bob,2\n"),
        ("Report, May\n\nid;name\n1;a\n2;b\n", "Report, May\n\nid;name;n\n1;a;1\n2;b;2\n"),
        ("Wer,,Was,\nA,B,C,D\na,b,1,2\n", "Wer,,Was,\nA,B,C,D,n\na,b,1,2,1\n"),
        ("name,city\n1,a,b\n2,c,d\n", "name,city,n\n1,a,b,1\n2,c,d,2\n"),
        ("id,name\n1,a,\n2,c,\n", "id,name,,n\n1,a,,1\n2,c,,2\n"),
        ("sep=;\nid;name\n1;a\n", "sep=;\nid;name;n\n1;a;1\n"),
        ('name\nLee, Al\n\n"b ""c"""\n', 'name,n\n"Lee, Al",1\n,2\n"b ""c""",3\n'),
        ("id,N\n1,a\n", "id,N,streamcc_n\n1,a,1\n"),
    ],
)
def test_text_comes_back_byte_for_byte(given, expected):
    assert written("out.csv", saved("in.csv", given)).decode() == expected


def test_a_text_a_line():
    source = saved("in.txt", 'Hello, world\n"Yes", she said\n')
    assert written("out.csv", source) == b'"Hello, world",1\n"""Yes"", she said",2\n'


def test_a_column_chosen_by_number_says_that_there_is_no_header():
    source = saved("in.csv", "Ann,Paris\nBob,Rome\n")
    assert (marked(source).table.count, marked(source, chosen=["1"]).table.count) == (1, 2)


@pytest.mark.parametrize(
    ("charset", "mark"),
    [("utf-8", codecs.BOM_UTF8), ("utf-16-le", codecs.BOM_UTF16_LE), ("utf-16-be", b""), ("cp1252", b"")],
)
def test_the_encoding_is_kept(charset, mark):
    source = saved("in.csv.gz", gzip.compress(mark + "id\tname\r\n1\tZoë €\r\n".encode(charset)))
    expected = mark + "id\tname\tn\r\n1\tZoë €\t1\r\n".encode(charset)
    assert written("out.csv", source, as_bytes=True) == expected
    assert gzip.decompress(written("out.csv.gz", source, as_bytes=True)) == expected


def test_a_code_page_is_guessed_only_if_the_bytes_go_back():
    source = saved("in.csv", b"id,name\n1,\x81\xe9\n")
    assert written("out.csv", source, as_bytes=True) == b"id,name,n\n1,\x81\xe9,1\n"
    with pytest.raises(InputError, match=r"in\.csv, line 2: not valid UTF-8.*--charset"):
        marked(source)


def test_the_charset_is_for_the_files_that_are_not_unicode():
    sources = saved("a.csv", "id,name\n1,é\n".encode("cp1252")), saved("b.csv", "id,name\n2,東")
    assert written("out.csv", *sources, charset="cp1252").decode() == "\ufeffid,name,n\n1,é,1\n2,東,2\n"


@pytest.mark.parametrize("seed", range(12))
def test_random_tables_equal_what_pythons_reader_sees(seed, monkeypatch):
    monkeypatch.setattr(sizes, "TEXT_BYTES", 64)
    rng, text = random.Random(seed), io.StringIO()
    separator, cells = rng.choice(",;\t|"), [*AWKWARD, "a,b;c", "x|y\tz", '"', "é\r\n", "#", "\r"]
    rows = [["id", "name", "city"], *(rng.choices(cells, k=rng.choice([2, 3, 3])) for _ in range(40))]
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(text, delimiter=separator, quoting=quoting).writerows(rows)
    source, kept = saved("in.csv", text.getvalue()), [rng.random() < 0.7 for _ in rows[1:]]
    expected = [[*row, *[""] * (3 - len(row)), str(n)] for n, row in enumerate(rows) if n and kept[n - 1]]
    for name, each in ("out.csv", separator), ("out.tsv", "\t"):
        back = io.StringIO(written(name, source, rows=kept).decode(), newline="")
        assert list(csv.reader(back, delimiter=each)) == [[*rows[0], "n"], *expected]
    lines = written("out.jsonl", source, rows=kept).splitlines()
    assert [list(map(str, json.loads(line).values())) for line in lines] == expected
    written("out.parquet", source, rows=kept)
    assert [list(map(str, row.values())) for row in pq.read_table("out.parquet").to_pylist()] == expected


def test_files_with_different_columns_are_stacked():
    first, second = saved("a.csv", "id;name\r\n01;a"), saved("b.jsonl", '{"city": "x;y", "id": 2}\n')
    assert written("out.csv", first, second) == b'id;name;city;n\r\n01;a;;1\r\n2;;"x;y";2\r\n'
    assert (
        written("out.jsonl", first, second)
        == b'{"id":"01","name":"a","n":1}\n{"city": "x;y", "id": 2,"n":2}\n'
    )
    written("out.parquet", first, second)
    assert pq.read_table("out.parquet")["id"].to_pylist() == ["01", "2"]


def test_a_repeated_name_is_changed_where_it_would_hide_a_column(caplog):
    assert written("out.jsonl", saved("in.csv", "name,name,,\na,b,c,d\n")) == (
        b'{"name":"a","name_2":"b","":"c","4":"d","n":1}\n'
    )
    assert "is called 'name_2'" in caplog.text


def test_json_lines_keep_their_numbers_and_keys():
    lines = [
        '{"a": 123456789012345678901234, "b": 1.10}',
        "{ }",
        '{"c": {"d": [1]}, "b": 0.12345678901234567891}',
    ]
    source = saved("in.jsonl", "\n\n".join(lines))
    assert written("out.jsonl", source).decode().splitlines() == [
        lines[0][:-1] + ',"n":1}',
        '{"n":2}',
        lines[2][:-1] + ',"n":3}',
    ]
    assert written("out.csv", source).decode().splitlines() == [
        "a,b,c,n",
        "123456789012345678901234,1.1,,1",
        ",,,2",
        ',0.12345678901234567891,"{""d"":[1]}",3',
    ]
    written("out.parquet", source)
    assert pq.read_table("out.parquet").to_pydict() == {
        "a": [123456789012345678901234, None, None],
        "b": [Decimal("1.1"), None, Decimal("0.12345678901234567891")],
        "c": [None, None, {"d": [1]}],
        "n": [1, 2, 3],
    }
    document = saved("in.json", f"[{','.join(lines)}]")
    assert json.loads(written("out.jsonl", document).splitlines()[0])["a"] == 123456789012345678901234


def typed_table():
    moment = dt.datetime(2024, 5, 6, 7, 8, 9)
    return pa.table(
        {
            "big": pa.array([2**63 + 1, None], pa.uint64()),
            "price": pa.array([Decimal("1.10"), None], pa.decimal128(9, 2)),
            "at": pa.array([moment, None], pa.timestamp("ns", "Europe/Paris")),
            "day": [moment.date(), None],
            "nested": [{"tags": ["a", "b"]}, None],
            "map": pa.array([[("k", 1)], None], pa.map_(pa.string(), pa.int8())),
            "kind": pa.array(["x", None]).dictionary_encode(),
            "blob": [b"\xff", None],
            "span": [dt.timedelta(hours=1), None],
            "ratio": [0.1 + 0.2, None],
        },
        metadata={"source": "here"},
    )


def test_parquet_keeps_its_types():
    pq.write_table(typed_table(), "in.parquet")
    written("out.parquet", "in.parquet")
    assert (
        pq.read_table("out.parquet")
        .drop_columns("n")
        .equals(pq.read_table("in.parquet"), check_metadata=True)
    )


def test_typed_values_are_spelled_in_full():
    texts = ["9223372036854775809", "1.10", "2024-05-06 09:08:09+0200", "2024-05-06", '{"tags":["a","b"]}']
    texts += ['[["k",1]]', "x", "/w==", "1:00:00", "0.30000000000000004", "1"]
    assert list(csv.reader(written("out.csv", typed_table()).decode().splitlines()))[1] == texts
    row = json.loads(written("out.jsonl", typed_table()).splitlines()[0], parse_float=Decimal)
    assert (row["big"], str(row["price"]), row["at"]) == (2**63 + 1, "1.10", "2024-05-06T09:08:09+02:00")
    written("out.xlsx", typed_table())
    row = [cell.value for cell in openpyxl.load_workbook("out.xlsx").active[2]]
    assert row[:4] == [texts[0], 1.1, "2024-05-06 09:08:09+02:00", dt.datetime(2024, 5, 6)]
    assert row[-3:] == [dt.timedelta(hours=1), 0.1 + 0.2, 1]


@pytest.mark.parametrize("index", [pd.Index(["x", "y"], name="key"), pd.RangeIndex(5, 7, name="key"), [9, 9]])
def test_the_index_of_pandas_survives(index):
    frame = pd.DataFrame({"name": ["a", "b"], "age": pd.array([1, None], "Int8")}, index=index)
    frame.to_parquet("in.parquet")
    expected = frame.assign(n=[1, 2])[1:]
    for source in "in.parquet", frame:
        written("out.parquet", source, rows=[False, True])
        pd.testing.assert_frame_equal(pd.read_parquet("out.parquet"), expected, check_index_type=False)
    pd.testing.assert_frame_equal(marked(frame, rows=[False, True]).as_given(), expected)
    assert "n" not in frame


def test_frames_come_back_in_their_own_kind():
    odd = pd.DataFrame([[1, "a", 2**70], ["x", None, 1]], columns=[0, 0, "big"])
    pd.testing.assert_frame_equal(marked(odd).as_given(), odd.assign(n=[1, 2]))
    assert written("out.csv", odd).decode() == f"0,0,big,n\n1,a,{2**70},1\nx,,1,2\n"
    both = marked(pd.DataFrame({"a": [2**60 + 1]}), pd.DataFrame({"b": ["x"]})).as_given()
    assert both["a"].tolist() == [2**60 + 1, pd.NA]
    frame = pl.DataFrame({"name": ["a", "b"], "kind": pl.Series(["x", "y"], dtype=pl.Categorical)})
    assert marked(frame, rows=[False, True]).as_given().equals(frame.with_columns(n=pl.Series([1, 2]))[1:])
    assert written("out.csv", frame, rows=[False, True]) == b"name,kind,n\nb,y,2\n"
    assert marked(typed_table()).as_given().drop_columns("n").equals(typed_table(), check_metadata=True)


def test_the_command_spells_periods_although_it_has_not_loaded_pandas():
    months = pd.period_range("2020-01", periods=2, freq="M")
    pd.DataFrame({"name": ["acme", "borealis"], "month": months}).to_parquet("in.parquet")
    subprocess.run([sys.executable, "-m", "streamcc", "dedupe", "in.parquet", "-o", "out.csv"], check=True)
    assert pd.read_csv("out.csv")["month"].tolist() == ["2020-01", "2020-02"]


def test_values_that_arrow_or_python_would_spell_badly(caplog):
    frame = pd.DataFrame({"month": pd.period_range("2020-01", periods=1, freq="M"), "when": [pd.NaT]})
    assert written("out.csv", frame.astype({"when": object})) == b"month,when,n\n2020-01,,1\n"
    columns = {
        "zero": pa.array([Decimal(0)], pa.decimal128(12, 8)),
        "tenth": pa.array([0.1], pa.float32()),
        "time": pa.array([1], pa.time64("ns")),
        "tags": pa.array([["a"]], pa.list_(pa.string_view())),
        "far": [float("inf")],
    }
    assert written("out.jsonl", pa.table(columns), rows=[True]) == (
        b'{"zero":0.00000000,"tenth":0.1,"time":"00:00:00.000000001","tags":["a"],"far":null,"n":1}\n'
    )
    assert "infinity in 'far'" in caplog.text


def test_a_workbook_keeps_the_type_of_each_cell():
    rows = [
        ("name", "code", "seen", "paid"),
        (" a ", "007", dt.datetime(2024, 5, 6, 7, 8, 9), True),
        (None, None, None, None),
        ("b", 7, dt.datetime(2024, 5, 7), 1.5),
    ]
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save("in.xlsx")
    written("out.xlsx", "in.xlsx")
    assert [row[:-1] for row in openpyxl.load_workbook("out.xlsx").active.values] == rows
    assert marked("in.xlsx").as_given()["seen"].to_pylist() == [row[2] for row in rows[1:]]


def test_errors_and_formulas_without_a_result_are_not_lost():
    book = openpyxl.Workbook()
    for row in [], [None, "name", "x"], [None, "a", "#N/A"], ["=1+1", None, None, "=A1"]:
        book.active.append(row)
    book.save("in.xlsx")
    assert written("out.csv", "in.xlsx") == b",name,x,,n\n,a,#N/A,,1\n=1+1,,,=A1,2\n"


def test_text_in_a_workbook_is_never_a_formula():
    texts = [*AWKWARD, "{=A1}", "http://example.org", "<r><t>x</t></r>", "#N/A", "a\x01\rb", "_x0041_"]
    written("out.xlsx", {"=name": texts})
    rows = CalamineWorkbook.from_path("out.xlsx").get_sheet_by_index(0).to_python()
    assert [row[0] for row in rows] == ["=name", *texts]
    assert {cell.data_type for cell in openpyxl.load_workbook("out.xlsx").active["A"] if cell.value} == {"s"}


def test_what_excel_cannot_hold_is_refused(monkeypatch, tmp_path):
    with pytest.raises(InputError, match="table, row 2 has 32,768 characters in 'text'"):
        written("out.xlsx", ["é" * 32_767, "😀" * 16_384])
    monkeypatch.setattr(to_xlsx, "MOST_ROWS", 2)
    with pytest.raises(InputError, match="needs 3 rows"):
        written("out.xlsx", ["a", "b"])
    assert not list(tmp_path.iterdir())
