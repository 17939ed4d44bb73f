import logging

import numpy as np
import pandas as pd
import pytest

from streamcc.core.errors import InputError
from streamcc.sources import sizes

A, B = [0.5, -1.0, 2.25], [0.125, 3.5, -0.75]
NAMED, NUMBERED = {"a": A, "b": B}, {"0": A, "1": B}


@pytest.fixture
def load(read, tmp_path):
    def load(content, **options):
        (tmp_path / "v.txt").write_bytes(content.encode())
        return read.all(tmp_path / "v.txt", **options)

    return load


@pytest.mark.parametrize(
    "content",
    [
        "0.5,-1,2.25\n0.125,3.5,-0.75\n",
        "0.5\t-1\t2.25\r\n\r\n# note\r\n.125\t+3.5\t-7.5e-1",
        "0,5;-1;2,25\n0,125;3,5;-0,75\n",
        "0,5 -1 2,25\n0,125 3,5 -0,75\n",
        '"0,5",-1,"2,25"\n"0,125","3,5","\N{MINUS SIGN}0,75"\n',
        "0.5, -1, 2.25\n0.125, 3.5, -0.75\n",
        'v,text,\n"[0.5, -1, 2.25]",a,0\n"[0.125, 3.5, -0.75]",b,1\n',
        "x,y,z\n0.5,-1,2.25\nx,y,z\n0.125,3.5,-0.75\n",
        "0,1,2\n0.5,-1,2.25\n0.125,3.5,-0.75\n",
        "Spring survey\n\nx y z\n0.5 -1 2.25\n0.125 3.5 -0.75\n",
        "Survey, spring\n0,5;-1;2,25\n0,125;3,5;-0,75\n",
        "x,y,z,label\n0.5,-1,2.25,7\n0.125,3.5,-0.75,7\n",
        "kind,x,y,z\nfig,0.5,-1,2.25\nfig,0.125,3.5,-0.75\n",
        "d0,d1,d2,tokens\n0.5,-1,2.25,70\n0.125,3.5,-0.75,9\n",
        'text,embedding\nsame; words,"[0.5, -1, 2.25]"\nother; words,"[0.125, 3.5, -0.75]"\n',
        ",x,y,z\n4,0.5,-1,2.25\n4,0.125,3.5,-0.75\n",
    ],
)
def test_rows_without_ids_are_numbered(load, content):
    assert load(content).nodes == NUMBERED


@pytest.mark.parametrize(
    "content",
    [
        "a 0.5 -1 2.25\nb 0.125 3.5 -0.75\n",
        "2 3\na 0.5 -1 2.25 \nb 0.125 3.5 -0.75 \n",
        "a,0.5,-1,2.25\nb,0.125,3.5,-0.75\n",
        "Title;;;\n X ; Y ; Z ; ID \n0,5;-1;2,25;a\n0,125;3,5;-0,75;b\n",
        "word\tx\ty\tz\na\t0.5\t-1\t2.25\n# note\nb\t0.125\t3.5\t-0.75\n",
        ",0,1,2\na,0.5,-1,2.25\nb,0.125,3.5,-0.75\n",
        '"V1" "V2" "V3"\n"a" 0.5 -1 2.25\n"b" 0.125 3.5 -0.75\n',
        'doc_id,v\na,"[0.5,-1,2.25]"\nb,"{0.125,3.5,-0.75}"\n',
        'id,v\na,"[ 0.5  -1.\n  2.25]"\nb,[ 0.125 3.5 -0.75 ]\n',
        'id,v\na,"array([0.5, -1, 2.25], dtype=float32)"\nb,"[np.float32(0.125), 3.5, -0.75]"\n',
        "id,v\na,0.5 -1 2.25\nb,0.125 3.5 -0.75\n",
        "a\t[0.5, -1, 2.25]\nb\t[0.125, 3.5, -0.75]\n",
        "id,op,x,y,z\nc,insert,1.5,1,1\na,,0.5,-1,2.25\nc,delete,,,\nb,insert,0.125,3.5,-0.75\n",
    ],
)
def test_ids_are_found(load, content):
    assert load(content).nodes == NAMED


@pytest.mark.parametrize("header", ["", "9 2\n"])
def test_any_word_is_an_id(load, header):
    words = ["the", '"', "#", "%", ",", '""', ". . .", "007", "à\N{NO-BREAK SPACE}b"]
    content = header + "".join(f"{word} 0.5 {i}.5\n" for i, word in enumerate(words))
    assert load(content).nodes == {word: [0.5, i + 0.5] for i, word in enumerate(words)}


