"""PostgreSQL, Kafka Connect with Debezium, and Apicurio Registry, on loopback and without Docker."""

import os
import shutil
import subprocess
import tempfile
import time
import zipfile
from contextlib import contextmanager
from pathlib import Path

from deploy.broker import (
    FETCH,
    HOST,
    START_SECONDS,
    MissingToolError,
    _java,
    _run,
    _tail,
    built,
    free_ports,
)

HERE = Path(__file__).parent
QUICK_JAVA = ["-Xmx600m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]
# The shell's input closes when this process ends, even by SIGKILL, so no server outlives it.
WATCHED = 'exec 3<&0; "$@" & server=$!; { read _ <&3; kill -$STOP $server; } & wait $server'


class ServerProcess:
    """A context manager. `stop` names the signal that ends the server at once, with its children."""

    def __init__(self, name, command, folder, stop="KILL", **options):
        self.name, self.log_file = name, folder / f"{name}.log"
        with self.log_file.open("wb") as log:
            self._shell = subprocess.Popen(
                ["/bin/sh", "-c", WATCHED.replace("$STOP", stop), name, *map(str, command)],
                cwd=folder,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                start_new_session=True,
                **options,
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._shell.communicate()

    def log(self):
        return self.log_file.read_text(errors="replace")

    def wait_until(self, condition, what):
        deadline = time.monotonic() + START_SECONDS
        while not condition():
            if self._shell.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"{self.name} did not {what}. The end of its log:\n{_tail(self.log())}")
            time.sleep(0.2)


class Postgres:
    def __init__(self, programs, port):
        self.port = port
        self._psql = [programs / "psql", "-XAtq", "-vON_ERROR_STOP=1", f"-h{HOST}", f"-p{port}", "-Upostgres"]

    def sql(self, statements):
        """Runs each in a transaction of its own, and returns what they print."""
        done = subprocess.run(self._psql, input=statements, capture_output=True, text=True)
        assert not done.returncode, done.stderr
        return done.stdout.strip()

    @property
    def has_pgvector(self):
        return bool(self.sql("SELECT name FROM pg_available_extensions WHERE name = 'vector'"))


@contextmanager
def postgres():
    """From conda-forge, with pgvector. Without micromamba, the one that Debian has installed."""
    # It refuses to run as root, and another user can't enter root's folders.
    user = {"user": "nobody", "group": 65534, "extra_groups": []} if os.geteuid() == 0 else {}
    with tempfile.TemporaryDirectory(prefix="streamcc-postgres-") as name:
        folder, (port,) = Path(name), free_ports(1)
        programs = _postgres_programs(folder / "programs")
        if user:
            shutil.chown(folder, "nobody")
        initdb = [
            programs / "initdb",
            "-Ddata",
            "-Upostgres",
            "-Atrust",
            "-EUTF8",
            "--no-locale",
            "--no-sync",
        ]
        subprocess.run(initdb, cwd=folder, stdout=subprocess.DEVNULL, check=True, **user)
        settings = [f"listen_addresses={HOST}", f"port={port}", "unix_socket_directories="]
        settings += ["wal_level=logical", "fsync=off"]
        command = [programs / "postgres", "-Ddata", *(f"--{each}" for each in settings)]
        with ServerProcess("PostgreSQL", command, folder, stop="QUIT", **user) as server:
            server.wait_until(lambda: "ready to accept connections" in server.log(), "start")
            yield Postgres(programs, port)


def _postgres_programs(prefix):
    if micromamba := shutil.which("micromamba"):
        create = [micromamba, "create", "-yq", "-p", str(prefix), "--override-channels", "-c", "conda-forge"]
        _run("Installing PostgreSQL", [*create, "postgresql=18", "pgvector"])
        return prefix / "bin"
    if found := sorted(Path("/usr/lib/postgresql").glob("*/bin/postgres")):
        return found[-1].parent
    raise MissingToolError(
        "These tests need micromamba, or PostgreSQL. On Debian: apt-get install postgresql"
    )


class Debezium:
    """Connectors that copy the tables of the schema `public` to the topics `PREFIX.public.TABLE`."""

    def __init__(self, server, database, prefixes):
        self._server, self._database, self._slots = server, database, len(prefixes)

    def catch_up(self):
        """Returns when all earlier changes are in Kafka: only then does a connector confirm a later one."""
        now = self._database.sql("SELECT pg_current_wal_insert_lsn()")
        count = f"SELECT count(*) FROM pg_replication_slots WHERE confirmed_flush_lsn > '{now}'"

        def confirmed():
            return int(self._database.sql(f"INSERT INTO ticks DEFAULT VALUES; {count}")) == self._slots

        self._server.wait_until(confirmed, "catch up")


def connector(schemas, flatten=None):
    """The settings of one shape. `flatten` is how ExtractNewRecordState treats deletions, or "default"."""
    settings = {f"{part}.converter.schemas.enable": str(schemas).lower() for part in ("key", "value")}
    settings |= {
        f"{part}.converter": "org.apache.kafka.connect.json.JsonConverter" for part in ("key", "value")
    }
    if flatten:
        settings["transforms"] = "flat"
        settings["transforms.flat.type"] = "io.debezium.transforms.ExtractNewRecordState"
    if flatten not in (None, "default"):
        settings["transforms.flat.delete.tombstone.handling.mode"] = flatten
    return settings


SHAPES = {
    f"{name}{'_with_schemas' if schemas else ''}": connector(schemas, flatten)
    for name, flatten in [("envelope", None), ("flat", "default"), ("rewrite", "rewrite")]
    for schemas in (False, True)
}


@contextmanager
def debezium(folder, broker, database, connectors):
    """Starts a connector for each prefix and its settings, and waits for their snapshots."""
    database.sql("CREATE TABLE ticks (id serial PRIMARY KEY); CREATE PUBLICATION everything FOR ALL TABLES")
    worker = connector(schemas=True) | {
        "bootstrap.servers": broker,
        "listeners": f"http://{HOST}:{free_ports(1)[0]}",
        "offset.storage.file.filename": "offsets",
        "offset.flush.interval.ms": 200,
        "plugin.discovery": "service_load",
    }
    common = {
        "connector.class": "io.debezium.connector.postgresql.PostgresConnector",
        "database.hostname": HOST,
        "database.port": database.port,
        "database.user": "postgres",
        "database.dbname": "postgres",
        "plugin.name": "pgoutput",
        "publication.name": "everything",
        "skipped.operations": "none",  # By default, truncations are left out.
        "poll.interval.ms": 100,
        "status.update.interval.ms": 200,
    }
    files = {"worker": worker}
    for number, (prefix, settings) in enumerate(connectors.items()):
        files[prefix] = (
            common | {"name": prefix, "topic.prefix": prefix, "slot.name": f"s{number}"} | settings
        )
    for name, settings in files.items():
        (folder / f"{name}.properties").write_text("".join(f"{k}={v}\n" for k, v in settings.items()))
    jars = built("connect", HERE / "connect/pom.xml")
    command = [_java(), *QUICK_JAVA, "-cp", jars / "*", "org.apache.kafka.connect.cli.ConnectStandalone"]
    with ServerProcess("Connect", [*command, *(f"{name}.properties" for name in files)], folder) as server:
        streaming = "SELECT count(*) FROM pg_stat_replication WHERE state = 'streaming'"
        server.wait_until(lambda: int(database.sql(streaming)) == len(connectors), "finish its snapshots")
        yield Debezium(server, database, connectors)


@contextmanager
def apicurio(folder):
    """Gives the URL of its Confluent-compatible API."""
    target, (port,) = built("apicurio", HERE / "apicurio/pom.xml", _build_apicurio, "target"), free_ports(1)
    options = [f"-Dquarkus.http.host={HOST}", f"-Dquarkus.http.port={port}"]
    command = [_java(), *QUICK_JAVA, *options, "-jar", target / "registry-1-runner.jar"]
    with ServerProcess("Apicurio", command, folder) as server:
        server.wait_until(lambda: "Listening on" in server.log(), "start")
        yield f"http://{HOST}:{port}/apis/ccompat/v6"


def _build_apicurio(maven, project):
    """Quarkus reads only the settings of the project that it builds, so Apicurio's become ours."""
    maven(*FETCH, "-DincludeArtifactIds=apicurio-registry-app")
    (jar,) = (project / "libs").iterdir()
    with zipfile.ZipFile(jar) as archive:
        settings = Path(archive.extract("application.properties", project / "src/main/resources"))
    with settings.open("a") as file:
        file.write("\nquarkus.index-dependency.app.group-id=io.apicurio")
        file.write("\nquarkus.index-dependency.app.artifact-id=apicurio-registry-app\n")
    maven("package", "io.quarkus:quarkus-maven-plugin:2.7.6.Final:build")
