"""Fields are found as in a file, in any encoding."""

import json
import random
from unittest import mock

import pytest

import streamcc
from streamcc import InputError
from streamcc.core.errors import BrokerError
from streamcc.kafka.decoders.decoder import Decoder
from tests.kafka.decoders.reading import Read, change, message, numbered
from tests.kafka.decoders.registry_stand_in import ConfluentWriter, protobuf_classes
from tests.kafka.support import block, rows_of

FLOATS = {"type": "array", "items": "float"}


def record(name="Item", **fields):
    return {"type": "record", "name": name, "fields": [{"name": k, "type": v} for k, v in fields.items()]}


@pytest.mark.parametrize(
    ("row", "options"),
    [
        ({"id": "a", "embedding": [1, 2], "title": "x"}, {}),
        ({"docId": "a", "emb": [1, 2], "tags": ["x"]}, {}),
        ({"id": "a", "vector": "[1, 2]"}, {}),
        ({"id": "a", "data": [{"embedding": [1.0, 2.0]}]}, {}),
        ({"id": "a", "features": {"type": 1, "values": [1, 2]}}, {}),
        ({"schema": None, "payload": {"uuid": "a", "embedding": [1, 2]}}, {}),
        ({"id": "a", "vector": [9], "title_vec": [1, 2]}, {"vector_column": "title_vec"}),
        ({"id": "b", "sku": "a", "vector": [1, 2]}, {"id_column": "sku"}),
        ({"doc": {"n": "a", "x": [[9], [1, 2]]}}, {"id_column": "doc.n", "vector_column": "doc.x[1]"}),
        ({"id": "a", "embedding": [1, 2], "op": "insert", "after": "noon"}, {}),
        (b'{"id": "a", "embedding": [1, 2], "x": ' + b'{"y":' * 900 + b"1" + b"}" * 901, {}),
        ({"id": "a", "x": 1, "y": 2, "z": 3}, {"vector_column": "x:y"}),
    ],
    ids=lambda value: str(value)[:40],
)
def test_vectors(row, options):
    assert Read([message(row)] * 3, **options).content == {"a": [1, 2]}


@pytest.mark.parametrize(
    ("row", "options"),
    [
        ({"source": "a", "target": "b"}, {}),
        ({"note": "x", "left_id": "a", "right_id": "b"}, {}),
        ({"u": "x", "v": "y", "p": "a", "q": "b"}, {"columns": "p,q"}),
        ({"p": {"id": "a"}, "q": {"id": "b"}}, {"columns": "p.id,q.id"}),
        ({"u": "a", "v": "b", "m": {"p": 0.9}}, {"score_column": "m.p", "min_score": 0.5}),
        ({"src": "a", "dst": "b", "d": 0.1}, {"score_column": "d", "min_score": 0.5, "distance": True}),
        ({"other": "b"}, {"columns": "@key,other"}),
    ],
)
def test_pairs(row, options):
    assert Read([message(row, b"a")] * 3, **options).content == {"a-b"}


@pytest.mark.parametrize(
    ("row", "options", "complaint"),
    [
        ({"title": "a", "body": {"text": "b"}}, {}, "no vector or edge.*they have 'title', 'body.text'"),
        ({"id": 1, "price": 1.5, "weight": 2.5}, {}, "no vector or edge.*'price'"),
        ({"id": 1, "embedding": None}, {}, r"'embedding' \(always null\)"),
        ({"id": 1, "vector": [1]}, {"vector_column": "vec"}, "no field 'vec' for --vector-column.*'vector'"),
        ({"id": 1, "a": [1], "b": [1]}, {}, "'a', 'b': choose one with --vector-column"),
        ({"a_id": 1, "b_id": 2, "vec": [1]}, {}, "no key.*'vec', 'a_id', 'b_id'.*--id-column"),
        (
            {"doc": {"id": 1, "embedding": [1.5]}},
            {},
            "'doc.embedding', 'doc.id': choose one with --id-column",
        ),
        ({"specversion": "1.0", "id": "e", "data": {"embedding": [1]}}, {}, "CloudEvents.*--id-column"),
        ({"id": 1, "name": "a"}, {"kind": "edges"}, "Name them with --columns"),
        ({"id": 1, "embedding": "AACAPw=="}, {}, "not a list of one or more numbers"),
        ({"id": 1, "vec": [1]}, {"id_column": "@key"}, "have no keys"),
        ({"id": 1, "vector": [1]}, {"columns": "u,v"}, "--columns"),
        ({"u": 1, "v": 2}, {"id_column": "u"}, "holds edges"),
        ({"u": 1, "v": 2}, {"columns": "1,2"}, "no positions"),
        ({"u": 1, "v": 2}, {"delimiter": ","}, "--delimiter doesn't apply"),
        ({"u": 1, "v": 2}, {"format": "parquet"}, "one of json, avro, protobuf"),
        ({"u": 1, "v": 2}, {"format": "avro"}, "not avro, as --format says, but json"),
        ({"id": 1, "vector": [1]}, {"kind": "edges", "vector_column": "vector"}, "one kind or the other"),
    ],
)
def test_a_failure_says_what_it_saw(row, options, complaint):
    with pytest.raises(InputError, match=complaint):
        Read([message(row)], **options)


