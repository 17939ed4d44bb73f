"""producers/ and consumers/, run as a user would. Those that need a model are in embedding/models."""

import ast
import re
import subprocess
import sys
import uuid
from pathlib import Path

import pytest

import streamcc
from deploy.broker import HOST, free_ports
from tests.kafka.support import Message, Outsider
from tests.live.following import catch_up, clique, started

ROOT = Path(__file__).parent.parent
SCRIPTS = sorted([*ROOT.glob("producers/*.py"), *ROOT.glob("consumers/*.py")])
FAST = ("--rate", 100_000)


def run(script, *args, code=0):
    command = [sys.executable, ROOT / script, *map(str, args)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done.stderr if code else done.stdout


@pytest.fixture(scope="module")
def matches(broker):
    """Twenty people of ten records. Of 95 false matches, 45 have been deleted."""
    url = f"kafka://{broker}/test-{uuid.uuid4().hex}"
    assert "Sent 1,040 rows" in run("producers/edges.py", url, *FAST, "--count", 20 * 45 + 95 + 45)
    return url


def test_edges_keep_the_promise_of_a_clean_stream(matches):
    for clean in False, True:
        found = streamcc.cluster(matches, method="cklpu", assume_clean=clean, single_pass=False)
        assert (found.nodes, found.edges) == (200, 950)


def test_embeddings_are_all_the_digits(topic_url):
    run("producers/embeddings.py", topic_url, *FAST)
    assert run("consumers/cm.py", topic_url, "--threshold", 0.6, "--count", 1).startswith("1,797 nodes")
    written = streamcc.score(topic_url, f"{topic_url}.clusters", threshold=0.6)
    assert written.cost == streamcc.cluster(topic_url, threshold=0.6, method="cm").cost


def test_the_drift_starts_clear_and_then_blurs(topic_url):
    run("producers/drift.py", topic_url, *FAST, "--count", 1500)
    clear = streamcc.estimate(topic_url, threshold=0.7)
    run("producers/drift.py", topic_url, *FAST, "--count", 10_000)
    blurred = streamcc.estimate(topic_url, threshold=0.7)
    assert clear.nodes == blurred.nodes == 1500
    assert clear.clusterability.low > 0.9 > 0.7 > blurred.clusterability.high


def test_rows_are_sent_no_faster_than_the_rate(topic_url):
    run("producers/edges.py", topic_url, "--rate", 1, "--count", 3)
    times = [record.timestamp for record in Outsider(topic_url).receive(3)]
    assert max(times) - min(times) >= 1000  # Two seconds, less the time that the first takes to connect.


def test_cklpu_runs_as_often_as_asked(matches):
    assert run("consumers/cklpu.py", matches, *FAST, "--count", 2).count("200 nodes") == 2


def test_predictions_find_the_people(matches):
    assert "the cost is 50 with the predictor" in run("consumers/augmented.py", matches, "--count", 1)


def test_the_subscriber_gets_what_c4approx_publishes_and_skips_the_rest(matches):
    (estimates := Outsider(f"{matches}.estimates")).create()
    estimates.send([Message(b"[not an estimate")], partition=0)
    said = run("consumers/c4approx.py", matches, "--count", 1)
    span = re.search(r"clusterability (\S+ \(\S+ to \S+\))", said)[1]
    assert (
        run("consumers/subscribe.py", matches, "--count", 1)
        == f"c4approx: 200 nodes, clusterability {span}\n"
    )


def test_a_followers_events_are_told(topic_url, tmp_path):
    (outsider := Outsider(topic_url)).create().send(clique(1, 2, 3))
    with started(topic_url, tmp_path) as follower:
        catch_up(follower)
        outsider.send([Message(None, b"1"), Message(None, b"2")])
        catch_up(follower)
    assert run("consumers/events.py", topic_url, "--count", 2) == "c1 is created: size 3\nc1 is retired\n"


@pytest.mark.parametrize("script", ["producers/drift.py", "consumers/cm.py", "consumers/subscribe.py"])
def test_a_missing_broker_is_an_error_without_a_traceback(script):
    assert "Error: " in run(script, f"kafka://{HOST}:{free_ports(1)[0]}/items", code=1)


@pytest.mark.parametrize("script", ["producers/edges.py", "consumers/cm.py"])
def test_a_rate_of_zero_is_refused(script, topic_url):
    assert "above 0" in run(script, topic_url, "--rate", 0, code=2)


def test_scripts_use_only_the_public_api_and_the_subscribers_only_aiokafka():
    for script in SCRIPTS:
        assert set(re.findall(r"\bstreamcc\.(\w+)", script.read_text())) <= set(streamcc.__all__), script
    sources = ((ROOT / "consumers" / name).read_text() for name in ("subscribe.py", "events.py"))
    nodes = list(ast.walk(ast.parse("".join(sources))))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert {module.partition(".")[0] for module in modules} - sys.stdlib_module_names == {"aiokafka"}


def test_every_script_is_run_by_a_test():
    tests = Path(__file__).read_text() + (ROOT / "tests/embedding/models/test_producers.py").read_text()
    for script in SCRIPTS:
        if script.stem not in ("pacing", "rounds"):
            assert f'run("{script.relative_to(ROOT)}"' in tests
