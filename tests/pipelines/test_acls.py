"""The rights that the docs list suffice, each is needed, and a missing one is named."""

import json
import os
import re
import uuid
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import streamcc
from streamcc.cli import streamcc as command
from streamcc.kafka.address import parse_address
from streamcc.kafka.connection import connect
from streamcc.kafka.labels import read_clusters
from streamcc.kafka.sender import Outgoing, Sender
from streamcc.kafka.writer import TransactionalWriter
from streamcc.monitor.monitor import Monitor
from streamcc.monitor.plan import MonitorOptions
from tests.engines.workers import Worker
from tests.kafka.support import Outsider, eventually
from tests.monitor.support import Running
from tests.pipelines.brokers import USERS, certificate, grant, guarded_broker
from tests.support import blobs

VECTORS = blobs(60, 8, 3, 0.1, seed=0)
KEY_PASSWORD = "key-password"
UNUSED = iter(USERS)


def documented():
    """By command, its rights: an operation, a kind of resource and a name."""
    page = (Path(__file__).parents[2] / "docs/reference/kafka.md").read_text("utf-8")
    section, table = page.partition("\n## Rights\n")[2].partition("\n## ")[0], {}
    for commands, cell in re.findall(r"^\| (`.*?) \| (.*) \|$", section, re.M):
        rights = [
            (operation, kind.strip() or "topic", name)
            for operations, kind, name in re.findall(
                r"([A-Z][\w, ]*) on (group |transactional id )?`(.*?)`", cell
            )
            for operation in re.findall(r"[A-Z]\w+", operations)
        ]
        table |= dict.fromkeys(re.findall(r"`(.*?)`", commands), rights)
    return table


RIGHTS = documented()
LINES = {
    "produce": "produce vectors.npy URL",
    "estimate": "estimate URL --threshold 0.9",
    "sweep": "sweep URL --thresholds 0.8,0.9",
    "cluster": "cluster URL --threshold 0.9 -o clusters.csv",
    "score": "score URL labels.txt --threshold 0.9",
    "bound": "bound URL --threshold 0.9",
    "estimate --publish": "estimate URL --threshold 0.9 --publish",
    "cluster -o CLUSTERS": "cluster URL --threshold 0.9 -o URL.clusters",
    "watch": "watch URL --count 1",
}
MONITORS = {"monitor": {}, "monitor --no-publish": {"publish": False}, "monitor --clusters CLUSTERS": {}}


@pytest.fixture(scope="module")
def client_certificate(tmp_path_factory):
    return certificate(tmp_path_factory.mktemp("client"), "client", KEY_PASSWORD)


@pytest.fixture(scope="module")
def guarded(tmp_path_factory, client_certificate):
    with guarded_broker(tmp_path_factory.mktemp("guarded"), client_certificate[0]) as broker:
        yield broker


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("vectors.npy", VECTORS)
    np.savetxt("labels.txt", np.arange(len(VECTORS)) % 3, "%d")


class Account:
    """A new user with these rights, and a new topic for `TOPIC` to stand for. Entering it logs in."""

    def __init__(self, broker, rights, filled=True, topic=None):
        self.topic, self.user = topic or f"test-{uuid.uuid4().hex}", next(UNUSED)
        self.url, self.open_url = (
            f"kafka://{at}/{self.topic}" for at in (broker.sasl_address, broker.address)
        )
        self.env = {
            "STREAMCC_SECURITY_PROTOCOL": "SASL_SSL",
            "STREAMCC_SSL_CA_FILE": str(broker.ca_file),
            "STREAMCC_SASL_USERNAME": self.user,
            "STREAMCC_SASL_PASSWORD": broker.password,
        }
        grant(broker, self.user, map(self.spelled, rights))
        if filled:
            streamcc.produce(VECTORS, self.open_url, partitions=1)

    def spelled(self, right):
        return *right[:2], right[2].replace("CLUSTERS", "TOPIC.clusters").replace("TOPIC", self.topic)

    def names(self, right, said):
        operation, resource, name = self.spelled(right)
        name = re.escape(name).replace(r"\*", r"\S+")
        return re.search(
            rf"not authorised: this user lacks the right {operation} on {resource} {name}(?!\.\w)", said
        )

    def run(self, line):
        return CliRunner().invoke(command, line.replace("URL", self.url).split(), env=self.env)

    def __enter__(self):
        os.environ.update(self.env)
        return self

    def __exit__(self, *_):
        for name in self.env:
            del os.environ[name]


def without(rights, missing):
    return [right for right in rights if right != missing]


