"""`streamcc monitor` on real Kafka: what it counts, publishes and survives."""

import asyncio
import itertools
import json
import os
import shutil
import signal
import subprocess
import time

import numpy as np
import pyarrow as pa
import pytest

import streamcc
from streamcc.kafka.labels import read_clusters
from tests.kafka.support import ARROW, Message, Outsider, block, eventually, record, tombstone
from tests.monitor.support import figures, latest
from tests.support import blobs


def table(vectors, first=0):
    column = pa.FixedSizeListArray.from_arrays(vectors.astype("f").ravel(), vectors.shape[1])
    return pa.table({"id": np.arange(first, first + len(vectors)), "vector": column})


def clique(names):
    return [record(u=u, v=v) for u, v in itertools.combinations(names, 2)]


def counts(status):
    return [(each["nodes"], each["edges"]["value"]) for each in latest(status)]


def crossings(monitor):
    return [(each.kind, each.alert.firing) for each in monitor.published() if each.alert.changed]


@pytest.fixture
def kcat():
    if not shutil.which("kcat"):
        reason = "NO KCAT: records from librdkafka are untested. Install kcat"
        if os.environ.get("CI"):
            pytest.fail(reason, pytrace=False)
        pytest.skip(reason)

    def send(outsider, *lines):
        command = ["kcat", "-P", "-b", outsider.broker, "-t", outsider.topic, "-K", "|", "-Z"]
        subprocess.run(command, input="\n".join(lines), text=True, check=True, timeout=60)

    return send


def test_kcat_and_transactions_in_zstd_give_the_right_counts(start, topic_url, kcat):
    outsider = Outsider(topic_url).create(partitions=3)
    monitor = start(topic_url)
    kcat(outsider, *(f"{i}|{edge.value.decode()}" for i, edge in enumerate(clique("abcde"))))
    assert counts(monitor.settled(5)) == [(5, 10)] * 2
    kcat(outsider, "e|")
    assert counts(monitor.settled(4)) == [(4, 6)] * 2

    async def transact():
        async with outsider.producer(transactional_id=outsider.topic, compression_type="zstd") as producer:
            async with producer.transaction():
                await outsider.send_with(producer, clique("fgh"))
            await producer.begin_transaction()
            await outsider.send_with(producer, [*clique("ijklmnop"), tombstone(b"a")])
            await producer.abort_transaction()
            async with producer.transaction():
                await outsider.send_with(producer, clique("qr"))

    asyncio.run(transact())
    status = monitor.settled(9)
    assert counts(status) == [(9, 10)] * 2
    assert (status["rows"], status["rejected"]) == (15, 0)


def test_noise_fires_the_alert_once_and_deleting_it_ends_the_alert_once(start, topic_url):
    clean, noise = table(blobs(200, 32, 10, 0.1, seed=0)), table(blobs(900, 32, 3, 0.75, seed=1), first=200)
    streamcc.produce(clean, topic_url, partitions=1)  # so that each block arrives whole
    flags = "--threshold=0.7", "--alert-below=0.6"
    monitor = start(topic_url, *flags)
    before = latest(monitor.settled(200))
    assert all(each["clusterability"]["low"] > 0.95 for each in before)

    streamcc.produce(noise, topic_url)
    quick, full = latest(monitor.settled(1100))
    assert quick["clusterability"]["low"] < 0.6
    assert full["clusterability"]["low"] < 0.6
    assert full["clusterability"]["high"] < 0.9
    assert f'streamcc_alert{{threshold="0.7",topic="{full["topic"]}"}} 1.0' in monitor.get("metrics")[1]

    monitor.kill()  # The next one learns from the topic that the alert has fired.
    monitor = start(topic_url, *flags)
    assert monitor.settled(1100, since=time.time())["series"][0]["firing"]

    streamcc.produce(noise, topic_url, delete=True)
    status = monitor.settled(200)
    assert list(map(figures, latest(status))) == list(map(figures, before))
    assert [alert["firing"] for alert in status["alerts"]] == [True, False]
    assert crossings(monitor) == [("full", True), ("full", False)]


