"""A join from start to end: its passes are run, and the pairs that they find become a snapshot of edges."""

import logging
import math
import shutil
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import pyarrow as pa

from streamcc.core.blocks import Edges
from streamcc.core.errors import SnapshotError
from streamcc.core.oracle import Oracle, Scored
from streamcc.core.passes import Pass
from streamcc.core.progress import in_parts
from streamcc.core.snapshot import DeferredShards, Shard, Snapshot
from streamcc.joins import stripes as limits
from streamcc.joins.exact import exact_stripes
from streamcc.joins.forecast import FEWEST_NODES, MANY_PAIRS, SAMPLE, SMALL_SAMPLE, forecast, sampled_pairs
from streamcc.joins.staged import StagedVectors
from streamcc.joins.stripes import StripePass, Stripes
from streamcc.snapshots.staging import Extent, Staging, append, evenly, numbers
from streamcc.sources import sizes
from streamcc.sources.options import Reading

logger = logging.getLogger("streamcc")


@dataclass(frozen=True)
class Folding:
    """The engine, as far as a join needs to know it."""

    fold: Callable[[Pass[Any], Snapshot, str], Any]
    has_workers: bool = False


@contextmanager
def joined(
    vectors: Snapshot,
    oracle: Oracle,
    engine: Folding,
    reading: Reading,
    scorer: Scored | None = None,
    find_probes: Pass[Any] | None = None,
) -> Iterator[Snapshot]:
    """Each similar pair once, and a loop for each node. With `find_probes`, only the pairs in which one node
    probes the other's home.

    The passes run when the edges are first read, which a resumed job may never do. Without a spool, this
    process compares the vectors again on every read.
    """
    with closing(Staging(reading.spool_dir)) as staging:
        staged = StagedVectors.of(vectors, staging)
        sample = staged.take(staged.by_rank[:SAMPLE])
        oracle, rows = oracle.tuned(sample), None
        if len(staged) < FEWEST_NODES:
            pairs = sampled_pairs(staged.take(staged.by_rank[:SMALL_SAMPLE]), len(staged), oracle).pairs
        if len(staged) >= FEWEST_NODES or pairs >= MANY_PAIRS:
            sampled, free = sampled_pairs(sample, len(staged), oracle), shutil.disk_usage(staged.path).free
            edge_bytes = reading.spool * (24 if scorer else 16)
            forecast(vectors.name, sampled, edge_bytes, free, exact=find_probes is None)
            pairs, rows = sampled.pairs, sampled.pairs + len(staged) if sampled.countable else None
        del sample

        def shards() -> list[Shard]:
            if find_probes is None:
                stripes = exact_stripes(staged, vectors, oracle, scorer)
            else:
                from streamcc.joins.probed import probed_stripes  # FAISS is loaded only for an index

                read = vectors if engine.has_workers else staged.snapshot()
                placed = engine.fold(find_probes, read, find_probes.describe())
                stripes = probed_stripes(staged, placed, oracle, scorer)
            pending = _cut(0, len(staged), _stripe_size(stripes.size, staged, pairs))
            spool = _spooled(stripes, pending, engine, staging.new_file("edges")) if reading.spool else []
            return [
                partial(staged.loops, scorer is not None),
                *(partial(_read, spool[a:b]) for a, b in sizes.shard_ranges(len(spool))),
                *(partial(_compared, stripes, *each) for each in pending),
            ]

        yield Snapshot(vectors.name, DeferredShards(shards), None, vectors.rejected, expected_rows=rows)


def _stripe_size(best: int, staged: StagedVectors, pairs: int) -> int:
    """Small enough for half of what a state may hold, even in the first stripe, which has twice its share."""
    by_pairs = limits.MOST_PAIRS * len(staged) // (4 * pairs + 1)
    return max(1, min(best, limits.STRIPE_BYTES // (4 * staged.width), by_pairs))


def _cut(start: int, stop: int, size: int) -> list[tuple[int, int]]:
    """Even stripes of at most this size, the last one first."""
    count = math.ceil((stop - start) / size)
    return list(pairwise(start + (stop - start) * i // count for i in range(count + 1)))[::-1]


def _spooled(stripes: Stripes, pending: list[tuple[int, int]], engine: Folding, path: Path) -> list[Extent]:
    """Run the passes, and store their pairs. Those that the disk has no room for stay in `pending`."""
    extents: list[Extent] = []
    with in_parts(StripePass.title) as part:
        while pending:
            start, stop = pending[-1]
            with part(stripes.share(stop)):
                read = stripes.sent if engine.has_workers else stripes.own
                total, blocks = engine.fold(stripes.stripe(start, stop), read, StripePass.title)
            if blocks is None:
                pending[-1:] = _cut(start, stop, max(1, (stop - start) * limits.MOST_PAIRS // (2 * total)))
                continue
            try:
                extents += [append(path, table) for table in evenly(map(_table, blocks), sizes.BLOCK_EDGES)]
            except SnapshotError as error:
                logger.warning("%s. Going on, with the remaining edges derived again on every pass", error)
                break
            pending.pop()
    return extents


def _compared(stripes: Stripes, start: int, stop: int) -> Generator[Edges, None, None]:
    stripe = stripes.stripe(start, stop)
    for shard in stripes.own.shards:
        for block in shard():
            yield from stripe.pairs(block)


def _table(block: Edges) -> pa.Table:
    return pa.table({"u": block.u, "v": block.v} | ({} if block.scores is None else {"score": block.scores}))


def _read(extents: list[Extent]) -> Generator[Edges, None, None]:
    for extent in extents:
        table = extent.read()
        scores = table["score"].to_numpy() if "score" in table.column_names else None
        yield Edges(numbers(table, "u"), numbers(table, "v"), scores=scores)
