import csv
import gzip
import io
from itertools import accumulate
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcc.core.errors import InputError
from streamcc.formats.text.fields import split_fields
from streamcc.sources import sizes

PATH = {"1": {"2"}, "2": {"1", "3"}, "3": {"2"}}


@pytest.fixture
def load(read, tmp_path):
    def load(content, **options):
        path = tmp_path / "g.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read.all(path, **options)

    return load


@pytest.mark.parametrize(
    "content",
    [
        "1 2\n2 3\n",
        "1\t2\r\n2\t3",
        "1,2\r2,3\r",
        "1;2\n2;3\n",
        "  1   2 \n2\t3\n",
        "1, 2,\n,,\n2 ,3,\n",
        "\ufeff# a comment, with commas\n%another\n\n1 2\n  # inside\n2 3\n\n",
        "\ufeffSource,Target\n1,2\n2,3\n",
        "A title\n\nfrom,to\n1,2\n2,3\n",
        "u,v\n1,2\nu,v\n2,3\n",
        '"node_1","node_2"\n"1","2"\n"2","3"\n',
        "sep=;\n1;2\n2;3\n",
        "1|2\n2|3\n",
        "#made by hand\n#1,3\n1,2\n2,3\n",
        "Who knows whom\n1 2\n2 3\n",
        "Friends, by id;;\n;;\n SOURCE ; Target \n1;2\n2;3\n",
        ",a,b\n0,1,2\n1,2,3\n",
        "user friend\n1 2\n2 3\n",
        "1 2\n2 1\n2 3\n2 3\n3 3\n",
        "u,v,op\n1,2,insert\n2,3,\n1,3,INSERT\n3,1,delete\n8,9,delete\n",
        gzip.compress(b"1 2\n", mtime=0) + gzip.compress(b"2 3\n", mtime=0),
    ],
)
def test_spellings_of_one_graph(load, content):
    assert load(content).nodes == PATH


def test_ids_stay_exact(load):
    ids = ["007", "7.0", "NA", "1e5", "-7", "é", "New York", str(2**64), str(2**63)]
    content = "".join(f"7,{name}\n" for name in ids) + '"#a, ""b""",7\n'
    assert load(content).nodes["7"] == {*ids, '#a, "b"'}


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("1 2 -5\n2 3 4\n", (1, 2)),
        ("1 2 0,5\n2 3 0,25\n", "1,2"),
        ("1 2 {}\n2 3 {'weight': 1}\n", "1,2"),
        ("x,1,2\ny,2,3\n", "2,3"),
        ("when,who,whom\n9,1,2\n9,2,3\n", "who,Whom"),
        ("source,target,weight\n1,2,1\n2,3,\n", "1,2"),
    ],
)
def test_chosen_ends_take_every_row_without_a_word(load, content, columns, caplog):
    assert load(content, columns=columns).nodes == PATH
    assert not caplog.text


@pytest.mark.parametrize(
    "content",
    [
        "1 2 1082040961\n2 3 1082155839\n",
        "1, 2, 7.5\n2, 3, 8.5\n",
        "1 2 {}\n2 3 {'weight': 1}\n3 2 {'weight': 1}\n",
        "1 2\n2 3 7\n3 2 7\n2 1\n1 2\n",
        "Source,Target,Type,Id,Label,Weight\n1,2,Undirected,0,,1.0\n2,3,Undirected,1,x,4.0\n",
        'Id,Note,Source,Target\n0,"two\nlines; or, so",1,2\n1,,2,3\n',
    ],
)
def test_further_columns_are_ignored_with_a_warning(load, content, caplog):
    assert load(content).nodes == PATH
    assert "--score-column" in caplog.text
    assert "--columns" in caplog.text


@pytest.mark.parametrize(
    "content", ["1,2,4\n" * 300 + "2,3,-1\n", "1;2;0,5\n2;3;0,25\n", "u v ok\n1 2 1\n2 3 0\n"]
)
def test_what_looks_like_a_verdict_is_never_ignored(load, content, monkeypatch):
    monkeypatch.setattr(sizes, "TEXT_BYTES", 64)
    with pytest.raises(InputError, match=r"--score-column.*--columns"):
        load(content)


@pytest.mark.parametrize(
    ("content", "column"),
    [
        ("1 2 0.5\n2 3 0.9\n3 4 0.49\n", 3),
        ("a;b;Match P\n1;2;0,5\n2;3;0,9\n3;4;0,49\n", "match_p"),
        ("# source,target,p\n1,2,0.5\n2,3,1\n3,4,-2\n", "p"),
    ],
)
def test_a_row_below_the_threshold_still_declares_its_nodes(load, content, column):
    assert load(content, score_column=column, min_score=0.5).nodes == PATH | {"4": set()}


def test_konect_declares_nodes_and_keeps_sides_apart(load):
    assert load("% sym posweighted\n% 2 4 4\n1 2  1.5\n2 3 8\n").nodes == PATH | {"4": set()}
    assert load("% bip unweighted\n% 1 1 2\n1 1\n").nodes == {
        "left:1": {"right:1"},
        "right:1": {"left:1"},
        "right:2": set(),
    }


def test_snap_counts_only_warn(load, caplog):
    assert load("# Nodes: 9 Edges: 5\n1\t2\n2\t3\n").nodes == PATH
    assert "counts 5 edges, but 2 follow" in caplog.text