def frayed(nodes, clusterability, seed):
    """Groups of 20 in which a share p of the pairs is similar. Kept whole, they score 2 - 1 / p."""
    rng, pairs = np.random.default_rng(seed), np.array(list(itertools.combinations(range(20), 2)))
    edges = np.concatenate([group[pairs] for group in rng.permutation(nodes).reshape(-1, 20)])
    return edges[rng.random(len(edges)) < 1 / (2 - clusterability)]


@pytest.mark.parametrize("nodes", [600, 12_000], ids=["proven", "sampled"])
def test_a_drift_moves_the_alert_and_a_steady_feed_at_the_level_does_not(start, topic_url, nodes):
    monitor, seeds, held = start(topic_url, "--alert-below=0.7", "--every=1s"), itertools.count(), []

    def feed(clusterability):
        """Replace all the data. The monitor is paused meanwhile, so that it never sees a mixture."""
        monitor.until()
        monitor.process.send_signal(signal.SIGSTOP)
        if held:
            streamcc.produce(held.pop(), topic_url, kind="edges", delete=True)
        held.append(frayed(nodes, clusterability, next(seeds)))
        streamcc.produce(held[0], topic_url, kind="edges", partitions=1)
        now = time.time()
        monitor.process.send_signal(signal.SIGCONT)
        status = monitor.until(lambda status: (full := latest(status)[1]) and full["time"] > now)
        span = latest(status)[1]["clusterability"]
        assert span["proven"] == (nodes == 600)
        assert span["value"] == pytest.approx(clusterability, abs=0.04)
        return status["series"][0]["firing"]

    steady = 0.705, 0.695, 0.7
    assert not any(map(feed, (0.775, *steady)))
    assert all(map(feed, (0.625, *steady)))
    assert not feed(0.775)
    assert crossings(monitor) == [("full", True), ("full", False)]


def test_after_kill_9_the_estimates_are_those_of_an_unbroken_monitor_and_the_history_stays(start, topic_url):
    vectors, twin = blobs(3000, 16, 10, 0.5, seed=0), f"{topic_url}-twin"
    flags = "--threshold=0.8", "--budget=500", "--seed=3"

    def feed(rows, **options):
        for url in topic_url, twin:
            streamcc.produce(rows, url, **options)

    feed(table(vectors[:1000]))
    broken, unbroken = start(topic_url, *flags), start(twin, *flags)
    history = broken.settled(1000)["series"][0]["history"]
    feed(table(vectors[1000:], first=1000))
    broken.kill()
    feed(table(vectors[:500]), delete=True)
    status = start(topic_url, *flags).settled(2500)

    full, expected = latest(status)[1], latest(unbroken.settled(2500))[1]
    assert not full["exact"]
    assert figures(full) == figures(expected)
    alone = streamcc.estimate(topic_url, threshold=0.8, budget=500, seed=3).model_dump()
    assert (figures(full), full["offsets"]) == (figures(alone), alone["offsets"])
    assert all(point in status["series"][0]["history"] for point in history)


def test_a_broker_restart_shows_as_unhealthy_and_loses_nothing(start, own_broker):
    outsider = Outsider(f"kafka://{own_broker.address}/matches").create(partitions=2)
    outsider.send(clique("abc"))
    monitor = start(outsider.url, STREAMCC_TIMEOUT="2")
    monitor.settled(3)
    own_broker.stop()
    assert own_broker.address in monitor.until(lambda status: status["state"] == "failing")["message"]
    assert monitor.get("healthz")[0] == 503

    own_broker.start()
    outsider.send(clique("defg"))
    status = monitor.settled(7)
    assert (counts(status), status["rows"]) == ([(7, 9)] * 2, 9)
    eventually(lambda: monitor.get("healthz")[0] == 200)
    assert {each.nodes for each in monitor.published() if each.kind == "full"} >= {3, 7}


