"""What a user gets from a wheel or a git URL, in a new environment outside the checkout.

The dependencies are at the lower bounds that pyproject.toml states.
"""

import json
import os
import shutil
import subprocess
import sys
import tomllib
from contextlib import suppress
from pathlib import Path
from urllib.request import urlopen

import numpy as np
import pytest

from deploy.broker import HOST, free_ports
from tests.kafka.support import eventually
from tests.support import blobs

ROOT = Path(__file__).parents[2]
REQUIRED = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
ESTIMATE = "estimate", "vectors.npy", "--threshold=0.9"


class Home:
    def __init__(self, folder):
        self.folder = folder
        subprocess.run([sys.executable, "-m", "venv", folder / "env"], check=True)
        np.save(folder / "vectors.npy", blobs(200, 8, 5, 0.05, 0))

    def pip(self, *words):
        subprocess.run([self.folder / "env/bin/pip", "--quiet", *words], cwd=self.folder, check=True)

    def start(self, *words, cache="cache", **pipes):
        env = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "NUMBA"))}
        env["XDG_CACHE_HOME"] = str(self.folder / cache)
        return subprocess.Popen([self.folder / "env/bin/streamcc", *words], cwd=self.folder, env=env, **pipes)

    def run(self, *words, **options):
        process = self.start(*words, "--json", stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options)
        result, notes = process.communicate()
        assert process.returncode == 0, notes.decode()
        return json.loads(result), notes.decode()

    def make_read_only(self):
        """Permissions don't bind root, so a file takes the place of each folder for caches."""
        for package in self.folder.glob("env/lib/*/site-packages/streamcc/**/__init__.py"):
            shutil.rmtree(caches := package.with_name("__pycache__"), ignore_errors=True)
            caches.touch()


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = Home(tmp_path_factory.mktemp("home"))
    home.pip("wheel", "--no-deps", ROOT)
    home.pip("install", *home.folder.glob("*.whl"), *(each.replace(">=", "==") for each in REQUIRED))
    home.pip("check")
    home.make_read_only()
    return home


def dedupes(home):
    (home.folder / "firms.csv").write_text(
        "id,name\n007,Acme Rocket Works\n008,Globex\n009,ACME Rocket Work\n"
    )
    assert home.run("dedupe", "firms.csv", "-o", "marked.csv", "--report", "firms.html")[0]["duplicates"] == 1
    assert (home.folder / "marked.csv").read_text().splitlines()[-1] == "009,ACME Rocket Work,1,false"
    assert "ACME Rocket Work" in (home.folder / "firms.html").read_text("utf-8")
    assert home.run("dedupe", "firms.csv", "-o", "marked.parquet", "--keep", "max:id")[0]["kept"] == 2


def follows(home):
    shutil.rmtree(home.folder / "state", ignore_errors=True)
    for pairs, clusters in ("a,b\nc,d\n", 2), ("e,f\n", 3):
        (home.folder / "pairs.csv").write_text("u,v\n" + pairs)
        assert (
            home.run("follow", "pairs.csv", "--state", "state", "-o", "held.csv")[0]["clusters"] == clusters
        )


def works(home, url):
    assert home.run(*ESTIMATE)[0]["cost"]["value"] == 0
    assert home.run("cluster", "vectors.npy", "--threshold=0.9", "-o", "clusters.csv")[0]["clusters"] == 5
    home.run("cluster", "vectors.npy", "--threshold=0.9", "--report", "review.html")
    assert "<title>Review" in (home.folder / "review.html").read_text("utf-8")
    dedupes(home)
    follows(home)
    home.run("produce", "vectors.npy", url)
    (port,) = free_ports(1)

    def get(route):
        with urlopen(f"http://{HOST}:{port}{route}") as response:
            return response.read().decode()

    def estimated():
        assert monitor.poll() is None
        with suppress(OSError):
            return any(series["full"] for series in json.loads(get("/status"))["series"])

    with home.start("monitor", url, "--threshold=0.9", f"--port={port}") as monitor:
        try:
            eventually(estimated)
            assert "<title>" in get("/")
        finally:
            monitor.terminate()


def test_a_read_only_install_compiles_once_and_says_so(home):
    assert "compiling kernels" in home.run(*ESTIMATE)[1]
    assert "compil" not in home.run(*ESTIMATE)[1]
    assert "NUMBA_CACHE_DIR" in home.run(*ESTIMATE, cache="vectors.npy/nowhere")[1]


def test_the_wheel_works(home, topic_url):
    works(home, topic_url)


def test_a_git_url_works(home, topic_url):
    home.pip("uninstall", "--yes", "streamcc")
    for package in home.folder.glob("env/lib/*/site-packages/streamcc"):
        shutil.rmtree(package)
    home.pip("install", f"git+{ROOT.as_uri()}")
    works(home, topic_url)
