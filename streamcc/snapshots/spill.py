"""Grouping rows by key in bounded memory."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from streamcc.core.hashing import hash_keys, salt
from streamcc.core.jit import Array
from streamcc.snapshots.staging import Extent, Staging, append, joined, numbers
from streamcc.sources import sizes

BUCKETS = 128
DEEPEST = 2
"""A bucket that is still too large after this many further splits is one key's, and is read whole."""


class Spill:
    """Takes rows, then gives them back in tables that each hold all the rows of their keys, in order.

    Rows beyond `sizes.SPILL_BYTES` are dealt by hash into buckets on disk. A bucket that outgrows that size
    is dealt again, after `thin` has dropped the rows that the caller won't miss.
    """

    def __init__(
        self,
        staging: Staging,
        key: tuple[str, ...],
        thin: Callable[[pa.Table], pa.Table] | None = None,
        depth: int = 0,
        buckets: int = BUCKETS,
    ) -> None:
        self._staging, self._key, self._thin, self._depth = staging, key, thin, depth
        self._buckets = min(buckets, BUCKETS)
        self._pending: list[pa.Table] = []
        self._held = 0
        self._path: Path | None = None
        self._runs: list[Array] = []
        """For each flush, the offsets in the file between which its buckets lie."""

    def add(self, table: pa.Table) -> None:
        if len(table):
            self._pending.append(table)
            self._held += table.nbytes + 512 * table.num_columns  # tiny tables are mostly overhead
            if self._held >= sizes.SPILL_BYTES:
                self._flush()

    def drain(self) -> Iterator[pa.Table]:
        if self._path is None:
            if self._pending:
                yield self._take_pending()
            return
        if self._pending:
            self._flush()
        runs = np.array(self._runs)
        held = 0
        for bucket, size in enumerate(np.diff(runs).sum(axis=0)):
            if self._pending and held + size > sizes.SPILL_BYTES:
                yield self._take_pending()
                held = 0
            tables = (Extent(self._path, a, b).read() for a, b in runs[:, bucket : bucket + 2] if a < b)
            if size > sizes.SPILL_BYTES and self._depth < DEEPEST:
                pieces = 4 * int(size) // sizes.SPILL_BYTES
                finer = Spill(self._staging, self._key, self._thin, self._depth + 1, pieces)
                for table in tables:
                    finer.add(self._thin(table) if self._thin else table)
                yield from finer.drain()
            else:
                self._pending.extend(tables)
                held += size
        self._path.unlink(missing_ok=True)
        if self._pending:
            yield self._take_pending()

    def _take_pending(self) -> pa.Table:
        tables, self._pending, self._held = self._pending, [], 0
        return joined(tables)

    def _flush(self) -> None:
        self._path = self._path or self._staging.new_file("spill")
        table = self._take_pending()
        hashes = np.zeros(len(table), np.uint64)
        for name in self._key:
            hashes = hash_keys(hashes ^ numbers(table, name), salt(self._depth, "spill"))
        buckets = (hashes % np.uint64(self._buckets)).astype(np.uint8)
        order = np.argsort(buckets, kind="stable")
        offsets = np.full(self._buckets + 1, self._runs[-1][-1] if self._runs else 0)
        counts = np.bincount(buckets)
        start = 0
        for bucket in np.flatnonzero(counts):
            rows = order[start : start + counts[bucket]]
            offsets[bucket + 1 :] = append(self._path, table.take(rows)).stop
            start += len(rows)
        self._runs.append(offsets)
