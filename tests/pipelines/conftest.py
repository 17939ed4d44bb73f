"""Real servers, for `make test-pipelines`."""

import os

import pytest

from tests.pipelines import servers


def pytest_addoption(parser):
    parser.addoption("--kills", type=int, default=12, help="how often test_follow_kills.py kills a follower")


@pytest.fixture(autouse=True)
def no_settings_from_outside(monkeypatch):
    for name in list(os.environ):
        if name.startswith("STREAMCC_") and not name.startswith("STREAMCC_TEST_"):
            monkeypatch.delenv(name)


@pytest.fixture(scope="module")
def database():
    with servers.postgres() as running:
        yield running


@pytest.fixture(scope="module")
def apicurio(tmp_path_factory):
    """The URL of a real schema registry."""
    with servers.apicurio(tmp_path_factory.mktemp("apicurio")) as url:
        yield url
