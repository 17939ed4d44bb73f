"""`follow` on a topic: its rate on a backlog, and under a live feed the delay until a record's assignment.

The broker, the producer and the consumer share the follower's cores.
"""

import json
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from urllib.request import urlopen

import numpy as np
import pyarrow as pa

from benchmarks import data
from deploy.broker import HOST, Broker, free_ports
from streamcc.kafka.address import parse_address
from streamcc.kafka.connection import Cluster, connect
from streamcc.kafka.sender import Outgoing, Sender
from streamcc.kafka.tail import TopicTail
from streamcc.kafka.wire import blocks, json_rows
from streamcc.kafka.wire.keys import partitions_of, record_keys
from streamcc.kafka.wire.message import BLOCK_HEADER

PARTITIONS = 6
TICK = 0.02
"""Seconds between the live feed's sends."""
FEED_SECONDS = 10
BLOCK_ROWS = 500


class Followed:
    """A topic, and a follower that can be held still while a backlog is sent."""

    def __init__(self, cluster: Cluster, process: subprocess.Popen[bytes], port: int) -> None:
        self.cluster, self.process, self.port = cluster, process, port
        self.sender, self.sent = Sender(cluster, cluster.address.topic), 0

    def status(self) -> dict:
        while self.process.poll() is None:
            with suppress(OSError), urlopen(f"http://{HOST}:{self.port}/status") as response:
                return json.load(response)
            time.sleep(0.1)
        raise SystemExit("the follower has stopped")

    def send(self, encoded: list[list[Outgoing]]) -> None:
        for partition, records in enumerate(encoded):
            self.sender.send(partition, records)
            self.sent += sum(record.rows for record in records)

    def wait(self) -> None:
        while (status := self.status())["rows"] + status["rejected"] < self.sent or status["lag"]:
            time.sleep(0.05)

    def rate(self, rows: pa.Table, as_json: bool) -> float:
        """Rows a second, from the moment that they are all on the topic until all are published."""
        with _paused(self.process):
            for start in range(0, len(rows), 20_000):
                self.send(encode(rows.slice(start, 20_000), as_json))
            self.sender.flush()
        started = time.perf_counter()
        self.wait()
        return len(rows) / (time.perf_counter() - started)

    def delays(self, rows: pa.Table, known: pa.Table, rate: float, as_json: bool) -> np.ndarray:
        """For each new node, from when its first row was due to be sent until a consumer has its cluster."""
        step = max(1, round(rate * TICK))
        ticks = [encode(rows.slice(start, step), as_json) for start in range(0, len(rows), step)]
        received: list[tuple[float, list[bytes]]] = []
        topic, done = self.cluster.address.topic + ".clusters", threading.Event()

        def consume() -> None:
            last = False
            while not last:
                last = done.wait(TICK)
                tail.look()
                tail.take(1 << 30)
                received.append((time.perf_counter(), [m.key for each in tail.taken.values() for m in each]))
                tail.taken.clear()

        tail = TopicTail(
            self.cluster, topic, {s.partition: s.end for s in self.cluster.offsets(topic)}, print
        )
        (consumer := threading.Thread(target=consume)).start()
        started = time.perf_counter()
        try:
            for number, encoded in enumerate(ticks):
                time.sleep(max(0, started + number * step / rate - time.perf_counter()))
                self.send(encoded)
            self.wait()
            time.sleep(0.2)  # a transaction's markers follow its commit
        finally:
            done.set()
            consumer.join()
        seen = {int(key): moment for moment, keys in reversed(received) for key in keys}
        nodes, firsts = np.unique(nodes_of(rows), return_index=True)
        new = ~np.isin(nodes, nodes_of(known))
        due = started + firsts[new] // nodes_of(rows).shape[1] // step * step / rate
        return np.array([seen[node] for node in nodes[new].tolist()]) - due


@contextmanager
def _paused(process: subprocess.Popen[bytes]) -> Iterator[None]:
    import psutil

    psutil.Process(process.pid).suspend()
    try:
        yield
    finally:
        psutil.Process(process.pid).resume()


