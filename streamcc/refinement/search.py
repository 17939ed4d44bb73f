"""The rounds of the search. Work is counted in neighbours looked at, and an entry is an arc or a node.

Annealed node moves settle the many small decisions. Kicks merge and split clusters, which node moves can't
do when clusters are large. Rounds of the two alternate, and no round makes the clustering worse.
"""

import itertools

import numpy as np

from streamcc.core.anytime import SLICE, Search, share_done
from streamcc.core.graph import Graph
from streamcc.core.hashing import generator
from streamcc.core.jit import Array
from streamcc.core.partition import cost_of
from streamcc.refinement.combine import cheaper_parts
from streamcc.refinement.kicks import kick
from streamcc.refinement.moves import Clusters, sweep

_HEATS = (0.7, 0.45, 1.5, 0.7, 0.45, 4.0)
"""Where the rounds start cooling from, in mistakes. Hotter ones rebuild larger clusters."""
_COLD = 0.15
"""Where they stop: below this, only the best moves are drawn."""
_SWEEPS = range(20, 201, 10)
"""In the cooling of each round, with the last for all later ones. A slower cooling finds more."""
_COLD_START, _COLD_END = 3, 2
"""Sweeps without heat: to give a good clustering at once, and to end each cooling at a local optimum."""
_BASE_WORK, _WORK_PER_ENTRY, _MOST_WORK = 1.5e7, 150, 6e7
"""By default. It stops growing with the graph, since the first round is finished in any case."""
_MOST_PER_ENTRY = 3000
"""So that a tiny graph is done at once."""
_KICKS_PER_ENTRY, _MOST_KICKS = 100, 4e7
"""The work on kicks in the first round."""
_KICK_FACTORS = (1, 2, 3, 4)
"""Of that work in each round, which grows with the cooling's, with the last for all later ones."""


class Refiner:
    """With `deletion`, the labels must be cliques, and they stay cliques."""

    def __init__(self, graph: Graph, labels: Array, seed: int, deletion: bool = False) -> None:
        self.graph, self.deletion = graph, deletion
        self._start = self._best = labels.astype(np.int32)
        self._trial = self._start
        self._draws = generator(seed, "refinement")
        self.cost = cost_of(graph, self._best)
        """Of the best clustering so far, as of the last finished step."""

    def labels(self) -> Array:
        """Wherever the search has found nothing cheaper, the clusters that it started from."""
        return cheaper_parts(self.graph, cheaper_parts(self.graph, self._trial, self._best), self._start)

    def search(self, effort: float | None = None) -> Search:
        """With an `effort`, it has done enough after one cooling and that much work in all."""
        size = len(self.graph.neighbours) + self.graph.nodes
        usual = min(_BASE_WORK + _WORK_PER_ENTRY * size, _MOST_WORK)
        work, default = 0, min(_MOST_PER_ENTRY * size, effort or usual)
        idle = Clusters.of(cheaper_parts(self.graph, self._best, self._best))  # only to load the kernels
        kick(self.graph, idle, 0, self.deletion, self._draws)
        del idle
        for number, heat in enumerate(itertools.cycle(_HEATS)):
            if not self.cost:
                return
            cooling = np.geomspace(heat, _COLD, _SWEEPS[: number + 1][-1])
            temperatures = np.pad(cooling, (0 if number else _COLD_START, _COLD_END))
            clusters = Clusters.of(self._best.copy())
            self._trial = clusters.labels
            left = min(_KICKS_PER_ENTRY * size, _MOST_KICKS) * _KICK_FACTORS[: number + 1][-1]
            parts = np.array_split(
                temperatures, min(len(temperatures), 1 + len(temperatures) * size // SLICE)
            )
            for done, part in enumerate(parts, 1):
                work += (spent := sweep(self.graph, clusters, part, self.deletion, self._draws))
                # The first round is always finished, and with an effort so is every cooling.
                owed = spent * (len(parts) - done) + (effort or left)
                yield share_done(work, max(default - work, owed if effort or not number else 0))
            clusters = Clusters.of(cheaper_parts(self.graph, self._best, clusters.labels))
            self._best = self._trial = clusters.labels
            self.cost = cost_of(self.graph, self._best)
            while left > 0 and self.cost:  # a kick needs an edge, and without any the cost is 0 by now
                saved, spent = kick(
                    self.graph, clusters, int(min(left, SLICE, effort or SLICE)), self.deletion, self._draws
                )
                self.cost -= saved
                left, work = left - spent, work + spent
                yield share_done(work, max(default - work, 0 if effort or number else left))
