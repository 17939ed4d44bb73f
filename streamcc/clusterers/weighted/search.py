"""The multilevel search.

A cycle moves single nodes, contracts groups of them and moves those, and so on up, and then moves nodes again
on the way down. A round heats the best clustering, cools it and runs a cycle. It then searches where the
result differs from the best, and ends with kicks. No round makes the best worse.
"""

import itertools
from collections.abc import Generator, Iterator

import numpy as np

from streamcc.clusterers.weighted.levels import Level, common_pieces, pieces_of, renumbered
from streamcc.clusterers.weighted.moves import ADMIT, ANNEAL, KICK, SETTLE, Moving, improve
from streamcc.core.anytime import SLICE, Search, share_done
from streamcc.core.hashing import generator
from streamcc.core.jit import Array
from streamcc.refinement.moves import VISIT

_HEATS, _COLD = (0.4, 0.25, 0.8, 0.5, 1.6, 0.3, 4.0), 0.1
"""Where the rounds start and stop cooling, in typical weights. Hotter ones rebuild larger clusters."""
_FIRST_SWEEPS, _SLOWING, _MOST_SWEEPS = 8, 1.6, 400
"""The first cooling is quick, since it is always finished. Each later one is slower, and so finds more."""
_CROSSING_HEAT = 0.25
"""Mild, as both clusterings that are crossed are good already."""
_COOLING_PER_KICKS = 3
"""A round's kicks get one part in so many of the work on its cooling and its cycle."""
_CONTRACTING = 3
"""The work of contracting a level, for each of its arcs."""
_FEW_ARCS = 5 * SLICE
"""The coarse levels together may hold so many, or as many as the graph if that is more."""
_LEAST_LEFT = 10
"""Until the search ends, its progress shows one part in so many as still to do."""
_SETTLING = 30
"""The most work on settling a level, for each of its arcs and nodes."""
_LEAST_SHRINKING = 0.95
"""A level that keeps more of its nodes isn't worth its memory."""
_SMALL = 10_000
"""A level with fewer nodes is contracted however little it shrinks."""
_WORK_PER_ENTRY, _MOST_WORK = 3000, 8e7
"""By default: so much for each arc and node, up to about a second's."""
_FIRST_ROUND = 30
"""About the work of the first round for each arc and node. That round is always finished."""


