"""A follower's failures, as in docs/reference/services.md, and topics that take longer to set up."""

import re
import resource
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from aiokafka.admin import NewPartitions
from playwright.sync_api import expect

import streamcc
from deploy.broker import Broker
from streamcc import BrokerError, InputError, SnapshotError
from streamcc.kafka.labels import read_clusters
from streamcc.kafka.writer import TransactionalWriter
from tests.browser import browser  # noqa: F401
from tests.kafka.decoders.reading import message
from tests.kafka.decoders.test_debezium import CONNECTORS, captured, vectors_of
from tests.kafka.support import Message, Outsider, eventually, record
from tests.live.following import (
    Output,
    catch_up,
    churn,
    clique,
    clusters_of,
    edge,
    edges_of,
    follower_of,
    started,
    stored_clusters,
    to_the_end,
)
from tests.monitor.support import Running
from tests.monitor.test_page import MARKUP


def widen(outsider, partitions):
    outsider._administer(lambda admin: admin.create_partitions({outsider.topic: NewPartitions(partitions)}))
    eventually(
        lambda: (
            len(outsider._administer(lambda a: a.describe_topics([outsider.topic]))[0]["partitions"])
            == partitions
        )
    )


def test_a_backlog_in_small_batches_is_read_in_the_order_of_time(outsider, tmp_path, monkeypatch):
    monkeypatch.setattr("streamcc.live.topic_pace._LEAST_BYTES", 2000)
    monkeypatch.setattr("streamcc.live.topic_pace._MOST_BYTES", 2000)
    monkeypatch.setattr("streamcc.kafka.reader._CHUNK_RECORDS", 1)
    outsider.create(3)
    for seed in range(6):
        outsider.send(churn(seed, 200, nodes=40))
    result, batch = (
        to_the_end(outsider.url, tmp_path),
        streamcc.score(outsider.url, outsider.url + ".clusters"),
    )
    assert (result["nodes"], result["edges"], result["cost"]) == (batch.nodes, batch.edges, batch.cost)
    assert Output(outsider.url).clusters == stored_clusters(tmp_path)


def test_new_partitions_are_read_and_a_node_stays_in_its_own(outsider, tmp_path):
    outsider.create().send(churn(0, 300))
    with started(outsider.url, tmp_path / "a") as follower:
        catch_up(follower)
        widen(outsider, 3)
        widen(Outsider(outsider.url + ".clusters"), 7)
        outsider.send(clique("x", "y", "z"), 2)
        catch_up(follower)
        assert {"x-y", "x-z", "y-z"} <= edges_of(follower.tracker)
    for seed, state in enumerate("ab", 1):
        outsider.send(churn(seed, 300), 0)
        to_the_end(outsider.url, tmp_path / state)
        assert Output(outsider.url).clusters == stored_clusters(tmp_path / state)


def test_a_recreated_topic_is_refused_however_far_it_has_grown(outsider, tmp_path):
    outsider.create().send(clique(1, 2, 3))
    with started(outsider.url, tmp_path / "old") as follower:
        catch_up(follower)
        outsider.delete()
        outsider.create().send([*clique(7, 8), *clique(1, 2, 3, 4)])
        with pytest.raises(SnapshotError, match="deleted and created again"):
            follower.step()
    with pytest.raises(SnapshotError, match="deleted and created again"):
        to_the_end(outsider.url, tmp_path / "old")
    to_the_end(outsider.url, tmp_path / "new")
    assert Output(outsider.url).clusters == dict.fromkeys("1234", "c1") | dict.fromkeys("78", "c2")


def test_deleted_outputs_are_written_again_with_the_same_ids(outsider, tmp_path):
    outsider.create().send(churn(0, 300))
    to_the_end(outsider.url, tmp_path)
    for suffixes in [".events"], [".clusters"], [".clusters", ".events", ".clusters.commits"]:
        before = stored_clusters(tmp_path)
        for suffix in suffixes:
            Outsider(outsider.url + suffix).delete()
        to_the_end(outsider.url, tmp_path)
        assert Output(outsider.url).clusters == before


def test_the_ids_that_cluster_wrote_are_adopted(outsider, tmp_path):
    outsider.create().send([*clique(1, 2, 3), *clique(4, 5)])
    streamcc.cluster(outsider.url).write(target := outsider.url + "-own")
    before = dict(zip(*read_clusters(target).to_pydict().values(), strict=True))
    with pytest.raises(InputError, match="leave out --init"):
        to_the_end(outsider.url, tmp_path, output=target, init={1: "a"})
    outsider.send(clique(8, 9))
    to_the_end(outsider.url, tmp_path, output=target)
    to_the_end(outsider.url, tmp_path / ".another")  # shares the topic of events
    assert Output(outsider.url, target).clusters == before | {"8": "c1", "9": "c1"}
    assert Output(outsider.url).sizes == [2, 2, 3]


