"""Stars by whichever packer suits the graph."""

import numpy as np

from streamcc.bounds.dense_stars import WEDGES, DenseStarPacker, row_bytes
from streamcc.bounds.packing import Packing
from streamcc.bounds.stars import EFFORT, StarPacker
from streamcc.core.anytime import Search
from streamcc.core.graph import Graph
from streamcc.core.jit import kernel

_DENSE_DEGREE = 100
"""With fewer neighbours at the lesser end of a typical edge, regrouping stars is quick enough."""
_ROW_BYTES, _ROW_BYTES_PER_EDGE = 1 << 27, 200
"""The most that rows of bits may take: the larger of the two."""


class BestStars:
    """A dense graph gets a greedy packing, and the slower, better one only if there is time left."""

    def __init__(self, graph: Graph, seed: int, deletion: bool = False, effort: float = EFFORT) -> None:
        self._graph, self._seed, self._deletion, self._effort = graph, seed, deletion, effort
        self._packers: list[DenseStarPacker | StarPacker] = []

    @property
    def value(self) -> int:
        return max((each.value for each in self._packers), default=0)

    def search(self) -> Search:
        graph, work = self._graph, _sweep_work(self._graph)
        dense = work > max(2 * self._effort, _DENSE_DEGREE * graph.edges * self._effort / EFFORT)
        if dense and row_bytes(graph) <= max(_ROW_BYTES, _ROW_BYTES_PER_EDGE * graph.edges):
            self._packers.append(greedy := DenseStarPacker(graph, self._deletion))
            yield from greedy.search()
            if 2 * greedy.value < graph.edges:  # wedges prove at most half the edges
                self._packers.append(greedy := DenseStarPacker(graph, self._deletion, WEDGES))
                yield from greedy.search()
            yield True
        self._packers.append(regrouping := StarPacker(graph, self._seed, self._deletion))
        yield from regrouping.search(self._effort)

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
