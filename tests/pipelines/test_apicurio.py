"""A real schema registry, and topics written by confluent-kafka's serialisers."""

import json

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference

import streamcc
from streamcc.core.errors import BrokerError
from streamcc.kafka.decoders.registry import SchemaRegistry
from streamcc.kafka.wire.message import Malformed
from tests.kafka.decoders.registry_stand_in import ConfluentWriter, protobuf_classes
from tests.kafka.support import Message, Outsider
from tests.support import blobs

VECTORS = blobs(120, 8, 5, 0.2, 0)
DELETED = range(0, 120, 6)
COMMON = 'syntax = "proto3"; package common; message Source { string site = 1; }'
PROTO = """syntax = "proto3"; import "common.proto";
    message Key { int64 id = 1; }
    message Item { int64 id = 1; repeated float embedding = 2; %s }"""


def avro(writer):
    """Like the next two: how to write a key, and a value in each of two versions."""

    def record(name, **fields):
        return {"type": "record", "name": name, "fields": [{"name": k, "type": v} for k, v in fields.items()]}

    writer.client.register_schema("source", Schema(json.dumps(record("Source", site="string")), "AVRO"))
    old = record("Item", id="int", embedding={"type": "array", "items": "float"})
    new = record("Item", source=["null", "Source"], id="long", embedding={"type": "array", "items": "double"})
    new = Schema(json.dumps(new), "AVRO", [SchemaReference("Source", "source", 1)])
    return [(writer.avro(schema), dict) for schema in (record("Key", id="long"), old, new)]


def protobuf(writer):
    old, new = (protobuf_classes(PROTO % more, common=COMMON) for more in ("", "common.Source source = 3;"))
    return [(writer.protobuf(each), each) for each in (old["Key"], old["Item"], new["Item"])]


def json_schema(writer):
    base = {"$schema": "http://json-schema.org/draft-07/schema#", "type": "object"}
    versions = ["id"], ["id", "embedding"], ["id", "embedding", "source"]
    return [(writer.json(base | {"properties": {name: {} for name in names}}), dict) for names in versions]


def clusters(source, **options):
    result = streamcc.cluster(source, threshold=0.8, seed=1, **options)
    assert 1 < result.clusters < result.nodes == len(VECTORS) - len(DELETED)
    return dict(zip(*result.table.to_pydict().values(), strict=True)), result.edges, result.rejected


@pytest.mark.parametrize("encoding", [avro, protobuf, json_schema])
def test_two_versions_and_tombstones_give_the_clusters_of_the_vectors(apicurio, topic_url, encoding):
    topic = Outsider(topic_url).create(partitions=2)
    writer = ConfluentWriter(apicurio, topic.topic)
    (keys, make_key), *versions = encoding(writer)
    messages = []
    for number, vector in enumerate(VECTORS.tolist()):
        values, make = versions[number >= 60]
        value = make(id=number, embedding=vector, **({"source": {"site": "a"}} if number >= 60 else {}))
        messages.append(writer.message(values, value, keys, make_key(id=number)))
    assert len({message.value[:5] for message in messages}) == 2
    topic.send(messages + [Message(None, messages[number].key) for number in DELETED])

    rows = [{"id": n, "vector": vector} for n, vector in enumerate(VECTORS.tolist()) if n not in DELETED]
    assert clusters(topic_url, schema_registry=apicurio) == clusters(rows)


def test_a_protobuf_schema_that_was_registered_as_text(apicurio):
    client, fields = ConfluentWriter(apicurio).client, "common.Source source = 3;"
    client.register_schema("text/common", Schema(COMMON, "PROTOBUF"))
    schema = Schema(PROTO % fields, "PROTOBUF", [SchemaReference("common.proto", "text/common", 1)])
    frame = b"\0" + client.register_schema("text", schema).to_bytes(4) + b"\2\2"  # the second message
    row = {"id": 7, "embedding": [1.0], "source": {"site": "a"}}
    data = protobuf_classes(PROTO % fields, common=COMMON)["Item"](**row).SerializeToString()
    assert SchemaRegistry(apicurio).parse(frame + data, (), "value") == row


def test_an_unknown_schema_is_told_from_a_wrong_url(apicurio):
    data = b"\0" + (999).to_bytes(4)
    with pytest.raises(Malformed, match="has no schema 999"):
        SchemaRegistry(apicurio).parse(data, (), "value")
    with pytest.raises(BrokerError, match="Confluent-compatible"):
        SchemaRegistry(apicurio.removesuffix("/ccompat/v6")).parse(data, (), "value")