@pytest.mark.parametrize("odd", ["07", "+7", "7.0", "9" * 19, "9" * 30])
def test_an_odd_id_among_plain_numbers_stays_exact(load, monkeypatch, odd):
    monkeypatch.setattr(sizes, "TEXT_BYTES", 64)
    assert load("1 7\n" * 2000 + f"1 {odd}\n" + "1 0\n" * 50).nodes["1"] == {"7", odd, "0"}


def test_lines_are_counted_through_plain_numbers_and_quoted_breaks(load, monkeypatch):
    monkeypatch.setattr(sizes, "TEXT_BYTES", 16)
    content = "1,2\r\n" * 1000 + '1,"a\n' + "3,4\n" * 20 + 'b"\n' + "1,2\n" * 9
    assert load(content).nodes["1"] == {"2", "a\n" + "3,4\n" * 20 + "b"}
    with pytest.raises(InputError, match="line 1032: expected 2"):
        load(content + "5\n")


@pytest.mark.parametrize("top", ["", "# tags seen together\nsource,target\n"])
def test_hashtags_are_ids_and_not_comments(load, top):
    assert load(top + "#a,#b\n#b,#c\n").nodes == {"#a": {"#b"}, "#b": {"#a", "#c"}, "#c": {"#b"}}
    assert len(load(top + "".join(f"#t{i},ann\n" for i in range(20))).nodes["ann"]) == 20


def test_a_delimiter_can_be_chosen(load):
    assert load("1:2\n2:3\n", delimiter=":").nodes == PATH
    assert load("a;1,b\n", delimiter="comma").nodes == {"a;1": {"b"}, "b": {"a;1"}}


@pytest.mark.parametrize("chunk", [16, 17, 1 << 20])
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b"4", "expected 2 fields separated by commas, found 1"),
        (b"4,5,6", "expected 2 fields, found 3"),
        (b",5", "an id is empty"),
        (b'4,"5', "a quotation mark"),
        (b"caf\xe9,5", "not valid UTF-8"),
    ],
)
def test_a_bad_line_is_named(load, monkeypatch, line, cause, chunk):
    monkeypatch.setattr(sizes, "TEXT_BYTES", chunk)
    content = b"# comment\r\n" * 5 + b"u,v\r\n1,2\r\n\r\n2,3\r\n" + line + b"\r\n1,2\r\n"
    with pytest.raises(InputError, match=f"g.csv, line 10: {cause}"):
        load(content)
    result = load(content, on_error="skip")
    assert (result.nodes, result.rejected.count) == (PATH, 1)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("# only a comment\n", {}, "is empty"),
        ("u,v\n", {}, "is empty"),
        ("1\n2\n", {}, "fewer than two columns"),
        ("u,v,op\n1,2,add\n", {}, "line 2: the op is 'add'"),
        ("u,v,op\n1,2,insert\n2,1,delete\n", {}, "everything in it was deleted"),
        ("1.0e+00 2.0e+00\n2.0e+00 3.0e+00\n", {}, "--kind edges or --kind vectors"),
        ("1 2 3 4 5\n6 7 8 9 1\n", {}, "--kind edges or --kind vectors"),
        ("% sym unweighted\n% 3 3 3\n1 2\n", {}, "counts 3 edges, but 1 follow"),
        ("1 2\n", {"delimiter": "::"}, "--delimiter must be"),
        ("<?xml version='1.0'?>\n<rows>", {}, "is XML"),
        ("<?xml version='1.0'?>\n<graphml>", {}, "can't be read as GraphML"),
        ("1 2\n", {"id_column": "id"}, "no column 'id' for --id-column"),
        ("1 2\n", {"columns": "1,3"}, "no column 3"),
        ("1 2\n", {"columns": "1,1"}, "same column twice"),
        ("u v\n1 2\n", {"columns": "u,w"}, "no column 'w'"),
    ],
)
def test_refusals(load, content, options, message):
    with pytest.raises(InputError, match=message):
        load(content, **options)


FIELD = st.text('ab,;"é #\n', min_size=1, max_size=5).map(lambda text: f"x{text}x")


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.lists(FIELD, min_size=1, max_size=4), min_size=1), st.sampled_from(",;\t "))
def test_fields_are_what_the_csv_module_wrote(rows, separator):
    if separator == " ":
        rows = [[field.replace("\n", "") for field in row] for row in rows]
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(rows)
    fields = split_fields(text.getvalue().encode(), separator)
    assert [fields.row(i) for i in range(len(fields))] == rows
    assert (
        fields.lines.tolist() == list(accumulate([1] + [1 + "".join(row).count("\n") for row in rows]))[:-1]
    )


PIECES = [b"1", b"a", b" ", b"\t", b",", b'"', b"\n", b"\r", b"#", b"\xef", b"\xef\xbb\xbf", b"u,v,op\n"]


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=30).map(b"".join))
def test_any_text_gives_a_graph_or_names_the_file(read, tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "noise.txt"
    path.write_bytes(content)
    try:
        with mock.patch.object(sizes, "TEXT_BYTES", 32):
            outcome = read.all(path, on_error="skip").nodes
    except InputError as error:
        outcome = str(error)
    assert "noise.txt" in outcome or all(u in outcome[v] for u in outcome for v in outcome[u])


@pytest.mark.parametrize(("first", "warns"), [("user,friend", True), ("cy,dee", False), ("7,8", False)])
def test_a_first_row_that_may_be_a_header_is_pointed_out(read, tmp_path, caplog, first, warns):
    (tmp_path / "e.csv").write_text(f"{first}\nann,bob\nbob,cy\n")
    assert set(first.split(",")) <= set(read.all(tmp_path / "e.csv").nodes)
    assert ("for an edge; if it is a header" in caplog.text) == warns
