"""Blocks: the columnar batches that passes read. A pass never writes to one, nor keeps a view of one."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from streamcc.core.jit import Array, Keys
from streamcc.core.memo import Memos
from streamcc.core.table import KeyTable


@dataclass(frozen=True)
class Nodes:
    """Distinct nodes, each with what an oracle needs to compare it: a vector or a neighbour list.

    Vectors are the rows of `values`, finite and C-contiguous float32, and `offsets` is None.
    The neighbours of node i are the keys `values[offsets[i]:offsets[i + 1]]`, without itself.
    """

    keys: Keys
    values: Array
    offsets: Array | None = None
    names: pa.Array | None = None
    """The text of the block's hashed ids (see `ids.names_of`). Samples don't carry it."""
    scores: Array | None = None
    """Of each listed neighbour, if the job keeps them. Samples don't carry them."""
    cache: dict[Any, Any] = field(default_factory=dict, init=False, repr=False, compare=False)
    """What oracles derive from these nodes, so that passes in lockstep derive it once."""
    memos: Memos | None = field(default=None, init=False, repr=False, compare=False)
    """Of the snapshot that replayed this block. They outlast the pass."""

    def __len__(self) -> int:
        return len(self.keys)

    @staticmethod
    def none() -> "Nodes":
        return Nodes(np.empty(0, np.uint64), np.empty((0, 0), np.float32))

    @staticmethod
    def bare(keys: Keys) -> "Nodes":
        """Nodes of a graph without their neighbours: enough to be held by an oracle that compares by key."""
        return Nodes(keys, keys[:0], np.zeros(len(keys) + 1, np.int64))

    def remembering(self, memos: Memos | None) -> "Nodes":
        object.__setattr__(self, "memos", memos)
        return self

    def with_keys(self, keys: Keys) -> "Nodes":
        """A copy of the nodes with these keys, which must all be here."""
        return self.take(self.find(keys))

    def find(self, keys: Keys) -> Array:
        """The position of each key, or -1."""
        if KeyTable not in self.cache:
            self.cache[KeyTable] = KeyTable(self.keys)
        return self.cache[KeyTable].find(keys)

    def take(self, rows: Array) -> "Nodes":
        """A copy of the nodes at these positions."""
        if self.offsets is None:
            return Nodes(self.keys[rows], self.values[rows])
        starts = self.offsets[rows]
        lengths = self.offsets[rows + 1] - starts
        offsets = _offsets(lengths)
        entries = np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])
        return Nodes(self.keys[rows], self.values[entries], offsets)

    @staticmethod
    def concat(parts: Sequence["Nodes"]) -> "Nodes":
        parts = [part for part in parts if len(part)]
        if len(parts) <= 1:
            return parts[0] if parts else Nodes.none()
        lengths = [np.diff(part.offsets) for part in parts if part.offsets is not None]
        return Nodes(
            np.concatenate([part.keys for part in parts]),
            np.concatenate([part.values for part in parts]),
            _offsets(np.concatenate(lengths)) if lengths else None,
        )


@dataclass(frozen=True)
class Edges:
    """Similar pairs, each in either direction. A row with u == v only declares its node.

    A resolved snapshot lists each edge once and has no `deltas`. Under `assume_clean` the rows are the
    stream's own insertions (+1) and deletions (-1), in no particular order.
    """

    u: Keys
    v: Keys
    deltas: Array | None = None
    """int8: what each row adds to its pair's count. None when every row is an insertion."""
    names: pa.Array | None = None
    """Text of hashed ids. Each hashed key has its text in at least one block of the snapshot."""
    scores: Array | None = None
    """float64, if the job keeps them: the rows are then all the scored pairs, similar or not."""

    def __len__(self) -> int:
        return len(self.u)

    @property
    def deletes(self) -> bool:
        return self.deltas is not None and bool((self.deltas < 0).any())


Block = Nodes | Edges


def _offsets(lengths: Array) -> Array:
    return np.concatenate([np.zeros(1, np.int64), np.cumsum(lengths, dtype=np.int64)])
