"""Balls: small neighbourhoods, in which a node makes about the mistakes that it does in the best clustering.

A ball starts with its centre and at most 32 neighbours. If there are more, all other nodes are thinned at the
same rate, so that a cluster of any size fits. Up to two more hops add the nodes with the most links into it.
Between passes a ball is only keys, so the balls take turns in whatever room the budget has to spare.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamcc.core.blas import one_blas_thread
from streamcc.core.blocks import Nodes
from streamcc.core.budget import SpareRoom, nodes_in
from streamcc.core.hashing import LAST, hash_keys, salt
from streamcc.core.jit import Array, Keys
from streamcc.core.oracle import Oracle
from streamcc.core.passes import Algorithm, Pass, Together
from streamcc.core.table import KeyTable
from streamcc.estimators.ball_passes import SIZE, Candidates, GrowBalls, LinkBalls
from streamcc.sketches.samples import Fetch

NEIGHBOURS = 32
FEWEST_BALLS = 8
"""That give an estimate."""
_SIZE_PER_NEIGHBOUR = 16
"""A centre of low degree needs a smaller ball."""
_SINGLES = (0.4, 1.5)
"""How far nodes with a single link may fill a hop: the second's share of the space, and the third's size over
the second's. Their other edges are unseen, so too many would draw the inner nodes away from the centre."""
_THIRD_HOP_DEGREE = 16
"""A centre with more neighbours has enough around it after two hops."""

_LINKING, _DONE = 3, 4
"""The stages before these count the hops made."""


class Ball(NamedTuple):
    links: Array
    size: int
    salt: np.uint64


def grow_balls(
    oracles: Sequence[Oracle], centres: Sequence[Keys], room: SpareRoom, seed: int
) -> Algorithm[list[list[Ball]]]:
    """For each oracle the balls of its centres, or of the first of them if the passes run out."""
    balls, hand = _Balls(oracles, centres, seed), Nodes.none()
    by_key = oracles[0].by_key
    while True:
        if not by_key:
            with one_blas_thread():
                balls.link_held(hand)
        waiting = np.flatnonzero(balls.stages != _DONE)
        if not len(waiting) or not room.another_pass():
            return balls.finished()
        ready = waiting if by_key else balls.held_in(hand, waiting)
        groups = balls.by_pass(balls.fitting(ready, room.nodes)[0])
        passes: list[Pass[Any]] = [balls.next_pass(group, None if by_key else hand) for group in groups]
        del hand
        if not by_key:
            later = np.setdiff1d(waiting, np.concatenate([waiting[:0], *groups]))
            wanted = balls.fitting(later, room.nodes - nodes_in(passes), shared=True)[1]
            passes.append(Fetch(wanted))
        states = yield Together(passes)
        hand = Nodes.none() if by_key else Nodes.concat(states.pop())
        for group, state in zip(groups, states, strict=True):
            balls.advance(group, state)
        del passes, states


