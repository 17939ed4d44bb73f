"""Workers in a consumer group give what the local engine gives."""

import json
import logging
import pickle
import signal
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import streamcc
from streamcc.api.engines import codec
from streamcc.clusterers.cm import TopNeighbours
from streamcc.core.errors import BrokerError, InputError, SnapshotError
from streamcc.engines import tasks
from streamcc.engines.group_watch import GroupWatch
from streamcc.engines.remote import build
from streamcc.estimators.methods import ESTIMATORS
from streamcc.joins.stripes import StripePass
from streamcc.kafka import chunking
from streamcc.kafka.internal import InternalCluster
from streamcc.kafka.reader import TopicReader
from tests.engines.workers import Crew, at_passes, figures
from tests.kafka.support import Message, Outsider, eventually, record
from tests.support import blobs, pairs_of, planted_graph

VECTORS = blobs(1500, 12, 40, 0.3, 0)
SAMPLED = {"threshold": 0.8, "budget": 400}


@pytest.fixture(scope="module")
def crew(broker):
    with Crew(broker) as workers:
        yield workers


@pytest.fixture(scope="module")
def cluster(broker):
    with InternalCluster.connect(tasks.tasks_at(broker)) as connected:
        yield connected


@pytest.fixture(scope="module")
def topics(broker, tmp_path_factory):
    vectors, edges = (f"kafka://{broker}/test-{uuid.uuid4().hex}" for _ in range(2))
    streamcc.produce(VECTORS[::-1], vectors, partitions=3)
    streamcc.produce(VECTORS, vectors)  # so that half of the records are out of date
    Outsider(vectors).send([Message(b"not a record")])
    folder, pairs = tmp_path_factory.mktemp("edges"), pairs_of(planted_graph(600, 12, 0.93, 0.002, 0))
    for name, rows in ("all", pairs), ("gone", pairs[::30]):
        np.savetxt(folder / name, rows, "%d")
        streamcc.produce(folder / name, edges, delete=name == "gone", partitions=3)
    return vectors, edges


def everything(vectors, edges, engine):
    found = {}
    for method in ESTIMATORS:
        found[method] = figures(streamcc.estimate(vectors, method=method, engine=engine, **SAMPLED))
    for method in "c4approx", "asw-pivot":
        found[method, "edges"] = figures(streamcc.estimate(edges, method=method, budget=300, engine=engine))
    for method, clean in ("cm", False), ("cklpu", False), ("cklpu", True), ("agreement", False):
        result = streamcc.cluster(edges, method=method, assume_clean=clean, engine=engine)
        found[method, clean] = figures(result), result.labels.tolist()
    return found


@pytest.fixture(scope="module")
def local(topics):
    return everything(*topics, "local")


@pytest.mark.parametrize("workers", [3, 1])
def test_every_method_gives_the_local_result(crew, cluster, topics, local, workers):
    before = [len(worker.tasks) for worker in crew.resize(workers)]
    assert everything(*topics, "group") == local
    assert local["c4approx"]["rejected"] == 1
    assert all(len(worker.tasks) > count for worker, count in zip(crew, before, strict=True))
    jobs = {job for worker in crew for job, *_ in worker.tasks}
    eventually(lambda: not jobs & set(cluster.topics()))


def test_jobs_share_the_workers_and_large_states_travel_in_chunks(crew, broker, topics, local):
    crew.resize(1)
    wide, together = blobs(900, 1024, 30, 0.3, 1), threading.Barrier(2)
    assert wide.nbytes > 3 * chunking.CHUNK_BYTES

    def job(source, **options):
        with at_passes({1: together.wait}):
            return figures(streamcc.estimate(source, engine=f"group://{broker}", **options))

    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(job, topics[0], **SAMPLED)
        assert job(wide, threshold=0.8) == figures(streamcc.estimate(wide, threshold=0.8))
    assert other.result() == local["c4approx"]


