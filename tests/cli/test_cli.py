import json
import re
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner

from streamcc.cli import streamcc as command
from streamcc.core.results import Estimate
from streamcc.estimators.compose import ESTIMATORS
from tests.released.samples import RELEASED
from tests.support import blobs


def streamcc(*arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def vectors(tmp_path):
    np.save(tmp_path / "v.npy", blobs(600, 16, 30, 0.2, 0))
    return tmp_path / "v.npy"


def test_json_is_one_object_on_stdout(vectors):
    run = streamcc("estimate", vectors, "--threshold", 0.9, "--budget", "20%", "--json")
    result = json.loads(run.stdout)
    assert (result["schema"], result["nodes"], result["budget"], result["exact"]) == (1, 600, 120, False)
    edges, cost, bound = (result[name] for name in ("edges", "cost", "lower_bound"))
    low, high = (
        1 - cost["high"] / edges["low"],
        1 - bound["low"] / edges["high"],
    )  # too small a budget for balls
    assert result["clusterability"] == {"value": (low + high) / 2, "low": low, "high": high, "proven": False}
    assert "600 vectors of 16 dimensions" in run.stderr


def test_the_human_output_says_what_the_figures_mean(vectors):
    run = streamcc("estimate", vectors, "--threshold", 0.9, "--quiet")
    assert "form clear clusters" in run.stdout
    assert "Exact" in run.stdout
    assert run.stderr == ""
    assert "No pair is similar" in streamcc("estimate", vectors, "--threshold", 1).stdout
    assert "one giant cluster" in streamcc("estimate", vectors, "--threshold", -1).stdout


def test_a_long_run_shows_each_pass(vectors, monkeypatch):
    monkeypatch.setattr("streamcc.cli.terminal._LONG_RUN", -1)
    run = streamcc("estimate", vectors, "--threshold", 0.9, "--budget", 100, "--json")
    assert len(re.findall(r"pass \d+: ", run.stderr)) == json.loads(run.stdout)["passes"]


def test_cluster_writes_its_file(vectors, tmp_path):
    run = streamcc(
        "cluster", vectors, "--threshold", 0.9, "--method", "pivot", "-o", tmp_path / "c.csv", "--json"
    )
    header, *rows = (tmp_path / "c.csv").read_text().splitlines()
    assert (header, len(rows)) == ("id,cluster", 600)
    assert len({row.split(",")[1] for row in rows}) == json.loads(run.stdout)["clusters"]
    refused = streamcc("cluster", vectors, "--threshold", 0.9, "-o", tmp_path / "no" / "c.csv")
    assert (refused.exit_code, "no folder" in refused.stderr) == (2, True)


@pytest.mark.parametrize(("value", "message"), [(np.nan, "NaN"), (np.inf, "infinity"), (0, "zero")])
def test_a_bad_vector_is_named_by_its_row(vectors, value, message):
    data = np.load(vectors)
    data[417] = value
    np.save(vectors, data)
    run = streamcc("estimate", vectors, "--threshold", 0.9)
    assert (run.exit_code, run.stdout) == (2, "")
    assert re.search(f"error: .*417.*{message}", run.stderr)


def test_a_missing_or_empty_file_is_exit_code_2(tmp_path):
    (tmp_path / "empty.txt").write_text("# nothing\n")
    for name in ("missing.txt", "empty.txt"):
        run = streamcc("estimate", tmp_path / name)
        assert (run.exit_code, name in run.stderr) == (2, True)


def test_an_unreachable_broker_is_exit_code_3():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        run = streamcc("estimate", f"kafka://127.0.0.1:{closed.getsockname()[1]}/t", "--threshold", 0.9)
    assert (run.exit_code, "127.0.0.1" in run.stderr) == (3, True)


def test_produce_estimate_and_watch(vectors, topic_url):
    assert streamcc("estimate", topic_url, "--threshold", 0.9).exit_code == 3
    assert "acknowledged 600 rows" in streamcc("produce", vectors, topic_url).stdout
    published = streamcc("estimate", topic_url, "--threshold", 0.9, "--publish", "--json").stdout
    assert streamcc("watch", topic_url, "--count", 1, "--json").stdout == published

    arguments = [sys.executable, "-m", "streamcc", "watch", topic_url, "--json"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as watcher:
        assert watcher.stdout.readline() == published
        watcher.send_signal(signal.SIGINT)
        assert (watcher.wait(30), watcher.stderr.read()) == (130, "interrupted\n")


def test_help_imports_nothing_heavy_and_lists_every_estimator():
    heavy = {"numpy", "pydantic", "pyarrow", "aiokafka"}
    code = f"import sys, streamcc.cli; sys.exit(bool({heavy} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
    assert "|".join(ESTIMATORS) in streamcc("estimate", "--help").stdout


def test_a_stored_estimate_of_schema_1_opens_whole():
    stored = (RELEASED / "results" / "estimate-1.json").read_text()
    opened, fields = Estimate.model_validate_json(stored).model_dump(), json.loads(stored)
    assert opened["clusterability"].items() >= fields.pop("clusterability").items()
    assert opened.items() >= fields.items()


def test_ctrl_c_while_cluster_loads_its_libraries(monkeypatch):
    class Interrupted:
        def __getattr__(self, name):
            if name == "check_target":
                raise KeyboardInterrupt
            raise AttributeError(name)

    monkeypatch.setitem(sys.modules, "streamcc.api.result", Interrupted())
    assert streamcc("cluster", "edges.txt").exit_code == 130


@pytest.mark.parametrize("name", ["cluster", "bound", "score", "follow"])
@pytest.mark.parametrize("flag", ["--records", "--one-per", "--must-link", "--cannot-link"])
def test_a_second_constraint_does_not_silently_replace_the_first(name, flag):
    result = streamcc(name, "pairs.csv", flag, "a", flag, "b")
    assert (result.exit_code, f"{flag} can be given only once" in result.output) == (2, True)
