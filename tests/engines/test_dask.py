import importlib
import json
import logging
import os
import signal
import socket
import subprocess
import threading
import time
from contextlib import closing, contextmanager
from functools import partial

import dask.config as dask_config
import distributed
import numpy as np
import pytest
from click.testing import CliRunner

import streamcc
from streamcc.api.job import open_job
from streamcc.cli import streamcc as command
from streamcc.clusterers.compose import clusterer
from streamcc.core.errors import BrokerError, InputError
from streamcc.engines.codec import is_portable
from streamcc.engines.dask import DaskEngine
from streamcc.engines.dask_link import Link
from streamcc.engines.dask_rounds import DaskMachines
from streamcc.engines.remote import build
from streamcc.estimators.methods import ESTIMATORS
from streamcc.joins.stripes import StripePass
from streamcc.labels.decisions import read_decisions
from streamcc.sources import sizes
from tests.engines.dask_cluster import DaskCluster
from tests.kafka.support import eventually
from tests.support import blobs, pairs_of, planted_graph

VECTORS = blobs(900, 8, 12, 0.25, 0)
PAIRS = pairs_of(planted_graph(400, 20, 0.95, 0.002, 0))
SAMPLED = {"threshold": 0.9, "budget": 300}


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with closing(DaskCluster(tmp_path_factory.mktemp("dask"))) as cluster:
        yield cluster


@pytest.fixture
def dask(shared):
    return shared.scale(2)


@pytest.fixture
def small_shards(monkeypatch):
    """Only for data that the caller sends, since workers cut files by their own sizes."""
    monkeypatch.setattr(sizes, "BLOCK_VECTORS", 64)
    monkeypatch.setattr(sizes, "BLOCK_EDGES", 300)


@pytest.fixture
def nothing_is_sent(monkeypatch):
    monkeypatch.setattr(DaskEngine, "encoded", lambda *_: pytest.fail("the caller sent a shard"))


@pytest.fixture
def folder(tmp_path):
    for i, part in enumerate(np.array_split(VECTORS, 3)):
        np.save(tmp_path / f"{i}.npy", part)
    return tmp_path


def edge_file(folder, pairs=PAIRS, name="node{}"):
    (folder / "edges.txt").write_text("".join(f"{name.format(u)} {name.format(v)}\n" for u, v in pairs))
    return folder / "edges.txt"


def content(result, *ignored):
    def timeless(value):
        return {name: part for name, part in value.items() if name not in ("seconds", *ignored)}

    table = result.table.to_pydict() if isinstance(result, streamcc.Clustering) else None
    return json.loads(result.model_dump_json(), object_hook=timeless), table


def same(dask, function, source, *ignored, **options):
    found = function(source, engine=dask.url, **options)
    assert content(found, *ignored) == content(function(source, **options), *ignored)
    return found


@pytest.mark.parametrize("method", ESTIMATORS)
def test_estimators_on_files_that_the_workers_read(dask, folder, nothing_is_sent, method):
    assert not same(dask, streamcc.estimate, folder, method=method, **SAMPLED).exact


@pytest.mark.parametrize("method", ESTIMATORS)
def test_estimators_on_edges(dask, tmp_path, small_shards, method):
    same(dask, streamcc.estimate, edge_file(tmp_path), method=method, budget=200)


def test_a_sweep_of_an_array(dask, small_shards):
    same(dask, streamcc.sweep, VECTORS, thresholds=[0.8, 0.9], budget=400)


@pytest.mark.parametrize("options", [{"objective": "weighted"}, {"approximate": True, "method": "pivot"}])
def test_the_workers_join_the_vectors(dask, small_shards, monkeypatch, options):
    vectors = blobs(2100, 12, 150, 0.4, 0)
    here = streamcc.cluster(vectors, threshold=0.85, **options)
    monkeypatch.setattr(StripePass, "scan", lambda *_: pytest.fail("the caller compared vectors"))
    assert content(streamcc.cluster(vectors, threshold=0.85, engine=dask.url, **options)) == content(here)
    assert (here.recall is not None) == ("approximate" in options)


def test_workers_read_a_topic(dask, topic_url, nothing_is_sent):
    streamcc.produce(VECTORS, topic_url, partitions=3)
    assert same(dask, streamcc.estimate, topic_url, **SAMPLED).nodes == len(VECTORS)


def test_workers_count_the_records_that_they_skip(dask, folder, nothing_is_sent):
    np.save(folder / "3.npy", np.full((2, 8), np.nan, "f"))
    assert same(dask, streamcc.estimate, folder, on_error="skip", **SAMPLED).rejected == 2
    with pytest.raises(InputError, match=r'3\.npy.*on_error="skip"'):
        streamcc.estimate(folder, engine=dask.url, **SAMPLED)


