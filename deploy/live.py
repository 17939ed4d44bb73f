"""Run the services of docker-compose.yml as processes on loopback, without Docker."""

import argparse
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

import yaml

from deploy.broker import HOST, START_SECONDS, Broker, BrokerError, free_ports, parse_port, require_free

ROOT = Path(__file__).resolve().parent.parent
PROGRAMS = {"python": [sys.executable], "streamcc": [sys.executable, "-m", "streamcc"]}
STOP_SECONDS = 10


class StackError(Exception):
    """A service failed."""


class Stack:
    """The services, with their files in `folder`. As a context manager, it starts and stops them.

    Commands and variables are the compose file's own, but for the hosts, ports and paths of its containers.
    Ports that are not given are free ones.
    """

    def __init__(
        self,
        folder: Path,
        *,
        port: int | None = None,
        follower_port: int | None = None,
        kafka_port: int | None = None,
    ) -> None:
        self.folder = folder
        self.services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
        free = free_ports(5)
        self._port, kafka_port = port or free[0], kafka_port or free[1]
        self._follower_port = follower_port or free[4]
        self._local = {
            "0.0.0.0": HOST,
            "//kafka:": f"//{HOST}:",
            "6066": str(self._port),
            "6067": str(self._follower_port),
            "9092": str(kafka_port),
            "19092": str(free[2]),
            "9093": str(free[3]),
            "/app/": f"{ROOT}/",
            "/var/lib/kafka/": "",
        }
        self.dashboard = f"http://{HOST}:{self._port}"
        self.follower = f"http://{HOST}:{self._follower_port}"
        self.topic = f"kafka://{HOST}:{kafka_port}/items"
        settings = {
            name.removeprefix("KAFKA_").lower().replace("_", "."): value
            for name, value in self._environment("kafka").items()
        }
        self._broker = Broker(folder / "kafka", port=kafka_port, controller_port=free[3], settings=settings)
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        require_free(self._port)
        require_free(self._follower_port)
        with ExitStack() as exits:
            exits.callback(self._broker.kill)  # Its data is thrown away.
            self._broker.start()
            self._await_health("kafka")
            for name, service in self.services.items():
                if "command" in service:
                    self._start(name, exits)
            self._await_health("monitor")
            self._await_health("follower")
            self._exits = exits.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def log(self, name: str) -> str:
        return (self.folder / f"{name}.log").read_text(errors="replace")

    def check(self) -> None:
        """Raise if a service has failed."""
        if not self._broker.running:
            self._broker.serve_forever()  # It raises, with the end of the log.
        for name, process in self._processes.items():
            if code := process.poll():
                raise StackError(f"The {name} failed with exit code {code}:\n{self.log(name)[-2000:]}")

    def _start(self, name: str, exits: ExitStack) -> None:
        with (self.folder / f"{name}.log").open("wb") as log:
            self._processes[name] = process = subprocess.Popen(
                self._command(self.services[name]["command"]),
                env=os.environ | self._environment(name),
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        exits.callback(_stop, process)

    def _await_health(self, name: str) -> None:
        command = self._command(self.services[name]["healthcheck"]["test"][1:])
        deadline = time.monotonic() + START_SECONDS
        while subprocess.run(command, capture_output=True, env=os.environ | {"no_proxy": HOST}).returncode:
            self.check()
            if time.monotonic() > deadline:
                raise StackError(f"The service {name} was not healthy within {START_SECONDS} seconds")
            time.sleep(0.5)

    def _command(self, words: list[str]) -> list[str]:
        return [*PROGRAMS.get(words[0], words[:1]), *map(self._localised, words[1:])]

    def _environment(self, name: str) -> dict[str, str]:
        return {key: self._localised(value) for key, value in self.services[name]["environment"].items()}

    def _localised(self, text: str) -> str:
        return re.sub("|".join(map(re.escape, self._local)), lambda found: self._local[found[0]], text)


def _stop(process: subprocess.Popen[bytes]) -> None:
    try:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(STOP_SECONDS)
    finally:
        process.kill()
        process.wait()


def main() -> int:
    parser = argparse.ArgumentParser(
        "make live", description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("--port", type=parse_port, default=6066, help="the port of the monitor's dashboard")
    parser.add_argument("--follower-port", type=parse_port, default=6067, help="that of the follower's")
    parser.add_argument("--kafka-port", type=parse_port, default=9092, help="Kafka's port for clients")
    args = parser.parse_args()
    for stop in signal.SIGTERM, signal.SIGHUP:
        signal.signal(stop, signal.default_int_handler)
    print("Starting Kafka, a drifting feed, the monitor, a follower and a worker ...", flush=True)
    try:
        with (
            tempfile.TemporaryDirectory(prefix="streamcc-live-") as folder,
            Stack(
                Path(folder), port=args.port, follower_port=args.follower_port, kafka_port=args.kafka_port
            ) as stack,
        ):
            print(f"  dashboard  {stack.dashboard}\n  follower   {stack.follower}")
            print(f"  topic      {stack.topic}\n  logs       {folder}")
            print("Ctrl-C stops everything and deletes the data.", flush=True)
            while True:
                time.sleep(0.5)
                stack.check()
    except KeyboardInterrupt:
        print("\nThe stack has stopped.")
    except (StackError, BrokerError, OSError) as error:
        print(error, file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