def test_a_bare_list_is_a_vector_under_its_key():
    assert Read([message([1, 2], b"a"), message([3, 4], b"b"), message(None, b"b")]).content == {"a": [1, 2]}


def test_a_registry_is_refused_for_a_file():
    with pytest.raises(InputError, match="schema_registry= is for reading a topic"):
        streamcc.estimate([("a", "b")], schema_registry="http://127.0.0.1:1")


def test_a_field_that_comes_late_is_found():
    early = [change("r", {"id": n, "embedding": None}) for n in range(700)]
    assert Read([*early, change("u", {"id": 5, "embedding": [1]})]).content == {"5": [1]}


def test_a_stray_record_does_not_choose_the_format():
    ours, theirs = message({"id": 1, "vector": [1]}), message({"id": 2, "text": "b"})
    assert Read([theirs] * 300 + [ours]).content == {"1": [1]}
    nodes = [message({"id": n, "label": "x"}) for n in range(300)]
    read = Read([*nodes, message({"u": 1, "v": 2})])
    assert (read.content, read.rejected, read.decoder.fields) == ({"1-2"}, 0, None)
    assert Read([ours, ours, message({"id": 2, "embedding": [2]})]).decoder.fields is None


@pytest.mark.parametrize(
    ("extra", "nodes", "options"),
    [
        ({"name": "x"}, 300, {"kind": "edges"}),
        ({"tags": ["x"]}, 300, {"kind": "edges"}),
        ({"position": [0.5, 1.5]}, 300, {"kind": "edges"}),
        ({"position": [0.5, 1.5]}, 20, {}),
    ],
)
def test_our_nodes_may_have_any_other_field(extra, nodes, options):
    edges = [message({"u": n, "v": n + 1}) for n in range(3)]
    read = Read([*(message({"id": n} | extra) for n in range(nodes)), *edges], **options)
    assert (read.content, read.rejected) == ({"0-1", "1-2", "2-3"}, 0)


@pytest.mark.parametrize("stray", [{"u": 1, "v": 2}, {"id": 99}])
def test_a_stray_record_makes_no_edges_of_vectors(stray):
    read = Read([message(stray), *(message({"id": n, "embedding": [1]}) for n in range(20))])
    assert (len(read.content), read.rejected) == (20, 1)


@pytest.mark.parametrize("name", ["op", "Op"])
@pytest.mark.parametrize("wrap", [dict, lambda row: {"schema": {}, "payload": row}])
def test_op_deletes_as_in_a_file(name, wrap):
    rows = [{"src": n, "dst": n + 1, name: "insert"} for n in range(2)]
    assert Read([message(wrap(row)) for row in (*rows, rows[0] | {name: "delete"})]).content == {"1-2"}


def test_a_copied_table_may_have_other_words_in_op():
    rows = [{"id": op, "embedding": [1], "op": op} for op in ("plus", "delete")]
    assert len(Read([message({"schema": {}, "payload": row}) for row in rows]).content) == 2


@pytest.mark.parametrize("others", [[], [message(b"?")]])
@pytest.mark.parametrize(
    ("name", "says"),
    [("type", lambda word: {"type": word}), ("metadata.operation", lambda w: {"metadata": {"operation": w}})],
)
def test_deletions_in_an_unknown_envelope_are_told(name, says, others):
    rows = [
        message(says(word) | {"data": {"embedding": [1]}}, key)
        for word, key in [("insert", b"a"), ("insert", b"b"), ("delete", b"a")]
    ]
    assert not Read(rows[:2]).warnings
    (warning,) = Read([*rows[:2], *others, rows[2]]).warnings
    assert f"1 record spoke of a deletion in {name!r}" in warning


def test_blocks_obey_the_flags():
    both = block(id=["a"], vector=[[9]], title_vec=[[1, 2]])
    assert Read([both], vector_column="title_vec").content == {"a": [1, 2]}
    assert Read([block(doc_id=["a"], embedding=[[1, 2]])]).content == {"a": [1, 2]}


