"""Framed keys and values, as confluent-kafka's serialisers write them."""

import base64
import datetime
import json
import pickle
import random
import sys
import uuid
from decimal import Decimal

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference
from google.protobuf.descriptor_pb2 import FileDescriptorProto

from streamcc.core.errors import BrokerError, InputError
from streamcc.kafka.decoders.registry import SchemaRegistry, is_framed
from streamcc.kafka.wire.message import Malformed
from tests.kafka.decoders.registry_stand_in import ConfluentWriter, protobuf_classes

FLOATS = {"type": "array", "items": "float"}
ROW = {"id": 0, "embedding": [0.5, -2.0]}
COMMON = 'syntax = "proto3"; package common; message Vector { repeated float values = 1; }'
PROTO = """
syntax = "proto3";
package shop;
import "common.proto";
import "confluent/type/decimal.proto";
import "google/protobuf/struct.proto";
import "google/protobuf/timestamp.proto";
import "google/protobuf/wrappers.proto";
message Item { int64 id = 1; repeated float embedding = 2; }
message Rich {
  enum Op { INSERT = 0; DELETE = 1; }
  map<string, common.Vector> vectors = 1;
  message Inner { string id = 1; }
  optional int64 absent = 2;
  Op op = 3;
  google.protobuf.Int64Value wrapped = 4;
  google.protobuf.Struct free = 5;
  google.protobuf.Timestamp at = 6;
  repeated Rich children = 7;
  confluent.type.Decimal price = 8;
  oneof name { string text = 9; uint64 number = 10; }
}
"""


def record(name="Item", **fields):
    return {"type": "record", "name": name, "fields": [{"name": k, "type": v} for k, v in fields.items()]}


@pytest.fixture(scope="module")
def protos():
    return protobuf_classes(PROTO, common=COMMON)


@pytest.fixture
def writer(registry):
    return ConfluentWriter(registry.url)


def parsed(registry, message):
    return SchemaRegistry(registry.url).parse(message.value, message.headers, "value")


def written(writer, encoding, protos):
    """ROW as a value, under a key of the same encoding."""
    if encoding == "protobuf":
        value, key = protos["Item"], protos["Rich"].Inner
        return writer.message(writer.protobuf(value), value(**ROW), writer.protobuf(key), key(id="k"))
    if encoding == "avro":
        value, key = writer.avro(record(id="long", embedding=FLOATS)), writer.avro(record("Key", id="string"))
    else:
        value, key = writer.json({"type": "object"}), writer.json({"required": ["id"]})
    return writer.message(value, ROW, key, {"id": "k"})


@pytest.mark.parametrize("in_header", [False, True])
@pytest.mark.parametrize("encoding", ["avro", "protobuf", "json"])
def test_keys_and_values_come_back_as_they_were_written(registry, protos, encoding, in_header):
    message = written(ConfluentWriter(registry.url, in_header=in_header), encoding, protos)
    assert len(message.headers) == 2 * in_header
    reader = SchemaRegistry(registry.url)
    for part, data, expected in ("value", message.value, ROW), ("key", message.key, {"id": "k"}):
        assert is_framed(data, message.headers, part)
        assert reader.parse(data, message.headers, part) == expected
        assert reader.encoding_of(data, message.headers, part) == encoding


@pytest.mark.parametrize("data", [None, b"", b"{}", b'"d7"', b"7", b"\0\0\1", (7).to_bytes(8), b"\1" * 16])
def test_other_data_is_not_framed(data):
    assert not is_framed(data, [("trace", b"1"), ("__value_schema_id", b"\0\0\0\0\1")], "key")


def test_a_tombstone_is_not_framed_whatever_its_headers():
    assert not is_framed(None, [("__value_schema_id", b"\0\0\0\0\1")], "value")


def test_each_version_is_read_with_its_own_schema_and_fetched_once(registry, writer):
    rows = [{"id": 1, "embedding": [1.0]}, {"title": None, "embedding": [0.1], "id": 2**40}]
    old = writer.avro(record(id="int", embedding=FLOATS))
    new = writer.avro(record(title=["null", "string"], embedding=FLOATS | {"items": "double"}, id="long"))
    values = [writer.message(*each).value for each in zip([old, new], rows, strict=True)]
    reader = SchemaRegistry(registry.url)
    registry.asked.clear()
    assert [reader.parse(value, (), "value") for value in values * 3] == rows * 3
    assert registry.asked == ["/schemas/ids/1", "/schemas/ids/2"]


def test_two_versions_of_one_protobuf_message_in_text(registry):
    versions = ["int64 id = 1;", "int64 id = 1; common.Vector embedding = 2;"]
    references = [{"name": "a/common.proto", "subject": "a/common", "version": 1}]
    registry.register("a/common", COMMON, "PROTOBUF")
    reader, rows = SchemaRegistry(registry.url), []
    for fields in versions:
        text = f'syntax = "proto3"; import "a/common.proto"; message Item {{ {fields} }}'
        frame = registry.frame("items", text, "PROTOBUF", references)
        rows.append(reader.parse(frame + b"\0" + b"\x08\x07\x12\x06\x0a\x04\0\0\x80\x3f", (), "value"))
    assert rows == [{"id": 7}, {"id": 7, "embedding": {"values": [1.0]}}]