def nodes_of(rows: pa.Table) -> np.ndarray:
    return np.column_stack([rows[name].to_numpy() for name in rows.column_names if name != "vector"])


def encode(rows: pa.Table, as_json: bool) -> list[list[Outgoing]]:
    """By partition."""
    homes = partitions_of(record_keys(rows), PARTITIONS)
    parts = [rows.filter(homes == partition) for partition in range(PARTITIONS)]
    if as_json:
        return [list(map(Outgoing, record_keys(part).to_pylist(), json_rows.encode(part))) for part in parts]
    pieces = ([part.slice(start, BLOCK_ROWS) for start in range(0, len(part), BLOCK_ROWS)] for part in parts)
    return [[Outgoing(None, blocks.encode(b), len(b), [BLOCK_HEADER]) for b in each] for each in pieces]


@contextmanager
def followed(broker: str, *flags: str) -> Iterator[Followed]:
    address, (port,) = parse_address(f"kafka://{broker}/follow-{uuid.uuid4().hex}"), free_ports(1)
    with connect(address) as cluster, tempfile.TemporaryDirectory() as state:
        cluster.ensure(address.topic, PARTITIONS, {})
        command = [sys.executable, "-m", "streamcc", "follow", str(address), "--state", state, "--quiet"]
        with subprocess.Popen([*command, f"--port={port}", *flags]) as process:
            try:
                yield Followed(cluster, process, port)
            finally:
                process.kill()


def measure(
    name: str, topic: Followed, rows: pa.Table, held: int, rate: int, fed: int, as_json: bool
) -> None:
    """The first rows are not timed, the last are the live feed, and those between are the backlog."""
    topic.status()
    topic.rate(rows[:held], as_json)
    backlog = topic.rate(rows[held:-fed], as_json)
    delays = topic.delays(rows[-fed:], rows[:-fed], rate, as_json)
    seconds = (f"{each:.2f} s" for each in np.percentile(delays, [50, 99, 100]))
    data.row(name, f"{held:,}", f"{len(rows) - held - fed:,}", f"{backlog:,.0f}", f"{rate:,}", *seconds)


def main() -> None:
    parser = data.parser(__doc__)
    parser.add_argument("--broker", help="host:port, in place of a broker of its own")
    parser.add_argument("--share", type=float, default=1, help="of each size, for a quick look")
    parser.add_argument("--only", choices=["edges", "vectors"])
    arguments = parser.parse_args()

    def sized(count: int) -> int:
        return round(count * arguments.share)

    with ExitStack() as running:
        if not (broker := arguments.broker):
            own = Broker(Path(running.enter_context(tempfile.TemporaryDirectory())))
            running.callback(own.kill)
            own.start()
            broker = own.address
        data.table(["topic", "held", "backlog", "a second", "fed a second", "median delay", "99%", "longest"])
        if arguments.only != "vectors":
            pairs = np.loadtxt(arguments.data / "graphs" / "com-dblp.csv.gz", np.int64)
            u, v = np.random.default_rng(0).permutation(pairs[: sized(len(pairs))]).T
            with followed(broker) as topic:
                edges, fed = pa.table({"u": u, "v": v}), sized(15_000 * FEED_SECONDS)
                measure("com-dblp, shuffled, in JSON", topic, edges, sized(20_000), 15_000, fed, True)
        if arguments.only != "edges":
            held, fed = sized(200_000), sized(2500 * FEED_SECONDS)
            vectors = np.load(arguments.data / "vectors" / "place-names.npy", mmap_mode="r")
            vectors = np.asarray(vectors[: held + sized(30_000) + fed], np.float32)
            column = pa.FixedSizeListArray.from_arrays(vectors.reshape(-1), vectors.shape[1])
            with followed(broker, "--threshold=0.9", "--approximate") as topic:
                names = pa.table({"id": np.arange(len(vectors)), "vector": column})
                measure("place names in blocks, `--approximate`", topic, names, held, 2500, fed, False)


if __name__ == "__main__":
    main()