def test_a_shard_counts_once_though_every_task_is_delivered_twice(crew, topics, local, monkeypatch):
    (worker,), append = crew.resize(1), InternalCluster.append
    before = len(worker.tasks)

    def twice(self, topic, *record):
        if topic == tasks.TASKS:
            append(self, topic, *record)
        return append(self, topic, *record)

    monkeypatch.setattr(InternalCluster, "append", twice)
    assert figures(streamcc.estimate(topics[0], engine="group", **SAMPLED)) == local["c4approx"]
    assert len(worker.tasks[before:]) > 1.5 * len(set(worker.tasks[before:]))


def test_workers_outlive_the_deletion_of_their_topics(crew, cluster, topic_url):
    crew.resize(1)
    for partitions in 1, 3:
        streamcc.produce(VECTORS, topic_url, partitions=partitions)
        assert streamcc.estimate(topic_url, threshold=0.8, engine="group").nodes == len(VECTORS)
        Outsider(topic_url).delete()
        if partitions == 1:
            cluster.delete(tasks.TASKS)
            eventually(lambda: crew[0].partitions < 24)
    crew.resize(1)


@pytest.mark.parametrize("options", [{}, {"approximate": True, "objective": "weighted"}])
def test_the_workers_join_the_vectors(crew, topic_url, monkeypatch, options):
    crew.resize(1)
    streamcc.produce(blobs(2100, 12, 150, 0.4, 0), topic_url, partitions=2)
    here = streamcc.cluster(topic_url, threshold=0.85, **options)
    monkeypatch.setattr(StripePass, "scan", lambda *_: pytest.fail("the caller compared vectors"))
    there = streamcc.cluster(topic_url, threshold=0.85, engine="group", **options)
    assert (figures(there), there.table) == (figures(here), here.table)
    assert (there.recall is not None) == bool(options)


def test_a_function_is_not_sent(crew, topics):
    crew.resize(1)
    joining = {"similarity": lambda a, b: a @ b.T, "threshold": 10, "method": "pivot"}
    assert (
        streamcc.cluster(topics[0], engine="group", **joining).table
        == streamcc.cluster(topics[0], **joining).table
    )
    with pytest.raises(InputError, match="workers run no code but their own"):
        streamcc.estimate(topics[0], similarity=lambda a, b: a @ b.T, engine="group", **SAMPLED)


def test_a_worker_refuses_what_is_no_registered_pass_and_carries_on(crew, cluster, topics, local):
    (worker,) = crew.resize(1)
    job = tasks.create_job(cluster, "0" * 16)
    good = codec().encode(TopNeighbours(15, 0))
    causes = {
        pickle.dumps(TopNeighbours(15, 0)): "unknown format",
        good.replace(b"TopNeighbours", b"TopStrangers_"): "not a registered class",
        good.replace(b":15", b":[]"): "can't be this list",
        codec().encode([1]): "a list where a Pass belongs",
    }
    cluster.append(tasks.TASKS, 0, None, b"not a task")
    for step, payload in enumerate(causes):
        span = chunking.send(cluster, job, tasks.PASSES, payload)
        task = tasks.Task(build=build(), job=job, step=step, shard=0, work=span, input=span, blocks=0)
        cluster.append(tasks.TASKS, 0, None, task.model_dump_json().encode())
    eventually(lambda: cluster.offsets(job)[tasks.REPLIES].end == len(causes))
    replies = [
        each
        for chunk in TopicReader(cluster, job).read(cluster.offsets(job)[tasks.REPLIES])
        for each in chunk
    ]
    for reply, cause in zip(replies, causes.values(), strict=True):
        assert json.loads(reply.key)["label"]["error"]
        assert cause in reply.value.decode()
    assert any("is not a task" in line for line in worker.log)
    tasks.delete_abandoned(cluster, "0" * 16)
    eventually(lambda: not cluster.exists(job))
    assert (
        figures(streamcc.estimate(topics[0], method="asw-sdd", engine="group", **SAMPLED)) == local["asw-sdd"]
    )


def test_a_worker_of_another_version_says_so(crew, topics, monkeypatch):
    crew.resize(1)
    monkeypatch.setattr("streamcc.engines.group.build", lambda: "99.0 (ffffffff)")
    with pytest.raises(BrokerError, match=r"runs streamcc .+, but the caller runs 99\.0"):
        streamcc.estimate(topics[0], engine="group", **SAMPLED)