class WeightedSearch:
    def __init__(self, level: Level, labels: Array, typical: float, seed: int) -> None:
        """Nodes whose labels break a constraint start alone. A `typical` weight sets the temperatures."""
        self._typical = typical
        self._level, self._draws, self._work = level, generator(seed, "weighted search"), 0
        self._size = len(level.neighbours) + len(level.sizes)
        self._enough = min(_WORK_PER_ENTRY * self._size, _MOST_WORK)
        self.labels = renumbered(
            Moving.of(level, renumbered(labels.astype(np.int32)), self._draws, ADMIT).labels
        )
        """The best so far. Wherever nothing cheaper is found, they stay as they were given."""

    def search(self) -> Search:
        level, enough = self._level, self._enough
        self._load_kernels()
        yield 0
        self._keep(self._settled(level, self.labels))
        if not len(level.neighbours):
            return
        slowness: float = _FIRST_SWEEPS
        for number, heat in enumerate(itertools.cycle(_HEATS)):
            yield self._share(number > 0 and self._work >= enough)
            sweeps = int(slowness)
            slowness = min(slowness * _SLOWING, _MOST_SWEEPS)
            before = self._work
            cooled = yield from self._annealed(
                level, self.labels, heat, sweeps, 2 * enough if number else np.inf
            )
            self._keep(cooled)
            trial = yield from self._cycle(level, cooled, whole=number == 0)
            self._keep(trial)
            kicks = (self._work - before) // _COOLING_PER_KICKS
            if number:
                self._keep((yield from self._crossed(trial, sweeps, kicks)))
            for labels in self._kicked(level, self.labels, kicks if number else min(kicks, int(enough))):
                self._keep(labels)
                yield self._share()

    def _share(self, finished: bool = False) -> float:
        expected = max(self._enough, _FIRST_ROUND * self._size)
        return 1 if finished else share_done(self._work, max(expected - self._work, expected / _LEAST_LEFT))

    def _annealed(
        self, level: Level, labels: Array, heat: float, sweeps: int, enough: float = np.inf
    ) -> Generator[float, None, Array]:
        moving, size = Moving.of(level, labels, self._draws), len(level.neighbours) + len(labels)
        cooling = np.maximum(np.rint(self._typical * np.geomspace(heat, _COLD, sweeps)), 1)
        for part in np.array_split(cooling, min(sweeps, 1 + sweeps * size // (2 * SLICE))):
            self._work += improve(level, moving, ANNEAL, part, self._draws)
            yield self._share(self._work >= enough)
        return self._settled(level, moving.labels)

    def _kicked(self, level: Level, labels: Array, work: int) -> Iterator[Array]:
        """The labels after each slice of the work."""
        moving, most = Moving.of(level, labels, self._draws), max(SLICE, len(level.neighbours))
        while work > 0 and len(level.neighbours):
            spent = improve(level, moving, KICK, np.array([min(work, most)], float), self._draws)
            self._work, work = self._work + spent, work - spent
            yield moving.labels

    def _crossed(self, trial: Array, sweeps: int, work: int) -> Generator[float, None, Array]:
        """The best labels, improved where the trial differs. What both agree on is contracted."""
        groups = common_pieces(self._level, self.labels, trial)
        coarse, upper = self._level.contracted(groups), np.empty(groups.max() + 1, np.int32)
        upper[groups] = self.labels
        upper = renumbered(upper)
        cooled = yield from self._annealed(coarse, upper, _CROSSING_HEAT, sweeps)
        upper = coarse.improved(upper, cooled)
        for labels in self._kicked(coarse, upper, work):
            upper = labels
            yield self._share()
        return upper[groups]

    def _cycle(
        self, level: Level, labels: Array, whole: bool, held: int = 0
    ) -> Generator[float, None, Array]:
        """Of settled labels. It contracts `whole` clusters, or else pieces of them."""
        yield self._share()
        nodes = len(labels)
        groups = renumbered(labels) if whole else pieces_of(level, labels, self._draws)
        if not whole and groups.max() >= _LEAST_SHRINKING * nodes:
            groups, whole = renumbered(labels), True
        shrinks = groups.max() + 1 < (nodes if nodes < _SMALL else _LEAST_SHRINKING * nodes)
        if not shrinks or held > max(len(self._level.neighbours), _FEW_ARCS):
            return labels
        coarse, upper = level.contracted(groups), np.empty(groups.max() + 1, np.int32)
        self._work += _CONTRACTING * len(level.neighbours)
        upper[groups] = labels
        upper = yield from self._cycle(
            coarse, self._settled(coarse, renumbered(upper)), whole, held + len(coarse.pulls)
        )
        del coarse
        return self._settled(level, upper[groups])

    def _settled(self, level: Level, labels: Array) -> Array:
        moving = Moving.of(level, labels, self._draws)
        most = np.array([_SETTLING * (len(level.neighbours) + VISIT * len(labels))], float)
        self._work += improve(level, moving, SETTLE, most, self._draws)
        return renumbered(moving.labels)

    def _keep(self, labels: Array) -> None:
        self.labels = self._level.improved(self.labels, renumbered(labels))

    def _load_kernels(self) -> None:
        ints, one, bounds = np.empty(0, np.int32), np.zeros(1, np.int32), np.zeros(2, np.int64)
        level = Level(bounds, ints, bounds[:0], np.ones(1, np.int64), 0, bounds, ints, 0)
        level.contracted(pieces_of(level, one, generator(0, "no moves"))).improved(one, one)
        common_pieces(level, one, one)
