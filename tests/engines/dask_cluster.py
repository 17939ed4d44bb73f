"""A real Dask scheduler and its workers, each a process on loopback."""

import subprocess
import sys
import time

import distributed

from deploy.broker import HOST, free_ports


class DaskCluster:
    def __init__(self, folder, scheme="tcp"):
        self.folder, self.scheme, self.workers = folder, scheme, []
        self._start_scheduler()

    def client(self):
        return distributed.Client(f"{self.scheme}://{self.address}", timeout=60, set_as_default=False)

    def scale(self, count):
        """To at least so many workers, replacing what a test has killed."""
        if self.scheduler.poll() is not None:
            self._start_scheduler()
        self.workers = [each for each in self.workers if each.poll() is None]
        options = "--no-nanny", "--nthreads", "1", "--local-directory", str(self.folder)
        self.workers += [
            self._start("worker", f"{self.scheme}://{self.address}", *options)
            for _ in range(len(self.workers), count)
        ]
        deadline = time.monotonic() + 60
        with self.client() as client:
            while len(client.nthreads()) != len(self.workers):
                assert time.monotonic() < deadline, (self.folder / "log").read_text()
                time.sleep(0.05)
        return self

    def close(self):
        for process in *self.workers, self.scheduler:
            process.kill()
            process.wait()

    def _start_scheduler(self):
        (port,) = free_ports(1)
        self.address = f"{HOST}:{port}"
        self.url = f"dask://{self.address}"
        self.scheduler = self._start("scheduler", "--port", str(port))

    def _start(self, role, *arguments):
        local = (
            "--protocol",
            self.scheme,
            "--host",
            HOST,
            "--no-dashboard",
            "--dashboard-address",
            f"{HOST}:0",
        )
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments, *local]
        with (self.folder / "log").open("a") as log:
            return subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)
