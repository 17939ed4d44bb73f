"""What `embed` does without a neural model. `make test-embed` runs the rest."""

import gzip
import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamcc
from streamcc.embedding.inputs import texts_in, texts_of
from streamcc.sources.files import File
from streamcc.sources.options import Reading

ROWS = [("007", 'Café, "au lait"'), ("NA", "two\nlines; here")]
CSV = 'id,text\n007,"Café, ""au lait"""\nNA,"two\nlines; here"\n'
TABLE = pa.table(dict(zip(("id", "text"), zip(*ROWS, strict=True), strict=True)))


def written(write):
    write(TABLE, sink := io.BytesIO())
    return sink.getvalue()


FORMS = {
    "plain.csv": CSV.encode(),
    "packed.csv.gz": gzip.compress(CSV.encode()),
    "excel.csv": CSV.replace("id,text\n", "Export\n\n ID ; Text\r\n")
    .replace(',"C', ';"C')
    .replace(',"t', ';"t')
    .encode("utf-8-sig"),
    "wide.csv": CSV.encode("utf-16"),
    "piped": CSV.encode(),
    "spaced.csv": CSV.replace(',"C', ', "C').encode(),
    "titled.csv": ("Songs; all of them; 2024\n" + CSV).encode(),
    "t.parquet": written(pq.write_table),
    "t.parquet.gz": gzip.compress(written(pq.write_table)),
    "t.arrow": written(pyarrow.feather.write_feather),
    "tabs.tsv": 'id\ttext\n007\tCafé, "au lait"\nNA\t"two\nlines; here"\n'.encode(),
    "t.jsonl": '{"id":"007","text":"Café, \\"au lait\\""}\n\n{"text":"two\\nlines; here","id":"NA"}'.encode(),
}


def read(path, *columns, **options):
    return [item[:2] for item in texts_of(File.pin(path), columns, Reading(**options))]


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_texts(tmp_path, name):
    (tmp_path / name).write_bytes(FORMS[name])
    assert read(tmp_path / name) == ROWS


@pytest.mark.parametrize("name", ["t.csv", "t.txt"])
def test_bars_separate_the_id_from_the_text(tmp_path, name):
    (tmp_path / name).write_text("id|text\na|red hat\nb|blue, wool; hat\n")
    assert read(tmp_path / name) == [("a", "red hat"), ("b", "blue, wool; hat")]


@pytest.mark.parametrize(
    ("text", "columns", "options", "item"),
    [
        ("id | text\na | hat\n", (), {}, ("a", "hat")),
        ("id | name\na | hat\n", (), {}, ("a", "hat")),
        ("text|label\nhat|1\n", (), {}, (None, "hat")),
        ("shop | title\na | hat\n", ("title",), {}, (None, "hat")),
        ("sku | title\na | hat\n", (), {"id_column": "sku"}, ("a", "hat")),
    ],
)
def test_what_shows_that_bars_separate(tmp_path, text, columns, options, item):
    (tmp_path / "t.txt").write_text(text)
    assert read(tmp_path / "t.txt", *columns, **options) == [item]


@pytest.mark.parametrize(
    ("name", "text", "texts"),
    [
        ("t.csv", "title\nHome | Content\nShop | Hats\n", ["Home | Content", "Shop | Hats"]),
        ("t.txt", "Home | Content\nhats\n", ["Home | Content", "hats"]),
        ("t.txt", "Home | Content\nShop | Hats\n", ["Home | Content", "Shop | Hats"]),
        ("t.csv", "title\nText | Content\nhats\n", ["Text | Content", "hats"]),
        ("t.csv", "id,text\n#1,a|b\n%2,# c\n", ["a|b", "# c"]),
        ("t.csv", "id,text,,\n1,a,,remark\nid,text,,\n2,b\n", ["a", "b"]),
        ("t.txt", "[1] a note\np cep 1 2\n", ["[1] a note", "p cep 1 2"]),
    ],
)
def test_texts_may_look_like_syntax(tmp_path, name, text, texts):
    (tmp_path / name).write_text(text)
    assert [content for _, content in read(tmp_path / name)] == texts


def test_only_the_whole_header_is_taken_for_its_repeat(tmp_path):
    path, years = tmp_path / "t.csv", ",".join(map(str, range(2000, 2012)))
    path.write_text(f'{years},"text "\n{years},a\n{years},"text "\n')
    assert read(path) == [(None, "a")]
    path.write_text("text\na\ntext, and more\n")
    with pytest.raises(streamcc.InputError, match="line 3: expected 1 fields"):
        read(path)


def test_an_empty_first_object_hides_no_rows(tmp_path):
    (tmp_path / "t.jsonl").write_text('{}\n{"text": "a"}\n')
    with pytest.raises(streamcc.InputError, match="line 1: the first object has no fields"):
        read(tmp_path / "t.jsonl")


def test_a_code_page_is_asked_for(tmp_path):
    (tmp_path / "t.csv").write_bytes(CSV.encode("cp1252"))
    with pytest.raises(streamcc.InputError, match=r"line 2: not valid UTF-8.*--charset cp1252"):
        read(tmp_path / "t.csv")
    assert read(tmp_path / "t.csv", charset="cp1252") == ROWS