def test_malformed_records_of_every_kind_are_counted_and_cost_nothing_else(start, topic_url):
    good = [record(id=i, vector=[1, 0]) for i in range(50)]
    whole = block(id=["x"], vector=[[1.0, 0.0]])
    bad = [
        *map(Message, [b"", b"{", b"\xff\xfe", b"[1, 2]", b"null", b"{}", b"[" * 5000]),
        *(
            record(id="x", vector=each)
            for each in ([], [0, 0], [1, 2, 3], [1e30, 1], ["a", 1], [[1], [2]], 7)
        ),
        *(record(id=each, vector=[1, 0]) for each in ("", 1.5, True, None)),
        record(id="x", vector=[1, 0], op="upsert"),
        record(id="x"),
        record(u="a", v="b"),
        *map(tombstone, [b"", b"\xfe", b"a\xffb"]),
        Message(b"not Arrow", headers=ARROW),
        whole._replace(value=whole.value[:-40]),
        whole._replace(headers=()),
        block(id=["x"], vector=["text"]),
        block(id=["x", "kept"], vector=[[np.nan, 0.0], [0.0, 1.0]]),
    ]
    outsider = Outsider(topic_url).create()
    outsider.send(good)
    monitor = start(topic_url, "--threshold=0.9")
    monitor.settled(50)
    outsider.send([*bad, record(id="last", vector=[0, 1])])
    status = monitor.settled(52)
    assert counts(status) == [(52, 50 * 49 // 2 + 1)] * 2
    assert [each["rejected"] for each in (status, *latest(status))] == [len(bad)] * 3
    assert all(", partition 0, offset " in reason for reason in status["rejections"])
    assert f"offset {len(good) + len(bad) - 1}" in "".join(status["rejections"])

    outsider.send([tombstone(b"last")])
    assert monitor.settled(51)["state"] == "live"
    assert monitor.log.count("Skipped") == 1


def test_a_window_forgets_old_records_and_the_clusters_follow(start, topic_url):
    outsider, clusters = Outsider(topic_url).create(), f"{topic_url}.clusters"

    def send(messages, age):
        async def work():
            async with outsider.producer() as producer:
                for each in messages:
                    await producer.send(
                        outsider.topic, each.value, timestamp_ms=int(1000 * (time.time() - age))
                    )

        asyncio.run(work())

    send(clique("abcde"), age=7200)
    monitor = start(topic_url, "--window=1h", f"--clusters={clusters}")
    assert latest(monitor.settled(0))[1]["note"] == "The window holds no node."
    send(clique("fghi"), age=3598)  # These expire while it runs.
    send(clique("jkl") + clique("mn"), age=0)
    status = monitor.settled(5)
    assert counts(status) == [(5, 4)] * 2
    assert latest(status)[0]["offsets"] == [{"partition": 0, "start": 16, "end": 20}]
    eventually(lambda: Outsider(clusters).exists() and len(read_clusters(clusters)) == 5)
    send(clique("op"), age=0)
    eventually(lambda: len(read_clusters(clusters)) == 7)
    assert streamcc.score([*itertools.combinations("jkl", 2), ("m", "n"), ("o", "p")], clusters).cost == 0


def test_the_sample_fills_again_after_most_nodes_are_deleted_and_after_the_topic_is(start, topic_url):
    rows = table(blobs(3000, 8, 5, 0.1, seed=0))
    streamcc.produce(rows, topic_url)
    monitor = start(topic_url, "--threshold=0.9", "--budget=200")
    quick, _ = latest(monitor.settled(3000))
    assert (quick["exact"], quick["peak_nodes"]) == (False, 200)
    streamcc.produce(rows[150:], topic_url, delete=True)
    monitor.settled(150)
    assert counts(monitor.until(lambda status: latest(status)[0]["exact"]))[0][0] == 150

    Outsider(topic_url).delete()
    assert "does not exist" in monitor.until(lambda status: status["state"] == "waiting")["message"]
    streamcc.produce(rows[:7], topic_url)
    monitor.settled(7)
    assert json.loads(monitor.get("estimate?kind=quick")[1])["nodes"] == 7
