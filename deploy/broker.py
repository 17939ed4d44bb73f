"""Run Apache Kafka on loopback from its Maven artifacts, without Docker."""

import argparse
import hashlib
import os
import re
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

HOST = "127.0.0.1"
POM = Path(__file__).resolve().with_name("pom.xml")
FETCH = ["dependency:copy-dependencies", "-DincludeScope=runtime", "-DoutputDirectory=libs"]
READY = "Kafka Server started"
START_SECONDS = 120
STOP_SECONDS = 30

# What a cluster of one node needs, however it is run.
SINGLE_NODE = {
    "process.roles": "broker,controller",
    "node.id": "1",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "offsets.topic.replication.factor": "1",
    "offsets.topic.num.partitions": "1",
    "transaction.state.log.replication.factor": "1",
    "transaction.state.log.min.isr": "1",
    "transaction.state.log.num.partitions": "1",
    "group.initial.rebalance.delay.ms": "0",
}
SCRAM = ("SCRAM-SHA-256", "SCRAM-SHA-512")


class BrokerError(Exception):
    """The broker could not start, or died."""


class MissingToolError(BrokerError):
    """Java or Maven is not installed."""


class Broker:
    """A Kafka broker that keeps its files in `folder`. As a context manager, it starts and stops.

    Ports that are not given are free ones. Ports and data stay the same across restarts. `secure` adds an SSL
    listener and a SASL_SSL one (PLAIN and SCRAM), and must be chosen when the folder is first used.
    `settings` take the place of its own properties, and `changes` amend them. It is a cluster of its own,
    unless those name other voters, which must share its `cluster_id` and start with it.
    """

    # No secret: the plain listener is always open beside the secured ones.
    username = "streamcc"
    password = "streamcc-password"

    def __init__(
        self,
        folder: Path,
        *,
        port: int | None = None,
        controller_port: int | None = None,
        secure: bool = False,
        settings: dict[str, str] | None = None,
        changes: dict[str, str] | None = None,
        cluster_id: str | None = None,
    ) -> None:
        self.folder = folder.resolve()
        self.secure = secure
        self._given_settings = settings
        self._changes = changes or {}
        self._cluster_id = cluster_id or secrets.token_urlsafe(16)
        self.log_file = self.folder / "broker.log"
        self.ca_file = self.folder / "ca.pem"
        self._keystore = self.folder / "keystore.p12"
        self._config = self.folder / "server.properties"
        self._data = self.folder / "data"
        free = free_ports(4)
        self._ports = {"PLAINTEXT": port or free[0], "CONTROLLER": controller_port or free[1]}
        if secure:
            self._ports |= {"SSL": free[2], "SASL_SSL": free[3]}
        self._process: subprocess.Popen[bytes] | None = None
        self._watchdog: subprocess.Popen[bytes] | None = None

    @property
    def address(self) -> str:
        return self._address("PLAINTEXT")

    @property
    def ssl_address(self) -> str:
        return self._address("SSL")

    @property
    def sasl_address(self) -> str:
        return self._address("SASL_SSL")

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def start(self) -> None:
        """Return once the broker serves clients."""
        if self.running:
            return
        self.kill()  # Clears up after a broker that died by itself.
        for port in self._ports.values():
            require_free(port)
        java = [_java(), "-Xmx1G", "-cp", str(built("kafka", POM) / "*")]
        self._prepare(java)
        try:
            # In a session of its own, the broker hears of a Ctrl-C only through `stop`.
            with self.log_file.open("wb") as log:
                self._process = subprocess.Popen(
                    [*java, "kafka.Kafka", self._config],
                    cwd=self.folder,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                )
            # The pipe closes when this process ends, even by SIGKILL, so the broker cannot outlive it.
            self._watchdog = subprocess.Popen(
                ["/bin/sh", "-c", f"read _; kill -9 {self._process.pid}"],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
            self._wait_until_ready()
        except BaseException:
            self.kill()
            raise

    def stop(self) -> None:
        """Shut down cleanly, or by force if that takes too long."""
        try:
            if self._process:
                self._process.terminate()
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(STOP_SECONDS)
        finally:
            self.kill()

    def kill(self) -> None:
        """End the broker at once, as a crash would."""
        for process in (self._watchdog, self._process):
            if process:
                process.kill()
                process.communicate()
        self._watchdog = self._process = None

    def send_signal(self, number: int) -> None:
        """SIGSTOP leaves its ports open and silent, as on a machine that hangs, until SIGCONT."""
        if self._process:
            self._process.send_signal(number)

    def restart(self) -> None:
        self.stop()
        self.start()

    def serve_forever(self) -> None:
        """Block while the broker runs, and raise if it dies."""
        while self.running:
            time.sleep(0.5)
        raise self._failure("stopped unexpectedly")

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _address(self, listener: str) -> str:
        if listener not in self._ports:
            raise BrokerError(f"This broker has no {listener} listener. Create it with secure=True.")
        return f"{HOST}:{self._ports[listener]}"

    def _prepare(self, java: list[str]) -> None:
        """Write the settings and, on first use of the folder, the certificate and the empty log."""
        self.folder.mkdir(parents=True, exist_ok=True)
        settings = (self._given_settings or self._settings()) | self._changes
        self._config.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        formatted = (self._data / "meta.properties").exists()
        if self.secure and not self.ca_file.exists():
            if formatted:
                raise BrokerError(f"{self.folder} was set up without TLS and SASL. Use a new folder.")
            self._make_certificate()
        if not formatted:
            command = [*java, "kafka.tools.StorageTool", "format", f"--cluster-id={self._cluster_id}"]
            if self.secure:
                command += [f"--add-scram={m}=[name={self.username},password={self.password}]" for m in SCRAM]
            _run("Formatting the broker's storage", [*command, f"--config={self._config}"], self.folder)

    def _settings(self) -> dict[str, str]:
        # Paths are relative to the folder, as a properties file would need them escaped.
        settings = SINGLE_NODE | {
            "listeners": ",".join(f"{name}://{self._address(name)}" for name in self._ports),
            "controller.quorum.voters": f"1@{self._address('CONTROLLER')}",
            "log.dirs": self._data.name,
        }
        if self.secure:
            jaas = "listener.name.sasl_ssl.{}.sasl.jaas.config"
            login = "org.apache.kafka.common.security.{}LoginModule required {};"
            settings |= {
                "listener.security.protocol.map": (
                    "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SSL:SSL,SASL_SSL:SASL_SSL"
                ),
                "ssl.keystore.type": "PKCS12",
                "ssl.keystore.location": self._keystore.name,
                "ssl.keystore.password": self.password,
                "sasl.enabled.mechanisms": ",".join(["PLAIN", *SCRAM]),
                jaas.format("plain"): login.format("plain.Plain", f'user_{self.username}="{self.password}"'),
            }
            settings |= {jaas.format(m.lower()): login.format("scram.Scram", "") for m in SCRAM}
        return settings

    def _make_certificate(self) -> None:
        """Make a self-signed certificate for loopback, which clients trust as their CA."""
        self._keystore.unlink(missing_ok=True)
        keytool = [_tool("keytool", "a JDK", "default-jdk-headless"), "-alias", "broker"]
        keytool += ["-keystore", str(self._keystore), "-storepass", self.password]
        key = ["-keyalg", "EC", "-validity", "3650", "-dname", "CN=localhost"]
        _run("Making a key", [*keytool, "-genkeypair", *key, "-ext", f"san=ip:{HOST},dns:localhost"])
        _run("Exporting the certificate", [*keytool, "-exportcert", "-rfc", "-file", str(self.ca_file)])

    def _wait_until_ready(self) -> None:
        deadline = time.monotonic() + START_SECONDS
        while READY not in self.log_file.read_text(errors="replace"):
            if not self.running:
                raise self._failure("exited while starting")
            if time.monotonic() > deadline:
                raise self._failure(f"was not ready within {START_SECONDS} seconds")
            time.sleep(0.1)

    def _failure(self, what: str) -> BrokerError:
        tail = _tail(self.log_file.read_text(errors="replace"))
        return BrokerError(f"Kafka {what}. The end of {self.log_file}:\n{tail}")


def free_ports(count: int) -> list[int]:
    """Distinct loopback ports that nothing uses now."""
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server((HOST, 0))).getsockname()[1] for _ in range(count)]


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").resolve() / "streamcc"


