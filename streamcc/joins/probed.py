"""Most edges of a vector source, from an inverted file.

Each node has a home cell, and probes it and a few more. The oracle compares a cell's members with all the
nodes that probe it, so it confirms every edge, and no node's neighbours are capped. Vectors stay in a mapped
file, and memory holds the probes.
"""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa

from streamcc.core.blocks import Edges, Nodes
from streamcc.core.jit import Array, Keys, kernel
from streamcc.core.oracle import Oracle, Tile
from streamcc.core.progress import step
from streamcc.core.snapshot import Shard, Snapshot
from streamcc.joins.exact import spooled, staged_nodes, staged_vectors
from streamcc.joins.scores import Scorer, loops_of, pairs_of
from streamcc.snapshots.staging import Staging
from streamcc.sources import sizes
from streamcc.sources.options import Reading


@contextmanager
def probed_edges(
    vectors: Snapshot,
    oracle: Oracle,
    nearest: Callable[[Array], Array],
    reading: Reading,
    scorer: Scorer | None = None,
) -> Iterator[Snapshot]:
    """Each similar pair in which one node probes the other's home, once, and a loop for each node.
    `nearest` gives a row of cells for each vector, starting with its home."""
    with closing(Staging(reading.spool_dir)) as staging:
        extents, oracle, rows = staged_vectors(vectors, oracle, staging, reading, scorer, exact=False)
        with pa.memory_map(str(extents[0].path)) as file:
            data = file.read_buffer()
        blocks = [staged_nodes(pa.ipc.open_stream(data[at.start : at.stop]).read_all()) for at in extents]
        starts = np.cumsum([0, *map(len, blocks)])
        with step("building the index", int(starts[-1])) as advance:
            parts = []
            for block in blocks:
                parts.append(nearest(block.values))
                advance(len(block))
            probes = np.concatenate(parts)
            del parts
            index = _Index(oracle, blocks, starts, probes, *_inverted(probes), scorer)
        ranges = sizes.shard_ranges(len(index.bounds) - 1)
        shards: list[Shard] = [index.loops, *(partial(index.pairs, *cells) for cells in ranges)]
        yield Snapshot(
            vectors.name,
            spooled(shards, staging) if reading.spool else shards,
            None,
            vectors.rejected,
            expected_rows=rows,
        )


@dataclass(frozen=True)
class _Index:
    oracle: Oracle
    blocks: list[Nodes]
    starts: Array
    """Nodes are numbered through the blocks, each of which starts here."""
    probes: Array
    bounds: Array
    probers: Array
    """Those of cell c are `probers[bounds[c]:bounds[c + 1]]`, ascending."""
    scorer: Scorer | None = None

    def loops(self) -> Generator[Edges, None, None]:
        for block in self.blocks:
            yield loops_of(block, self.scorer)

    def pairs(self, first: int, stop: int) -> Generator[Edges, None, None]:
        size = sizes.block_vectors(self.blocks[0].values.shape[1])
        for cell in range(first, stop):
            probers = self.probers[self.bounds[cell] : self.bounds[cell + 1]]
            members = probers[self.probes[probers, 0] == cell]
            for start in range(0, len(members), size):
                yield from self._compared(cell, members[start : start + size], probers, size)

    def _compared(self, cell: int, members: Array, probers: Array, size: int) -> Iterator[Edges]:
        held = self._nodes(members)
        # Where both nodes probe each other's home, the lower cell reports the pair.
        elsewhere = np.zeros((len(self.bounds), len(members)), bool)
        elsewhere[self.probes[members], np.arange(len(members))[:, None]] = True
        elsewhere[cell:] = False
        for start in range(0, len(probers), size):
            rows = probers[start : start + size]
            block, homes = self._nodes(rows), self.probes[rows, 0]
            for tile in self.oracle.tiles(block, held):
                u, v = _reported(tile, block.keys, homes, held.keys, cell, elsewhere)
                yield pairs_of(u, block, v, held, self.scorer)

    def _nodes(self, rows: Array) -> Nodes:
        keys = np.empty(len(rows), np.uint64)
        values = np.empty((len(rows), self.blocks[0].values.shape[1]), np.float32)
        cuts = np.searchsorted(rows, self.starts).tolist()
        for block, start, (a, b) in zip(self.blocks, self.starts.tolist(), pairwise(cuts), strict=False):
            if a < b:
                _gather(block.keys, block.values, rows[a:b], start, keys[a:b], values[a:b])
        return Nodes(keys, values)


@kernel
def _gather(keys: Keys, values: Array, rows: Array, start: int, out_keys: Keys, out_values: Array) -> None:
    for i, row in enumerate(rows):
        out_keys[i] = keys[row - start]
        source, target = values[row - start], out_values[i]
        for j in range(len(source)):
            target[j] = source[j]


@kernel
def _inverted(probes: Array) -> tuple[Array, Array]:
    bounds = np.zeros(probes.max() + 2, np.int64)
    for cell in probes.ravel():
        bounds[cell + 1] += 1
    bounds = np.cumsum(bounds)
    ends, probers = bounds.copy(), np.empty(probes.size, np.int32)
    for node in range(len(probes)):
        for cell in probes[node]:
            probers[ends[cell]] = node
            ends[cell] += 1
    return bounds, probers


@kernel
def _reported(
    tile: Tile, keys: Keys, homes: Array, held: Keys, cell: int, elsewhere: Array
) -> tuple[Keys, Keys]:
    u, v = np.empty(len(tile.columns), np.uint64), np.empty(len(tile.columns), np.uint64)
    size = 0
    for i in range(len(tile.bounds) - 1):
        key, home = keys[tile.start + i], homes[tile.start + i]
        for column in tile.columns[tile.bounds[i] : tile.bounds[i + 1]]:
            u[size], v[size] = key, held[column]
            size += key < held[column] if home == cell else not elsewhere[home, column]
    return u[:size], v[:size]
