"""The passes that grow balls by a hop, and that find the edges within them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamcc.core.bits import bit
from streamcc.core.blocks import Nodes
from streamcc.core.hashing import LAST, hash_key
from streamcc.core.jit import Array, Keys, kernel
from streamcc.core.oracle import Oracle, Tile
from streamcc.core.passes import Pass

SIZE = 128
"""The most nodes in a ball."""
DRAW_BITS = 57
"""The low bits of a candidate's place in line hold its draw, and the others SIZE − 1 less its links."""


@dataclass(frozen=True)
class BallPass:
    """Base of the passes that hold nodes of some balls."""

    oracle: Oracle
    held: Nodes
    columns: Array
    """A row for each ball: its members' positions among the held nodes, or -1 where they are not needed."""

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        """Held node i stands at `places[bounds[i]:bounds[i + 1]]` of the flattened `columns`."""
        flat = self.columns.ravel()
        places = np.flatnonzero(flat >= 0)
        places = places[np.argsort(flat[places])]
        return np.searchsorted(flat[places], np.arange(len(self.held) + 1)), places


class Candidates(NamedTuple):
    """A row for each ball. Its first `counts` entries hold the SIZE best, and maybe others, in no order."""

    lines: Keys
    keys: Keys
    counts: Array
    bars: Keys
    """No place in line after this one is among the best."""

    def best(self, ball: int) -> tuple[Keys, Array, Keys]:
        """Their keys, links into the ball and draws, from the first in line."""
        order = np.argsort(self.lines[ball, : self.counts[ball]])[:SIZE]
        behind, draws = np.divmod(self.lines[ball, order], np.uint64(1 << DRAW_BITS))
        return self.keys[ball, order], SIZE - 1 - behind.astype(np.int64), draws


@dataclass(frozen=True)
class GrowBalls(BallPass, Pass[Candidates]):
    """Of the nodes that each ball's thinning keeps, finds those with the most links to its held members."""

    title = "sampling neighbourhoods"

    centres: Keys
    salts: Keys
    limits: Keys
    """A ball keeps the nodes whose draw is below its limit."""

    def start(self) -> Candidates:
        balls = len(self.centres)
        lines, keys = np.zeros((2, balls, 2 * SIZE), np.uint64)
        return Candidates(lines, keys, np.zeros(balls, np.int64), np.full(balls, LAST))

    def scan(self, block: Nodes) -> Candidates:
        found, own = self.start(), self.held.find(block.keys)
        for tile in self.oracle.tiles(block, self.held):
            _collect(found, tile, block.keys, own, *self._places, self.centres, self.salts, self.limits)
        return found

    def merge(self, state: Candidates, other: Candidates) -> Candidates:
        _merge(state, other)
        return state


@kernel
def _collect(
    found: Candidates,
    tile: Tile,
    keys: Keys,
    own: Array,
    bounds: Array,
    places: Array,
    centres: Keys,
    salts: Keys,
    limits: Keys,
) -> None:
    links, met = np.zeros(len(centres), np.int64), np.empty(len(centres) + 1, np.int64)
    bars = found.bars
    for row in range(len(tile.bounds) - 1):
        size, key, itself = 0, keys[tile.start + row], own[tile.start + row]
        for i in range(tile.bounds[row], tile.bounds[row + 1]):
            for j in range(bounds[tile.columns[i]], bounds[tile.columns[i] + 1]):
                ball = met[size] = places[j] // SIZE
                size += links[ball] == 0
                links[ball] += 1
        if size and itself >= 0:
            for j in range(bounds[itself], bounds[itself + 1]):
                links[places[j] // SIZE] = 0  # it is a member already
        for i in range(size):
            ball = met[i]
            draw = hash_key(key, salts[ball]) >> np.uint64(64 - DRAW_BITS)
            line = np.uint64(SIZE - 1 - links[ball]) << np.uint64(DRAW_BITS) | draw
            if line < bars[ball] and links[ball] and draw < limits[ball] and key != centres[ball]:
                _offer(found, ball, line, key)
            links[ball] = 0


@kernel
def _merge(found: Candidates, other: Candidates) -> None:
    for ball in range(len(found.counts)):
        for i in range(other.counts[ball]):
            if other.lines[ball, i] < found.bars[ball]:
                _offer(found, ball, other.lines[ball, i], other.keys[ball, i])


@kernel
def _offer(found: Candidates, ball: int, line: np.uint64, key: np.uint64) -> None:
    """The line must be before the ball's bar. Callers test that themselves, as it is rarely so."""
    count = found.counts[ball]
    found.lines[ball, count], found.keys[ball, count], found.counts[ball] = line, key, count + 1
    if count + 1 == 2 * SIZE:
        found.bars[ball], found.counts[ball] = _halve(found.lines[ball], found.keys[ball]), SIZE


@kernel
def _halve(lines: Keys, keys: Keys) -> np.uint64:
    """Move the better half to the front, and return the last of it."""
    bar, size = np.partition(lines, SIZE - 1)[SIZE - 1], 0
    for i in range(len(lines)):
        if lines[i] <= bar:
            lines[size], keys[size] = lines[i], keys[i]
            size += 1
    return bar


@dataclass(frozen=True)
class LinkBalls(BallPass, Pass[Array]):
    """The state has two words for each member of each ball: its neighbours there."""

    title = "linking neighbourhoods"

    def start(self) -> Array:
        return np.zeros((len(self.columns), SIZE, 2), np.uint64)

    def scan(self, block: Nodes) -> Array:
        links, own = self.start(), self.held.find(block.keys)
        rows = np.flatnonzero(own >= 0)
        for tile in self.oracle.tiles(block.take(rows), self.held):
            _link(links, tile, own[rows], self.columns, *self._places)
        return links

    def merge(self, state: Array, other: Array) -> Array:
        state |= other
        return state


@kernel
def _link(links: Array, tile: Tile, own: Array, columns: Array, bounds: Array, places: Array) -> None:
    adjacent_to = np.full(len(bounds), -1)  # the last entry answers for a column of -1
    for row in range(len(tile.bounds) - 1):
        for i in range(tile.bounds[row], tile.bounds[row + 1]):
            adjacent_to[tile.columns[i]] = row
        for j in range(bounds[own[tile.start + row]], bounds[own[tile.start + row] + 1]):
            ball, member = divmod(places[j], SIZE)
            for other in range(SIZE):
                if adjacent_to[columns[ball, other]] == row:
                    links[ball, member, other >> 6] |= bit(other)
