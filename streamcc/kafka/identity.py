"""A topic's id, which tells it from an earlier topic of the same name. aiokafka lacks the request for it."""

import base64
import struct
from typing import Any, NamedTuple

from aiokafka import errors
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import (
    Boolean,
    CompactArray,
    CompactString,
    Int16,
    Int32,
    Int64,
    Schema,
    TaggedFields,
)

from streamcc.kafka.connection import Cluster
from streamcc.kafka.refusals import check

_METADATA, _WITH_IDS = 3, 10
_TEXT, _NODES, _TAGS = CompactString("utf-8"), CompactArray(Int32), ("tags", TaggedFields)
_ID = ("id", Schema(("high", Int64), ("low", Int64)))
_BROKERS = CompactArray(("node", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS)
_PARTITIONS = CompactArray(
    *(("error", Int16), ("partition", Int32), ("leader", Int32), ("epoch", Int32)),
    *(("replicas", _NODES), ("in_sync", _NODES), ("offline", _NODES), _TAGS),
)
_TOPICS = CompactArray(
    *(("error", Int16), ("name", _TEXT), _ID, ("internal", Boolean), ("partitions", _PARTITIONS)),
    *(("rights", Int32), _TAGS),
)


class TopicIdentity(NamedTuple):
    id: str
    """As Kafka's tools print it. It is empty before Kafka 2.8."""
    partitions: int


def identify(cluster: Cluster, topic: str) -> TopicIdentity:
    """Of a topic that exists. From now on the cluster's other requests cover all of its partitions."""

    async def attempt() -> TopicIdentity | None:
        try:
            code, _, halves, _, partitions, *_ = (await cluster.ask_any(_IdRequest(topic))).topics[0]
        except (NotImplementedError, errors.IncompatibleBrokerVersion):
            return None
        check(code)
        name = base64.urlsafe_b64encode(struct.pack(">qq", *halves)).decode().rstrip("=")
        return TopicIdentity(name, len(partitions))

    found = cluster.loop.run(cluster.on_leaders(topic, "Read", attempt))
    if found is None or found.partitions != cluster.partitions(topic):
        cluster.exists(topic)
    return found or TopicIdentity("", cluster.partitions(topic))


class _IdAnswer(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = _METADATA, _WITH_IDS
    SCHEMA = Schema(
        *(("throttle", Int32), ("brokers", _BROKERS), ("cluster", _TEXT), ("controller", Int32)),
        *(("topics", _TOPICS), ("rights", Int32), _TAGS),
    )


class _IdQuestion(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, RESPONSE_TYPE, FLEXIBLE_VERSION = _METADATA, _WITH_IDS, _IdAnswer, True
    SCHEMA = Schema(
        ("topics", CompactArray(_ID, ("name", _TEXT), _TAGS)),
        *(("create", Boolean), ("cluster_rights", Boolean), ("topic_rights", Boolean), _TAGS),
    )


class _IdRequest(Request[_IdQuestion]):  # type: ignore[misc]
    API_KEY = _METADATA

    def __init__(self, topic: str) -> None:
        self._topic = topic

    def build(self, request_struct_class: Any) -> Any:
        return request_struct_class([((0, 0), self._topic, {})], False, False, False, {})