def test_every_command_is_listed_and_tried():
    assert set(RIGHTS) == {*LINES, *MONITORS, "worker", "--engine group", "follow"}
    assert all(RIGHTS.values())


@pytest.mark.parametrize("name", LINES)
def test_a_command_needs_its_rights_and_no_others(guarded, name):
    for missing in None, *RIGHTS[name]:
        account = Account(guarded, without(RIGHTS[name], missing), filled=name != "produce")
        if name == "watch" and missing != ("Describe", "topic", "TOPIC"):  # needed only while it waits
            streamcc.estimate(account.open_url, threshold=0.9, publish=True)
        if missing == ("Read", "topic", "CLUSTERS"):  # needed once there are clusters to compare with
            account.run(LINES[name])
        run = account.run(LINES[name])
        assert run.exit_code == (3 if missing else 0), run.output
        assert account.names(missing, run.stderr) if missing else "warning" not in run.stderr, run.stderr


@pytest.mark.parametrize("name", MONITORS)
def test_a_monitor_needs_its_rights_and_no_others(guarded, name):
    def run_once(account):
        clusters = f"{account.url}.clusters" if "--clusters" in name else None
        plan = MonitorOptions(account.url, [0.9], clusters=clusters, **MONITORS[name])
        with account, closing(Monitor(plan)) as monitor:
            monitor.start()
            monitor.quick()
            assert monitor.full()
            return monitor.status().series[0].full

    for missing in None, *RIGHTS[name]:
        account = Account(guarded, without(RIGHTS[name], missing))
        if missing is None:
            assert run_once(account).nodes == len(VECTORS)
            continue
        with pytest.raises(streamcc.BrokerError) as caught:
            [run_once(account) for _ in range(2)]  # the second reads what the first has written
        assert account.names(missing, str(caught.value)), caught.value
        assert ("--no-publish" in str(caught.value)) == missing[2].endswith(".estimates")


def test_a_follower_needs_its_rights_and_no_others(guarded):
    for missing in None, *RIGHTS["follow"]:
        account = Account(guarded, without(RIGHTS["follow"], missing))
        line = f"follow URL --threshold 0.9 --until-end --state {account.user}"
        run = account.run(line)
        if missing == ("Read", "topic", "CLUSTERS"):  # needed to build a lost state again
            run = account.run(line + "-lost")
        assert run.exit_code == (3 if missing else 0), run.output
        assert account.names(missing, run.stderr) if missing else "warning" not in run.stderr, run.stderr


def test_a_user_who_may_only_read_is_told_how_to_monitor(guarded, tmp_path, request):
    account = Account(guarded, RIGHTS["monitor --no-publish"])
    refused, monitor = (
        Running(account.url, ["--threshold=0.9", *flags], tmp_path, account.env)
        for flags in ([], ["--no-publish"])
    )
    request.addfinalizer(refused.kill)
    request.addfinalizer(monitor.kill)
    assert monitor.settled(len(VECTORS))["state"] == "live"
    assert refused.process.wait(60) == 3
    assert "With --no-publish" in refused.log


def test_an_estimate_that_may_not_be_published_is_kept(guarded):
    account = Account(guarded, RIGHTS["estimate"])
    run = account.run(LINES["estimate --publish"] + " --json")
    assert (run.exit_code, json.loads(run.stdout)["nodes"]) == (3, len(VECTORS))
    with account, pytest.raises(streamcc.BrokerError, match="could not be published") as caught:
        streamcc.estimate(account.url, threshold=0.9, publish=True)
    assert caught.value.result.nodes == len(VECTORS)


def test_estimates_can_be_watched_under_their_own_name(guarded):
    account = Account(guarded, [("Read", "topic", "TOPIC.estimates")])
    streamcc.estimate(account.open_url, threshold=0.9, publish=True)
    assert account.run("watch URL.estimates --count 1").exit_code == 0


def test_existing_topics_need_neither_create_nor_describe_configs(guarded):
    rights = [right for right in RIGHTS["cluster -o CLUSTERS"] if right[0] != "Create"]
    account = Account(guarded, [*rights, ("Write", "topic", "TOPIC")])
    Outsider(account.open_url + ".clusters").create(config={"cleanup.policy": "compact"})
    assert account.run(LINES["produce"]).exit_code == 0
    run = account.run(LINES["cluster -o CLUSTERS"])
    assert run.exit_code == 0
    assert "can't check that topic" in run.stderr
    assert len(read_clusters(account.open_url + ".clusters")) == len(VECTORS)