def test_init_waits_for_the_whole_backlog_and_survives_a_lost_state(outsider, tmp_path, monkeypatch):
    monkeypatch.setattr("streamcc.live.topic_pace._LEAST_BYTES", 100)
    monkeypatch.setattr("streamcc.live.topic_pace._MOST_BYTES", 100)
    outsider.create().send([*clique(1, 2), *clique(3, 4), *clique(5, 6), *clique(1, 2, 3, 4, 5, 6)])
    for state in "aabb":
        to_the_end(outsider.url, tmp_path / state, init=dict.fromkeys(range(1, 7), "mine"))
    assert [(event["cluster"], event["size"]) for event in Output(outsider.url).events] == [("mine", 6)]


def test_weights_and_constraints(outsider, tmp_path):
    scores = [("a", "b", 0.9), ("b", "c", 0.8), ("a", "c", 0.7), ("c", "d", 0.1)]
    outsider.create(2).send([edge(u, v, p=score) for u, v, score in scores])
    (apart := tmp_path / "apart.csv").write_text("u,v\na,c\n")
    flags = {"score_column": "p", "threshold": 0.5, "objective": "weighted"}
    assert to_the_end(outsider.url, tmp_path / "state", **flags)["cost"] == 0
    assert to_the_end(outsider.url, tmp_path / "state", cannot_link=apart, **flags)["cost"] == 0.5
    assert Output(outsider.url).sizes == [1, 1, 2]


@pytest.mark.parametrize("connector", [CONNECTORS[1], CONNECTORS[4]])
def test_a_table_is_followed_change_by_change_from_an_empty_topic(connector, outsider, tmp_path):
    outsider.create()
    first, *rest = captured(connector, "items")
    with follower_of(outsider.url, tmp_path, threshold=0.9) as follower, ThreadPoolExecutor() as threads:
        follower.lock()
        starting = threads.submit(follower.start)
        eventually(lambda: "is empty" in follower.view.status.message or starting.done())
        outsider.send([first])
        starting.result()
    for each in rest:  # each is read by the stored decoder
        outsider.send([each])
        assert to_the_end(outsider.url, tmp_path, threshold=0.9)["rejected"] == 0
    assert Output(outsider.url).clusters.keys() == vectors_of("items").keys()


def test_records_leave_the_window(outsider, tmp_path, monkeypatch):
    outsider.create().send([message({"pk": "old", "embedding": [1, 0]})])
    time.sleep(0.1)
    between = time.time()
    time.sleep(0.1)
    outsider.send([message({"pk": "new", "embedding": [1, 0]})])
    monkeypatch.setattr("streamcc.live.topic._EXPIRY_EVERY", (0, 0))
    flags = {"threshold": 0.9, "id_column": "pk", "window": 3600}
    with started(outsider.url, tmp_path, **flags) as follower:
        assert catch_up(follower).nodes == 2
        monkeypatch.setattr(follower._input, "oldest_wanted", lambda: int(1000 * between))
        assert catch_up(follower).nodes == 1
    assert Output(outsider.url).clusters == {"new": "c1"}
    outsider.send([message({"pk": "late", "embedding": [1, 0]})] * 2)
    outsider.drop_head(3)  # no loss, as the window has passed it too
    assert to_the_end(outsider.url, tmp_path, **flags | {"window": 0.001})["nodes"] == 0
    assert "late" not in dict(Output(outsider.url).history)


def test_a_poison_record_is_skipped_or_stops_it_for_good(outsider, tmp_path):
    outsider.create().send([*clique(1, 2), Message(b"\xff"), *clique(3, 4)])
    for _ in range(2):
        with pytest.raises(InputError, match="partition 0, offset 1: not valid JSON"):
            to_the_end(outsider.url, tmp_path, on_error="fail")
    assert not Output(outsider.url).clusters
    assert to_the_end(outsider.url, tmp_path)["rejected"] == 1
    assert Output(outsider.url).sizes == [2, 2]


def test_retention_stops_it_until_the_loss_is_accepted(outsider, tmp_path, caplog):
    outsider.create().send(clique(1, 2))
    to_the_end(outsider.url, tmp_path / "state")
    outsider.send([*clique(3, 4), *clique(5, 6)])
    outsider.drop_head(2)
    for state, lost in ("state", "1 to 1"), ("lost", "0 to 1"):
        with pytest.raises(SnapshotError, match=f"retention has removed offsets {lost} of partition 0"):
            to_the_end(outsider.url, tmp_path / state)
    with started(outsider.url, tmp_path / "state", on_error="skip") as follower:
        outsider.send([*clique(7, 8), *clique(8, 9)])
        follower._look()
        outsider.drop_head(4)  # between its look and its fetch
        follower._apply_batch()
        follower._publish(follower._commit())
    assert "The clusters go on without them" in caplog.text
    assert Output(outsider.url).clusters.keys() == set("1289")


