"""What a release made public may gain company, but may not disappear."""

import socket

import pytest

import streamcc
from streamcc.kafka.settings import load_settings
from tests.monitor.support import Running
from tests.released import surface
from tests.released.samples import EDGES, RELEASED, VECTORS

LINES = {line for path in RELEASED.glob("surface-*.txt") for line in path.read_text().splitlines()}
SHARED = {line for line in LINES if line.startswith("shared ")}
MONITOR = {line for line in LINES if line.startswith(("route ", "metric "))}
FOLLOWER = {line for line in LINES if line.startswith("follower ")}


def test_names_keywords_fields_flags_and_settings_remain():
    assert "flag cluster --approximate" in LINES
    assert not LINES - SHARED - MONITOR - FOLLOWER - {*surface.python_surface(), *surface.command_surface()}


@pytest.mark.parametrize("name", sorted({line.split()[1] for line in SHARED}))
def test_shared_keywords_remain(name, tmp_path, monkeypatch, request):
    """A function checks its keywords before it finds that its source is missing."""
    monkeypatch.chdir(tmp_path)
    function = dict(surface.functions())[name]
    request.addfinalizer((unused := socket.socket()).close)
    unused.bind(("127.0.0.1", 0))
    topic = f"kafka://127.0.0.1:{unused.getsockname()[1]}/t"
    second = {"score": [[0]], "Predictor.from_features": [[0]], "produce": [topic]}
    arguments = ["missing.npy", *second.get(name, ())]
    values = {"assume_clean": False, "distance": False, "spool": True, "engine": "local"}
    keywords = {line.split()[2] for line in SHARED if line.split()[1] == name}
    with pytest.raises(streamcc.InputError, match=r"missing\.npy"):
        function(*arguments, **{keyword: values.get(keyword) for keyword in keywords})
    with pytest.raises(TypeError, match="no_such_keyword"):
        function(*arguments, no_such_keyword=None)


def test_a_file_of_settings_is_read(tmp_path, monkeypatch):
    (tmp_path / "settings").write_text("STREAMCC_TIMEOUT=77\n")
    monkeypatch.delenv("STREAMCC_TIMEOUT", raising=False)
    monkeypatch.setenv("STREAMCC_CONFIG", str(tmp_path / "settings"))
    assert load_settings().timeout == 77


def test_the_monitors_routes_and_metrics_remain(topic_url, tmp_path, request):
    nodes = streamcc.produce(VECTORS, topic_url).rows
    monitor = Running(topic_url, surface.MONITOR_FLAGS, tmp_path, {})
    request.addfinalizer(monitor.kill)
    monitor.settled(nodes)
    assert "route /metrics" in MONITOR
    assert not MONITOR - set(surface.monitor_surface(monitor))


def test_the_followers_routes_and_metrics_remain(topic_url, tmp_path, request):
    streamcc.produce(EDGES, topic_url)
    follower = Running(topic_url, ["--state=state"], tmp_path, {}, "follow")
    request.addfinalizer(follower.kill)
    assert "follower route /metrics" in FOLLOWER
    assert not FOLLOWER - set(surface.follower_surface(follower))
