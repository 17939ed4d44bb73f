"""What a long join will take, from a sample of its vectors, before it starts."""

import logging
import math
import time
from typing import NamedTuple

import numpy as np

from streamcc.core.blas import one_blas_thread
from streamcc.core.blocks import Nodes
from streamcc.core.errors import SnapshotError
from streamcc.core.machine import cores
from streamcc.core.oracle import Oracle
from streamcc.core.progress import duration

logger = logging.getLogger("streamcc")

SAMPLE = 4096
FEWEST_NODES = 30_000
"""Fewer are compared in seconds."""
SMALL_SAMPLE = 512
"""For those, only to see whether they have `MANY_PAIRS`."""
MANY_PAIRS = 10**7
_LONG_SECONDS, _LARGE_BYTES = 60, 10**9
_SECONDS_PER_EDGE = 4e-8
"""To list it, store it and read it once."""
_COUNTABLE = 50
"""Fewer sampled edges say little of their number."""


class SampledPairs(NamedTuple):
    found: int
    """Within the sample."""
    pairs: int
    """The estimate for all nodes."""
    seconds: float
    """To compare them all."""

    @property
    def countable(self) -> bool:
        return self.found >= _COUNTABLE


def sampled_pairs(sample: Nodes, nodes: int, oracle: Oracle) -> SampledPairs:
    with one_blas_thread():  # or the clock would miss the work of the others
        for _ in oracle.tiles(sample.take(np.arange(min(16, len(sample)))), sample):
            pass  # so that loading the kernels is not timed
        started = time.thread_time()
        found = sum(len(tile.columns) for tile in oracle.tiles(sample, sample)) // 2
    scale = math.comb(nodes, 2) / max(math.comb(len(sample), 2), 1)
    return SampledPairs(found, round(found * scale), (time.thread_time() - started) * scale / 2 / cores())


def forecast(name: str, sampled: SampledPairs, edge_bytes: int, free: int, exact: bool) -> None:
    """Say it, and refuse a join whose spool can't fit.

    `edge_bytes` is 0 without a spool. The time is known only for an `exact` join.
    """
    found, edges, comparing = sampled.found, sampled.pairs, sampled.seconds * exact
    seconds, size = comparing + edges * _SECONDS_PER_EDGE, edges * edge_bytes

    count = f"about {float(f'{edges:.2g}'):,.0f}" if sampled.countable else "few"
    parts = [f"{count} similar pairs"]
    parts += [f"{size / 1e9:,.1f} GB of temporary files"] * (size >= _LARGE_BYTES // 10)
    parts += [f"roughly {duration(seconds)}"] * exact
    expected = f"{name}: expect {', '.join(parts)}"
    if sampled.countable and size * (1 - 3 / math.sqrt(found)) > free:
        raise SnapshotError(
            f"{expected}, but the disk has {free / 1e9:,.1f} GB free. Choose a stricter --threshold, "
            "or another folder with --spool-dir, or pass --no-spool to compare the vectors on every pass"
        )
    if size >= _LARGE_BYTES or seconds - comparing >= _LONG_SECONDS:
        logger.warning("%s. A stricter --threshold gives fewer: `streamcc sweep` suggests one", expected)
    elif comparing >= _LONG_SECONDS:
        logger.warning("%s. `cluster --approximate` may be much quicker", expected)
    else:
        logger.info("%s", expected)
