"""Shards of vectors: a part read again, or its spool, less the rows that don't count."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamcc.core.blocks import Nodes
from streamcc.core.errors import SnapshotError
from streamcc.core.ids import keys_of, names_of
from streamcc.core.jit import Array
from streamcc.core.memo import Memos
from streamcc.snapshots.staging import Extent, Staging, append, joined, numbers
from streamcc.sources import sizes
from streamcc.sources.records import Part, Records


class Selection(NamedTuple):
    """Some rows of a batch of vectors, in increasing order."""

    ids: pa.Array
    vectors: Array
    rows: Array


def mark(bits: Array, positions: Array) -> None:
    np.bitwise_or.at(bits, positions >> 3, (1 << (positions & 7)).astype(np.uint8))


def _kept(keep: Array | None, positions: Array) -> Array:
    if keep is None:
        return np.arange(len(positions))
    return np.flatnonzero((keep[positions >> 3] >> (positions & 7)) & 1)


@dataclass(frozen=True)
class Reread:
    name: str
    part: Part
    rows: int
    keep: Array | None
    """A bit for each record of the part; None keeps them all."""
    memos: Memos | None

    def __call__(self) -> Generator[Nodes, None, None]:
        with closing(self._selections()) as selections:
            yield from (block.remembering(self.memos) for block in in_blocks(selections))

    def _selections(self) -> Generator[Selection, None, None]:
        stop = 0
        with closing(self.part()) as batches:
            for records in batches:
                start, stop = stop, stop + len(records)
                if stop > self.rows:
                    break
                if records.vectors is not None:
                    yield Selection(records.ids, records.vectors, _kept(self.keep, np.arange(start, stop)))
        if stop != self.rows:
            raise SnapshotError(f"{self.name} changed during the run")


@dataclass(frozen=True)
class Spooled:
    extents: Sequence[Extent]
    keep: Array | None
    memos: Memos | None

    def __call__(self) -> Generator[Nodes, None, None]:
        for block in in_blocks(self._selection(extent.read()) for extent in self.extents):
            yield block.remembering(self.memos)

    def _selection(self, table: pa.Table) -> Selection:
        vectors = table["vector"].chunk(0).flatten().to_numpy().reshape(len(table), -1)
        return Selection(table["id"].chunk(0), vectors, _kept(self.keep, numbers(table, "position")))


class Spool:
    """Watches a part being read, and copies all its vectors to disk if any batch is costly."""

    def __init__(self, staging: Staging, allowed: bool) -> None:
        self._staging, self._allowed = staging, allowed
        self._path: Path | None = None
        self._missed = 0
        self._extents: list[Extent] = []
        self._pending: list[pa.Table] = []
        self._held = self._width = 0

    def add(self, records: Records, start: int) -> None:
        if self._path is None and records.costly and self._allowed:
            self._path, self._missed = self._staging.new_file("vectors"), start
        if self._path is not None:
            self._write(records, start, len(records))

    def finish(self, name: str, part: Part) -> list[Extent] | None:
        """The spool, if there is one. The cheap batches before the first costly one are fetched now."""
        if self._path is None:
            return None
        if self._missed:
            start = 0
            with closing(part()) as batches:
                for records in batches:
                    self._write(records, start, min(len(records), self._missed - start))
                    start += len(records)
                    if start >= self._missed:
                        break
                else:
                    raise SnapshotError(f"{name} changed during the run")
        self._flush()
        return self._extents

    def _write(self, records: Records, start: int, count: int) -> None:
        if records.vectors is None or not records.vectors.size:
            return
        if records.vectors.shape[1] != self._width:
            self._flush()
            self._width = records.vectors.shape[1]
        block, done = sizes.block_vectors(self._width), 0
        while done < count:
            stop = min(count, done + block - self._held)
            values = pa.array(records.vectors[done:stop].reshape(-1))
            columns = {
                "id": records.ids[done:stop].cast(pa.large_string()),
                "position": np.arange(start + done, start + stop),
                "vector": pa.FixedSizeListArray.from_arrays(values, self._width),
            }
            self._pending.append(pa.table(columns))
            self._held += stop - done
            done = stop
            if self._held == block:
                self._flush()

    def _flush(self) -> None:
        if self._path is not None and self._pending:
            self._extents.append(append(self._path, joined(self._pending)))
        self._pending, self._held = [], 0


def in_blocks(selections: Iterable[Selection]) -> Iterator[Nodes]:
    """Full blocks, but for the last. A vector is copied once, or not at all if its batch holds a block."""
    pending: list[pa.Array] = []
    block, held = np.empty((0, 0), np.float32), 0
    for ids, vectors, rows in selections:
        size = sizes.block_vectors(vectors.shape[1])
        while len(rows):
            taken, rows = rows[: size - held], rows[size - held :]
            span = slice(int(taken[0]), int(taken[-1]) + 1)
            unbroken = span.stop - span.start == len(taken)
            if unbroken and len(taken) == size:
                yield _nodes([ids[span]], np.require(vectors[span], requirements="A"))
                continue
            if not held:
                block = np.empty((size, vectors.shape[1]), np.float32)
            target = block[held : held + len(taken)]
            if unbroken:
                target[:] = vectors[span]
            else:
                np.take(vectors, taken, axis=0, out=target, mode="clip")  # "raise" would buffer the output
            # A slice would keep alive the whole message that the ids came in.
            pending.append(pa.concat_arrays([ids[span]]) if unbroken else ids.take(taken))
            held += len(taken)
            if held == size:
                yield _nodes(pending, block)
                pending, held = [], 0
    if held:
        yield _nodes(pending, block[:held])


def _nodes(pieces: list[pa.Array], vectors: Array) -> Nodes:
    if len({piece.type for piece in pieces}) > 1:
        pieces = [piece.cast(pa.large_string()) for piece in pieces]
    ids = pa.concat_arrays(pieces)
    keys = keys_of(ids).copy()
    return Nodes(keys, vectors, names=names_of(ids, keys))