@pytest.mark.parametrize("edges", [False, True])
@pytest.mark.parametrize("envelope", ["none", "connect", "debezium"])
def test_a_batch_gives_what_its_records_give_one_by_one(envelope, edges):
    rng = random.Random(0)
    odd = [
        None,
        True,
        1.5,
        "x",
        "",
        "d",
        [],
        [True],
        [1, None],
        ["1.5"],
        [1e300],
        [1, 2, 3],
        {},
        2**63,
        [[1]],
    ]

    def row(n):
        return {"a": {"n": n}, "b": n + 1, "s": n % 9 / 9} if edges else {"doc_id": n, "embedding": [n, 0.5]}

    def wrapped(fields, n):
        if envelope == "debezium":
            return {"before": None, "after": fields, "op": "u", "ts_us": n + 1}
        return fields if envelope == "none" else {"schema": {}, "payload": fields}

    def spoilt(n):
        if n % 3 == 0:
            return rng.choice([None, b"null", b"", b"[]", b"?", b"\0\0\0\0\1{"])
        if n % 3 == 1:
            return wrapped(row(n) | {rng.choice([*row(n), "op", "__deleted", "__op"]): rng.choice(odd)}, n)
        return (whole := wrapped(row(n), n)) | {rng.choice(list(whole)): rng.choice([*odd, row(n + 1)])}

    options = {"columns": "a.n,b", "score_column": "s", "min_score": 0.3} if edges else {}
    decoder = Read([message(wrapped(row(n), n)) for n in range(9)], **options).decoder
    messages = numbered(message(spoilt(n) if rng.random() < 0.1 else wrapped(row(n), n)) for n in range(800))

    def everything(batches):
        broken = sorted(cause for each in batches for cause in each.broken)
        return repr(rows_of(batches)), [time for each in batches for time in each.times.tolist()], broken

    together = everything(list(decoder.decode(messages, "t")))
    with mock.patch("streamcc.kafka.decoders.mapped.insertions", return_value=None):
        assert together == everything(list(decoder.decode(messages, "t")))
    assert together[2]


@pytest.mark.parametrize("encoding", ["avro", "protobuf", "json"])
def test_encodings_with_a_schema(registry, monkeypatch, encoding):
    writer, rows = ConfluentWriter(registry.url), [{"doc_id": n, "embedding": [n, 0.5]} for n in range(3)]
    if encoding == "protobuf":
        text = 'syntax = "proto3"; message Item { int64 doc_id = 1; repeated float embedding = 2; }'
        item = protobuf_classes(text)["Item"]
        serialiser, rows = writer.protobuf(item), [item(**row) for row in rows]
    else:
        avro = encoding == "avro"
        serialiser = writer.avro(record(doc_id="long", embedding=FLOATS)) if avro else writer.json({})
    messages = [writer.message(serialiser, row, key=str(n).encode()) for n, row in enumerate(rows)]
    messages.append(message(None, b"1"))
    expected = {"0": [0, 0.5], "2": [2, 0.5]}
    if encoding == "json":
        assert Read(messages).content == expected
    else:
        with pytest.raises(InputError, match="name schemas in a registry: pass --schema-registry"):
            Read(messages)
        with pytest.raises(InputError, match=f"not json, as --format says, but {encoding}"):
            Read(messages, schema_registry=registry.url, format="json")
    assert Read(messages, schema_registry=registry.url, format=encoding).content == expected
    monkeypatch.setenv("STREAMCC_SCHEMA_REGISTRY", registry.url)
    read = Read(messages)
    assert (read.content, read.decoder.registry) == (expected, registry.url)
    assert read.layout.lower() == f"{encoding}, vectors in 'embedding', ids in 'doc_id'"


def test_a_topic_may_change_its_encoding_and_an_outage_skips_nothing(registry, monkeypatch):
    writer = ConfluentWriter(registry.url)
    later = writer.avro(record(title="string", id="string", embedding=["null", FLOATS]))
    messages = [message({"id": "a", "embedding": [1]})] * 300
    messages.append(writer.message(later, {"title": "", "id": "b", "embedding": [2]}))
    read = Read(messages, schema_registry=registry.url)
    assert read.content == {"a": [1], "b": [2]}
    monkeypatch.setenv("STREAMCC_TIMEOUT", "0.2")
    decoder, registry.down = Decoder.from_json(read.decoder.to_json()), True
    with pytest.raises(BrokerError):
        list(decoder.decode(messages[-2:], "t"))
    registry.down = False
    assert rows_of(decoder.decode(messages[-2:], "t")) == [("+", "a", [1]), ("+", "b", [2])]


def test_a_stored_decoder_keeps_its_meaning():
    stored = {
        "kind": "vectors",
        "fields": {"ids": [{"steps": ["@key", "n"]}], "vector": {"steps": ["data", 0]}},
        "keys": {"form": "structured", "paths": [{"steps": ["@key", "n"]}], "related": True},
    }
    messages = [message({"data": [[1, 2]]}, {"n": 7}), message(None, {"n": 7})]
    batches = Decoder.from_json(json.dumps(stored)).decode(messages, "t")
    assert rows_of(batches) == [("+", "7", [1, 2]), ("-", "7", None)]
    with pytest.raises(InputError, match="damaged"):
        Decoder.from_json('{"kind": "images"}')