def test_a_file_that_only_the_caller_sees_is_sent(dask, folder):
    with (folder / "0.npy").open("rb") as file:
        same(dask, streamcc.estimate, f"/dev/fd/{file.fileno()}", threshold=0.9, budget=200)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "cm"},
        {"method": "cklpu"},
        {"method": "cklpu", "assume_clean": True},
        {"method": "cm", "refine": True, "memory_limit": 1000},
        {"method": "agreement", "sample": 8},
        {"method": "agreement", "assume_clean": True},
        {"method": "agreement", "refine": True},
    ],
    ids=lambda options: "-".join(map(str, [options["method"], *list(options)[1:]])),
)
def test_streaming_clusterers(dask, tmp_path, small_shards, options):
    ignored = ["passes"] if options["method"] == "agreement" else []
    assert same(dask, streamcc.cluster, edge_file(tmp_path), *ignored, **options).clusters < 400


def test_agreement_finishes_long_components_from_the_command_line(dask, tmp_path):
    source = edge_file(tmp_path, [(a, a + step) for a in range(500) for step in (1, 2, 3)], "{}")
    flags = ["--method", "agreement", "--beta", "0.9", "--lambda", "0.9", "--json", "--engine"]
    ran = CliRunner().invoke(command, ["cluster", str(source), *flags, dask.url])
    found = json.loads(ran.stdout)
    assert (found["clusters"], found["cost"], found["passes"]) == (1, 503 * 502 // 2 - 1500, 1)


def test_agreement_takes_few_shuffles_of_small_pieces(dask, tmp_path, monkeypatch):
    pairs, pieces, shuffles = pairs_of(planted_graph(800, 200, 0.98, 0.002, 0)), [], set()
    each = DaskMachines.each

    def watched(machines, *arguments):
        pieces.extend(made := each(machines, *arguments))
        machines.gather(made)
        shuffles.add(machines.shuffles)
        held.update(client.nbytes(summary=False))
        return made

    monkeypatch.setattr(sizes, "BLOCK_EDGES", 8000)
    monkeypatch.setattr(DaskMachines, "each", watched)
    held = {}
    with dask.client() as client:
        found = same(dask, streamcc.cluster, edge_file(tmp_path, pairs, "{}"), "passes", method="agreement")
    assert (found.clusters, max(shuffles)) == (4, 14)
    assert held.keys() >= {piece.key for piece in pieces}
    assert 50_000 < max(held.values()) < 16 * len(pairs) / 5


def test_a_similarity_function_outlives_a_worker_killed_in_mid_pass(dask, tmp_path, small_shards):
    caller, mark = os.getpid(), tmp_path / "killed"

    def near(a, b):
        if os.getpid() != caller:
            try:
                mark.touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)
            except FileExistsError:
                pass
        return np.abs(a[:, None] - b).max(axis=2) < 0.7

    same(dask, streamcc.estimate, VECTORS, similarity=near, budget=300)
    assert [worker.poll() for worker in dask.workers].count(-signal.SIGKILL) == 1


def test_agreement_outlives_a_worker_killed_between_shuffles(dask, tmp_path, small_shards, monkeypatch):
    share = DaskMachines.share

    def killing(machines, pieces, routes):
        if machines.shuffles == 4 and dask.workers[0].poll() is None:
            machines.gather(pieces)
            dask.workers[0].kill()
            dask.workers[0].wait()
        return share(machines, pieces, routes)

    monkeypatch.setattr(DaskMachines, "share", killing)
    same(dask, streamcc.cluster, edge_file(tmp_path), "passes", method="agreement")
    assert dask.workers[0].poll() == -signal.SIGKILL


