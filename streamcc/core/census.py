"""The nodes of an edge stream: their ids and degrees. It takes a few words a node, however many edges."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.arrays import roomy
from streamcc.core.blocks import Edges
from streamcc.core.errors import InputError
from streamcc.core.ids import ids_of, keys_of
from streamcc.core.jit import Array, Keys, kernel
from streamcc.core.passes import Pass
from streamcc.core.table import KeyTable


class Census(NamedTuple):
    """The nodes that exist at the end of the stream, in the order of their keys."""

    keys: Keys
    ids: pa.Array
    degrees: Array


@dataclass
class Roll:
    """Part of a pass's state: numbers the nodes as they appear, so that the rest of it can be arrays."""

    table: KeyTable = field(default_factory=KeyTable)
    counts: Array = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    """Each node's degree, and how often it is declared."""
    named: KeyTable = field(default_factory=KeyTable)
    names: list[pa.Array] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.table)

    def add(self, block: Edges) -> tuple[Array, Array]:
        """Count the block, and return the numbers of its ends."""
        u, v = self.table.add(block.u), self.table.add(block.v)
        self.counts = roomy(self.counts, len(self))
        _count(self.counts, u, v, deltas_of(block))
        if block.names is not None:
            self._name(block.names)
        return u, v

    def merge(self, other: "Roll") -> Array:
        """Take in the other's nodes, and return their numbers here."""
        numbers = self.table.add(other.table.keys)
        self.counts = roomy(self.counts, len(self))
        self.counts[numbers] += other.counts[: len(other)]
        for names in other.names:
            self._name(names)
        return numbers

    def census(self) -> tuple[Census, Array]:
        """The nodes that remain, and the number that each has here."""
        counts = self.counts[: len(self)]
        numbers = np.flatnonzero(counts.any(axis=1))
        if not len(numbers):
            raise InputError("the source is empty: everything in it was deleted")
        numbers = numbers[np.argsort(self.table.keys[numbers])]
        keys, degrees = self.table.keys[numbers], counts[numbers, 0]
        ids = ids_of(keys, pa.concat_arrays(self.names) if self.names else None)
        for wrong, what in (
            (counts[numbers].min(axis=1) < 0, "had an absent edge deleted"),
            (degrees >= len(keys), "has more edges than there are other nodes, so some were inserted twice"),
        ):
            if wrong.any():
                raise not_clean(f"node {ids[int(wrong.argmax())].as_py()!r} {what}")
        return Census(keys, ids, degrees), numbers

    def _name(self, names: pa.Array) -> None:
        known = len(self.named)
        numbers = self.named.add(keys_of(names))
        if len(self.named) > known:
            self.names.append(pc.unique(names.filter(numbers >= known)))


def not_clean(cause: str) -> InputError:
    """For a stream that broke the promise of `assume_clean`."""
    return InputError(f"{cause}. The stream is not clean: run without --assume-clean")


def deltas_of(block: Edges) -> Array:
    return np.ones(len(block), np.int8) if block.deltas is None else block.deltas


@kernel
def _count(counts: Array, u: Array, v: Array, deltas: Array) -> None:
    for i in range(len(u)):
        if u[i] == v[i]:
            counts[u[i], 1] += deltas[i]
        else:
            counts[u[i], 0] += deltas[i]
            counts[v[i], 0] += deltas[i]


@dataclass(frozen=True)
class TakeCensus(Pass[Roll]):
    title = "counting degrees"

    def start(self) -> Roll:
        return Roll()

    def scan(self, block: Edges) -> Edges:
        return block

    def update(self, state: Roll, scanned: Edges) -> Roll:
        state.add(scanned)
        return state

    def merge(self, state: Roll, other: Roll) -> Roll:
        state.merge(other)
        return state
