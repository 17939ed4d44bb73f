"""A follower that a test steps through, and its output as someone else's consumer sees it."""

import json
import random
from collections import Counter
from contextlib import closing, contextmanager

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, TopicPartition

from streamcc.api.following import FollowOptions
from streamcc.api.following_topic import topic_job
from streamcc.api.live_terms import LiveTerms
from streamcc.kafka.address import parse_address
from streamcc.live.topic import TopicFollower
from streamcc.live.tracker import Tracker
from streamcc.sources.keywords import KEYWORDS
from tests.kafka.support import Message, record


def follower_of(url, state, output=None, window=None, until_end=False, **flags):
    layout = {name: flags.pop(name) for name in list(flags) if name in KEYWORDS}
    options = FollowOptions(url, str(state), LiveTerms.of(**flags), layout)
    return closing(TopicFollower(topic_job(options, output, window, until_end)))


@contextmanager
def started(url, state, **flags):
    with follower_of(url, state, **flags) as follower:
        follower.lock()
        follower.start()
        yield follower


def catch_up(follower):
    follower.step()
    while follower.view.status.lag:
        follower.step()
    return follower.view.status


def to_the_end(url, state, **flags):
    with follower_of(url, state, until_end=True, **flags) as follower:
        follower.lock()
        follower.run()
        return follower.result()


def clique(*nodes):
    return [edge(u, v) for i, u in enumerate(nodes) for v in nodes[:i]]


def edge(u, v, **fields):
    return record(u=u, v=v, **fields)._replace(
        key=b"\xff".join(sorted({str(end).encode() for end in (u, v)}))
    )


def churn(seed, count, nodes=200):
    """Mostly edges within groups of eight. Some go, and so do some nodes."""
    rng, messages = random.Random(seed), []
    for _ in range(count):
        u, draw = rng.randrange(nodes), rng.random()
        v = u // 8 * 8 + rng.randrange(8) if rng.random() < 0.9 else rng.randrange(nodes)
        if draw < 0.02:
            messages.append(Message(None, b"n%d" % u))
        else:
            messages.append(edge(f"n{u}", f"n{v}", op="delete" if draw < 0.3 else "insert"))
    return messages


def committed(url):
    """Every committed record, by librdkafka."""
    address, found = parse_address(url), []
    settings = {"group.id": "test", "enable.auto.commit": False, "enable.partition.eof": True}
    settings |= {"isolation.level": "read_committed", "fetch.wait.max.ms": 1}
    with closing(Consumer({"bootstrap.servers": address.bootstrap, **settings})) as consumer:
        waiting = set(consumer.list_topics(address.topic, 60).topics[address.topic].partitions)
        consumer.assign([TopicPartition(address.topic, each, OFFSET_BEGINNING) for each in waiting])
        while waiting:
            message = consumer.poll(60)
            if message.error():
                assert message.error().code() == KafkaError._PARTITION_EOF, message.error()
                waiting.discard(message.partition())
            else:
                found.append(message)
    return found


class Output:
    """Replays both topics, and checks that they agree with themselves and with each other."""

    def __init__(self, url, clusters=None):
        self.clusters, self.history, homes = {}, [], {}
        name = parse_address(clusters := clusters or url + ".clusters").topic
        for message in committed(clusters):
            node, row = message.key().decode(), json.loads(message.value() or "null")
            assert homes.setdefault(node, message.partition()) == message.partition()
            self.history.append((node, row and row["cluster"]))
            assert self.clusters.pop(node, None) != self.history[-1][1], "nothing is said twice"
            if row:
                assert row == {"id": node, "cluster": row["cluster"]}
                self.clusters[node] = row["cluster"]
        self.events = [json.loads(m.value()) for m in committed(url + ".events") if m.key() == name.encode()]
        self.live, self.ended = set(), set()
        for event in self.events:
            self._replay(event)
        assert self.live == set(self.clusters.values())
        self.sizes = sorted(Counter(self.clusters.values()).values())

    def _replay(self, event):
        kind, cluster, others = event["type"], event["cluster"], event["others"]
        assert bool(others) == (kind in ("split", "merged"))
        assert kind == "created" or cluster in self.live
        for name in {"created": [cluster], "split": others}.get(kind, []):
            assert name not in self.live
            assert name not in self.ended
            self.live.add(name)
        for name in {"retired": [cluster], "merged": others}.get(kind, []):
            self.live.remove(name)
            self.ended.add(name)


def clusters_of(tracker):
    return dict(zip(*tracker.state.table().to_pydict().values(), strict=True))


def stored_clusters(state):
    with closing(Tracker.open(state, None)) as tracker:
        return clusters_of(tracker)


def edges_of(tracker):
    graph = tracker.state.graph
    ends = (graph.ids(end).to_pylist() for end in graph.ends(graph.pairs.alive()))
    return {"-".join(sorted(pair)) for pair in zip(*ends, strict=True)}
