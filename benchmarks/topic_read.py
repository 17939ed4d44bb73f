"""A pass over a topic of vector blocks, beside a bare aiokafka loop that only reads the same bytes."""

import argparse
import asyncio
import statistics
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pyarrow as pa
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient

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


async def bare_seconds(broker: str, topic: Topic) -> float:
    """One consumer with aiokafka's defaults reads all partitions. Connecting is not timed."""
    async with AIOKafkaConsumer(bootstrap_servers=broker, auto_offset_reset="earliest") as consumer:
        partitions = [TopicPartition(topic.name, span.partition) for span in topic.offsets]
        consumer.assign(partitions)
        await consumer.end_offsets(partitions)
        left = sum(span.end - span.start for span in topic.offsets)
        start = time.perf_counter()
        while left:
            left -= sum(map(len, (await consumer.getmany(timeout_ms=1000)).values()))
        return time.perf_counter() - start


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--broker", help="host:port of a plain listener; by default a broker is started")
    parser.add_argument("--rows", type=int, default=500_000)
    parser.add_argument("--dimension", type=int, default=384)
    parser.add_argument("--partitions", type=int, default=6)
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()

    with ExitStack() as stack:
        broker = args.broker
        if broker is None:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            broker = stack.enter_context(Broker(folder)).address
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