def test_a_stray_quotation_mark_swallows_no_rows(tmp_path):
    (tmp_path / "t").write_text('n\tsaid\n1\t"Well\n2\t"No," she said\n')
    assert read(tmp_path / "t", "said", delimiter="tab") == [(None, '"Well'), (None, '"No," she said')]


def test_how_a_file_is_read_is_said_once(tmp_path, caplog):
    (source := tmp_path / "a.csv").write_text("id,text\na,red\n")
    with caplog.at_level("INFO", "streamcc"):
        streamcc.embed(source, tmp_path / "a.parquet", model="trigrams")
    assert caplog.text.count("texts in 'text'") == 1


def test_python_objects():
    def given(source):
        return [item[:2] for item in texts_in(source, (), Reading())]

    for table in (TABLE, TABLE.to_pandas(), TABLE.to_pylist()):
        assert given(table) == ROWS
    for texts in (
        iter(["a", None]),
        pd.Series(["a", None]),
        pa.array(["a", None]),
        pd.DataFrame(["a", None]),
    ):
        assert given(texts) == [(None, "a"), (None, "")]
    with pytest.raises(streamcc.InputError, match="can't embed a dict"):
        given({"a": "text"})


@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    st.sampled_from(list(FORMS)),
    st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 255)), min_size=1, max_size=3),
)
def test_a_mutated_file_is_read_or_refused(tmp_path_factory, name, edits):
    data, path = bytearray(FORMS[name]), tmp_path_factory.getbasetemp() / name
    for at, byte in edits:
        data[at % len(data)] = byte
    path.write_bytes(data)
    try:
        read(path)
    except streamcc.InputError as error:
        message = str(error)
    else:
        message = name
    assert name in message


def test_columns_are_joined_and_lines_are_texts(tmp_path):
    pq.write_table(pa.table({"id": [2**63 - 1, 5], "a": ["x", None], "b": [1999, 7]}), tmp_path / "t.parquet")
    assert read(tmp_path / "t.parquet", "b", "a") == [(str(2**63 - 1), "1999 x"), ("5", "7")]
    assert read(tmp_path / "t.parquet", "a", id_column="") == [(None, "x"), (None, "")]
    (tmp_path / "t.txt").write_text("# one, two\n\nthree")
    assert read(tmp_path / "t.txt") == [(None, "# one, two"), (None, ""), (None, "three")]


@pytest.mark.parametrize(
    ("text", "output", "message"),
    [
        ("title,author\na,b\n", "v.parquet", "choose one or more with text_column="),
        ("id,text\n1,a\n2,b\n1,c\n", "v.parquet", "line 4: the id '1' is used twice"),
        ("id,text\n,a\n", "v.parquet", "line 2: the id is empty"),
        ("id,text\n1,a,b\n", "v.parquet", "line 2: expected 2 fields"),
        ('id,text\n1,"a\n2,b\n', "v.parquet", "line 2: a quotation mark is unclosed"),
        ("id,text\n1,a\n2,\n", "v.npy", "line 3: the text is empty"),
        ("id,text\n", "v.parquet", "holds no text"),
        (CSV, "v.csv", "ends in .parquet or .npy"),
    ],
)
def test_bad_input_is_named_before_a_model_is_needed(tmp_path, text, output, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(streamcc.InputError, match=message):
        streamcc.embed(tmp_path / "t.csv", tmp_path / output)


@pytest.mark.parametrize(
    ("options", "extra"),
    [({}, "onnx"), ({"model": "minilm"}, "onnx"), ({"device": "cuda"}, "embed"), ({"model": "a/b"}, "embed")],
)
def test_the_lightest_extra_that_serves_is_named(tmp_path, monkeypatch, options, extra):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(streamcc.InputError, match=rf"\[{extra}\]"):
        streamcc.embed(["a text"], tmp_path / "v.npy", **options)


def test_trigrams_of_a_text_do_not_depend_on_the_other_texts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "trigrams").mkdir()  # it holds no weights, so it is not the model
    texts = ["Café Müller, Berlin", "CAFE MULLER (berlin)", "Harbour Lights"]
    streamcc.embed(texts, "a.npy", model="trigrams")
    result = streamcc.embed([texts[0], " ", *["Berlin"] * 600], "b.parquet", model="trigrams")
    assert (result.rows, result.dimension, result.rejected) == (601, 1024, 1)
    vectors = np.load("a.npy")
    assert pq.read_table("b.parquet")["vector"][0].as_py() == vectors[0].tolist()
    assert vectors @ vectors[0] == pytest.approx([1, 1, 0], abs=0.1)


@pytest.mark.parametrize("options", [{"prompt": "query: "}, {"device": "cuda"}])
def test_trigrams_refuse_what_is_for_neural_models(tmp_path, options):
    with pytest.raises(streamcc.InputError, match=f"{next(iter(options))}= is for neural models"):
        streamcc.embed(["a text"], tmp_path / "v.npy", model="trigrams", **options)