def test_the_memory_limit_stops_it_before_it_publishes(outsider, tmp_path):
    outsider.create().send(clique(1, 2))
    with started(outsider.url, tmp_path) as follower:
        limit = catch_up(follower).memory + 20_000
    outsider.send(churn(0, 1000, nodes=5000))
    with pytest.raises(SnapshotError, match="Raise --memory-limit to go on"):
        to_the_end(outsider.url, tmp_path, memory_limit=limit)
    assert Output(outsider.url).clusters == stored_clusters(tmp_path) == {"1": "c1", "2": "c1"}
    assert to_the_end(outsider.url, tmp_path)["nodes"] == len(Output(outsider.url).clusters) > 500


def test_a_full_disk_stops_it_before_it_publishes(outsider, tmp_path):
    outsider.create().send(clique(1, 2))
    with started(outsider.url, tmp_path) as follower:
        catch_up(follower)
        outsider.send(churn(0, 500))
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        save = follower.tracker.save

        def cramped(note):
            resource.setrlimit(
                resource.RLIMIT_FSIZE, ((tmp_path / "state.log").stat().st_size + 999, limits[1])
            )
            try:
                save(note)
            finally:
                resource.setrlimit(resource.RLIMIT_FSIZE, limits)

        follower.tracker.save = cramped
        with pytest.raises(SnapshotError, match="What was last saved is intact"):
            catch_up(follower)
    assert Output(outsider.url).clusters == stored_clusters(tmp_path) == {"1": "c1", "2": "c1"}
    assert to_the_end(outsider.url, tmp_path)["nodes"] == len(Output(outsider.url).clusters) > 100


def test_it_sits_out_an_outage_of_the_registry(outsider, registry, tmp_path, monkeypatch):
    def row(node, *more):
        fields = [
            {"name": "id", "type": "int"},
            {"name": "vector", "type": {"type": "array", "items": "float"}},
        ]
        frame = registry.frame("items-value", {"type": "record", "name": "Item", "fields": [*fields, *more]})
        return Message(frame + bytes([2 * node, 2]) + np.float32(1).tobytes() + b"\0" * (1 + len(more)))

    monkeypatch.setenv("STREAMCC_TIMEOUT", "3")
    outsider.create().send([row(1)])
    flags = {"threshold": 0.9, "schema_registry": registry.url}
    with started(outsider.url, tmp_path, **flags) as follower, ThreadPoolExecutor() as threads:
        catch_up(follower)
        outsider.send([row(2), row(3, {"name": "year", "type": "int"})])
        registry.down = True
        working = threads.submit(catch_up, follower)
        try:
            eventually(lambda: "registry" in (follower.view.status.message or ""))
            assert (follower.view.status.state, follower.view.status.lag) == ("failing", 2)
        finally:
            registry.down = False
        assert (working.result().state, working.result().rejected) == ("live", 0)
    assert Output(outsider.url).sizes == [3]


@pytest.mark.parametrize("arrives", [False, True])
def test_a_commit_without_an_answer_is_published_once(arrives, outsider, tmp_path, monkeypatch):
    commit = TransactionalWriter.commit

    def unanswered(writer):
        monkeypatch.undo()
        if arrives:
            commit(writer)
        raise BrokerError("no answer")

    outsider.create().send(clique(1, 2))
    with started(outsider.url, tmp_path) as follower:
        monkeypatch.setattr(TransactionalWriter, "commit", unanswered)
        catch_up(follower)
        outsider.send(clique(3, 4))
        catch_up(follower)
    assert Output(outsider.url).sizes == [2, 2]


def test_a_follower_that_was_cut_off_leaves_its_successor_alone(outsider, tmp_path):
    outsider.create().send(clique(1, 2))
    with started(outsider.url, tmp_path / "old") as old, started(outsider.url, tmp_path / "new") as new:
        old._output._writer = None  # as after a failure
        with pytest.raises(BrokerError, match="another follower has taken over"):
            catch_up(old)
        outsider.send(clique(3, 4))
        assert catch_up(new).nodes == 4


