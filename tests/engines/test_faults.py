"""One broker and its workers meet every fault in mid-pass, and the result stays the same.

A worker is stopped as it starts a task, so it holds that one and has another waiting.
"""

import json
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

import streamcc
from streamcc.core.errors import BrokerError
from streamcc.engines import tasks
from streamcc.kafka.internal import InternalCluster
from tests.conftest import maven_broker
from tests.engines.workers import Crew, Worker, at_passes, figures
from tests.kafka.support import eventually
from tests.support import blobs

pytestmark = pytest.mark.kafka

VECTORS = blobs(1500, 12, 40, 0.3, 0)
SAMPLED = {"threshold": 0.8, "budget": 400}


@pytest.fixture(scope="module")
def kafka(tmp_path_factory):
    yield from maven_broker(tmp_path_factory.mktemp("kafka"), secure=False)


@pytest.fixture(scope="module")
def crew(kafka):
    with Crew(kafka.address) as workers:
        yield workers


@pytest.fixture
def job(kafka, request, monkeypatch):
    """A topic's URL, and its figures on the local engine."""
    monkeypatch.setenv("STREAMCC_TIMEOUT", "120")
    url = f"kafka://{kafka.address}/{request.node.originalname[-40:]}"
    streamcc.produce(VECTORS, url)
    return url, figures(streamcc.estimate(url, **SAMPLED))


@contextmanager
def striking(victim, fault):
    """In the second pass, stop the victim and then call `fault`."""

    def strike():
        assert victim.stopped.wait(60)
        victim.stopped.clear()
        fault()

    with ThreadPoolExecutor(1) as pool, at_passes({2: lambda: setattr(victim, "stop_at_next_task", True)}):
        struck = pool.submit(strike)
        yield
        struck.result()


def test_a_worker_is_added(crew, job):
    (first,) = crew.resize(1)
    url, expected = job

    def add():
        crew.append(Worker(crew.address))
        with InternalCluster.connect(tasks.tasks_at(crew.address)) as cluster:
            eventually(lambda: cluster.members(tasks.GROUP) == 2 or crew[1].partitions)
        first.wake()

    with striking(first, add):
        assert figures(streamcc.estimate(url, engine="group", **SAMPLED)) == expected
    assert crew[1].tasks


def test_a_worker_is_paused_past_its_session_and_woken(crew, job):
    (other, victim), (url, expected) = crew.resize(2), job

    def wake_when_replaced():
        eventually(lambda: other.partitions == 24)
        victim.wake()

    with striking(victim, wake_when_replaced):
        assert figures(streamcc.estimate(url, engine="group", **SAMPLED)) == expected
    eventually(lambda: other.partitions == 12)


def test_the_broker_is_restarted(kafka, crew, job):
    (_, victim), (url, expected) = crew.resize(2), job

    def restart():
        kafka.stop()
        victim.wake()
        kafka.start()

    with striking(victim, restart):
        assert figures(streamcc.estimate(url, engine="group", **SAMPLED)) == expected


def test_a_worker_is_killed_while_a_producer_appends(crew, job):
    (_, victim), (url, expected) = crew.resize(2), job
    done, sent = threading.Event(), []

    def kill_and_append():
        crew.pop().process.kill()
        while not done.wait(0.2):
            sent.append(streamcc.produce(blobs(2000, 12, 5, 0.3, len(sent)), url))

    with striking(victim, kill_and_append):
        try:
            assert figures(streamcc.estimate(url, engine="group", **SAMPLED)) == expected
        finally:
            done.set()
    assert len(sent) > 1


def test_the_caller_is_killed_and_resumed(crew, job, tmp_path):
    (worker,), (url, expected) = crew.resize(1), job
    command = [sys.executable, "-m", "streamcc", "estimate", url, "--threshold=0.8", "--budget=400", "--json"]
    command += ["--engine=group", f"--checkpoint={tmp_path}"]
    with subprocess.Popen(command) as caller:
        eventually((tmp_path / "pass-3.state").exists)
        worker.stop_at_next_task = True
        assert worker.stopped.wait(60)
        worker.stopped.clear()
        caller.kill()
    worker.wake()
    first_job, stored = worker.tasks[-1][0], len(list(tmp_path.glob("*.state")))
    streamcc.produce(VECTORS[::-1], url)
    resumed = subprocess.run(command, capture_output=True, text=True, check=True)
    assert f"after {stored} passes, on the offsets that it froze" in resumed.stderr
    assert figures(streamcc.Estimate.model_validate(json.loads(resumed.stdout))) == expected
    steps = {step for name, step, _ in worker.tasks if name == worker.tasks[-1][0]}
    assert len(steps) == 1 + expected["passes"] - stored < expected["passes"]  # one identifies the data
    with InternalCluster.connect(tasks.tasks_at(crew.address)) as cluster:
        eventually(lambda: not cluster.exists(first_job))


def test_a_broker_that_stays_down_is_named(kafka, crew, job, monkeypatch):
    (worker,) = crew.resize(1)
    monkeypatch.setenv("STREAMCC_TIMEOUT", "3")
    with (
        striking(worker, kafka.kill),
        pytest.raises(BrokerError, match=f"Kafka at {kafka.address} .* for 3 s"),
    ):
        streamcc.estimate(job[0], engine="group", **SAMPLED)
