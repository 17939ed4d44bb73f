"""One and two single-threaded workers on a pass bound by compute, and the bytes that passes exchange."""

import logging
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import streamcc
from benchmarks import data
from deploy.broker import Broker
from streamcc.core.progress import Advance, shown_on
from streamcc.joins.stripes import StripePass

ROWS, DIMENSION, PARTITIONS = 100_000, 384, 6


class Exchanges(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.passes: list[tuple[str, int, int]] = []

    def emit(self, record: logging.LogRecord) -> None:
        if "received" in str(record.msg):
            self.passes.append(record.args)


@contextmanager
def worker(address: str) -> Iterator[None]:
    command = [sys.executable, "-m", "streamcc", "worker", f"kafka://{address}", "--threads", "1"]
    with tempfile.NamedTemporaryFile() as log, subprocess.Popen(command, stderr=log) as process:
        try:
            while b"waiting for tasks" not in Path(log.name).read_bytes():
                assert process.poll() is None
                time.sleep(0.1)
            yield
        finally:
            process.terminate()


def timed(command: Any, url: str, threshold: float) -> tuple[list[tuple[str, float]], float]:
    """The seconds of each step of a command, and of the whole."""
    passes = []

    @contextmanager
    def clock(title: str, _: int | None) -> Iterator[Advance]:
        started = time.perf_counter()
        yield lambda _: None
        passes.append((title, time.perf_counter() - started))

    with shown_on(clock):
        return passes, command(url, threshold=threshold, engine="group").seconds


def main() -> None:
    vectors = np.random.default_rng(0).standard_normal((ROWS, DIMENSION), np.float32)
    logger, runs, joins = logging.getLogger("streamcc"), [], []
    with ExitStack() as stack:
        broker = stack.enter_context(Broker(Path(stack.enter_context(tempfile.TemporaryDirectory()))))
        url = f"kafka://{broker.address}/vectors"
        streamcc.produce(vectors, url, partitions=PARTITIONS)
        streamcc.produce(vectors[:12_000], f"{url}-small", partitions=PARTITIONS)
        for _ in range(2):
            stack.enter_context(worker(broker.address))
            for command in streamcc.estimate, streamcc.cluster:  # loads the kernels
                timed(command, f"{url}-small", 0.25)
            steps, _ = timed(streamcc.cluster, url, 0.25)
            joins.append(sum(seconds for title, seconds in steps if StripePass.title in title))
            logger.setLevel(logging.DEBUG)
            logger.addHandler(exchanges := Exchanges())
            runs.append(timed(streamcc.estimate, url, 0.15))
            logger.removeHandler(exchanges)
    (one, whole_one), (two, whole_two) = runs
    longest = max(range(len(one)), key=lambda i: one[i][1] * one[i][0].startswith("pass"))
    data.table(["work", "one worker", "two workers", "speed-up"])
    for name, a, b in (
        (one[longest][0], one[longest][1], two[longest][1]),
        ("the estimate", whole_one, whole_two),
        ("the exact join of `cluster`", *joins),
    ):
        data.row(name, f"{a:.1f} s", f"{b:.1f} s", f"{a / b:.2f}×")
    print()
    data.table([f"MB in {len(exchanges.passes)} passes", "median pass", "largest pass", "all passes"])
    for name, column, parts in ("the pass, sent once", 1, 1), ("a shard's state", 2, PARTITIONS):
        sizes = [each[column] / parts / 1e6 for each in exchanges.passes]
        data.row(name, *(f"{summary(sizes):.2f}" for summary in (statistics.median, max, sum)))
    print()
    project(exchanges, whole_one)


def project(exchanges: Exchanges, seconds: float, rows: int = 10**9, workers: int = 240) -> None:
    sent, received = (sum(each[column] for each in exchanges.passes) for column in (1, 2))
    read, core_seconds = len(exchanges.passes) * rows * DIMENSION * 4, seconds * rows / ROWS
    data.table(
        [f"projected, not measured: a billion vectors on {workers} partitions and workers", "in all passes"]
    )
    data.row("passes that the workers fetch", f"{sent * workers / 1e9:.1f} GB")
    data.row("states that the caller merges", f"{received / PARTITIONS * workers / 1e9:.1f} GB")
    data.row("vectors that the workers read", f"{read / 1e12:.0f} TB")
    data.row("compute", f"{core_seconds / 3600:.0f} core-hours, or {core_seconds / workers / 60:.0f} minutes")
    data.row(
        "what the brokers must serve to keep up", f"{read * workers / core_seconds / 1e9:.0f} GB a second"
    )


if __name__ == "__main__":
    main()
