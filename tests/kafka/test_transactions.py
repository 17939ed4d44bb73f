"""Writing in transactions, and reading a topic while one is open."""

from contextlib import closing

import pytest

import streamcc
from streamcc.core.errors import BrokerError, EmptyError
from streamcc.kafka.address import parse_address
from streamcc.kafka.connection import connect
from streamcc.kafka.topic import open_topic
from streamcc.monitor.monitor import Monitor
from streamcc.monitor.plan import MonitorOptions
from tests.kafka.support import Outsider, batches_of, eventually, record, rows_of, writing


def settled(outsider):
    with connect(parse_address(outsider.url)) as cluster:
        eventually(lambda: not cluster.extent(outsider.topic).withheld)
    with open_topic(outsider.url) as topic:
        return [int(u) for _, u, _ in rows_of(batches_of(topic.log))]


def test_only_committed_records_are_read_and_a_new_writer_shuts_out_the_old(outsider):
    both = outsider.create(), Outsider(outsider.url + ".other").create()
    with writing(*both) as (old, send_old):
        send_old(1)
        old.commit()
        send_old(2)
        with writing(*both) as (new, send_new):
            with pytest.raises(BrokerError, match="another writer has taken the transactional id"):
                old.commit()
            send_new(3)
            new.commit()
            new.commit()
            send_new(4)
    with writing(*both):
        assert [settled(each) for each in both] == [[1, 3], [1, 3]]


def test_an_open_transaction_is_left_out_with_a_warning_and_counts_as_lag(outsider, caplog):
    outsider.create().send([record(u=0, v=1)], partition=0)
    plan = MonitorOptions(outsider.url, publish=False)
    with writing(outsider) as (writer, send), closing(Monitor(plan)) as monitor:
        send(1)
        outsider.send([record(u=u, v=u + 1) for u in range(2, 9)], partition=0)
        assert streamcc.estimate(outsider.url).nodes == 2
        warning = f"holds back 8 records of topic {outsider.topic} (from offset 1 of partition 0)"
        assert caplog.text.count(warning) == 1
        for _ in range(2):
            monitor.quick()
        assert (monitor.status().lag, monitor.status().withheld, caplog.text.count(warning)) == (8, 8, 2)

        writer.commit()
        assert settled(outsider) == list(range(9))
        monitor.quick()
        status = monitor.status()
        assert (status.lag, status.series[0].quick.nodes, caplog.text.count("holds back")) == (0, 10, 2)
    assert not Outsider(outsider.url + ".estimates").exists()


def test_a_topic_that_is_all_held_back_says_so(outsider, caplog):
    with writing(outsider.create()) as (_, send), closing(Monitor(MonitorOptions(outsider.url))) as monitor:
        send(1)
        with pytest.raises(EmptyError, match="no committed record"):
            streamcc.estimate(outsider.url)
        assert "an open transaction holds back 1 record " in caplog.text
        monitor.quick()
        assert (monitor.status().state, monitor.status().lag) == ("waiting", 1)


def test_a_transaction_finds_a_coordinator_that_has_come_back(outsider):
    with writing(outsider.create()) as (writer, send):
        send(1)
        writer._cluster.brokers._nodes.clear()  # as when it was down at the last look
        writer.commit()
    assert settled(outsider) == [1]


def test_of_two_brokers_the_dead_one_is_not_asked_for_ever(outsider, refusing_address):
    with writing(outsider.create()) as (writer, send):
        send(1)
        writer._cluster.brokers.servers.insert(0, *parse_address(f"kafka://{refusing_address}/t").servers)
        writer.commit()
    assert settled(outsider) == [1]
