"""A pass over a topic of vector blocks, beside a bare aiokafka loop that only reads the same bytes.

With --decoders, over records of other shapes, beside a loop that also parses each with the same library.
"""

import argparse
import asyncio
import io
import statistics
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import pyarrow as pa
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

from benchmarks import data
from deploy.broker import Broker
from streamcc.core.snapshot import Snapshot
from streamcc.kafka.producer import produce_log
from streamcc.kafka.topic import Topic, open_topic
from streamcc.snapshots.freeze import freeze
from streamcc.sources.options import Reading
from streamcc.sources.records import Log, Records


def random_log(rows: int, dimension: int) -> Log:
    def part() -> Iterator[Records]:
        random = np.random.default_rng(0)
        for start in range(0, rows, 4096):
            ids = np.arange(start, min(rows, start + 4096))
            yield Records(pa.array(ids), str, vectors=random.random((len(ids), dimension), np.float32))

    return Log("random vectors", "vectors", [part], rows)


async def bare_seconds(
    broker: str,
    topic: Topic,
    parse: Callable[[bytes], Any] | None = None,
    clock: Callable[[], float] = time.perf_counter,
) -> float:
    """One consumer with aiokafka's defaults reads all partitions. Connecting is not timed."""
    async with AIOKafkaConsumer(bootstrap_servers=broker, auto_offset_reset="earliest") as consumer:
        partitions = [TopicPartition(topic.name, span.partition) for span in topic.offsets]
        consumer.assign(partitions)
        await consumer.end_offsets(partitions)
        left = sum(span.end - span.start for span in topic.offsets)
        start = clock()
        while left:
            for messages in (await consumer.getmany(timeout_ms=1000)).values():
                left -= len(messages)
                for message in messages if parse else ():
                    parse(message.value)
        return clock() - start


def pass_seconds(snapshot: Snapshot) -> float:
    """One thread takes every block of every shard."""
    start = time.perf_counter()
    rows = sum(len(block) for shard in snapshot.shards for block in shard())
    assert rows == snapshot.rows
    return time.perf_counter() - start


async def delete_topic(broker: str, name: str) -> None:
    admin = AIOKafkaAdminClient(bootstrap_servers=broker)
    await admin.start()
    try:
        await admin.delete_topics([name])
    finally:
        await admin.close()


def shapes(dimension: int, frame: Callable[[str, Any], bytes]) -> Iterator[tuple[str, bool, Any, Any]]:
    """A title, whether it holds pairs, what makes the value of a row, and what parses one."""
    import fastavro

    vectors = np.random.default_rng(0).normal(size=(500, dimension)).astype(np.float32)

    def item(n: int) -> dict[str, Any]:
        return {"doc_id": n, "title": f"item {n}", "embedding": vectors[n % len(vectors)]}

    def pair(n: int) -> dict[str, Any]:
        return {"source": f"item {n // 8}", "target": f"item {n * 7919 % 100_003}"}

    def as_json(row: Callable[[int], Any]) -> tuple[Any, Any]:
        return lambda n: orjson.dumps(row(n), option=orjson.OPT_SERIALIZE_NUMPY), orjson.loads

    def changed(row: Callable[[int], Any]) -> Callable[[int], Any]:
        source = {"connector": "postgresql", "name": "shop", "db": "shop", "table": "items", "lsn": 1}
        return lambda n: {"before": None, "after": row(n), "source": source, "op": "c", "ts_us": n + 1}

    def as_avro(row: Callable[[int], Any], **types: Any) -> tuple[Any, Any]:
        fields = [{"name": name, "type": kind} for name, kind in types.items()]
        schema = {"type": "record", "name": "Row", "fields": fields}
        start, parsed = frame("rows", schema), fastavro.parse_schema(schema)

        def write(n: int) -> bytes:
            fastavro.schemaless_writer(out := io.BytesIO(), parsed, row(n))
            return start + out.getvalue()

        return write, lambda value: fastavro.schemaless_reader(io.BytesIO(value[5:]), parsed, None)

    floats = {"type": "array", "items": "float"}
    yield "vectors, JSON", False, *as_json(item)
    yield "vectors, Debezium's JSON", False, *as_json(changed(item))
    yield "vectors, Avro", False, *as_avro(item, doc_id="long", title="string", embedding=floats)
    yield "vectors, our own JSON", False, *as_json(lambda n: {"id": n, "vector": item(n)["embedding"]})
    yield "pairs, JSON", True, *as_json(pair)
    yield "pairs, Debezium's JSON", True, *as_json(changed(pair))
    yield "pairs, Avro", True, *as_avro(pair, source="string", target="string")
    yield "pairs, our own JSON", True, *as_json(lambda n: dict(zip("uv", pair(n).values(), strict=True)))


