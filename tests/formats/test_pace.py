import gzip

import pytest

from streamcc.core.errors import InputError
from streamcc.sources import sizes

PATH = {"1": {"2"}, "2": {"1", "3"}, "3": {"2"}, "4": set()}


def written(folder, content, name="g.gr"):
    (folder / name).write_bytes(content)
    return folder / name


@pytest.mark.parametrize("assume_clean", [False, True])
@pytest.mark.parametrize(
    "content",
    [
        b"p cep 4 2\n1 2\n2 3\n",
        b'c caf\xe9 "open\nc\n\np cep 4 2\nc 1 4\n1 2\ncomment\n3 2',
        b"\xef\xbb\xbfc a\r\n p\tcep  4 2 \r\n01\t2\r\n\r\n2 3\r\n",
        b"c a\rp cep 4 2\r1 2\r2 3\r",
        gzip.compress(b"p cep 4 2\n1 2\n2 3\n", mtime=0),
    ],
    ids=["plain", "comments", "windows", "cr", "gzip"],
)
def test_the_header_declares_every_node(read, tmp_path, content, assume_clean):
    assert read.all(written(tmp_path, content), assume_clean=assume_clean).nodes == PATH


def test_the_content_decides_and_not_the_name(read, tmp_path):
    assert read.all(written(tmp_path, b"p cep 2 0\n", "g.txt")).nodes == {"1": set(), "2": set()}
    assert read.all(written(tmp_path, b"c d\np cep\n")).nodes.keys() == {"c", "d", "p", "cep"}


def test_many_chunks(read, tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "TEXT_BYTES", 32)
    monkeypatch.setattr(sizes, "BLOCK_EDGES", 16)
    text = "p cep 70 60\n" + "c aside\n" * 20 + "".join(f"1 {i}\n" for i in range(2, 62))
    nodes = read.all(written(tmp_path, text.encode())).nodes
    assert (len(nodes), len(nodes["1"])) == (70, 60)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"c a\np cep 3 2\n1 2\n", "line 2: the header counts 2 edges, but 1 follow"),
        (b"p cep 3 0\n1 2\n", "counts 0 edges, but 1 follow"),
        (b"p cep 3 1\n1 4\n", "line 2: expected two nodes from 1 to 3, found '1 4'"),
        (b"p cep 3 1\n0 1\n", "from 1 to 3"),
        (b"p cep 3 1\n1 2 3\n", "found '1 2 3'"),
        (b"p cep 3 1\n1 \xff\n", "line 2"),
        (b"p cep 3 1\n1 2\np cep 3 1\n1 3\n", "line 3"),
        (b"p cep 3\n1 2\n", "line 1: expected the header"),
        (b"p cep -3 1\n1 2\n", "expected the header"),
        (b"p cep 99999999999 0\n", "at most"),
        (b"p cep 0 0\n", "empty|no "),
    ],
)
def test_a_contradiction_is_refused(read, tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read.all(written(tmp_path, content))


def test_bad_lines_can_be_skipped(read, tmp_path):
    found = read.all(written(tmp_path, b"p cep 4 3\n1 2\n2 x\n2 3\n"), on_error="skip")
    assert (found.nodes, found.rejected.count) == (PATH, 1)
