"""Single-pass Pivot on each node's k top-ranked neighbours.

Chakrabarty and Makarychev, "Single-Pass Pivot Algorithm for Correlation Clustering. Keep it simple!", as
stated in Algorithms 7 and 8 of "Learning-Augmented Streaming Algorithms for Correlation Clustering".
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamcc.core.arrays import roomy
from streamcc.core.blocks import Edges
from streamcc.core.census import Census, Roll, not_clean
from streamcc.core.errors import InputError
from streamcc.core.hashing import LAST, ranks_of
from streamcc.core.jit import Array, Keys, kernel
from streamcc.core.partition import Partition
from streamcc.core.passes import Algorithm, Pass
from streamcc.core.prefetch import prefetch
from streamcc.core.table import KeyTable
from streamcc.sketches.smallest import empty_rows, insert, merge_rows, repeating


def cm(seed: int, k: int = 15) -> Algorithm[Partition]:
    census, queues = (yield TopNeighbours(k, seed)).finish()
    return Partition(census, cluster_queues(ranks_of(census.keys, seed), queues))


class Queues(NamedTuple):
    roll: Roll
    ranks: Keys
    """For each node of the roll, those of its k top-ranked neighbours."""
    limits: Keys
    """The last column of `ranks`, apart, so that it stays in the cache."""

    def finish(self) -> tuple[Census, Keys]:
        census, numbers = self.roll.census()
        queues = self.ranks[numbers]
        if (twice := repeating(queues)).any():
            raise not_clean(f"an edge of node {census.ids[int(twice.argmax())].as_py()!r} is listed twice")
        return census, queues


@dataclass(frozen=True)
class TopNeighbours(Pass[Queues]):
    title = "keeping top-ranked neighbours"

    k: int
    seed: int

    def start(self) -> Queues:
        return Queues(Roll(), empty_rows(0, self.k), np.empty(0, np.uint64))

    def scan(self, block: Edges) -> tuple[Edges, Keys, Keys]:
        if block.deletes:
            raise InputError(
                "the stream deletes edges, which cm can't follow in one pass: "
                "use --method cklpu, or run without --assume-clean"
            )
        return block, ranks_of(block.u, self.seed), ranks_of(block.v, self.seed)

    def update(self, state: Queues, scanned: tuple[Edges, Keys, Keys]) -> Queues:
        block, u_ranks, v_ranks = scanned
        u, v = (end.view(np.uint32) for end in state.roll.add(block))  # unsigned indexes are faster
        queues, limits = (roomy(each, len(state.roll), LAST) for each in (state.ranks, state.limits))
        _offer(queues, limits, u, v, v_ranks)
        _offer(queues, limits, v, u, u_ranks)
        return Queues(state.roll, queues, limits)

    def merge(self, state: Queues, other: Queues) -> Queues:
        numbers = state.roll.merge(other.roll)
        queues = roomy(state.ranks, len(state.roll), LAST)
        merge_rows(queues, numbers, other.ranks)
        return Queues(state.roll, queues, queues[:, -1].copy())


@kernel
def _offer(queues: Keys, limits: Keys, nodes: Array, others: Array, ranks: Keys) -> None:
    """Few ranks enter a queue. Pick those out first, without branches, and fetch their queues early."""
    picked, count, k = np.empty(len(nodes), np.uint32), 0, queues.shape[1]
    for i in range(len(nodes)):
        picked[np.uint32(count)] = i
        count += (ranks[i] < limits[nodes[i]]) & (nodes[i] != others[i])
    for j in range(count):
        ahead = nodes[picked[min(j + 8, count - 1)]] * k
        prefetch(queues, ahead)
        prefetch(queues, ahead + k // 2)
        prefetch(queues, ahead + k - 1)
        node, rank = nodes[picked[j]], ranks[picked[j]]
        if rank < limits[node]:
            insert(queues, node, rank)
            limits[node] = queues[node, k - 1]


def cluster_queues(ranks: Keys, queues: Keys) -> Array:
    """Algorithm 8. The queues leave out each node itself, which is in the paper's if it outranks the last."""
    members = KeyTable(ranks).find(queues.ravel()).reshape(queues.shape)
    return _cluster(np.argsort(ranks), members, ranks < queues[:, -1])


@kernel
def _cluster(order: Array, queues: Array, in_own_queue: Array) -> Array:
    labels = np.arange(len(order))
    is_pivot = np.zeros(len(order), np.bool_)
    for node in order:
        for other in queues[node]:
            if other >= 0 and is_pivot[other]:
                labels[node] = other
                break
        is_pivot[node] = labels[node] == node and in_own_queue[node]
    return labels
