"""Print what happens to the clusters that `streamcc follow` keeps. This needs only aiokafka."""

import argparse
import asyncio
import contextlib
import json
import sys

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError

SENTENCES = {
    "created": "{cluster} is created: size {size}",
    "merged": "{cluster} absorbs {others}: size {size}",
    "split": "{cluster} splits off {others}: size {size}",
    "retired": "{cluster} is retired",
}


def describe(value: bytes) -> str:
    event = json.loads(value)
    sentence = SENTENCES[event["type"]].format_map(event | {"others": ", ".join(event["others"])})
    return sentence if sentence.isprintable() else ascii(sentence)  # ids may be a user's own


async def follow(servers: str, topic: str, key: bytes, count: int | None) -> None:
    # By default it would also get the events of a follower that was killed before its commit.
    consumer = AIOKafkaConsumer(
        bootstrap_servers=servers, auto_offset_reset="earliest", isolation_level="read_committed"
    )
    try:
        await consumer.start()
        while topic not in await consumer.topics():  # Asking for it by name could create it.
            print(f"Waiting for {topic}", file=sys.stderr)
            await asyncio.sleep(2)
        consumer.assign([TopicPartition(topic, 0)])
        shown = 0
        while shown != count:
            if (record := await consumer.getone()).key == key:
                print(describe(record.value), flush=True)
                shown += 1
    finally:
        await consumer.stop()


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("topic", help="kafka://host:port/topic, the topic of the data")
parser.add_argument("--clusters", help="the name of the follower's topic, if it is not TOPIC.clusters")
parser.add_argument("--count", type=int, help="stop after this many events")
args = parser.parse_args()
servers, _, topic = args.topic.removeprefix("kafka://").partition("/")
if not (servers and topic):
    parser.error("the topic is written kafka://host:port/topic")
try:
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(
            follow(servers, f"{topic}.events", (args.clusters or f"{topic}.clusters").encode(), args.count)
        )
except KafkaError as error:
    sys.exit(f"Error: {error}")
