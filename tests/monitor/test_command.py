"""The monitor's routes, its flags, and how it starts and stops."""

import json
import signal
import socket

import numpy as np
import psutil
import pytest
from click.testing import CliRunner
from prometheus_client.parser import text_string_to_metric_families

import streamcc
from deploy.broker import HOST
from streamcc.cli.monitor import monitor as command
from tests.monitor.support import figures, latest
from tests.support import blobs


def test_routes_give_each_threshold_on_loopback_and_nothing_else(start, topic_url, tmp_path):
    flags = "--threshold=0.9", "--threshold=0.6", "--full-every=1h", "--allow-host=dash.example"
    monitor = start(topic_url, *flags, WEB_BIND="0.0.0.0")
    assert monitor.until()["state"] == "waiting"
    assert (monitor.get("healthz")[0], monitor.get("estimate")[0]) == (200, 404)
    for path in "", "status", "metrics", "healthz":
        hosts = "localhost:1", "dash.example", "other.example"
        assert [monitor.get(path, Host=host)[0] for host in hosts] == [200, 200, 403]
    sockets = psutil.Process(monitor.process.pid).net_connections()
    assert [each.laddr for each in sockets if each.status == "LISTEN"] == [(HOST, monitor.port)]

    vectors = blobs(300, 8, 4, 0.4, seed=0)
    streamcc.produce(vectors, topic_url, partitions=1)
    monitor.settled(300)
    metrics = {
        (sample.name, sample.labels.get("threshold"), sample.labels.get("kind")): sample.value
        for family in text_string_to_metric_families(monitor.get("metrics")[1])
        for sample in family.samples
    }
    assert metrics["streamcc_rows_total", None, None] == 300
    swept = {each.threshold: each for each in streamcc.sweep(vectors, thresholds=[0.9, 0.6]).estimates}
    for threshold in 0.9, 0.6:
        expected = streamcc.estimate(vectors, threshold=threshold).model_dump()
        # Several thresholds divide the effort of the proof, as in a sweep.
        expected["clusterability"] = swept[threshold].clusterability.model_dump()
        quick, full = (
            json.loads(monitor.get(f"estimate?threshold={threshold}&kind={kind}")[1])
            for kind in ("quick", "full")
        )
        assert figures(full) == figures(expected)
        assert (quick["kind"], quick["edges"]) == ("quick", expected["edges"])
        for suffix, name in ("", "value"), ("_low", "low"), ("_high", "high"):
            found = metrics[f"streamcc_clusterability{suffix}", str(threshold), "full"]
            assert found == expected["clusterability"][name]
    paths = "estimate?threshold=0.5", "estimate?kind=slow", "table/", "router/"
    assert [monitor.get(path)[0] for path in paths] == [400, 400, 404, 404]

    streamcc.produce(blobs(310, 8, 4, 0.4, seed=0), topic_url)
    monitor.until(lambda status: latest(status)[0]["nodes"] == 310)
    assert sum(each.kind == "full" for each in monitor.published()) == 2  # The next is an hour away.

    monitor.process.send_signal(signal.SIGINT)
    assert monitor.process.wait(60) == 130
    assert monitor.log.splitlines()[1] == f"the dashboard is at {monitor.home}"
    assert {path.name for path in tmp_path.rglob("*")} == {"spool", f"{monitor.port}.log"}


def test_a_busy_port_and_a_topic_of_the_other_kind_are_named(start, topic_url):
    streamcc.produce(np.eye(3), topic_url)
    with socket.create_server((HOST, 0)) as busy:
        port = busy.getsockname()[1]
        crowded, mistaken = start(topic_url, "--threshold=0.5", f"--port={port}"), start(topic_url)
        assert [each.process.wait(60) for each in (crowded, mistaken)] == [2, 2]
    assert f"can't listen on {HOST}:{port}: address already in use" in crowded.log
    assert "holds vectors: say which are similar with a threshold" in mistaken.log


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--window 10", "not a duration"),
        ("--every 0s", "not a duration"),
        ("--alert-below 60", "up to 1, not 60"),
        ("--alert-below nan", "up to 1, not nan"),
        ("--similarity dot", "needs a --threshold"),
        ("--kind edges --threshold 0.5", "takes no threshold"),
        ("--budget 3", "too small"),
        ("--no-publish --clusters URL.clusters", "takes no --clusters"),
        ("--allow-host dash.example:80", "without a scheme, a port"),
        ("--clusters URL.estimates", "a topic of its own"),
        ("--clusters URL.clusters --threshold 0.5 --threshold 0.6", "only one --threshold"),
    ],
)
def test_bad_flags_are_refused(topic_url, flags, message):
    result = CliRunner().invoke(command, [topic_url, *flags.replace("URL", topic_url).split()])
    assert result.exit_code == 2
    assert message in result.stderr