class _Balls:
    """In the order of their turns: a few balls of each oracle, then the next few of each, and so on."""

    def __init__(self, oracles: Sequence[Oracle], centres: Sequence[Keys], seed: int) -> None:
        numbers = np.concatenate([np.arange(len(each), dtype=np.uint64) for each in centres])
        turns = np.argsort(numbers // FEWEST_BALLS, kind="stable")
        self.oracles, self.rungs = oracles, np.repeat(np.arange(len(oracles)), list(map(len, centres)))[turns]
        self.members = np.zeros((len(turns), SIZE), np.uint64)
        self.members[:, 0] = np.concatenate(centres)[turns]
        self.salts, self.limits = hash_keys(numbers[turns], salt(seed, "balls")), np.full(len(turns), LAST)
        self.sizes, self.degrees = np.ones(len(turns), np.int64), np.zeros(len(turns), np.int64)
        self.stages = np.zeros(len(turns), np.int64)
        self.links = np.zeros((len(turns), SIZE, 2), np.uint64)

    def finished(self) -> list[list[Ball]]:
        """Small balls finish sooner, so those after an unfinished one would not be a fair sample."""
        done = np.logical_and.accumulate(self.stages == _DONE)
        return [
            [
                Ball(self.links[i], self.sizes[i], self.salts[i])
                for i in np.flatnonzero(done & (self.rungs == rung))
            ]
            for rung in range(len(self.oracles))
        ]

    def held_in(self, hand: Nodes, balls: Array) -> Array:
        return balls[~(self._needed(balls) & (self._columns(balls, hand) < 0)).any(axis=1)]

    def fitting(self, balls: Array, room: int, shared: bool = False) -> tuple[Array, Keys]:
        """The first of the balls whose next steps hold at most `room` nodes together, and those nodes.
        Unless they are `shared`, a node counts once for each pass that holds it."""
        needed = self._needed(balls)
        counts, keys = needed.sum(axis=1), self.members[balls][needed]
        if not shared:
            keys = hash_keys(keys, np.uint64(0)) + np.repeat(self._pass_of(balls), counts).astype(np.uint64)
        table = KeyTable()
        totals = np.maximum.accumulate(table.add(keys))[np.cumsum(counts) - 1] + 1
        count = int(np.searchsorted(totals, room, "right"))
        return balls[:count], table.keys[: totals[count - 1] if count else 0]

    def by_pass(self, balls: Array) -> list[Array]:
        numbers = self._pass_of(balls)
        return [balls[numbers == each] for each in np.unique(numbers)]

    def next_pass(self, balls: Array, hand: Nodes | None) -> GrowBalls | LinkBalls:
        """For balls of one group of `by_pass`. Without a hand, the oracle must compare by key."""
        keys = KeyTable(self.members[balls][self._needed(balls)]).keys
        held = Nodes.bare(keys) if hand is None else hand.with_keys(keys)
        fields = self.oracles[self.rungs[balls[0]]], held, self._columns(balls, held)
        if self.stages[balls[0]] == _LINKING:
            return LinkBalls(*fields)
        return GrowBalls(*fields, self.members[balls, 0], self.salts[balls], self.limits[balls])

    def link_held(self, hand: Nodes) -> None:
        """Vectors that are in hand need no pass to be compared with each other."""
        for ball in self.held_in(hand, np.flatnonzero(self.stages == _LINKING))[:, None]:
            linking = self.next_pass(ball, hand)
            self.advance(ball, linking.scan(linking.held))

    def advance(self, balls: Array, state: Candidates | Array) -> None:
        if isinstance(state, Candidates):
            for row, ball in enumerate(balls):
                self._hop(ball, *state.best(row))
        else:
            self.links[balls], self.stages[balls] = state, _DONE

    def _hop(self, ball: int, keys: Keys, links: Array, draws: Keys) -> None:
        stage, size = int(self.stages[ball]), int(self.sizes[ball])
        if stage == 0:
            self.degrees[ball] = min(len(keys), NEIGHBOURS)
            self.limits[ball] = draws[NEIGHBOURS] if len(keys) > NEIGHBOURS else LAST
        degree = int(self.degrees[ball])
        space, added = min(SIZE, _SIZE_PER_NEIGHBOUR * (degree + 1)) - size, degree
        if stage > 0:
            singles = int(_SINGLES[stage - 1] * (space if stage == 1 else size - degree - 1))
            added = min(len(keys), space, max(int(np.count_nonzero(links > 1)), singles))
        if stage == 2 and added == len(keys) >= max(degree, 4):
            # Along a chain, a ball of one fixed length would always put its centre at one place in a cluster.
            added = int(self.salts[ball]) % (added + 1)
        self.members[ball, size : size + added], self.sizes[ball] = keys[:added], size + added
        grown = not added or (stage == 1 and (added == space or degree > _THIRD_HOP_DEGREE))
        self.stages[ball] = _LINKING if grown else stage + 1

    def _pass_of(self, balls: Array) -> Array:
        return 2 * self.rungs[balls] + (self.stages[balls] == _LINKING)

    def _needed(self, balls: Array) -> Array:
        """Which members the next step holds. Later hops can find no more neighbours of the centre."""
        needed = np.arange(SIZE) < self.sizes[balls, None]
        needed[:, 0] = self.stages[balls] % _LINKING == 0
        return needed

    def _columns(self, balls: Array, held: Nodes) -> Array:
        needed, columns = self._needed(balls), np.full((len(balls), SIZE), -1, np.int32)
        columns[needed] = held.find(self.members[balls][needed])
        return columns