def test_text_may_import_a_descriptor_and_a_well_known_type(registry, protos):
    registry.register(
        "common", base64.b64encode(protos["Vector"].DESCRIPTOR.file.serialized_pb).decode(), "PROTOBUF"
    )
    text = """syntax = "proto3"; import "other.proto"; import "google/protobuf/wrappers.proto";
        message Item { google.protobuf.Int64Value id = 1; common.Vector embedding = 2; }"""
    frame = registry.frame(
        "items", text, "PROTOBUF", [{"name": "other.proto", "subject": "common", "version": 1}]
    )
    row = SchemaRegistry(registry.url).parse(frame + b"\0" + b"\x0a\x02\x08\x07\x12\0", (), "value")
    assert row == {"id": 7, "embedding": {"values": []}}


def test_a_descriptor_whose_types_are_not_resolved(registry):
    """A descriptor may leave the names of types as they were written, and not say what kind they are."""
    fields = [
        {"name": "inner", "number": 1, "label": "LABEL_OPTIONAL", "type_name": "Inner"},
        {"name": "day", "number": 2, "label": "LABEL_OPTIONAL", "type_name": "google.type.Date"},
    ]
    inner = {
        "name": "Inner",
        "field": [{"name": "id", "number": 1, "label": "LABEL_OPTIONAL", "type": "TYPE_INT64"}],
    }
    file = FileDescriptorProto(
        name="default",
        package="shop",
        syntax="proto3",
        dependency=["google/type/date.proto", "confluent/meta.proto"],
        message_type=[{"name": "Item", "field": fields, "nested_type": [inner]}],
    )
    frame = registry.frame("items", base64.b64encode(file.SerializeToString()).decode(), "PROTOBUF")
    row = SchemaRegistry(registry.url).parse(frame + b"\0" + b"\x0a\x02\x08\x07\x12\x02\x08\1", (), "value")
    assert row == {"inner": {"id": 7}, "day": b"\x08\1"}


def test_protobuf_values_are_plain(registry, writer, protos):
    rich = protos["Rich"](op="DELETE", number=2**64 - 1, wrapped={"value": 0}, at={"seconds": 5})
    rich.vectors["title"].values.append(1.5)
    rich.free.update({"a": [1, None, {"b": "c"}]})
    rich.price.scale = 2
    rich.children.add()
    empty = dict.fromkeys(["absent", "wrapped", "free", "at", "text", "number"])
    empty |= {"vectors": {}, "op": "INSERT", "children": [], "price": b""}
    assert parsed(registry, writer.message(writer.protobuf(protos["Rich"]), rich)) == empty | {
        "vectors": {"title": {"values": [1.5]}},
        "op": "DELETE",
        "wrapped": 0,
        "free": {"a": [1, None, {"b": "c"}]},
        "at": {"seconds": 5, "nanos": 0},
        "children": [empty],
        "price": rich.price.SerializeToString(),
        "number": 2**64 - 1,
    }


def test_avro_values_are_plain(registry, writer):
    name = uuid.UUID(int=7)
    decimal = {"type": "bytes", "logicalType": "decimal", "precision": 30}
    fields = {
        "id": (decimal, Decimal(10**25 + 1), 10**25 + 1),
        "score": (["null", decimal | {"scale": 2}], Decimal("-0.25"), -0.25),
        "text": ({"type": "string", "logicalType": "uuid"}, name, str(name)),
        "raw": ({"type": "fixed", "name": "U", "size": 16, "logicalType": "uuid"}, name.bytes, str(name)),
        "day": ({"type": "int", "logicalType": "date"}, datetime.date(1970, 1, 3), 2),
        "never": ({"type": "long", "logicalType": "timestamp-micros"}, 2**63 - 1, 2**63 - 1),
    }
    types, given, expected = ({key: each[i] for key, each in fields.items()} for i in range(3))
    row = parsed(registry, writer.message(writer.avro(record(**types)), given))
    assert row == expected
    assert list(map(type, row.values())) == list(map(type, expected.values()))


@pytest.mark.parametrize(("schema", "value"), [("string", "d7"), ("long", 7), ("bytes", b"\3ab")])
def test_an_avro_key_may_be_a_primitive(registry, writer, schema, value):
    assert parsed(registry, writer.message(writer.avro(schema), value)) == value


def test_an_invalid_default_is_no_obstacle(registry):
    schema = record(id="long")
    schema["fields"][0]["default"] = None
    assert SchemaRegistry(registry.url).parse(registry.frame("s", schema) + b"\x0e", (), "value") == {"id": 7}


