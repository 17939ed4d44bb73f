"""The edges of a vector source, derived through an oracle tile by tile."""

import logging
import shutil
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from streamcc.core.blocks import Block, Edges, Nodes
from streamcc.core.errors import SnapshotError
from streamcc.core.ids import HASHED, ids_of
from streamcc.core.oracle import Oracle
from streamcc.core.progress import step
from streamcc.core.snapshot import Shard, Snapshot
from streamcc.joins.forecast import FEWEST_NODES, SAMPLE, forecast
from streamcc.joins.scores import Scorer, loops_of, pairs_of
from streamcc.sketches.samples import TopRanked
from streamcc.snapshots.staging import Extent, Staging, append, evenly, numbers
from streamcc.sources import sizes
from streamcc.sources.options import Reading

logger = logging.getLogger("streamcc")


@contextmanager
def derived_edges(
    vectors: Snapshot, oracle: Oracle, reading: Reading, scorer: Scorer | None = None
) -> Iterator[Snapshot]:
    """Each similar pair once, and a loop for each node. Without a spool, each pass compares all pairs."""
    with closing(Staging(reading.spool_dir)) as staging:
        extents, oracle, rows = staged_vectors(vectors, oracle, staging, reading, scorer, exact=True)
        shards = [_Stripe(oracle, extents, first, scorer) for first in range(len(extents))]
        yield Snapshot(
            vectors.name,
            spooled(shards, staging) if reading.spool else shards,
            None,
            vectors.rejected,
            expected_rows=rows,
        )


def staged_vectors(
    vectors: Snapshot, oracle: Oracle, staging: Staging, reading: Reading, scorer: Scorer | None, exact: bool
) -> tuple[list[Extent], Oracle, int | None]:
    """The blocks, all in one file, the oracle tuned to them, and about how many rows a long join gives."""
    path, extents, nodes = staging.new_file("vectors"), [], 0
    sampling = TopRanked(SAMPLE, 0)
    sample = sampling.start()
    with step("staging vectors", vectors.rows) as advance:
        for shard in vectors.shards:
            with closing(shard()) as blocks:
                for block in filter(len, blocks):
                    assert isinstance(block, Nodes)
                    extents.append(append(path, _table(block)))
                    sample, nodes = sampling.update(sample, sampling.scan(block)), nodes + len(block)
                    advance(len(block))
    largest = max(extents, key=lambda extent: extent.stop - extent.start)
    oracle = oracle.tuned(staged_nodes(largest.read()))
    if nodes < FEWEST_NODES:
        return extents, oracle, None
    edge_bytes, free = reading.spool * (16 if scorer is None else 24), shutil.disk_usage(path.parent).free
    edges = forecast(vectors.name, sample.nodes, nodes, oracle, edge_bytes, free, exact)
    return extents, oracle, edges and edges + nodes


def staged_nodes(table: pa.Table) -> Nodes:
    keys, values = numbers(table, "key"), table["vector"].chunk(0).flatten().to_numpy()
    names = table["id"].chunk(0).filter(keys >= HASHED) if "id" in table.column_names else None
    return Nodes(keys, values.reshape(len(keys), -1), names=names)


def _table(block: Nodes) -> pa.Table:
    vectors = pa.FixedSizeListArray.from_arrays(block.values.ravel(), block.values.shape[1])
    names = {} if block.names is None else {"id": ids_of(block.keys, block.names)}
    return pa.table({"key": block.keys, "vector": vectors, **names})


@dataclass(frozen=True)
class _Stripe:
    """The pairs between one block and itself or a later one."""

    oracle: Oracle
    extents: Sequence[Extent]
    first: int
    scorer: Scorer | None = None

    def __call__(self) -> Generator[Edges, None, None]:
        held = staged_nodes(self.extents[self.first].read())
        yield loops_of(held, self.scorer)
        for index in range(self.first, len(self.extents)):
            block = held if index == self.first else staged_nodes(self.extents[index].read())
            for tile in self.oracle.tiles(block, held):
                u, v = np.repeat(block.keys[tile.rows], np.diff(tile.bounds)), held.keys[tile.columns]
                if block is held:
                    u, v = u[u < v], v[u < v]
                yield pairs_of(u, block, v, held, self.scorer)


def spooled(shards: Sequence[Shard], staging: Staging) -> list[Shard]:
    """Shards that keep their edges on disk from their first complete read. Only loops may carry names."""
    spool = _EdgeSpool(staging)
    return [_SpooledEdges(shard, spool) for shard in shards]


@dataclass
class _EdgeSpool:
    staging: Staging
    full: bool = False


@dataclass
class _SpooledEdges:
    shard: Shard
    spool: _EdgeSpool
    extents: list[Extent] | None = None

    def __call__(self) -> Generator[Block, None, None]:
        return self._derived() if self.extents is None else (_edges(each.read()) for each in self.extents)

    def _derived(self) -> Generator[Block, None, None]:
        """Blocks are handed on as they come, so that a pass can be interrupted, but are stored evenly."""
        path, rows = self.spool.staging.new_file("edges"), 0
        extents: list[Extent] = []
        pending: list[pa.Table] = []
        try:
            with closing(self.shard()) as blocks:
                for block in blocks:
                    if len(block):
                        pending.append(_edge_table(block))
                        rows += len(block)
                    if rows >= sizes.BLOCK_EDGES:
                        extents += self._written(path, pending)
                        pending, rows = [], 0
                    yield block
            extents += self._written(path, pending)
            if not self.spool.full:
                self.extents = extents
        finally:
            if self.extents is not extents:
                path.unlink(missing_ok=True)

    def _written(self, path: Path, tables: list[pa.Table]) -> list[Extent]:
        try:
            return (
                [] if self.spool.full else [append(path, each) for each in evenly(tables, sizes.BLOCK_EDGES)]
            )
        except SnapshotError as error:
            if not self.spool.full:
                self.spool.full = True
                logger.warning("%s. Going on, with the remaining edges derived again on every pass", error)
            return []


def _edge_table(block: Block) -> pa.Table:
    assert isinstance(block, Edges)
    names = {} if block.names is None else {"id": ids_of(block.u, block.names)}
    scores = {} if block.scores is None else {"score": block.scores}
    return pa.table({"u": block.u, "v": block.v, **scores, **names})


def _edges(table: pa.Table) -> Edges:
    u, names = numbers(table, "u"), None
    if "id" in table.column_names:
        names = table["id"].filter(u >= HASHED).drop_null().combine_chunks()
    scores = table["score"].to_numpy() if "score" in table.column_names else None
    return Edges(u, numbers(table, "v"), names=names, scores=scores)
