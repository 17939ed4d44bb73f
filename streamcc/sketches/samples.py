"""Samples of nodes. Each is the smallest hashes, so it doesn't depend on the order of the stream."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamcc.core.blocks import Nodes
from streamcc.core.hashing import LAST, hash_key, hash_keys, ranks_of, salt, uniform
from streamcc.core.jit import Array, Keys, kernel
from streamcc.core.passes import Algorithm, Pass
from streamcc.core.table import KeyTable


class Sample(NamedTuple):
    """The nodes with the smallest priorities, in ascending order."""

    nodes: Nodes
    priorities: Array
    notes: Array
    """A row of integers about each node."""

    @staticmethod
    def empty() -> "Sample":
        return Sample(Nodes.none(), np.empty(0), np.empty((0, 0), np.int64))

    def merged(self, other: "Sample", size: int) -> "Sample":
        """The smallest of both. `other` may be a whole block, in any order."""
        if len(self.nodes) == size:
            other = other._take(np.flatnonzero(other.priorities <= self.priorities[-1]))
        if not len(other.nodes):
            return self
        if len(self.nodes):
            other = Sample(
                Nodes.concat([self.nodes, other.nodes]),
                np.concatenate([self.priorities, other.priorities]),
                np.concatenate([self.notes, other.notes]),
            )
        return other._take(np.lexsort((other.nodes.keys, other.priorities))[:size])

    def _take(self, rows: Array) -> "Sample":
        return Sample(self.nodes.take(rows), self.priorities[rows], self.notes[rows])


def priorities(keys: Keys, weights: Array, seed: int, purpose: str) -> Array:
    """The smallest of these are a sample drawn in proportion to the weights (Duffield, Lund and Thorup)."""
    return uniform(hash_keys(keys, salt(seed, purpose))) / weights


@dataclass(frozen=True)
class TopRanked(Pass[Sample]):
    title = "sampling"

    size: int
    seed: int
    neighbours: int | None = None
    """If given, a node of a graph keeps only this many: the top-ranked ones."""

    def start(self) -> Sample:
        return Sample.empty()

    def scan(self, block: Nodes) -> Sample:
        if self.neighbours is not None and block.offsets is not None:
            lists = _top_neighbours(block.values, block.offsets, self.neighbours, salt(self.seed, "rank"))
            block = Nodes(block.keys, *lists)
        return Sample(block, ranks_of(block.keys, self.seed), np.empty((len(block), 0), np.int64))

    def merge(self, state: Sample, other: Sample) -> Sample:
        return state.merged(other, self.size)

    def gathers(self) -> int:
        return self.size


def top_ranked(size: int, nodes: int, seed: int, few: int = 50_000) -> Algorithm[Nodes]:
    """What `TopRanked` gives, where the number of nodes is known. That pass copies its whole sample for each
    block, which is slow unless there are `few` nodes."""
    if nodes <= few:
        return (yield TopRanked(size, seed)).nodes
    share = (size + 10 * math.sqrt(size) + 30) / nodes  # ten standard deviations to spare
    found = Nodes.concat((yield _RankedUpTo(min(int(LAST), int(share * 2.0**64)), seed)))
    return found.take(np.argsort(ranks_of(found.keys, seed))[:size])


@dataclass(frozen=True)
class _RankedUpTo(Pass[list[Nodes]]):
    title = "sampling"

    rank: int
    seed: int

    def start(self) -> list[Nodes]:
        return []

    def scan(self, block: Nodes) -> list[Nodes]:
        return [block.take(np.flatnonzero(ranks_of(block.keys, self.seed) <= np.uint64(self.rank)))]

    def merge(self, state: list[Nodes], other: list[Nodes]) -> list[Nodes]:
        state.extend(part for part in other if len(part))
        return state


@kernel
def _top_neighbours(neighbours: Keys, offsets: Array, most: int, rank_salt: np.uint64) -> tuple[Keys, Array]:
    kept, bounds, size = np.empty(len(neighbours), np.uint64), np.zeros(len(offsets), np.int64), 0
    for row in range(len(offsets) - 1):
        start, end, limit = offsets[row], offsets[row + 1], LAST
        if end - start > most:
            limit = np.partition(hash_keys(neighbours[start:end], rank_salt), most - 1)[most - 1]
        for i in range(start, end):
            kept[size] = neighbours[i]
            size += limit == LAST or hash_key(neighbours[i], rank_salt) <= limit
        bounds[row + 1] = size
    return kept[:size], bounds


@dataclass(frozen=True)
class Fetch(Pass[list[Nodes]]):
    """Reads the nodes with these keys, in no particular order."""

    title = "fetching sampled nodes"

    keys: Keys

    @cached_property
    def _table(self) -> KeyTable:
        return KeyTable(self.keys)

    def start(self) -> list[Nodes]:
        return []

    def scan(self, block: Nodes) -> list[Nodes]:
        return [block.take(np.flatnonzero(self._table.find(block.keys) >= 0))]

    def merge(self, state: list[Nodes], other: list[Nodes]) -> list[Nodes]:
        state.extend(part for part in other if len(part))
        return state

    def gathers(self) -> int:
        return len(self._table)


@dataclass(frozen=True)
class CountNodes(Pass[int]):
    title = "counting nodes"

    def start(self) -> int:
        return 0

    def scan(self, block: Nodes) -> int:
        return len(block)

    def merge(self, state: int, other: int) -> int:
        return state + other
