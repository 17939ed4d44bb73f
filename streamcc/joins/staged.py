"""A source's vectors in one temporary file, from which a join takes any of them by position."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from streamcc.core.blocks import Edges, Nodes
from streamcc.core.hashing import hash_keys, salt
from streamcc.core.ids import HASHED, ids_of
from streamcc.core.jit import Array, Keys
from streamcc.core.progress import step
from streamcc.core.snapshot import Snapshot
from streamcc.snapshots.staging import Extent, Staging, append, append_bytes, numbers
from streamcc.sources import sizes


def join_ranks(keys: Keys) -> Keys:
    """An order of the nodes that owes nothing to the order of their records."""
    return hash_keys(keys, salt(0, "join"))


@dataclass(frozen=True)
class StagedVectors:
    name: str
    path: Path
    width: int
    keys: Keys
    ids: list[Extent]
    """Each block's keys, with the text of those that are hashed."""

    @staticmethod
    def of(vectors: Snapshot, staging: Staging) -> "StagedVectors":
        path, ids_path = staging.new_file("vectors"), staging.new_file("ids")
        keys, ids, width = [], [], 0
        with step("staging vectors", vectors.rows) as advance:
            for shard in vectors.shards:
                with closing(shard()) as blocks:
                    for block in filter(len, blocks):
                        assert isinstance(block, Nodes)
                        append_bytes(path, block.values.data)
                        names = {} if block.names is None else {"id": ids_of(block.keys, block.names)}
                        ids.append(append(ids_path, pa.table({"key": block.keys, **names})))
                        keys.append(block.keys.copy())
                        width = block.values.shape[1]
                        advance(len(block))
        return StagedVectors(vectors.name, path, width, np.concatenate(keys), ids)

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def by_rank(self) -> Array:
        """The positions, in the order of `join_ranks`. Any stretch of them is a fair sample."""
        return np.argsort(join_ranks(self.keys))

    def mapped(self) -> Array:
        """Read-only, since Linux refuses a writable map that is larger than memory. What is read of it counts
        as this process's memory, until the array is let go."""
        return np.asarray(np.memmap(self.path, np.float32, "r", 0, (len(self), self.width)))

    def take(self, positions: Array) -> Nodes:
        """These nodes, with no more than a block mapped at a time."""
        values, size = np.empty((len(positions), self.width), np.float32), sizes.block_vectors(self.width)
        order = np.argsort(positions)
        blocks, firsts = np.unique(positions[order] // size, return_index=True)
        for start, rows in zip((blocks * size).tolist(), np.split(order, firsts[1:]), strict=True):
            values[rows] = self._block(start, size)[positions[rows] - start]
        return Nodes(self.keys[positions], values)

    def snapshot(self) -> Snapshot:
        ranges = sizes.shard_ranges(len(self), sizes.block_vectors(self.width))
        return Snapshot(self.name, [partial(self._blocks, *each) for each in ranges], len(self))

    def loops(self, scored: bool) -> Generator[Edges, None, None]:
        for extent in self.ids:
            table = extent.read()
            keys = numbers(table, "key").copy()
            names = table["id"].chunk(0).filter(keys >= HASHED) if "id" in table.column_names else None
            yield Edges(keys, keys, names=names, scores=np.zeros(len(keys)) if scored else None)

    def _blocks(self, first: int, stop: int) -> Generator[Nodes, None, None]:
        size = sizes.block_vectors(self.width)
        for start in range(first, stop, size):
            yield Nodes(self.keys[start : start + size], self._block(start, size))

    def _block(self, start: int, size: int) -> Array:
        """Writable, or the kernels would be compiled once more."""
        shape = min(size, len(self) - start), self.width
        return np.asarray(np.memmap(self.path, np.float32, "c", 4 * self.width * start, shape))
