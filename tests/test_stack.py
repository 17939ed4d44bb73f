"""docker-compose.yml, and `make live`, which runs its commands with its variables."""

import json
import re
import socket
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from urllib.request import Request, urlopen

import pytest
import yaml

import streamcc
from deploy.broker import HOST, free_ports
from tests.conftest import IMAGE
from tests.kafka.support import eventually
from tests.monitor.support import PATIENCE

ROOT = Path(__file__).parent.parent
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
LIVE = [sys.executable, "-m", "deploy.live"]


def test_ports_are_published_on_loopback_and_kafkas_data_is_on_its_volume():
    published = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert published == ["127.0.0.1:9092:9092", "127.0.0.1:6066:6066", "127.0.0.1:6067:6067"]
    kafka = SERVICES["kafka"]
    assert kafka["volumes"] == [f"kafka:{kafka['environment']['KAFKA_LOG_DIRS']}"]
    assert kafka["image"] == IMAGE


def test_the_image_gets_the_files_that_it_copies_and_does_not_run_as_root():
    dockerfile = (ROOT / SERVICES["monitor"]["build"]["dockerfile"]).read_text()
    copied = {name for line in re.findall(r"^COPY (.*)", dockerfile, re.M) for name in line.split()[:-1]}
    assert copied == set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.M))
    assert all((ROOT / name).exists() for name in copied)
    assert int(re.findall(r"^USER (.*)", dockerfile, re.M)[-1]) > 0


def test_a_busy_port_is_named():
    with socket.create_server((HOST, 0)) as busy:
        port = busy.getsockname()[1]
        done = subprocess.run([*LIVE, f"--port={port}"], cwd=ROOT, capture_output=True, text=True, timeout=60)
    assert done.returncode == 1
    assert done.stderr.startswith(f"Cannot listen on {HOST}:{port}")


@pytest.mark.usefixtures("secure_broker")  # It skips, or fails in CI, without Java and Maven.
def test_the_services_work_together_and_stop_together():
    ports = free_ports(3)
    command = [*LIVE, f"--port={ports[0]}", f"--kafka-port={ports[1]}", f"--follower-port={ports[2]}"]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as live:
        try:
            live.stdout.readline()
            said = dict(live.stdout.readline().split(maxsplit=1) for _ in range(4))
            dashboard, topic, logs = (said[name].strip() for name in ("dashboard", "topic", "logs"))

            def status(home, host):
                # As another container would ask.
                with urlopen(Request(f"{home}/status", headers={"Host": host})) as response:
                    return json.load(response)

            def series():
                return status(dashboard, "monitor:6066")["series"]

            eventually(lambda: "waiting for tasks" in Path(logs, "worker.log").read_text())
            eventually(lambda: series() and all(each["full"] for each in series()))
            assert {each["threshold"] for each in series()} == {0.5, 0.7}
            eventually(lambda: status(said["follower"].strip(), "follower:6067")["clusters"], PATIENCE)
            with closing(streamcc.subscribe(topic, from_start=True)) as estimates:
                assert next(estimates).topic == "items"
        finally:
            live.terminate()
            live.communicate()
    assert live.returncode == 0
    assert not Path(logs).exists()
    for port in ports:
        socket.create_server((HOST, port)).close()
