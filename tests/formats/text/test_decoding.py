"""The layer under every text format: compression, encoding and pipes."""

import bz2
import gc
import gzip
import io
import lzma
import os
import sys
import threading
from contextlib import suppress
from unittest import mock

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcc.core.errors import InputError
from streamcc.formats.text.decoding import chunks_of
from streamcc.labels.read import file_columns, read_labels
from streamcc.sources import sizes
from streamcc.sources.files import File, find_files
from streamcc.sources.options import Reading

TEXT = "café,Zoë\r\nb,c\rd,e\nf,g"
PACKERS = [gzip.compress, bz2.compress, lzma.compress, lambda data: pa.compress(data, "zstd", asbytes=True)]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "data").write_bytes(content)
        return File.pin(tmp_path / "data")

    return save


def text_of(file, **options):
    return b"".join(chunks_of(file, Reading(**options))).decode()


@pytest.mark.parametrize("pack", PACKERS)
def test_compression_is_told_by_content_and_a_cut_is_noticed(saved, pack):
    packed = pack(TEXT.encode())
    assert text_of(saved(packed + packed)) == TEXT * 2
    assert read_labels(saved(pack(TEXT.encode("utf-16"))).path).ids.to_pylist().count("café") == 1
    for size in range(10, len(packed)):
        with pytest.raises(InputError, match="data: damaged or truncated"):
            text_of(saved(packed[:size]))


@pytest.mark.parametrize("size", [1, 5, 1 << 20])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("charset", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_needs_no_flag(saved, monkeypatch, charset, mark, size):
    monkeypatch.setattr(sizes, "TEXT_BYTES", size)
    text = "東京,\N{GRINNING FACE}\r\n" + TEXT
    chunks = list(chunks_of(saved((mark + text).encode(charset))))
    assert [line for chunk in chunks for line in chunk.splitlines(True)] == text.encode().splitlines(True)


@pytest.mark.parametrize(("charset", "word"), [("cp1252", "€é"), ("cp1251", "Юля"), ("shift_jis", "東京")])
def test_a_code_page_is_asked_for_and_never_guessed(read, saved, charset, word):
    file = saved(f"a,b\n{word},b\n".encode(charset))
    for load in (read.all, read_labels):
        with pytest.raises(InputError, match=r"line 2: not valid UTF-8.*--charset"):
            load(file.path)
    assert read.all(file.path, charset=charset).nodes["b"] == {"a", word}
    assert [each for part in file_columns(file, charset) for each in part.ids.to_pylist()] == ["a", word]


@pytest.mark.parametrize(
    ("content", "charset", "message"),
    [
        (TEXT.encode("utf-16")[:-1], None, "not valid utf-16-le"),
        (b"a\nb\n\x81\n", "cp1252", "line 3: not valid cp1252"),
        (b"a", "klingon", "--charset klingon is unknown"),
        (b"a", "zlib", "--charset zlib is unknown"),
        (bytes(range(256)), None, "a binary file"),
        (b"\x80\x04\x95", None, "a pickle"),
        pytest.param(b"x" * (34 << 20), None, "a line of more than", id="endless line"),
    ],
)
def test_refusals(saved, content, charset, message):
    with pytest.raises(InputError, match=message):
        text_of(saved(content), charset=charset)


def test_standard_input_is_copied_for_as_long_as_it_is_used(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(TEXT.encode()))))
    [file] = find_files("-", tmp_path)
    assert (file.name, text_of(file), text_of(file)) == ("standard input", TEXT, TEXT)
    assert list(tmp_path.iterdir()) == [file.path]
    del file
    gc.collect()
    assert not list(tmp_path.iterdir())


def test_a_pipe_serves_many_passes(read, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_text, args=["1 2\n"], daemon=True).start()
    assert read.all(tmp_path / "pipe").nodes == {"1": {"2"}, "2": {"1"}}


VALID = [
    b"# Nodes: 3 Edges: 2\n1\t2\n2\t3\n",
    b"% bip weighted\n% 2 2 2\n1 2 3\n2 2 4.5\n",
    b'Title\nSource;Target;op;w\n"a\nb";c;insert;2,5\nc;d;delete;3\n',
    b"2 3\na 0.5 1.5 2\nb 1e-3 -2.5 3\n",
    b',text,v\n0,"x ""y""\nz","[0.5, 1.5]"\n1,w,"[2.5 3.5]"\n',
    b"id,op,x0,x1\na,insert,0.5,1.5\nb,,2.5,3.5\nb,delete\n",
    b"0.5,1.5,2\n2.5,3.5,4\n",
    b"id,cluster\na,1\nb,2\n",
]
NOISE = st.sampled_from([*(bytes([b]) for b in b'\0\t\n\r "#%,;.-09e[]()\xff\xc3'), b"", b"1e999", b"op"])
EDITS = st.lists(st.tuples(st.integers(0, 99), st.integers(0, 6), NOISE), max_size=4)
FLAGS = [{}, {"kind": "vectors"}, {"kind": "edges"}, {"columns": "2,1"}, {"id_column": "2"}]
WRAPS = [bytes] * 8 + [*PACKERS, lambda data: data.decode().encode("utf-16")]


@settings(max_examples=500, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(VALID), st.sampled_from(WRAPS), EDITS, st.sampled_from(FLAGS), st.booleans())
def test_a_damaged_file_is_read_or_refused(read, tmp_path_factory, content, wrap, edits, flags, small):
    data = bytearray(wrap(content))
    for at, length, noise in edits:
        at %= len(data) + 1
        data[at : at + length] = noise
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(data)
    for load in (lambda: read.all(path, on_error="skip", **flags), lambda: read_labels(path)):
        with mock.patch.object(sizes, "TEXT_BYTES", 16 if small else 1 << 20), suppress(InputError):
            load()