def test_avro_references_are_followed_to_any_depth(registry, writer):
    vector, item = SchemaReference("x.Vector", "a/b c", 1), SchemaReference("x.Item", "item", 1)
    registry.register("a/b c", record("x.Vector", values=FLOATS))
    registry.register("item", record("x.Item", a="Vector", b="x.Vector"), references=[vector.to_dict()])
    row = {"a": {"values": [1.0]}, "b": {"values": [2.0]}}
    outer = Schema(json.dumps(record("Outer", item="x.Item")), "AVRO", [item])
    assert parsed(registry, writer.message(writer.avro(outer), {"item": row})) == {"item": row}

    union = registry.frame("all", ["x.Vector", "x.Item"], references=[item.to_dict(), vector.to_dict()])
    assert SchemaRegistry(registry.url).parse(union + b"\0\0", (), "value") == {"values": []}

    del registry.subjects["a/b c"]
    with pytest.raises(BrokerError, match=r"refers to 'x\.Vector'"):
        SchemaRegistry(registry.url).parse(union + b"\0\0", (), "value")


@pytest.mark.parametrize("encoding", ["avro", "protobuf", "json"])
def test_a_damaged_record_is_read_or_malformed(registry, writer, protos, encoding):
    good, reader, rng = (
        written(writer, encoding, protos).value,
        SchemaRegistry(registry.url),
        random.Random(0),
    )
    for bad in good[:-1], good + b"\xff", good[:5], good[:3], b"", b"{}":
        with pytest.raises(Malformed):
            reader.parse(bad, (), "value")
    refused = 0
    for _ in range(500):
        damaged = bytearray(good)
        damaged[rng.randrange(5, len(good))] = rng.randrange(256)
        try:
            reader.parse(bytes(damaged), (), "value")
        except Malformed:
            refused += 1
    assert refused > 20


def test_an_unknown_schema_is_a_bad_record_and_is_asked_for_again_later(registry, monkeypatch):
    reader = SchemaRegistry(registry.url)
    for frame in [b"\0\0\0\0\1"] * 3 + [b"\0\xff\0\0\0"]:
        with pytest.raises(Malformed, match=f"has no schema {int.from_bytes(frame)}$"):
            reader.parse(frame + b"\x0e", (), "value")
    assert len(registry.asked) == 1

    monkeypatch.setattr("streamcc.kafka.decoders.registry._UNKNOWN_SECONDS", 0)
    reader = SchemaRegistry(registry.url)
    with pytest.raises(Malformed):
        reader.parse(b"\0\0\0\0\1\x0e", (), "value")
    assert reader.parse(registry.frame("s", '"long"') + b"\x0e", (), "value") == 7


@pytest.mark.parametrize(
    ("text", "kind", "cause"),
    [
        ('{"type": "Nothing"}', "AVRO", "not valid Avro"),
        ("message {", "PROTOBUF", r"not valid Protobuf .*:1:9: Expected"),
        ("abcd", "PROTOBUF", "not a Protobuf descriptor"),
        ("<a/>", "XML", "'xml'"),
    ],
)
def test_a_schema_that_cannot_be_used_is_not_the_records_fault(registry, text, kind, cause):
    with pytest.raises(InputError, match=f"schema 1 of the registry at .*{cause}"):
        SchemaRegistry(registry.url).parse(registry.frame("s", text, kind) + b"\0", (), "value")


def test_an_import_is_never_written_outside_its_folder(registry, tmp_path):
    registry.register("common", COMMON, "PROTOBUF")
    references = [{"name": str(tmp_path / "common.proto"), "subject": "common", "version": 1}]
    frame = registry.frame("s", "message A {}", "PROTOBUF", references)
    with pytest.raises(InputError, match="not a plain relative path"):
        SchemaRegistry(registry.url).parse(frame + b"\0", (), "value")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("module", "kind"), [("fastavro", "AVRO"), ("google.protobuf", "PROTOBUF")])
def test_a_missing_extra_is_named(registry, monkeypatch, module, kind):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"needs {module}.*\[{kind.lower()}\]"):
        SchemaRegistry(registry.url).parse(registry.frame("s", "{}", kind), (), "value")


def test_a_pickle_holds_the_url_and_no_secret(registry, monkeypatch):
    monkeypatch.setenv("STREAMCC_SCHEMA_REGISTRY", registry.url + "/")
    monkeypatch.setenv("STREAMCC_SCHEMA_REGISTRY_TOKEN", "s3cret")
    registry.authorization = "Bearer s3cret"
    stored = pickle.dumps(SchemaRegistry())
    assert b"s3cret" not in stored
    monkeypatch.delenv("STREAMCC_SCHEMA_REGISTRY")
    assert pickle.loads(stored).parse(registry.frame("s", '"long"') + b"\x0e", (), "value") == 7
