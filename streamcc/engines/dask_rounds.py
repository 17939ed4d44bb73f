"""Shuffle rounds on Dask: a piece is a future, or a list of those that a shuffle has addressed to it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from operator import getitem
from typing import Any

from streamcc.core.blocks import Block
from streamcc.core.progress import step
from streamcc.core.rounds import Machines, Pieces
from streamcc.core.snapshot import Snapshot
from streamcc.engines.codec import Codec
from streamcc.engines.dask_link import Link
from streamcc.sources import sizes

_MOST_READERS = 64
"""Each sends a message to every receiver of the first shuffle, and each message is a task."""


class DaskMachines(Machines):
    def __init__(self, link: Link, codec: Codec, snapshot: Snapshot) -> None:
        self._link, self._codec, self._snapshot = link, codec, snapshot

    def read(self) -> tuple[Pieces, int]:
        """The caller deals the blocks out, since one shard may be the whole source."""
        payloads, rows = [], 0
        with step("sending edges", self._snapshot.rows) as advance:
            for blocks in self._batches():
                payloads.append(self._link.scatter([self._codec.encode(block) for block in blocks]))
                rows += (count := sum(map(len, blocks)))
                advance(count)
        readers = min(len(payloads), _MOST_READERS)
        return [self._link.submit(_decode, self._codec, payloads[i::readers]) for i in range(readers)], rows

    def each(self, step: Callable[..., Any], *inputs: Pieces) -> Pieces:
        return [self._link.submit(step, *pieces) for pieces in zip(*inputs, strict=True)]

    def put(self, values: Sequence[Any]) -> Pieces:
        return [self._link.scatter(value) for value in values]

    def gather(self, pieces: Pieces) -> list[Any]:
        values = {}
        with step(f"gathering after shuffle {self.shuffles}", len(pieces)) as advance:
            for future in self._link.finished(pieces):
                values[future] = self._link.result(future)
                advance(1)
        return [values[future] for future in pieces]

    def item(self, piece: Any, index: int) -> Any:
        return self._link.submit(getitem, piece, index)

    def _batches(self) -> Iterator[list[Block]]:
        batch: list[Block] = []
        rows = 0
        for shard in self._snapshot.shards:
            with closing(shard()) as blocks:
                for block in filter(len, blocks):
                    batch.append(block)
                    rows += len(block)
                    if rows >= sizes.BLOCK_EDGES:
                        yield batch
                        batch, rows = [], 0
        if batch:
            yield batch


def _decode(codec: Codec, payloads: Sequence[Sequence[bytes]]) -> list[Block]:
    return [codec.decode(data) for payload in payloads for data in payload]