@pytest.mark.parametrize("chunk", [50, 1 << 20])
@pytest.mark.parametrize("spell", [np.ndarray.tolist, lambda vector: vector])
def test_what_pandas_wrote(load, monkeypatch, spell, chunk):
    monkeypatch.setattr(sizes, "TEXT_BYTES", chunk)
    ids = ["007", "NA", "1e5", "é, è", str(2**64 - 1), "7", "#x"]
    vectors = np.random.default_rng(0).integers(-99, 99, (7, 40)) / 8
    frame = pd.DataFrame({"text": 'say "a";\n\n# b,\r\nc', "n": 3, "v": list(map(spell, vectors))}, ids)
    expected = dict(zip(ids, vectors.tolist(), strict=True))
    assert load(frame.to_csv()).nodes == expected
    assert load(frame.rename_axis("id").reset_index().to_csv()).nodes == expected
    assert load(pd.DataFrame(vectors, ids).to_csv(sep=";", decimal=",")).nodes == expected


def test_flags_override_what_is_found(load, caplog):
    content = "7,0.5,1.5\n9,2.5,3.5\n"
    assert load(content).nodes == {"7": [0.5, 1.5], "9": [2.5, 3.5]}
    assert "--vector-column 1:3" in caplog.text
    assert load(content, vector_column="1:3").nodes == {"0": [7, 0.5, 1.5], "1": [9, 2.5, 3.5]}
    assert load("1 2\n3 4\n", kind="vectors").nodes == {"0": [1, 2], "1": [3, 4]}
    assert load("a,who,b\n[1 2],x,[3 4]\n", id_column="who", vector_column="b").nodes == {"x": [3, 4]}


def test_numbers_run_on_from_file_to_file(read, tmp_path):
    (tmp_path / "1.csv").write_text("x,y,z\n# note\n0.5,-1,2.25\n\n")
    (tmp_path / "2.csv").write_text("x,y,z\n0.125,3.5,-0.75\n")
    assert read.all(tmp_path).nodes == NUMBERED


def test_an_index_that_starts_again_merges_no_rows(load):
    frame = pd.DataFrame(np.arange(600).reshape(200, 3) + 0.5)
    assert len(load(pd.concat([frame, frame]).to_csv()).nodes) == 400


def test_the_run_says_what_it_understood(load, caplog):
    caplog.set_level(logging.INFO, "streamcc")
    load("id;note;x;y\na;hm;0,5;1,5\n")
    assert "semicolons, with a header, vectors in 'x' to 'y', ids in 'id', ignoring 'note'" in caplog.text


@pytest.mark.parametrize(
    ("good", "bad", "cause"),
    [
        ("0.5,1.5", "0.5,x", "dimension 2 is 'x', not a number"),
        ("0.5,1.5", "#DIV/0!,1.5", "dimension 1 is '#DIV/0!'"),
        ("0.5,1.5", "#N/A,1.5", "dimension 1 is '#N/A'"),
        ("0.5,1.5", ",1.5", "dimension 1 is '', not a number"),
        ("0.5,1.5", "0.5", "the vector has 1 dimensions, not 2"),
        ("0.5,1.5", "0.5,1.5,2.5", "expected 2 fields"),
        ("0.5,1.5", "0.5,nan", "the vector holds NaN"),
        ("0.5;1.5", "1,234;1.5", "dimension 1 is '1,234'"),
        ("w{} 0.5 1.5", "w 0.5 1.5 2.5", "the vector has 3 dimensions, not 2"),
        ("w{},[0.5 1.5]", "w,[0.5 ... 1.5]", "the vector was cut short"),
        ("w{},[0.5 1.5]", "w,[0.5 1.", "the vector has no closing bracket"),
        ("w{},[0.5 1.5]", "w,[]", "the vector has 0 dimensions"),
    ],
)
def test_a_bad_row_is_named_or_skipped(load, good, bad, cause):
    content = "\n".join([good.format(0), good.format(1), bad, good.format(2), good.format(3)])
    with pytest.raises(InputError, match=f"v.txt, line 3: {cause}"):
        load(content)
    result = load(content, on_error="skip")
    assert (list(result.nodes.values()), result.rejected.count) == ([[0.5, 1.5]] * 4, 1)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("3 2\na 0.5 1.5\nb 0.5 1.5\n", {}, "counts 3 words, but 2 follow"),
        ("a,b\n[1 2],[3 4]\n", {}, "choose one with --vector-column"),
        ("op,x,y\ninsert,0.5,1.5\n", {"vector_column": "x:y"}, "--id-column"),
        ("id,x,y,z\n", {}, "is empty"),
        ("a,b\nc,d\n", {"kind": "vectors"}, "no column of numbers"),
        ("id,x,y\n1,2,3\n4,5,6\n", {}, "--kind edges or --kind vectors"),
        ("id,title,artist,year\n1,Tide,Ann,1977\n2,Dune,Bo,1974\n", {}, "use `streamcc dedupe`"),
        ("7\t4,519\n7\t23,073\n1,204\t7\n", {}, "like 1,234 or 1.234.*--kind edges"),
        ("0.5,1.5\n", {"vector_column": "2:1"}, "runs backwards"),
        pytest.param("1," * (2**20 + 99), {}, "at most 1,048,576 dimensions", id="too wide"),
    ],
)
def test_refusals(load, content, options, message):
    with pytest.raises(InputError, match=message):
        load(content, **options)
