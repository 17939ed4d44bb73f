"""Stars by whichever packer suits the graph.

For n linked nodes, the dense packer's rows of bits take up to n² / 4 bytes outside the memory limit.
"""

import numpy as np

from streamcc.bounds.dense_stars import PLANS, DenseStarPacker, row_bytes
from streamcc.bounds.packing import Packing
from streamcc.bounds.stars import EFFORT, StarPacker
from streamcc.core.anytime import Search
from streamcc.core.graph import Graph
from streamcc.core.jit import kernel

_DENSE_DEGREE = 100
"""With fewer neighbours at the lesser end of a typical edge, regrouping stars is quick enough."""
_ROW_BYTES, _ROW_BYTES_PER_EDGE = 1 << 27, 200
"""The most that rows of bits may take: the larger of the two."""
_QUICK_EDGES = 2_000_000
"""A graph with more is packed a second time only if the first packing is poor, or if there is time left."""
_FIRST_SHARE = 0.7
"""Of the progress still to show, for each greedy packing, since it is not known how many will follow."""


class BestStars:
    """A dense graph gets greedy packings. If regrouping it is slow, that is done only with time left."""

    def __init__(self, graph: Graph, seed: int, deletion: bool = False, effort: float = EFFORT) -> None:
        self._graph, self._seed, self._deletion, self._effort = graph, seed, deletion, effort
        self._packers: list[DenseStarPacker | StarPacker] = []

    @property
    def value(self) -> int:
        return max((each.value for each in self._packers), default=0)

    def search(self) -> Search:
        graph, work = self._graph, _sweep_work(self._graph)
        slow = work > max(2 * self._effort, _DENSE_DEGREE * graph.edges * self._effort / EFFORT)
        dense = slow or work > _DENSE_DEGREE * graph.edges
        if dense and row_bytes(graph) <= max(_ROW_BYTES, _ROW_BYTES_PER_EDGE * graph.edges):
            yield from (share * slow for share in self._greedy())
        self._packers.append(regrouping := StarPacker(graph, self._seed, self._deletion))
        yield from regrouping.search(self._effort)

    def _greedy(self) -> Search:
        """Ever smaller stars, for as long as they prove more, or less than wedges alone might."""
        graph, start = self._graph, 0.0
        for rounds in PLANS:
            before = self.value
            self._packers = sorted(self._packers, key=lambda each: each.value)[-1:]
            self._packers.append(greedy := DenseStarPacker(graph, rounds, self._deletion))
            for share in greedy.search():
                yield start + (1 - start) * _FIRST_SHARE * share
            start += (1 - start) * _FIRST_SHARE
            if 2 * self.value >= graph.edges:
                if self.value == before:
                    break
                if graph.edges > _QUICK_EDGES:
                    yield (start := 1)
        yield 1

    def packing(self) -> Packing:
        return max(self._packers, key=lambda each: each.value).packing()


@kernel
def _sweep_work(graph: Graph) -> int:
    """About that of `StarPacker`, which looks through the list of each edge's lesser end."""
    _, bounds, neighbours = graph
    degrees, work = np.diff(bounds), 0
    for node in range(len(degrees)):
        for i in range(bounds[node], bounds[node + 1]):
            work += min(degrees[node], degrees[neighbours[i]])
    return work // 2