@pytest.mark.parametrize(
    ("config", "remedy"),
    [
        ({"cleanup.policy": "compact"}, "use the json encoding"),
        ({"max.message.bytes": "1000"}, "DescribeConfigs"),
    ],
)
def test_a_setting_that_the_user_may_not_see_is_named_when_it_bites(guarded, config, remedy):
    account = Account(guarded, RIGHTS["produce"], filled=False)
    Outsider(account.open_url).create(config=config)
    run = account.run(LINES["produce"])
    assert run.exit_code == 3
    assert remedy in run.stderr


def test_workers_and_their_callers_need_their_rights(guarded):
    line, calling, working = LINES["estimate"] + " --engine group", RIGHTS["--engine group"], RIGHTS["worker"]
    topic = Account(guarded, []).topic

    def account(rights, missing=None):
        return Account(guarded, without(rights, missing), filled=False, topic=topic)

    # First, while there is no topic of tasks. Without Delete a worker only leaves abandoned topics alone.
    for missing in sorted(working, key=lambda right: right[0] != "Create"):
        if missing[0] == "Delete":
            continue
        lacking = account(working, missing)
        worker = Worker(guarded.sasl_address, **lacking.env)
        try:
            if missing[0] == "Write" or missing[2] == "TOPIC":
                eventually(lambda worker=worker: worker.partitions)
                run = account(calling).run(line)
                assert run.exit_code == 3
                assert lacking.names(missing, run.stderr), run.stderr
            else:
                assert worker.process.wait(60) in (2, 3)
                eventually(lambda worker=worker: worker.log)
                assert lacking.names(missing, "".join(worker.log)), worker.log
        finally:
            worker.leave()

    worker = Worker(guarded.sasl_address, **account(working).env)
    try:
        eventually(lambda: worker.partitions)
        for missing in None, *calling:
            run = (caller := account(calling, missing)).run(line)
            assert run.exit_code == (3 if missing and missing[0] != "Delete" else 0), run.output
            assert caller.names(missing, run.stderr) if missing else "warning" not in run.stderr, run.stderr
        assert worker.tasks
    finally:
        worker.leave()


def test_a_transaction_needs_its_id_and_its_topic(guarded):
    rights = [("Write", "transactional id", "TOPIC"), ("Write", "topic", "TOPIC")]

    def write(account):
        with account, connect(parse_address(account.url)) as cluster:
            writer = TransactionalWriter(cluster, account.topic)
            Sender(cluster, account.topic, transactions=writer).send(0, [Outgoing(b"key", None)])
            writer.commit()

    write(Account(guarded, rights))
    for missing in rights:
        with pytest.raises(streamcc.BrokerError) as caught:
            write(account := Account(guarded, without(rights, missing)))
        assert account.names(missing, str(caught.value))


def test_a_client_certificate_says_who_the_user_is(guarded, client_certificate, tmp_path):
    topic = f"test-{uuid.uuid4().hex}"
    url = f"kafka://{guarded.ssl_address}/{topic}"

    def run(name, files=(), password=None):
        env = {"STREAMCC_SECURITY_PROTOCOL": "SSL", "STREAMCC_SSL_CA_FILE": str(guarded.ca_file)}
        env |= dict(zip(["STREAMCC_SSL_CERT_FILE", "STREAMCC_SSL_KEY_FILE"], map(str, files), strict=False))
        words = LINES[name].replace("URL", url).split()
        done = CliRunner().invoke(command, words, env=env | {"STREAMCC_SSL_KEY_PASSWORD": password})
        return done.exit_code, done.stderr

    grant(guarded, "CN=client", [("Create", "topic", topic), ("Write", "topic", topic)])
    assert run("produce", client_certificate, KEY_PASSWORD)[0] == 0
    code, said = run("estimate", client_certificate, KEY_PASSWORD)
    assert (code, f"lacks the right Read on topic {topic}" in said) == (3, True)
    grant(guarded, "CN=client", [("Read", "topic", topic)])
    assert run("estimate", client_certificate, KEY_PASSWORD)[0] == 0

    for files, password, expected, cause in [
        ((), None, 3, "Does it want a client certificate?"),
        (
            certificate(tmp_path, "stranger"),
            None,
            3,
            "Does it trust the certificate in STREAMCC_SSL_CERT_FILE?",
        ),
        (client_certificate, "wrong", 2, "STREAMCC_SSL_KEY_PASSWORD"),
    ]:
        code, said = run("estimate", files, password)
        assert (code, cause in said) == (expected, True), said