def test_a_function_that_cannot_reach_the_workers_is_named(dask, tmp_path, monkeypatch):
    lock = threading.Lock()
    with pytest.raises(InputError, match="your function can't be sent to the Dask workers"):
        streamcc.estimate(VECTORS, similarity=lambda a, b: lock and a @ b.T, engine=dask.url, **SAMPLED)
    (tmp_path / "only_here.py").write_text("def dot(a, b):\n    return a @ b.T\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match="can't load your function: No module named 'only_here'"):
        streamcc.estimate(
            VECTORS, similarity=importlib.import_module("only_here").dot, engine=dask.url, **SAMPLED
        )


def test_another_version_is_refused(dask, tmp_path, monkeypatch, request):
    (tmp_path / "streamcc-99.dist-info").mkdir()
    (tmp_path / "streamcc-99.dist-info/METADATA").write_text("Name: streamcc\nVersion: 99\n")
    monkeypatch.syspath_prepend(tmp_path)
    build.cache_clear()
    request.addfinalizer(build.cache_clear)
    with pytest.raises(BrokerError, match=r"the Dask worker tcp://.* but the caller runs 99 "):
        streamcc.estimate(VECTORS, engine=dask.url, **SAMPLED)
    with closing(Link(dask.address, 15)) as link, pytest.raises(BrokerError, match="but the caller runs 99 "):
        link.result(link.submit(abs, 1))


@contextmanager
def short_of_memory(dask):
    """Gives a function that lowers workers' limit below what they use, so that Dask itself pauses them."""

    def limit(size, dask_worker):
        dask_worker.memory_manager.memory_limit = size
        dask_worker.memory_manager.memory_spill_fraction = False

    def set_limit(size, workers=None):
        running = len(client.nthreads()) - (len(workers or client.nthreads()) if size == 1 else 0)
        client.run(limit, size, workers=workers)
        eventually(lambda: len(client.sync(client.scheduler.ncores_running)) == running)

    with dask.client() as client:
        try:
            yield partial(set_limit, 1)
        finally:
            set_limit(1 << 40)


@contextmanager
def on_message(text, action):
    def hear(record):
        if text in record.getMessage():
            action()
        return True

    logging.getLogger("streamcc").addFilter(hear)
    try:
        yield
    finally:
        logging.getLogger("streamcc").removeFilter(hear)


@pytest.fixture
def link(dask):
    """An impatient one, to workers that have imported what they need."""
    with closing(Link(dask.address, 60)) as patient:
        patient.check_builds()
        patient.ask_workers(is_portable, DaskEngine)
        patient.result(patient.submit(is_portable, DaskEngine))
    with closing(Link(dask.address, 1.5)) as impatient:
        yield impatient


def test_workers_that_are_all_paused_end_the_job(dask, link, folder):
    with short_of_memory(dask) as pause:
        pause()
        flags = ["--threshold", "0.9", "--budget", "300", "--engine", dask.url]
        ran = CliRunner().invoke(command, ["estimate", str(folder), *flags], env={"STREAMCC_TIMEOUT": "1.5"})
        assert ran.exit_code == 3
        assert "stuck for 1.5 s (STREAMCC_TIMEOUT): all workers are paused for memory" in ran.stderr
        with pytest.raises(BrokerError, match="all workers are paused for memory"):
            next(link.finished([link.submit(abs, 1)]))


def test_a_long_task_is_awaited_though_its_worker_is_paused(dask, link, tmp_path, caplog):
    def long():
        (tmp_path / "started").touch()
        while not (tmp_path / "go").exists():
            time.sleep(0.01)
        return 7

    def end_at_the_third():
        if len(caplog.records) == 2:  # after four timeouts
            (tmp_path / "go").touch()

    with short_of_memory(dask) as pause, on_message("all workers are paused", end_at_the_third):
        future = link.submit(long)
        eventually((tmp_path / "started").exists)
        pause()
        assert link.result(future) == 7


def test_a_task_that_is_left_with_a_paused_worker_ends_the_job(dask, link, tmp_path):
    def pause_here():
        (tmp_path / "started").touch()
        worker = distributed.get_worker()
        while not worker.state.ready:  # a paused worker would not be given the second task
            time.sleep(0.01)
        worker.memory_manager.memory_limit, worker.memory_manager.memory_spill_fraction = 1, False
        while worker.status.name != "paused":
            time.sleep(0.01)

    with short_of_memory(dask), dask.client() as client:
        one = [next(iter(client.nthreads()))]
        link._client.submit = partial(link._client.submit, workers=one)
        first = link.submit(pause_here)
        eventually((tmp_path / "started").exists)
        second = link.submit(abs, -1)
        with pytest.raises(BrokerError, match="a worker that holds its tasks is paused for memory"):
            list(link.finished([first, second]))
    assert link.result(second) == 1
    with dask.client() as client:
        assert set(client.run(lambda dask_worker: dask_worker.status.name).values()) == {"running"}


def test_a_worker_that_hangs_is_named(dask, link, caplog):
    wake = partial(dask.workers[0].send_signal, signal.SIGCONT)
    dask.workers[0].send_signal(signal.SIGSTOP)
    try:
        with on_message("sends no heartbeat", wake):
            link.check_builds()
    finally:
        wake()
    assert "sends no heartbeat" in caplog.text


def certificate(folder, name):
    """Dask's settings for a self-signed one, which serves as the CA and in every role."""
    cert, key = str(folder / f"{name}.pem"), str(folder / f"{name}.key")
    request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", f"/CN={name}"]
    subprocess.run([*request, "-out", cert, "-keyout", key], check=True, capture_output=True)
    settings = {"distributed.comm.tls.ca-file": cert}
    for role in "client", "scheduler", "worker":
        settings |= {f"distributed.comm.tls.{role}.cert": cert, f"distributed.comm.tls.{role}.key": key}
    return settings


def test_a_cluster_with_tls(tmp_path, monkeypatch):
    ours, theirs = certificate(tmp_path, "ours"), certificate(tmp_path, "theirs")
    required = {"distributed.comm.require-encryption": True}
    for name, value in ours.items():
        monkeypatch.setenv("DASK_" + name.upper().replace(".", "__").replace("-", "_"), value)
    cert, key = str(tmp_path / "ours.pem"), str(tmp_path / "ours.key")
    loaded = {"tls_ca_file": cert, "tls_client_cert": cert, "tls_client_key": key}
    (tmp_path / "tls_loader.py").write_text(f"def load(_):\n    return {loaded!r}")
    monkeypatch.syspath_prepend(tmp_path)
    with closing(DaskCluster(tmp_path, "tls")) as own:
        with dask_config.set(ours):
            own.scale(1)
            explicit = streamcc.estimate(VECTORS, engine=f"dask://tls://{own.address}", **SAMPLED)
        with dask_config.set(ours | required):
            assert content(same(own, streamcc.estimate, VECTORS, **SAMPLED)) == content(explicit)
        for settings in (
            ours | {"distributed.comm.default-scheme": "tls"},
            {"distributed.client.security-loader": "tls_loader.load"},
        ):
            with dask_config.set(settings), closing(Link(own.address, 15)) as link:
                assert link.result(link.submit(abs, -1)) == 1
        for settings, error, cause in (
            ({}, BrokerError, "If it uses TLS"),
            (theirs | required, BrokerError, "one CA signed"),
            (theirs | required | {"distributed.comm.tls.ca-file": cert}, BrokerError, "one CA signed"),
            (required, InputError, "TLS needs ca-file"),
            (ours | {"distributed.comm.tls.client.key": cert + ".gone"}, InputError, "can't be used"),
        ):
            with dask_config.set(settings), pytest.raises(error, match=cause):
                streamcc.estimate(VECTORS, engine=own.url, **SAMPLED)


@pytest.mark.parametrize("listening", [False, True])
def test_no_scheduler(monkeypatch, listening):
    monkeypatch.setenv("STREAMCC_TIMEOUT", "0.3")
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        if listening:
            bound.listen()
        url = f"dask://127.0.0.1:{bound.getsockname()[1]}"
        with pytest.raises(BrokerError, match=f"can't reach a Dask scheduler at {url}"):
            streamcc.estimate(VECTORS, engine=url, **SAMPLED)


def test_no_workers(tmp_path, monkeypatch):
    monkeypatch.setenv("STREAMCC_TIMEOUT", "1")
    with closing(DaskCluster(tmp_path)) as own, pytest.raises(BrokerError, match="has had no worker for 1 s"):
        streamcc.estimate(VECTORS, engine=own.scale(0).url, **SAMPLED)


@pytest.mark.parametrize(
    ("victim", "sign"),
    [("scheduler", signal.SIGSTOP), ("worker", signal.SIGKILL), ("scheduler", signal.SIGKILL)],
    ids=["scheduler hangs", "workers die", "scheduler dies"],
)
def test_a_cluster_that_goes_in_mid_pass(shared, monkeypatch, victim, sign):
    dask = shared.scale(1)
    caller, doomed = os.getpid(), dask.scheduler.pid if victim == "scheduler" else None

    def dot(a, b):
        if os.getpid() != caller:
            os.kill(doomed or os.getpid(), sign)
        return a @ b.T

    with closing(Link(dask.address, 60)) as link:  # a scheduler answers nothing while it imports
        link.result(link.submit(is_portable, DaskEngine))
    monkeypatch.setenv("STREAMCC_TIMEOUT", "1.5")
    try:
        with pytest.raises(BrokerError, match=rf"has had no {victim} for 1\.5 s"):
            streamcc.estimate(VECTORS, similarity=dot, engine=dask.url, **SAMPLED)
    finally:
        dask.close()


@pytest.mark.parametrize("method", ["pivot", "agreement"])
def test_declared_ids_reach_the_workers(dask, method):
    declared = read_decisions(["z", 3], None, None, None, None).declared
    found = []
    for engine in "local", dask.url:
        with open_job(PAIRS, None, None, {"engine": engine, "kind": "edges"}, declared=declared) as job:
            rounds = [partial(job.engine.run_rounds, snapshot=job.edges)] if engine != "local" else []
            partition = job.engine.run(clusterer(method, 0, {}, False, False, False, *rounds), job.edges)
            found.append((partition.census.ids.to_pylist(), partition.cost, job.order.to_pylist()))
    assert found[0] == found[1]
    assert "z" in found[0][0]