def require_free(port: int) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        raise BrokerError(
            f"Cannot listen on {HOST}:{port}: {os.strerror(error.errno or 0)}. "
            "Stop what is using that port, or choose another."
        ) from None


def _tool(command: str, name: str, package: str) -> str:
    if path := shutil.which(command):
        return path
    raise MissingToolError(
        f"The broker needs {name}, and `{command}` is not on PATH. On Debian: apt-get install {package}"
    )


def _java() -> str:
    java = _tool("java", "Java 17 or newer", "default-jdk-headless")
    banner = subprocess.run([java, "-version"], capture_output=True, text=True, errors="replace").stderr
    version = re.search(r'version "(\d+)', banner)
    if not version or int(version[1]) < 17:
        said = banner.strip().partition("\n")[0]
        raise MissingToolError(f"The broker needs Java 17 or newer, and `{java} -version` says: {said}")
    return java


def _fetch_jars(maven: Callable[..., None], _project: Path) -> None:
    maven(*FETCH)


def built(
    name: str,
    pom: Path,
    build: Callable[[Callable[..., None], Path], None] = _fetch_jars,
    product: str = "libs",
) -> Path:
    """The folder `product` of a Maven project, built on first use. It appears whole or not at all.

    `build` gets a function that runs Maven with its arguments, and the folder of a copy of the project.
    """
    folders = [folder for folder in map(pom.with_name, (".mvn", "src")) if folder.is_dir()]
    sources = sorted([pom, *(path for folder in folders for path in folder.rglob("*") if path.is_file())])
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    kept = cache_folder() / f"{name}-{digest[:12]}"
    if kept.is_dir():
        return kept
    maven = [_tool("mvn", "Maven", "maven"), "-q", "-B"]
    print(f"Fetching {name.title()} into {kept} (once) ...", file=sys.stderr)
    kept.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=kept.parent) as scratch:
        project = Path(scratch)
        shutil.copy(pom, project)
        for folder in folders:
            shutil.copytree(folder, project / folder.name)
        build(lambda *goals: _run(f"Fetching {name.title()} with Maven", [*maven, *goals], project), project)
        try:
            (project / product).rename(kept)
        except OSError:
            if not kept.is_dir():  # Otherwise another process got there first.
                raise
    return kept


