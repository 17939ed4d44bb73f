"""Records made without streamcc's encoders, someone else's Kafka client, and open transactions."""

import asyncio
import json
import time
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic, RecordsToDelete
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from streamcc.core.results import Estimate, Interval
from streamcc.kafka.address import parse_address
from streamcc.kafka.connection import connect
from streamcc.kafka.sender import Outgoing, Sender
from streamcc.kafka.writer import TransactionalWriter
from streamcc.sources.records import Log, Records

ARROW = (("content-type", b"application/vnd.apache.arrow.stream"),)


class Message(NamedTuple):
    value: bytes | None
    key: bytes | None = None
    headers: tuple = ()
    offset: int = 0
    timestamp: int = 0


def record(**fields):
    key = str(fields["id"]).encode() if "id" in fields else None
    return Message(json.dumps(fields).encode(), key)


def block(**columns):
    table = pa.table(columns)
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return Message(sink.getvalue().to_pybytes(), headers=ARROW)


def tombstone(key):
    return Message(None, key)


def vector_log(vectors, ids=None):
    ids = pa.array(range(len(vectors)) if ids is None else ids)

    def part():
        for start in range(0, len(ids), 1000):
            rows = slice(start, start + 1000)
            values = vectors[rows].astype(np.float32)
            yield Records(ids[rows], lambda row, start=start: f"row {start + row}", vectors=values)

    return Log("vectors", "vectors", [part])


def edge_log(pairs, deleted=(), removed=()):
    u, v = map(pa.array, zip(*pairs, strict=True))
    marks, nodes = (
        np.isin(np.arange(len(pairs)), rows) if rows else None for rows in ([*deleted, *removed], removed)
    )

    def part():
        yield Records(u, str, others=v, deleted=marks, removed=nodes)

    return Log("edges", "edges", [part])


def estimate(seed):
    ten = Interval(value=10, low=10, high=10)
    run = {"method": "c4approx", "similarity": "cosine", "threshold": 0.8, "passes": 1, "seconds": 0.5}
    sizes = {"nodes": 5, "rejected": 0, "exact": True, "budget": 5, "peak_nodes": 5}
    return Estimate(seed=seed, edges=ten, cost=ten, lower_bound=None, clusterability=None, **run, **sizes)


def rows_of(batches):
    """("+" or "-", id, the other end or the vector) for each row."""
    rows = []
    for batch in batches:
        for row, name in enumerate(batch.ids.to_pylist()):
            deleted = batch.deleted is not None and batch.deleted[row]
            if batch.others is not None:
                rest = str(batch.others[row].as_py())
            else:
                rest = None if deleted else batch.vectors[row].tolist()
            rows.append(("-" if deleted else "+", str(name), rest))
    return rows


def batches_of(log):
    return [batch for part in log.parts for batch in part()]


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the broker never got there"
        time.sleep(0.05)


@contextmanager
def writing(*outsiders):
    """A writer named after the first topic, and a function that sends an edge to each topic."""
    with connect(parse_address(outsiders[0].url)) as cluster:
        writer = TransactionalWriter(cluster, outsiders[0].topic)
        senders = [Sender(cluster, each.topic, transactions=writer) for each in outsiders]

        def send(u):
            for sender in senders:
                sender.send(0, [Outgoing(None, record(u=u, v=u + 1).value)])
                sender.flush()

        yield writer, send


class Outsider:
    """Works on a topic through aiokafka's ordinary clients."""

    def __init__(self, url):
        address = parse_address(url)
        self.url, self.broker, self.topic = url, address.bootstrap, address.topic

    def create(self, partitions=1, config=None):
        topic = NewTopic(self.topic, partitions, 1, topic_configs=config)
        self._administer(lambda admin: admin.create_topics([topic]))
        eventually(self.exists)
        return self

    def delete(self):
        self._administer(lambda admin: admin.delete_topics([self.topic]))
        eventually(lambda: not self.exists())

    def drop_head(self, offset):
        doomed = {TopicPartition(self.topic, 0): RecordsToDelete(offset)}
        self._administer(lambda admin: admin.delete_records(doomed))

    def exists(self):
        return self.topic in self._administer(lambda admin: admin.list_topics())

    def config(self):
        resource = ConfigResource(ConfigResourceType.TOPIC, self.topic)
        (response,) = self._administer(lambda admin: admin.describe_configs([resource]))
        return {name: value for name, value, *_ in response.resources[0][-1]}

    def send(self, messages, partition=None, **options):
        async def work():
            async with self.producer(**options) as producer:
                await self.send_with(producer, messages, partition)

        asyncio.run(work())

    def producer(self, **options):
        return AIOKafkaProducer(
            bootstrap_servers=self.broker, enable_idempotence=True, retry_backoff_ms=10, **options
        )

    async def send_with(self, producer, messages, partition=None):
        deliveries = [
            await producer.send(self.topic, each.value, each.key, partition, headers=list(each.headers))
            for each in messages
        ]
        await asyncio.gather(*deliveries)

    def receive(self, count):
        async def work():
            options = {"bootstrap_servers": self.broker, "auto_offset_reset": "earliest"}
            async with asyncio.timeout(60), AIOKafkaConsumer(self.topic, **options) as consumer:
                return [await consumer.getone() for _ in range(count)]

        return asyncio.run(work())

    def _administer(self, action):
        async def work():
            admin = AIOKafkaAdminClient(bootstrap_servers=self.broker)
            await admin.start()
            try:
                return await action(admin)
            finally:
                await admin.close()

        return asyncio.run(work())
