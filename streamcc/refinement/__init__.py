"""Local search that lowers the cost of any clustering.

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

_COLD = 0.15
_HEATS = (0.7, 0.45, 1.5, 0.7, 0.45, 4.0)
"""Where the rounds start cooling from, in mistakes. Hotter ones rebuild larger clusters."""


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
        work, default = 0, min(3000 * size, effort or min(1.5e7 + 150 * size, 6e7))
        idle = Clusters.of(cheaper_parts(self.graph, self._best, self._best))  # only to load the kernels
        kick(self.graph, idle, 0, self.deletion, self._draws)
        del idle
        for number, heat in enumerate(itertools.cycle(_HEATS)):
            if not self.cost:
                return
            # A cold start gives a good clustering at once. Later rounds cool more and more slowly.
            cooling = np.geomspace(heat, _COLD, 20 + 10 * min(number, 18))
            temperatures = np.r_[[0.0] * 3 * (number == 0), cooling, 0, 0]
            clusters = Clusters.of(self._best.copy())
            self._trial = clusters.labels
            left = min(100 * size, 4e7) * (1 + min(number, 3))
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
