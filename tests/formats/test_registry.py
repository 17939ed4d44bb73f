"""A format is one module and one row. This is also the module of a toy format, with a Python tuple a line."""

import ast
import codecs
import gzip
import zipfile

import numpy as np
import pyarrow as pa
import pytest

from streamcc.core.errors import InputError
from streamcc.embedding.inputs import texts_of
from streamcc.formats import open as opening
from streamcc.formats.registry import FORMATS, Format
from streamcc.labels.read import read_labels
from streamcc.labels.write import write_labels
from streamcc.sources.files import File
from streamcc.sources.options import Reading
from streamcc.tables.table import Dialect, Table, TableBatch, Wanted
from tests.reading import load


def open_table(file, reading, wanted):
    names, *rows = map(ast.literal_eval, file.path.read_text().splitlines()[1:])

    def batches(positions):
        for number, row in enumerate(rows, 3):
            yield TableBatch([[row[i]] for i in positions], np.array([number]))

    return Table(file, "a toy", names, batches, unit="line")


def write(tables, stream):
    table = pa.concat_tables(tables)
    stream.write(toy(table.column_names, *(list(row.values()) for row in table.to_pylist())))


def toy(*rows):
    return "\n".join(["TOY", *map(repr, rows)]).encode()


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(FORMATS, "toy", Format(__name__, (".toy",), (b"TOY",), writes={".toy": ("labels",)}))


@pytest.fixture(params=[bytes, gzip.compress], ids=["plain", "gzip"])
def saved(request, tmp_path):
    def save(*rows):
        (tmp_path / "data").write_bytes(request.param(toy(*rows)))
        return tmp_path / "data"

    return save


def labels_in(path):
    labels = read_labels(path)
    return dict(zip(labels.ids.to_pylist(), labels.clusters.to_pylist(), strict=True))


def test_vectors(saved):
    path = saved(("id", "vector"), ("a", [1, 2]), (7, [0.5, 4]))
    assert load(path).nodes == {"a": [1, 2], "7": [0.5, 4]}


def test_pairs(saved):
    path = saved(("p", "source", "target"), (1, "a", "b"), (0.1, "b", "c"))
    assert load(path, score_column="p", min_score=0.5).nodes == {"a": {"b"}, "b": {"a"}, "c": set()}


def test_labels(saved):
    assert labels_in(saved(("cluster", "id"), (5, "a"), ("x", 7))) == {"a": "5", "7": "x"}


def test_texts(saved):
    items = texts_of(File.pin(saved(("id", "year", "text"), ("a", 1999, "red hat"))), (), Reading())
    assert [item[:2] for item in items] == [("a", "red hat")]


def test_messages_name_the_place(saved):
    with pytest.raises(InputError, match="data, line 4: 'v' is null"):
        load(saved(("u", "v"), ("a", "b"), ("c", None)))
    with pytest.raises(InputError, match="data, line 4: the label is missing"):
        read_labels(saved(("id", "cluster"), ("a", 1), ("b", None)))


def test_writing(tmp_path):
    write_labels(pa.table({"id": ["a", "b"], "cluster": ["a", "a"]}), tmp_path / "out.toy")
    assert labels_in(tmp_path / "out.toy") == {"a": "a", "b": "a"}


def test_the_name_tells_formats_with_the_same_first_bytes_apart(tmp_path, monkeypatch):
    monkeypatch.setitem(FORMATS, "book", Format(__name__, (".book",), FORMATS["npz"].magic))
    for name, form in ("a.book", "book"), ("a", "npz"):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr("member.npy", "")
        assert opening.format_of(File.pin(tmp_path / name)) == form


def test_delimited_text_gives_its_columns_places_and_dialect(tmp_path):
    text = 'Songs\r\nid;text;year\r\n007;"a\nb";1,0\r\n\r\nNA;é\r\n'
    (tmp_path / "t.csv").write_bytes(codecs.BOM_UTF16_LE + text.encode("utf-16-le"))
    table = opening.open_table(File.pin(tmp_path / "t.csv"), Reading(), Wanted(ids=("id",), prose=True))
    assert table.names == ["id", "text", "year"]
    assert table.dialect == Dialect(";", True, True, "\r\n", "utf-16-le", codecs.BOM_UTF16_LE)
    (batch,) = table.batches(range(3))
    assert [column.to_pylist() for column in batch.columns] == [["007", "NA"], ["a\nb", "é"], ["1,0", ""]]
    assert table.places(batch)(1).endswith("t.csv, line 6")