def _run(what: str, command: list[str], folder: Path | None = None) -> None:
    done = subprocess.run(
        command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
    )
    if done.returncode:
        raise BrokerError(f"{what} failed:\n{_tail(done.stdout + done.stderr)}")


def _tail(output: str) -> str:
    """The last lines, less the stack frames that would crowd out the cause."""
    return "\n".join([line for line in output.splitlines() if not line.startswith("\tat ")][-25:])


def parse_port(text: str) -> int:
    if not (text.isdecimal() and 0 < int(text) < 65536):
        raise argparse.ArgumentTypeError(f"{text!r} is not a port from 1 to 65535")
    return int(text)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("--port", type=parse_port, default=9092, help="the port for clients")
    parser.add_argument("--data", type=Path, default=cache_folder() / "broker", help="where topics are kept")
    parser.add_argument("--secure", action="store_true", help="add SSL and SASL_SSL listeners on free ports")
    args = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with Broker(args.data, port=args.port, secure=args.secure) as broker:
            print(f"Kafka is ready at {broker.address}, with its data and log in {broker.folder}")
            if broker.secure:
                print(f"SSL at {broker.ssl_address}, with the CA file {broker.ca_file}")
                print(f"SASL_SSL at {broker.sasl_address}, as {broker.username} with {broker.password}")
            print("Ctrl-C stops it.", flush=True)
            broker.serve_forever()
    except KeyboardInterrupt:
        print("\nKafka has stopped.")
    except (BrokerError, OSError) as error:
        print(error, file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