@pytest.mark.parametrize("recreated", [False, True])
def test_a_topic_that_goes_is_named(crew, topic_url, recreated):
    crew.resize(1)
    streamcc.produce(VECTORS, topic_url, partitions=1)
    outsider = Outsider(topic_url)

    def spoil():
        outsider.delete()
        if recreated:
            streamcc.produce(VECTORS[::-1], topic_url, partitions=1)

    cause = "changed between passes" if recreated else "was deleted"
    with at_passes({2: spoil}), pytest.raises(SnapshotError, match=f"{outsider.topic}.* {cause}"):
        streamcc.estimate(topic_url, engine="group", **SAMPLED)


def test_a_worker_reports_a_bad_record_as_the_caller_would(crew, topic_url):
    crew.resize(1)
    Outsider(topic_url).create().send([record(u=1, v=2), Message(b"{"), record(u=2, v=3)])
    with pytest.raises(InputError, match="partition 0, offset 1"):
        streamcc.cluster(topic_url, method="cm", assume_clean=True, on_error="fail", engine="group")


def test_a_worker_that_cannot_write_its_reply_says_why_and_carries_on(crew, topics, local, monkeypatch):
    (worker,), expiring = crew.resize(1), tasks._expiring
    with monkeypatch.context() as patch:  # passes fit into the job's topic, but not all states
        patch.setattr(tasks, "_expiring", lambda seconds: expiring(seconds) | {"max.message.bytes": "5000"})
        with pytest.raises(BrokerError, match=r"without a reply: the worker on .+ can't reply: .+ too large"):
            streamcc.estimate(topics[0], engine="group", **SAMPLED)
    assert any("dropping a task" in line for line in worker.log)
    assert figures(streamcc.estimate(topics[0], engine="group", **SAMPLED)) == local["c4approx"]


def test_a_slow_worker_is_reported_and_awaited(crew, topics, local, monkeypatch, caplog):
    (worker,), look = crew.resize(1), GroupWatch.look

    def wake_once_reported(*arguments):
        look(*arguments)
        if "they are alive and owe" in caplog.text:
            worker.wake()

    caplog.set_level(logging.INFO, "streamcc")
    monkeypatch.setenv("STREAMCC_TIMEOUT", "2")
    monkeypatch.setattr(GroupWatch, "look", wake_once_reported)
    with at_passes({2: lambda: worker.process.send_signal(signal.SIGSTOP)}):
        assert figures(streamcc.estimate(topics[0], engine="group", **SAMPLED)) == local["c4approx"]
    assert "no result from the workers at" in caplog.text


def test_tasks_that_are_deleted_in_mid_pass_are_an_error(crew, cluster, topics, monkeypatch):
    (worker,), look = crew.resize(1), GroupWatch.look

    def delete_first(*arguments):
        cluster.delete(tasks.TASKS)
        look(*arguments)

    def stop():
        worker.process.send_signal(signal.SIGSTOP)
        monkeypatch.setattr(GroupWatch, "look", delete_first)

    monkeypatch.setenv("STREAMCC_TIMEOUT", "4")
    try:
        with (
            at_passes({2: stop}),
            pytest.raises(BrokerError, match=r"streamcc\.tasks was deleted in mid-pass"),
        ):
            streamcc.estimate(topics[0], engine="group", **SAMPLED)
    finally:
        crew.resize(0)


def test_no_workers_is_an_error_before_and_during_a_run(crew, topics, monkeypatch):
    crew.resize(1)
    monkeypatch.setenv("STREAMCC_TIMEOUT", "2")
    for actions in {1: lambda: crew.resize(0)}, {}:
        with at_passes(actions), pytest.raises(BrokerError, match=r"no worker at .* for 2 s: start one"):
            streamcc.estimate(topics[0], engine="group", **SAMPLED)


@pytest.mark.parametrize("engine", ["group", "cloud", "dask", "group://me:secret@host"])
def test_an_engine_that_makes_no_sense_is_refused(engine):
    with pytest.raises(InputError, match="group://host:port") as caught:
        streamcc.estimate(VECTORS, threshold=0.8, engine=engine)
    assert "secret" not in str(caught.value)
