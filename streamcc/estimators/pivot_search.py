"""PrunedPivot in a stream (Algorithm 2 of Liu, Villalobos and Zhang), for many nodes at once.

A search needs only each visited node's k highest-ranked neighbours above it. One pass lists those for all
the nodes where searches are waiting, after which their vectors can go: the lists are just keys. Spare room
carries the vectors of the first listed neighbours, where the searches will go next.
"""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from streamcc.core.blocks import Nodes
from streamcc.core.hashing import LAST, keys_with_ranks, ranks_of
from streamcc.core.jit import Array, Keys, kernel
from streamcc.core.oracle import Oracle, Tile
from streamcc.core.passes import Algorithm, Pass, Together
from streamcc.core.table import KeyTable
from streamcc.estimators.reference import Reference
from streamcc.sketches.samples import Fetch
from streamcc.sketches.smallest import empty_rows, insert, merge_rows

R = TypeVar("R")

_UNHURRIED = 4
"""Most searches end within this many passes. For the rest it pays to list nodes that they may never need."""


class Known(NamedTuple):
    """What searches have learnt so far. Nodes are named by their ranks."""

    settled: Keys
    """The reference set: every node down to some rank."""
    settled_pivot: Array
    settled_calls: Array
    listed: Keys
    """Ascending."""
    lists: Keys
    """For each listed node, its first k neighbours above it, padded with LAST."""