def test_it_sits_out_a_dead_broker_that_allows_only_short_transactions(tmp_path, monkeypatch, request):
    broker = Broker(tmp_path / "kafka", changes={"transaction.max.timeout.ms": "70000"})
    request.addfinalizer(broker.kill)
    broker.start()
    outsider = Outsider(f"kafka://{broker.address}/items").create(2)
    outsider.send(churn(0, 300))
    commit = TransactionalWriter.commit

    def in_mid_transaction(writer):
        monkeypatch.setattr(TransactionalWriter, "commit", commit)
        monkeypatch.setattr(writer._cluster, "timeout", 3)
        writer.settle()
        broker.kill()
        commit(writer)

    monkeypatch.setenv("STREAMCC_TIMEOUT", "120")
    with started(outsider.url, tmp_path / "state") as follower, ThreadPoolExecutor() as threads:
        monkeypatch.setattr(TransactionalWriter, "commit", in_mid_transaction)
        working = threads.submit(catch_up, follower)
        try:
            eventually(lambda: follower.view.status.state == "failing")
            assert follower.view.ids.cluster_of("n1") is None
            broker.start()
            assert working.result(120).state == "live"
        finally:
            follower.stopping.set()
        assert Output(outsider.url).clusters == clusters_of(follower.tracker) != {}


def test_a_merge_of_hundreds_fits_a_topic_of_small_records(outsider, tmp_path):
    Outsider(outsider.url + ".events").create(config={"max.message.bytes": "4000"})
    outsider.create().send([record(id=node) for node in range(600)])
    to_the_end(outsider.url, tmp_path / "state")
    np.savetxt(together := tmp_path / "together.txt", np.c_[:599, 1:600], "%d")
    to_the_end(outsider.url, tmp_path / "state", must_link=together)
    output = Output(outsider.url)
    assert output.sizes == [600]
    assert sum(event["type"] == "merged" for event in output.events) > 5


def test_idle_polishing_commits_without_input_and_then_rests(outsider, tmp_path, monkeypatch):
    monkeypatch.setattr("streamcc.live.state._KICKS", 0)
    monkeypatch.setattr("streamcc.live.state._LEAST_KICKS", 0)
    outsider.create().send(
        [edge(*pair) for pair in np.random.default_rng(0).integers(40, size=(200, 2)).tolist()]
    )
    with started(outsider.url, tmp_path) as follower:
        follower._polisher.rest = 5
        before = catch_up(follower)
        follower._polisher.rest = 0
        while follower._polisher.rest < 1:
            follower.step()
        assert follower.view.status.cost < before.cost
        assert follower.view.status.commits > before.commits
        polished, size = follower.view.status.cost, (tmp_path / "state.log").stat().st_size
        assert not follower.step()
        assert (tmp_path / "state.log").stat().st_size == size
    assert to_the_end(outsider.url, tmp_path)["cost"] == polished
    assert Output(outsider.url).clusters == stored_clusters(tmp_path)


def test_the_command_with_its_page_a_successor_and_sigterm(browser, outsider, tmp_path, request):  # noqa: F811
    def start(state):
        running = Running(outsider.url, [f"--state={state}"], tmp_path, {}, "follow")
        request.addfinalizer(running.kill)
        return running

    def aside(action):
        with ThreadPoolExecutor() as threads:  # Playwright has this thread's event loop
            threads.submit(action).result()

    first, page, faults = start("first"), browser.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    first.until(lambda status: "does not exist" in status["message"])
    page.goto(first.home)
    expect(page.locator("#state")).to_have_text("Waiting")
    aside(lambda: outsider.create().send([*clique(MARKUP, "b"), *clique("c", "d"), Message(MARKUP.encode())]))
    expect(page.locator("#clusters")).to_have_text("2")
    aside(lambda: outsider.send(clique(MARKUP, "b", "c", "d")))
    expect(page.locator("#recent")).to_contain_text(re.compile(r"c\d absorbed c\d, and has 4 items"))
    page.locator("#wanted").fill(MARKUP)
    expect(page.locator("#found")).to_have_text(f"In cluster {Output(outsider.url).clusters[MARKUP]}")
    expect(page.locator("#largest")).to_contain_text("4 items")
    assert (page.locator("img").count(), faults) == (0, [])

    second = start("second")
    assert first.process.wait(120) == 3
    assert f"error: another follower has taken over topic {outsider.topic}.clusters" in first.log
    second.until(lambda status: status["state"] == "live")
    second.process.send_signal(signal.SIGTERM)
    assert second.process.wait(30) == 143
    assert second.log.count(f"caught up, with 4 nodes in 1 cluster on {outsider.topic}.clusters") == 1
    assert second.log.endswith("stopped. The same command goes on from here\n")
    assert Output(outsider.url).clusters == stored_clusters(tmp_path / "second")
