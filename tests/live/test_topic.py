"""Following a topic. tests/pipelines/test_follow*.py has the slower failures."""

import json
import shutil
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import Request, urlopen

import pytest
from click.testing import CliRunner

import streamcc
from deploy.broker import HOST, free_ports
from streamcc import BrokerError, InputError, SnapshotError
from streamcc.cli import streamcc as cli
from streamcc.kafka.address import Server
from streamcc.kafka.writer import TransactionalWriter
from streamcc.live.tracker import Tracker
from streamcc.monitor.follow import serving
from streamcc.monitor.hosts import AllowedHosts
from tests.kafka.support import Message, record
from tests.live.following import (
    Output,
    catch_up,
    churn,
    clique,
    clusters_of,
    edge,
    started,
    stored_clusters,
    to_the_end,
)


def test_an_empty_topic_is_followed_and_then_gives_what_cluster_reads(outsider, tmp_path):
    def follow(*flags):
        done = CliRunner().invoke(cli, ["follow", outsider.url, f"--state={tmp_path}", "--until-end", *flags])
        assert done.exit_code == 0, done.output
        return done.stdout

    outsider.create(3)
    assert follow().startswith("0 nodes")
    outsider.send([Message(b"{poison"), *churn(0, 1500)])
    follow()
    before = stored_clusters(tmp_path)
    outsider.send([*churn(1, 1500), Message(b"[]")])
    result, batch = json.loads(follow("--json")), streamcc.score(outsider.url, outsider.url + ".clusters")
    assert [result[name] for name in ("nodes", "edges", "cost")] == [batch.nodes, batch.edges, batch.cost]
    assert (result["rejected"], result["offsets"]) == (1, batch.model_dump()["offsets"])
    output = Output(outsider.url)
    assert output.clusters == stored_clusters(tmp_path)
    assert result["moved"] == sum(output.clusters.get(node, old) != old for node, old in before.items()) > 0
    ranges = {tuple(span.values()) for event in output.events for span in event["offsets"]}
    assert sum(end - start for _, start, end in ranges) == 3002
    with pytest.raises(InputError, match="`streamcc follow` keeps topic"):
        streamcc.cluster(outsider.url).write(outsider.url + ".clusters")


class Killed(BaseException):
    pass


def test_a_stop_at_each_step_of_the_commit_order_loses_and_repeats_nothing(outsider, tmp_path, monkeypatch):
    def die(*_):
        raise Killed

    outsider.create(2).send(churn(0, 300))
    steps = [(Tracker, "save"), (TransactionalWriter, "commit"), (Tracker, "confirm")]
    for seed, step in enumerate(steps, 1):
        with started(outsider.url, tmp_path) as follower, monkeypatch.context() as patch:
            outsider.send(churn(seed, 300))
            patch.setattr(*step, die)
            with pytest.raises(Killed):
                catch_up(follower)
    result, batch = (
        to_the_end(outsider.url, tmp_path),
        streamcc.score(outsider.url, outsider.url + ".clusters"),
    )
    assert (result["edges"], result["cost"]) == (batch.edges, batch.cost)
    assert Output(outsider.url).clusters == stored_clusters(tmp_path)


def test_a_second_follower_keeps_the_ids_and_fences_the_first(outsider, tmp_path):
    first, second, backup = (tmp_path / name for name in ("first", "second", "backup"))
    outsider.create().send([*clique(1, 2, 3), *clique(4, 5)])
    with started(outsider.url, first) as old:
        catch_up(old)
        shutil.copytree(first, backup)
        for change in clique(6, 7), [edge(6, 7, op="delete")]:  # the latest id is retired
            outsider.send(change)
            catch_up(old)
        ids = clusters_of(old.tracker)
        with pytest.raises(SnapshotError, match="is in use"):
            to_the_end(outsider.url, first)
        assert to_the_end(outsider.url, second)["moved"] == 0
        assert stored_clusters(second) == ids
        outsider.send(clique(8, 9))
        with pytest.raises(BrokerError, match=r"another follower has taken over topic \S+\.clusters"):
            catch_up(old)
    to_the_end(outsider.url, backup)
    output = Output(outsider.url)
    assert output.clusters == stored_clusters(backup) == ids | {"8": "c4", "9": "c4"}
    assert [event["type"] for event in output.events] == [*["created"] * 3, "retired", "created"]


def test_vectors_with_a_users_ids_and_the_routes(outsider, tmp_path):
    name, address = '<b>"é\n&', Server(HOST, *free_ports(1))
    rows = [(name, [1, 0]), ("b", [1, 0.1]), ("c", [0, 1]), ("zero", [0, 0])]
    outsider.create(2).send([record(id="wide", vector=[1, 2, 3]), *(record(id=i, vector=v) for i, v in rows)])

    def get(path, **headers):
        try:
            with urlopen(Request(f"http://{address}{path}", headers=headers)) as response:
                return response.status, response.read().decode()
        except HTTPError as error:
            return error.code, error.read().decode()

    flags = {"threshold": 0.9, "init": {name: 'x"y', "b": 'x"y', "later": "z"}}
    with (
        started(outsider.url, tmp_path, **flags) as follower,
        serving(follower.view, address, AllowedHosts(HOST)),
    ):
        outsider.send([record(id="later", vector=[-1, 0]), record(id="c", op="delete")])
        status = catch_up(follower)
        assert (status.state, status.nodes, status.rows, status.rejected) == ("live", 3, 5, 2)
        assert (status.largest[0].cluster, set(status.largest[0].members)) == ('x"y', {name, "b"})
        assert json.loads(get("/cluster?" + urlencode({"id": name}))[1]) == {"id": name, "cluster": 'x"y'}
        paths = "/", "/healthz", "/status", "/cluster?id=later", "/cluster?id=c", "/cluster"
        assert [get(path)[0] for path in paths] == [200, 200, 200, 200, 404, 400]
        assert get("/status", Host="elsewhere.example")[0] == 403
        labels = f'output="{outsider.topic}.clusters",topic="{outsider.topic}"'
        assert f"streamcc_follow_clusters{{{labels}}} 2.0" in get("/metrics")[1]
    assert Output(outsider.url).clusters == {name: 'x"y', "b": 'x"y', "later": "z"}
    for changed, cause in [
        ({"threshold": 0.8}, "made with threshold 0.9"),
        ({"init": {"b": "other"}}, "has its cluster ids already"),
        ({"vector_column": "embedding"}, "without --vector-column"),
        ({"output": outsider.url + ".other"}, "Give the same -o"),
    ]:
        with pytest.raises(InputError, match=cause):
            to_the_end(outsider.url, tmp_path, **flags | changed)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-o clusters.csv", "go to a topic"),
        ("-o kafka://127.0.0.1/items.events", "a topic of its own"),
        ("--assume-clean", "takes no --assume-clean"),
        ("--delimiter ;", "doesn't apply"),
        ("--approximate", "with a threshold"),
        ("--delete", "a tombstone deletes"),
        ("--allow-host http://a", "takes a name"),
    ],
)
def test_a_flag_is_refused_before_anything_is_made(flags, cause, topic_url, tmp_path):
    flags = flags.replace("kafka://127.0.0.1/items", topic_url).split()
    done = CliRunner().invoke(cli, ["follow", topic_url, f"--state={tmp_path / 'state'}", *flags])
    assert (done.exit_code, cause in done.stderr) == (2, True), done.output
    assert not (tmp_path / "state").exists()
