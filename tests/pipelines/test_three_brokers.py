"""One broker of three is killed or frozen in mid-run, and nothing is lost, repeated or given up."""

import itertools
import signal
import uuid
from contextlib import nullcontext

import numpy as np
import pytest
from aiokafka.protocol.coordination import FindCoordinatorRequest
from click.testing import CliRunner

import streamcc
from streamcc.cli import streamcc as command
from streamcc.core.progress import shown_on
from streamcc.kafka.address import parse_address
from streamcc.kafka.connection import connect
from streamcc.kafka.reader import TopicReader
from streamcc.kafka.sender import Outgoing, Sender
from streamcc.kafka.topic import open_topic
from streamcc.kafka.writer import TransactionalWriter
from tests.engines.workers import at_passes, figures
from tests.kafka.support import batches_of, eventually
from tests.monitor.support import Running
from tests.pipelines.brokers import Trio, ask, partitions
from tests.support import blobs

FAULTS = {"killed": lambda broker: broker.kill(), "frozen": lambda broker: broker.send_signal(signal.SIGSTOP)}
VICTIMS = itertools.cycle([1, 2, 3])


@pytest.fixture(scope="module")
def brokers(tmp_path_factory):
    trio = Trio(tmp_path_factory.mktemp("trio"))
    yield trio
    trio.kill()


@pytest.fixture
def trio(brokers, monkeypatch):
    # Leaders move within the default of 15 s, but not surely so on a busy machine.
    monkeypatch.setenv("STREAMCC_TIMEOUT", "40")
    brokers.mend()
    return brokers


def new_url(*brokers):
    return f"kafka://{','.join(broker.address for broker in brokers)}/test-{uuid.uuid4().hex}"


def leaders(broker, url):
    return {leader for leader, _ in partitions(broker, parse_address(url).topic)}


def strike(trio, node, fault, url):
    assert node in leaders(trio[node], url)
    FAULTS[fault](trio[node])


def test_new_topics_get_the_copies_that_are_asked_for(trio, monkeypatch, tmp_path):
    np.save(file := tmp_path / "vectors.npy", np.eye(3))

    def produce(factor):
        monkeypatch.setenv("STREAMCC_REPLICATION_FACTOR", factor)
        url = new_url(trio[1])
        run = CliRunner().invoke(command, ["produce", str(file), url])
        copies = {len(replicas) for _, replicas in partitions(trio[1], parse_address(url).topic)}
        return run.exit_code, copies, run.stderr

    for factor, copies in ("", 3), ("2", 2), ("1", 1):
        code, found, said = produce(factor)
        assert (code, found) == (0, {copies})
        assert ("with a single copy, although there are 3 brokers" in said) == (copies == 1)
    code, found, said = produce("4")
    assert (code, found) == (3, set())
    assert "STREAMCC_REPLICATION_FACTOR" in said


@pytest.mark.parametrize("fault", FAULTS)
def test_produce_stores_each_row_once(trio, fault):
    node, rows, sent = next(VICTIMS), 50_000, 0
    url = new_url(trio[node], trio[node % 3 + 1])

    def strike_half_way(more):
        nonlocal sent
        if sent < rows / 2 <= sent + more:
            strike(trio, node, fault, url)
        sent += more

    with shown_on(lambda title, _: nullcontext(strike_half_way if "producing" in title else int)):
        receipt = streamcc.produce(np.ones((rows, 256), np.float32), url)
    assert receipt.rows == rows
    assert node not in leaders(trio[node % 3 + 1], url)
    with open_topic(url) as topic:
        parts = [
            [int(name) for batch in part() for name in batch.ids.to_pylist()] for part in topic.log.parts
        ]
    assert all(part == sorted(part) for part in parts)
    assert sorted(itertools.chain(*parts)) == list(range(rows))


@pytest.mark.parametrize("fault", FAULTS)
def test_estimate_and_monitor_go_on_although_their_url_names_only_that_broker(trio, fault, tmp_path, request):
    node, vectors = next(VICTIMS), blobs(700, 8, 5, 0.2, seed=0)
    url, options = new_url(trio[node]), {"threshold": 0.9, "budget": 300}
    streamcc.produce(vectors[:600], url)
    expected = streamcc.estimate(url, **options)
    monitor = Running(url, ["--threshold=0.9"], tmp_path, {})
    request.addfinalizer(monitor.kill)
    monitor.settled(600)

    with at_passes(faults := {2: lambda: strike(trio, node, fault, url)}):
        found = streamcc.estimate(url, publish=True, **options)
    assert not faults
    assert figures(found) == figures(expected)

    streamcc.produce(vectors, url)
    status = monitor.settled(700)
    assert (status["state"], status["rows"], status["lag"]) == ("live", 1300, 0)
    assert "warning" not in monitor.log


def test_produce_outlives_the_broker_that_let_it_in(trio):
    node = next(VICTIMS)
    url = new_url(trio[node])

    def display(title, _):
        if title.startswith("checking"):  # it has connected, and not yet created its topic
            trio[node].kill()
        return nullcontext(int)

    with shown_on(display):
        assert streamcc.produce(np.eye(100), url).rows == 100
    assert not trio[node].running
    with open_topic(url) as topic:
        assert sum(map(len, batches_of(topic.log))) == 100


def test_a_transaction_outlives_its_coordinator(trio):
    address = parse_address(new_url(*trio.values()))
    topic = address.topic
    with connect(address) as cluster:
        cluster.ensure(topic, 3, {})
        sender = Sender(cluster, topic, transactions=(writer := TransactionalWriter(cluster, topic)))
        sender.send(0, [Outgoing(None, b"0")])
        FAULTS["frozen"](trio[ask(trio[1], FindCoordinatorRequest(topic, 1)).coordinator_id])
        for partition in 1, 2:
            sender.send(partition, [Outgoing(None, b"%d" % partition)])
        writer.commit()
        eventually(lambda: not cluster.extent(topic).withheld)
        chunks = [
            chunk for span in cluster.offsets(topic) for chunk in TopicReader(cluster, topic).read(span)
        ]
    assert [message.value for chunk in chunks for message in chunk] == [b"0", b"1", b"2"]