class PivotSearch:
    """Finds pivots while holding at most `room` nodes, in at most `passes` passes in all.

    Later searches reuse what earlier ones listed.
    """

    def __init__(
        self,
        oracle: Oracle,
        k: int,
        seed: int,
        room: int,
        reference: Reference | None,
        rung: int = 0,
        passes: float = math.inf,
    ) -> None:
        self.oracle, self.k, self.seed, self.room = oracle, k, seed, room
        self.passes, self.guessed = passes, 0
        none = np.empty(0, np.uint64)
        self.known = Known(none, np.empty(0, bool), np.empty(0, np.int64), none, none.reshape(0, k))
        if reference is not None:
            pivots = reference.labels[rung] == np.arange(len(reference.nodes))
            self.known = Known(reference.ranks, pivots, reference.calls[rung], *self.known[3:])

    def lending(self, nodes: int, algorithm: Algorithm[R]) -> Algorithm[R]:
        """Run an algorithm in part of the room. In a lockstep, it must come before the searches."""
        self.room -= nodes
        result = yield from algorithm
        self.room += nodes
        return result

    def pivots(self, keys: Keys, reserve: int = 0) -> Algorithm[Keys]:
        """The key of each node's pivot; its own if it is a pivot or its search times out.
        The nodes must be outside the reference set.

        If only `reserve` passes are left, the searches still open take their guess, and count as `guessed`.
        """
        ranks, hand = ranks_of(keys, self.seed), Nodes.none()
        for made in itertools.count():
            pivots, missing = _search(ranks, self.known, self.k, False)
            waiting = missing[:, 0] != LAST
            if not waiting.any() or self.passes <= reserve:
                break
            if made >= _UNHURRIED and self.passes < math.inf:
                others = _search(ranks[waiting], self.known, self.k, True)[1]
                missing = np.stack([missing[waiting], others], axis=2).reshape(len(others), -1)
            # The nodes where searches wait come first, then those that they may need next.
            wanted = keys_with_ranks(KeyTable(missing.T[missing.T != LAST]).keys[: self.room // 2], self.seed)
            self.passes -= 1
            if self.oracle.by_key:
                hand = Nodes.bare(wanted)
            found = hand.find(wanted)
            held, absent = hand.take(found[found >= 0]), wanted[found < 0]
            del hand
            carry = min(self.k, (self.room - len(wanted)) // max(len(held), 1))
            fetched = []
            if self.oracle.by_key:
                lists, hand = yield ListNeighbours(self.oracle, held, self.k, self.seed, 0)
            elif len(held):
                (lists, hand), fetched = yield Together(
                    [ListNeighbours(self.oracle, held, self.k, self.seed, carry), Fetch(absent)]
                )
            else:
                lists, hand, fetched = empty_rows(0, self.k), Nodes.none(), (yield Fetch(absent))
            self._learn(ranks_of(held.keys, self.seed), lists)
            del held
            hand = _distinct(Nodes.concat([hand, *fetched]))
            del fetched
        self.guessed += int(waiting.sum())
        return keys_with_ranks(pivots, self.seed)

    def _learn(self, ranks: Keys, lists: Keys) -> None:
        listed = np.concatenate([self.known.listed, ranks])
        order = np.argsort(listed)
        lists = np.concatenate([self.known.lists, lists])
        self.known = self.known._replace(listed=listed[order], lists=lists[order])


def _distinct(nodes: Nodes) -> Nodes:
    return nodes.take(np.unique(nodes.keys, return_index=True)[1])


@kernel
def _search(ranks: Keys, known: Known, k: int, guess: bool) -> tuple[Keys, Keys]:
    """Run each search as far as the known lists allow. A row of `missing` starts with the node whose list
    the search waits for. It goes on by a `guess` of whether that node is a pivot, to look ahead."""
    pivots = ranks.copy()
    missing = np.full((len(ranks), min(k, 8)), LAST)
    path, tried = np.empty(k + 1, np.int64), np.empty(k + 1, np.int64)
    for query, rank in enumerate(ranks):
        path[0], tried[0] = _position(known.listed, rank), 0
        if path[0] < 0:
            missing[query, 0] = rank
            continue
        depth = calls = gaps = 0
        while depth >= 0 and gaps < missing.shape[1]:
            node = known.lists[path[depth], tried[depth]]
            tried[depth] += 1
            if node == LAST:  # no neighbour above is a pivot, so this node is one and its caller joins it
                node, is_pivot = known.listed[path[depth]], True
                depth -= 1
            else:
                settled, listed = _position(known.settled, node), _position(known.listed, node)
                calls += 1 + (known.settled_calls[settled] if settled >= 0 else 0)
                if calls >= k:
                    break
                is_pivot = settled >= 0 and known.settled_pivot[settled]
                if settled < 0 and listed >= 0:
                    depth += 1
                    path[depth], tried[depth] = listed, 0
                elif settled < 0:
                    missing[query, gaps] = node
                    gaps += 1
                    is_pivot = guess
            if is_pivot:
                if depth == 0:
                    pivots[query] = node
                depth -= 1
    return pivots, missing


@kernel
def _position(ascending: Keys, value: np.uint64) -> int:
    i = int(np.searchsorted(ascending, value))
    return i if i < len(ascending) and ascending[i] == value else -1


class Listing(NamedTuple):
    lists: Keys
    carried: Nodes


@dataclass(frozen=True)
class ListNeighbours(Pass[Listing]):
    """The ranks of each held node's first k neighbours above it, and the first `carry` of those nodes."""

    title = "searching for pivots"

    oracle: Oracle
    held: Nodes
    k: int
    seed: int
    carry: int

    def start(self) -> Listing:
        return Listing(empty_rows(len(self.held), self.k), Nodes.none())

    def scan(self, block: Nodes) -> Listing:
        lists = self.start().lists
        ranks, held_ranks = ranks_of(block.keys, self.seed), ranks_of(self.held.keys, self.seed)
        for tile in self.oracle.tiles(block, self.held):
            _list(lists, tile, ranks, held_ranks)
        return Listing(lists, self._carried(block, self._first(lists)))

    def merge(self, state: Listing, other: Listing) -> Listing:
        merge_rows(state.lists, np.arange(len(self.held)), other.lists)
        first = self._first(state.lists)
        new = self._carried(other.carried, first)
        if not len(new):
            return state
        return Listing(state.lists, Nodes.concat([self._carried(state.carried, first), new]))

    def gathers(self) -> int:
        return self.carry * len(self.held)

    def _first(self, lists: Keys) -> KeyTable:
        first = lists[:, : self.carry]
        return KeyTable(first[first != LAST])

    def _carried(self, nodes: Nodes, first: KeyTable) -> Nodes:
        return nodes.take(np.flatnonzero(first.find(ranks_of(nodes.keys, self.seed)) >= 0))


@kernel
def _list(lists: Keys, tile: Tile, ranks: Keys, held_ranks: Keys) -> None:
    for row in range(len(tile.bounds) - 1):
        rank = ranks[tile.start + row]
        for column in tile.columns[tile.bounds[row] : tile.bounds[row + 1]]:
            if rank < held_ranks[column] and rank < lists[column, -1]:
                insert(lists, column, rank)
