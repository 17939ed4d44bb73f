"""Nodes that the user declares beside a source, as loops in a shard of their own."""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from streamcc.core.blocks import Edges
from streamcc.core.digest import DigestData
from streamcc.core.ids import keys_of, names_of
from streamcc.core.snapshot import DeferredShards, Snapshot
from streamcc.sources import sizes


@dataclass(frozen=True)
class _Loops:
    ids: pa.Array
    scored: bool = False

    def __call__(self) -> Generator[Edges, None, None]:
        for start in range(0, len(self.ids), sizes.BLOCK_EDGES):
            keys = keys_of(ids := self.ids[start : start + sizes.BLOCK_EDGES])
            scores = np.zeros(len(keys)) if self.scored else None
            yield Edges(keys, keys, names=names_of(ids, keys), scores=scores)


def with_declared(edges: Snapshot, ids: pa.Array | None, scored: bool = False) -> Snapshot:
    if ids is None:
        return edges
    rows = None if edges.rows is None else edges.rows + len(ids)
    return replace(edges, shards=DeferredShards(lambda: [*edges.shards, _Loops(ids, scored)]), rows=rows)


def declared_digest(ids: pa.Array | None) -> str:
    """What these ids add to the digest of a source."""
    return "" if ids is None else f"+{sum(map(DigestData().scan, _Loops(ids)())) % 2**64:016x}"


def each_once(*parts: pa.Array) -> pa.Array:
    """The ids as text, in the order in which they first occur."""
    return pa.concat_arrays([part.cast(pa.large_string()) for part in parts]).unique()
