"""Fixtures for all tests. CONTRIBUTING.md says how the real Kafka brokers are chosen."""

import os
import signal
import uuid
from contextlib import closing, contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

from deploy.broker import HOST, READY, SINGLE_NODE, START_SECONDS, Broker, MissingToolError, free_ports

settings.register_profile("streamcc", derandomize=True, deadline=None)
settings.load_profile("streamcc")

# A shell starts background jobs with Ctrl-C ignored, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

IMAGE = "apache/kafka:4.4.0"
NO_BROKER = "NO KAFKA BROKER"


def pytest_addoption(parser):
    parser.addoption("--rewrite-docs", action="store_true", help="put the examples' output into the manual")


@pytest.fixture(scope="session")
def read():
    from tests import reading

    return SimpleNamespace(blocks=reading.blocks_of, nodes=reading.nodes_of, all=reading.load)


@pytest.fixture(scope="session")
def broker(request):
    """The "host:port" of the broker that the whole run shares."""
    if address := os.environ.get("STREAMCC_TEST_BROKER"):
        yield address
    elif docker_runs():
        with container_broker() as address:
            yield address
    else:
        yield request.getfixturevalue("secure_broker").address


@pytest.fixture
def topic_url(broker):
    """The URL of a topic that does not exist yet."""
    return f"kafka://{broker}/test-{uuid.uuid4().hex}"


@pytest.fixture
def outsider(topic_url):
    """Someone else's Kafka client, on that topic."""
    from tests.kafka.support import Outsider

    return Outsider(topic_url)


@pytest.fixture(scope="session")
def secure_broker(tmp_path_factory):
    """A shared broker with `ssl_address`, `sasl_address`, `ca_file`, `username` and `password`."""
    yield from maven_broker(tmp_path_factory.mktemp("kafka"), secure=True)


@pytest.fixture
def own_broker(tmp_path_factory):
    """A started `Broker` that this test alone uses, and may stop, kill and restart."""
    yield from maven_broker(tmp_path_factory.mktemp("kafka"), secure=False)


@pytest.fixture
def registry():
    """A stand-in for a schema registry, at `registry.url`."""
    from tests.kafka.decoders.registry_stand_in import RegistryStandIn

    with RegistryStandIn() as stand_in:
        yield stand_in


def maven_broker(folder, secure):
    broker = Broker(folder, secure=secure)
    try:
        broker.start()
    except MissingToolError as error:
        reason = f"{NO_BROKER}: {error} (CONTRIBUTING.md has the other ways to get one)"
        if os.environ.get("CI"):
            raise pytest.fail.Exception(reason, pytrace=False) from None
        pytest.skip(reason)
    yield broker
    broker.kill()  # Nobody needs its data, so don't wait for a clean shutdown.


def docker_runs():
    """Whether a Docker engine answers on this machine. A remote one could not publish on our loopback."""
    from docker import DockerClient
    from docker.constants import DEFAULT_UNIX_SOCKET
    from docker.errors import DockerException
    from testcontainers.core.docker_client import get_docker_host

    url = get_docker_host() or DEFAULT_UNIX_SOCKET
    _, is_socket, path = url.partition("unix://")
    if not (is_socket and Path(path).is_socket()):
        return False
    try:
        with closing(DockerClient(url, timeout=5)) as client:
            return client.ping()
    except (DockerException, OSError):
        return False


@contextmanager
def container_broker():
    from testcontainers.core.container import DockerContainer
    from testcontainers.core.wait_strategies import LogMessageWaitStrategy

    # The broker advertises its port, so that is chosen first, and is the same inside and outside.
    (port,) = free_ports(1)
    # Any KAFKA_* variable discards all of the image's defaults.
    properties = SINGLE_NODE | {
        "listeners": f"PLAINTEXT://:{port},CONTROLLER://:9093",
        "advertised.listeners": f"PLAINTEXT://{HOST}:{port}",
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
        "controller.quorum.voters": f"1@{HOST}:9093",
    }
    env = {"KAFKA_" + key.upper().replace(".", "_"): value for key, value in properties.items()}
    container = DockerContainer(IMAGE, env=env)
    container.ports[f"{port}/tcp"] = (HOST, port)  # `with_bind_ports` would publish on every interface.
    with container.waiting_for(LogMessageWaitStrategy(READY).with_startup_timeout(START_SECONDS)):
        yield f"{HOST}:{port}"


@pytest.hookimpl(tryfirst=True)  # Before `-m` selects.
def pytest_collection_modifyitems(items):
    for item in items:
        if {"broker", "secure_broker", "own_broker"} & set(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.kafka)


def pytest_terminal_summary(terminalreporter):
    reasons = [report.longrepr[2] for report in terminalreporter.stats.get("skipped", ())]
    reasons = [reason.removeprefix("Skipped: ") for reason in reasons if NO_BROKER in reason]
    if reasons:
        terminalreporter.write_sep("!", f"KAFKA TESTS NOT RUN: {len(reasons)}", yellow=True, bold=True)
        terminalreporter.write_line(reasons[0])
