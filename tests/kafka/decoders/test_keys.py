"""A tombstone deletes its record, whatever form the keys have."""

import json
import uuid

import pytest

from streamcc import InputError
from tests.kafka.decoders.reading import Read, message
from tests.kafka.decoders.registry_stand_in import ConfluentWriter

NUMBERS = [0, 7, -3, 300, 2**24 + 5, 2**30]
FORMS = {
    "text": (NUMBERS, lambda n: str(n).encode()),
    "object": (NUMBERS, lambda n: {"id": n}),
    "other name": (NUMBERS, lambda n: {"pk": n}),
    "wrapped": (NUMBERS, lambda n: {"schema": {"type": "struct"}, "payload": {"id": n}}),
    "wrapped text": (list("abcdef"), lambda n: {"schema": {"type": "string"}, "payload": n}),
    "quoted": (["d1", "d2", "é", "d4", "d5", "d6"], lambda n: json.dumps(n).encode()),
    "long": ([*NUMBERS, 0x6162636465666768], lambda n: n.to_bytes(8, signed=True)),
    "int": (NUMBERS, lambda n: n.to_bytes(4, signed=True)),
    "uuid": ([str(uuid.UUID(int=7**n)) for n in range(30, 36)], lambda n: uuid.UUID(n).bytes),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", ["ours", "id-like", "key alone", "keyless insertions"])
def test_tombstones_delete(form, shape):
    ids, key = FORMS[form]
    name, vector = {"id-like": ("doc_id", "embedding"), "key alone": ("title", "embedding")}.get(
        shape, ("id", "vector")
    )
    rows = [message({name: n, vector: [1]}, None if shape == "keyless insertions" else key(n)) for n in ids]
    read = Read([*rows, message(None, key(ids[1])), message(b"null", key(ids[4]))])
    assert set(read.content) == {str(n) for n in ids} - {str(ids[1]), str(ids[4])}
    assert (read.rejected, read.warnings) == (0, [])


@pytest.mark.parametrize("form", ["object", "quoted", "long", "int"])
def test_tombstones_long_after_insertions_without_keys(form):
    key = FORMS[form][1]
    rows = [message({"id": n, "vector": [1]}) for n in range(300)]
    assert "7" not in Read([*rows, message(None, key("7" if form == "quoted" else 7))]).content


def test_an_id_that_looks_like_json_stays_as_it_is():
    ids = ['"a"', "a", '{"id":1}', "1"]
    rows = [message({"id": n, "vector": [1]}, n.encode()) for n in ids]
    assert set(Read([*rows, message(None, b'"a"'), message(None, b'{"id":1}')]).content) == {"a", "1"}


def test_the_id_is_one_field_of_the_key():
    rows = [message({"id": n, "embedding": [1]}, {"shop": 1, "item": {"n": n}}) for n in range(1, 5)]
    gone = message(None, {"shop": 1, "item": {"n": 2}})
    for options in {}, {"id_column": "@key.item.n"}:
        assert set(Read([*rows, gone], **options).content) == {"1", "3", "4"}


def test_a_key_of_several_fields_is_one_id(caplog):
    rows = [message({"doc_id": 1, "embedding": [1]}, {"doc": 1, "chunk": n}) for n in range(3)]
    assert list(Read(rows).content) == ["1"]
    assert "replace each other. If each key is a node, pass --id-column @key" in caplog.text
    read = Read([*rows, message(None, {"chunk": 0, "doc": 1})], id_column="@key")
    assert set(read.content) == {'{"chunk":1,"doc":1}', '{"chunk":2,"doc":1}'}


@pytest.mark.parametrize(
    "key",
    [lambda u, v: {"b": v, "a": u}, lambda u, v: [u, v], lambda u, v: f"{v}|{u}".encode()],
)
@pytest.mark.parametrize("ends", [("u", "v"), ("source", "target")])
def test_tombstones_delete_pairs(key, ends):
    rows = [message(dict(zip(ends, (n, n + 1), strict=True)), key(n, n + 1)) for n in range(3)]
    assert Read([*rows, message(None, key(1, 2))]).content == {"0-1", "2-3"}


def test_tombstones_that_match_nothing_are_told():
    rows = [message({"id": n, "vector": [1]}, f"row:{n}".encode()) for n in range(20)]
    read = Read(rows + [message(None, f"row:{n}".encode()) for n in range(5)])
    (warning,) = read.warnings
    assert "5 of 5 tombstones match no record" in warning
    assert "b'row:0' (t, offset 20)" in warning
    pairs = [message({"u": n, "v": n + 1}) for n in range(5)]
    assert "1 of 1" in Read([*pairs, message(None, b"1\xff3")]).warnings[0]
    assert not Read([*pairs, message(None, b"1\xff2"), message(None, b"4")]).warnings


def test_a_key_that_is_not_the_id_deletes_no_other_row():
    rows = [message({"doc_id": 9 - n, "embedding": [1]}, {"pk": n}) for n in range(10)]
    read = Read([*rows, message(None, {"pk": 2})])
    assert (len(read.content), read.rejected) == (10, 1)
    assert "--id-column @key" in read.causes[0]
    pairs = [message({"id": n, "u": n + 5, "v": n + 1}, str(n).encode()) for n in range(3)]
    read = Read([*pairs, message(None, b"2")])
    assert (len(read.content), read.rejected) == (3, 1)


@pytest.mark.parametrize("in_header", [False, True])
@pytest.mark.parametrize("name", ["id", "title"])
def test_keys_with_a_schema(registry, in_header, name):
    writer = ConfluentWriter(registry.url, in_header=in_header)
    fields = [{"name": name, "type": "long"}, {"name": "vec", "type": {"type": "array", "items": "float"}}]
    value, key = writer.avro({"type": "record", "name": "Row", "fields": fields}), writer.avro("long")
    ids = [1, 100_000, 100_001, 100_002]  # most of these keys have eight bytes, as a long has
    rows = [writer.message(value, {name: n, "vec": [1]}, key, n) for n in ids]
    gone = [writer.message(value, None, key, n) for n in ids[:2]]
    assert set(Read(rows + gone, schema_registry=registry.url).content) == {"100001", "100002"}


def test_keys_with_a_schema_beside_plain_values(registry):
    writer = ConfluentWriter(registry.url)
    keys = [writer.message(key := writer.avro("string"), None, key, f"doc {n}").key for n in range(3)]
    rows = [message({"embedding": [1]}, key) for key in keys] + [message(None, keys[0])]
    assert set(Read(rows, schema_registry=registry.url).content) == {"doc 1", "doc 2"}
    for options in {}, {"id_column": "@key.id"}:
        with pytest.raises(InputError, match=r"keys of topic t name schemas.*--schema-registry"):
            Read(rows, **options)


@pytest.mark.parametrize("key", [lambda u, v: f"{u}-{v}".encode(), lambda u, v: {"u": u, "v": v}])
def test_in_our_format_a_nodes_key_deletes_it_whatever_the_edges_keys(key):
    rows = [message({"u": u, "v": v}, key(u, v)) for u, v in ("ab", "bc", "cd", "de", "ef")]
    read = Read([*rows, message(None, b"b"), message(None, key("e", "f"))])
    assert (read.content, read.rejected) == ({"c-d", "d-e"}, 0)


def test_a_key_that_only_chooses_the_partition_is_not_the_id_in_silence(caplog):
    rows = [message({"doc": {"id": n, "embedding": [1]}}, b"shop") for n in range(3)]
    assert list(Read(rows, id_column="@key").content) == ["shop"]
    assert not caplog.text
    assert list(Read(rows).content) == ["shop"]
    assert "repeat a key, which is their id" in caplog.text
