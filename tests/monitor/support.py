"""A monitor or a follower in a process of its own, seen from outside."""

import json
import os
import subprocess
import sys
import time
from contextlib import closing, suppress
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import streamcc
from deploy.broker import HOST, free_ports

PATIENCE = 180
"""Seconds. The first estimate may have to compile its kernels."""


class Running:
    def __init__(self, url, flags, folder, env, name="monitor"):
        (self.port,) = free_ports(1)
        self.url, self.home, self._log = url, f"http://{HOST}:{self.port}/", folder / f"{self.port}.log"
        command = [sys.executable, "-m", "streamcc", name, url, f"--port={self.port}"]
        if name == "monitor":
            command += ["--every=0.2s", "--full-every=0.2s", f"--spool-dir={folder / 'spool'}"]
        with self._log.open("wb") as log:
            self.process = subprocess.Popen([*command, *flags], stderr=log, cwd=folder, env=os.environ | env)

    @property
    def log(self):
        return self._log.read_text()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def get(self, path, **headers):
        try:
            with urlopen(Request(self.home + path, headers=headers)) as response:
                return response.status, response.read().decode()
        except HTTPError as error:
            return error.code, error.read().decode()

    def until(self, condition=lambda status: True):
        """The first status that meets the condition."""
        deadline, status = time.monotonic() + PATIENCE, None
        while time.monotonic() < deadline:
            assert self.process.poll() is None, self.log
            with suppress(OSError):
                if condition(status := json.loads(self.get("status")[1])):
                    return status
            time.sleep(0.05)
        raise AssertionError(f"{self.log}\n{status}")

    def settled(self, nodes, since=0):
        """The status once both kinds of estimate cover all that was sent, which is so many nodes."""
        now = time.time()

        def agree(quick, full):
            found = quick and full and full["nodes"] == nodes and full["time"] > since
            return found and quick["time"] > now and quick["offsets"] == full["offsets"]

        return self.until(lambda status: all(agree(each["quick"], each["full"]) for each in status["series"]))

    def published(self):
        """What the topic of estimates holds, up to a quick estimate that is yet to come."""
        now, estimates = time.time(), []
        with closing(streamcc.subscribe(self.url, from_start=True)) as stream:
            while not estimates or estimates[-1].time <= now:
                estimates.append(next(stream))
        return estimates


def latest(status, series=0):
    return status["series"][series]["quick"], status["series"][series]["full"]


def figures(estimate):
    return {name: estimate[name] for name in ("nodes", "edges", "cost", "lower_bound", "clusterability")}
