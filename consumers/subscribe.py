"""Print a topic's estimates as they come. This needs only aiokafka, and not streamcc."""

import argparse
import asyncio
import contextlib
import json
import sys

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError


def describe(value: bytes) -> str:
    estimate = json.loads(value)
    span = estimate["clusterability"]
    score = f"{span['low']:.2f} to {span['high']:.2f}" if span else "unknown"
    if span and "value" in span:  # The first release published only the range.
        score = f"{span['value']:.2f} ({score})"
    at = "" if estimate["threshold"] is None else f" at {estimate['threshold']}"
    return f"{estimate['method']}: {estimate['nodes']:,} nodes, clusterability {score}{at}"


async def follow(servers: str, topic: str, count: int | None) -> None:
    consumer = AIOKafkaConsumer(bootstrap_servers=servers, auto_offset_reset="earliest")
    try:
        await consumer.start()
        while topic not in await consumer.topics():  # Asking for it by name could create it.
            print(f"Waiting for {topic}", file=sys.stderr)
            await asyncio.sleep(2)
        consumer.assign([TopicPartition(topic, 0)])
        shown = 0
        while shown != count:
            record = await consumer.getone()
            try:
                print(describe(record.value), flush=True)
                shown += 1
            except (ValueError, KeyError, TypeError):
                print(f"Offset {record.offset} is not an estimate", file=sys.stderr)
    finally:
        await consumer.stop()


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("topic", help="kafka://host:port/topic, the topic of the data")
parser.add_argument("--count", type=int, help="stop after this many estimates")
args = parser.parse_args()
servers, _, topic = args.topic.removeprefix("kafka://").partition("/")
if not (servers and topic):
    parser.error("the topic is written kafka://host:port/topic")
try:
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(follow(servers, f"{topic}.estimates", args.count))
except KafkaError as error:
    sys.exit(f"Error: {error}")
