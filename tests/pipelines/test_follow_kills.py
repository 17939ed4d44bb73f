"""`kill -9` at random moments under a steady feed. `--kills` sets how often."""

import itertools
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import closing, contextmanager

import pytest

import streamcc
from deploy.broker import free_ports
from streamcc.kafka.address import parse_address
from streamcc.kafka.commits import last_claim
from streamcc.kafka.connection import connect
from streamcc.live.store import LOG, StateFolder
from streamcc.live.topic_start import commit_of
from streamcc.live.tracker import Tracker
from tests.kafka.support import Message, Outsider, record
from tests.live.following import Output, churn, clusters_of, stored_clusters

LOSE_EVERY = 5
"""After so many kills the state is lost too."""


def vectors(seed, count):
    rng, messages = random.Random(seed), []
    for _ in range(count):
        node, axis = rng.randrange(200), rng.randrange(16)
        vector = [(i == axis) + rng.gauss(0, 0.1) for i in range(16)]
        messages.append(Message(None, b"%d" % node) if rng.random() < 0.3 else record(id=node, vector=vector))
    return messages


@contextmanager
def feeding(outsider, make):
    def feed():
        for seed in itertools.count(1):
            wanted.wait()
            if done.is_set():
                return
            outsider.send(make(seed, 30))

    wanted, done, feeder = threading.Event(), threading.Event(), threading.Thread(target=feed)
    feeder.start()
    try:
        yield wanted
    finally:
        done.set()
        wanted.set()
        feeder.join()


def agreement(cluster, url, state, copy):
    """Which save the output agrees with. The state itself is left as the kill has left it."""
    time.sleep(0.2)  # for the markers of a commit that was under way
    commit, output = last_claim(cluster, cluster.address.topic + ".clusters.commits").commit, Output(url)
    if not (state / LOG).exists():
        return "none"
    shutil.rmtree(copy, ignore_errors=True)
    with closing(StateFolder(shutil.copytree(state, copy))) as folder:
        saves = [frame.number for frame in folder.frames if commit_of(frame) == commit]
        if not saves:
            return "none"
        which = ["the last", "the one before"][folder.number - saves[0]]
        assert clusters_of(Tracker.open(folder, None, saves[0])) == output.clusters
    return which


@pytest.mark.parametrize(("make", "threshold"), [(churn, None), (vectors, 0.85)], ids=["edges", "vectors"])
def test_the_topics_and_the_state_agree_after_every_kill(make, threshold, topic_url, tmp_path, request):
    outsider, state, rng = Outsider(topic_url).create(3), tmp_path / "state", random.Random(0)
    command = ["follow", topic_url, f"--state={state}", "--quiet"]
    command += [f"--threshold={threshold}"] if threshold else []
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    env, found, lost = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}, Counter(), False
    with (
        subprocess.Popen([sys.executable, "-m", "tests.pipelines.killer"], env=env, **pipes) as killer,
        connect(parse_address(topic_url)) as cluster,
    ):

        def run(seconds, *flags, after=None):
            print(json.dumps([[*command, *flags], seconds, after]), file=killer.stdin, flush=True)
            return int(killer.stdout.readline())

        for seed in -3, -2, -1:  # it builds a state, builds it again, and restores it
            if seed == -2:
                shutil.rmtree(state)
            outsider.send(make(seed, 300))
            started = time.monotonic()
            assert run(None, "--until-end", f"--port={free_ports(1)[0]}") == 0
        life = time.monotonic() - started
        with feeding(outsider, make) as wanted:
            for kill in range(1, request.config.getoption("--kills") // 2 + 1):
                wanted.set()
                after = None if kill % 4 == 0 else str(state / LOG)  # most kills wait for a first write
                seconds = rng.uniform(0, 1 if after else 2 * life)
                assert run(seconds, f"--port={free_ports(1)[0]}", after=after) == -signal.SIGKILL
                wanted.clear()
                found[which := agreement(cluster, topic_url, state, tmp_path / "copy")] += 1
                assert which != "none" or lost
                if kill % LOSE_EVERY == 0:
                    shutil.rmtree(state, ignore_errors=True)
                lost = which == "none" or kill % LOSE_EVERY == 0
        assert run(None, "--until-end") == 0
        commit = last_claim(cluster, outsider.topic + ".clusters.commits").commit
    print(f"{commit.number} commits. The save that the output agreed with: {dict(found)}")
    assert found["none"] <= found.total() / 2, "most followers got to work before they were killed"
    assert Output(topic_url).clusters == stored_clusters(state)
    batch = streamcc.score(topic_url, topic_url + ".clusters", threshold=threshold)
    with closing(Tracker.open(state, None)) as tracker:
        result = tracker.result()
    assert [result[name] for name in ("nodes", "edges", "cost")] == [batch.nodes, batch.edges, batch.cost]