async def fill(broker: str, name: str, partitions: int, values: Iterator[bytes]) -> None:
    admin = AIOKafkaAdminClient(bootstrap_servers=broker)
    await admin.start()
    await admin.create_topics([NewTopic(name, partitions, 1)])
    await admin.close()
    await asyncio.sleep(0.5)  # for its partitions to get their leader
    async with AIOKafkaProducer(
        bootstrap_servers=broker, enable_idempotence=True, max_batch_size=1 << 18, linger_ms=50
    ) as producer:
        for n, value in enumerate(values):
            await producer.send(name, value, partition=n % partitions)


def decoding_seconds(url: str, reading: Reading, rows: int) -> float:
    """The processor's time for a first pass, from the broker to batches of ids and float32."""
    with open_topic(url, reading) as topic:
        start = time.process_time()
        assert sum(len(records) for part in topic.log.parts for records in part()) == rows
        return time.process_time() - start


def compare_decoders(broker: str, args: argparse.Namespace) -> None:
    from tests.kafka.decoders.registry_stand_in import RegistryStandIn

    data.table(["records", "a second", "time ÷ bare"])
    with RegistryStandIn() as registry:
        for title, pairs, write, parse in shapes(args.dimension, registry.frame):
            if args.decoders not in title:
                continue
            name, rows = f"benchmark-{uuid.uuid4().hex}", args.rows // (5 if pairs else 50)
            url, reading = f"kafka://{broker}/{name}", Reading(schema_registry=registry.url)
            try:
                asyncio.run(fill(broker, name, args.partitions, map(write, range(rows))))
                with open_topic(url, reading) as topic:
                    _, *rounds = [
                        (
                            asyncio.run(bare_seconds(broker, topic, parse, time.process_time)),
                            decoding_seconds(url, reading, rows),
                        )
                        for _ in range(args.rounds + 1)
                    ]
            finally:
                asyncio.run(delete_topic(broker, name))
            rate = f"{rows / statistics.median(ours for _, ours in rounds):,.0f}"
            ratios = [ours / bare for bare, ours in rounds]
            data.row(title, rate, f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--broker", help="host:port of a plain listener; by default a broker is started")
    parser.add_argument("--rows", type=int, default=500_000)
    parser.add_argument("--dimension", type=int, default=384)
    parser.add_argument("--partitions", type=int, default=6)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--decoders", nargs="?", const="", help="only the shapes whose title has this text")
    args = parser.parse_args()

    with ExitStack() as stack:
        broker = args.broker
        if broker is None:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            broker = stack.enter_context(Broker(folder)).address
        if args.decoders is not None:
            compare_decoders(broker, args)
            return
        name = f"benchmark-{uuid.uuid4().hex}"
        url = f"kafka://{broker}/{name}"
        produce_log(random_log(args.rows, args.dimension), url, partitions=args.partitions)
        stack.callback(lambda: asyncio.run(delete_topic(broker, name)))
        topic = stack.enter_context(open_topic(url))
        snapshot = stack.enter_context(freeze(topic.log, Reading())).nodes()
        # The two take turns, so that both meet the same load. The first round warms up.
        _, *rounds = [
            (asyncio.run(bare_seconds(broker, topic)), pass_seconds(snapshot)) for _ in range(args.rounds + 1)
        ]

    rates = (f"{args.rows / statistics.median(seconds):,.0f}" for seconds in zip(*rounds, strict=True))
    ratios = [bare / ours for bare, ours in rounds]
    data.table(["bare aiokafka, vectors a second", "a pass", "ratio"])
    data.row(*rates, f"{statistics.median(ratios):.0%} ({min(ratios):.0%} to {max(ratios):.0%})")


if __name__ == "__main__":
    main()
