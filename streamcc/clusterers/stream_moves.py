"""Node moves over an edge stream, in a fixed number of words a node.

A pass counts each node's neighbours in its own cluster and in a few candidate clusters, and samples some of
its other neighbours, whose clusters are the next candidates. Counts and samples are sums, so deletions
cancel.

A node's score in a cluster is its neighbours there less its non-neighbours there, and a move lowers the cost
by the score that it gains. Between passes the nodes move one at a time, though without the edges. Each node
that has since entered or left a cluster has changed the scores there by one, up or down, and a node moves
only if it loses nothing at the worst. So the cost never rises, and moves can't undo each other.
"""

import itertools
import time
from dataclasses import dataclass, replace

import numpy as np

from streamcc.core.anytime import interruptible
from streamcc.core.blocks import Edges
from streamcc.core.hashing import below, generator, hash_pair, salt, shuffled
from streamcc.core.jit import Array, Keys, kernel
from streamcc.core.partition import CensusPass, Partition, counted
from streamcc.core.passes import Algorithm, Pass
from streamcc.core.prefetch import prefetch

PASSES = 40
"""The most that are made without a time limit."""
_PATIENCE = 8
"""Without a time limit, this many passes that gain nothing are the last."""
_CLUSTERS = 8
"""Counted for each node: its own, then the candidates."""
_KEPT = 3
"""The best candidates stay for the next pass."""
_SAMPLES = 8
_COUNT = 2**32 - 1
"""A tally's low half counts neighbours. Its high half sums their numbers, and so names a lone one."""


def stream_moves(partition: Partition, seed: int, time_limit: float | None = None) -> Algorithm[Partition]:
    """A partition that costs no more, with its cost counted. A time limit is in seconds from the first pass,
    and takes the place of the limit on passes."""
    census = partition.census
    clusters = np.full((len(census.keys), _CLUSTERS), -1, np.int32)
    clusters[:, 0] = partition.labels
    others = census.degrees - (0 if partition.inside is None else partition.inside)
    draws = generator(seed, "stream moves")
    costs: list[int] = []
    _load_kernels(clusters[:0], others[:0], census.degrees[:0])
    started = time.perf_counter()
    with interruptible():
        for done in itertools.count():
            if time_limit is None:
                if done == PASSES - 1 or (done > _PATIENCE and costs[-1] == costs[-1 - _PATIENCE]):
                    break
            elif (time.perf_counter() - started) * (done + 2) >= time_limit * max(done, 1):
                break  # there is no time for this pass and the last count
            tallies = yield Tally(census.keys, clusters, others, salt(seed, f"stream moves {done}"))
            partition = replace(
                partition, labels=clusters[:, 0].astype(np.int64), inside=tallies[:, 0] & _COUNT
            )
            costs.append(partition.cost)
            if costs[-1] <= 0:
                break
            labels = _moved(clusters, tallies, draws)
            clusters, others = _next_candidates(clusters, tallies, labels, census.degrees)
            del tallies
        if not costs and partition.inside is not None:
            return partition
        return (yield from counted(replace(partition, labels=clusters[:, 0].astype(np.int64))))[0]
    return partition if partition.inside is None else partition.with_inside(partition.inside)


def _load_kernels(clusters: Array, others: Array, degrees: Array) -> None:
    """A round without nodes, so that compiling is not taken for the pace of a pass."""
    none = np.empty(0, np.uint64)
    tally = Tally(none, clusters, others, np.uint64(0))
    tallies = tally.update(tally.start(), tally.scan(Edges(none, none)))
    _next_candidates(clusters, tallies, _moved(clusters, tallies, generator(0, "no moves")), degrees)


@dataclass(frozen=True)
class Tally(CensusPass, Pass[Array]):
    """The state has a row for each node: a tally for each of its `clusters`, and then its samples."""

    title = "moving nodes"

    clusters: Array
    """Padded with -1."""
    others: Array
    """About how many of each node's neighbours are in none of them."""
    salt: np.uint64

    def start(self) -> Array:
        return np.zeros((len(self.keys), _CLUSTERS + _SAMPLES), np.int64)

    def scan(self, block: Edges) -> tuple[Array, Array]:
        return _entries(self.clusters, self.others, self.salt, *self.numbered(block))

    def update(self, state: Array, scanned: tuple[Array, Array]) -> Array:
        _add(state.reshape(-1), *scanned)
        return state

    def merge(self, state: Array, other: Array) -> Array:
        state += other
        return state


@kernel
def _entries(
    clusters: Array, others: Array, salt: np.uint64, u: Array, v: Array, deltas: Array
) -> tuple[Array, Array]:
    """The tallies that these edges change, and by how much."""
    places, amounts = np.empty(2 * len(u), np.int64), np.empty(2 * len(u), np.int64)
    size = 0
    for i in range(len(u)):
        ahead = min(i + 8, len(u) - 1)
        prefetch(clusters, np.int64(u[ahead]) * _CLUSTERS)
        prefetch(clusters, np.int64(v[ahead]) * _CLUSTERS)
        for node, other in ((u[i], v[i]), (v[i], u[i])):
            column, label = -1, clusters[other, 0]
            for j in range(_CLUSTERS):
                column = j if clusters[node, j] == label else column
            if column < 0:  # one neighbour a bucket leaves the most of them alone in theirs
                draw = np.int64(hash_pair(np.uint64(node), np.uint64(other), salt) >> np.uint64(33))
                column = _CLUSTERS + int((draw * max(others[node], _SAMPLES)) >> 31)
            places[size] = np.int64(node) * (_CLUSTERS + _SAMPLES) + column
            amounts[size] = deltas[i] * ((np.int64(other) << 32) + 1)
            size += column < _CLUSTERS + _SAMPLES
    return places[:size], amounts[:size]


@kernel
def _add(tallies: Array, places: Array, amounts: Array) -> None:
    for i in range(len(places)):
        tallies[places[i]] += amounts[i]


@kernel
def _sizes(labels: Array) -> Array:
    sizes = np.zeros(len(labels), np.int32)
    for label in labels:
        sizes[label] += 1
    return sizes


@kernel
def _moved(clusters: Array, tallies: Array, draws: Keys) -> Array:
    """The labels after each node has had its turn. Moves that gain go first, as ties would block them."""
    labels = clusters[:, 0].copy()
    sizes = _sizes(labels)
    unused = list(np.flatnonzero(sizes == 0))
    changes = np.zeros(len(labels), np.int32)
    gains = np.empty(len(labels), np.int64)
    for node in range(len(labels)):
        gains[node] = _best_move(clusters, tallies, sizes, changes, node, draws)[0]
    movers = np.flatnonzero(gains >= 0)
    movers = movers[shuffled(draws, np.empty(len(movers), np.int64))]
    for node in movers[np.argsort(-gains[movers], kind="mergesort")]:
        gain, target = _best_move(clusters, tallies, sizes, changes, node, draws)
        if gain < 0 or (target < 0 and (sizes[labels[node]] == 1 or not unused)):
            continue
        if gain > 0 or below(draws, 4):
            changes[labels[node]] += 1
            labels[node] = target if target >= 0 else unused.pop()
            changes[labels[node]] += 1
    return labels


@kernel
def _best_move(
    clusters: Array, tallies: Array, sizes: Array, changes: Array, node: int, draws: Keys
) -> tuple[int, int]:
    """The most that the node is sure to gain, and in which cluster: -1 is a new one. Ties are drawn."""
    best, target, ties = 0, -1, 0
    for j in range(1, _CLUSTERS):
        label = clusters[node, j]
        if label < 0:
            break
        score = 2 * (tallies[node, j] & _COUNT) - sizes[label] - changes[label]
        if score >= best:
            ties = ties + 1 if score == best else 1
            if below(draws, ties) == 0:
                best, target = score, label
    own = clusters[node, 0]
    return best - (2 * (tallies[node, 0] & _COUNT) - (sizes[own] - 1) + changes[own]), target


@kernel
def _next_candidates(clusters: Array, tallies: Array, labels: Array, degrees: Array) -> tuple[Array, Array]:
    """The `clusters` and `others` of the next pass."""
    before, sizes = _sizes(clusters[:, 0]), _sizes(labels)
    chosen, others = np.full(clusters.shape, -1, np.int32), degrees.copy()
    scores = np.empty(_CLUSTERS, np.int64)
    for node in range(len(labels)):
        chosen[node, 0], filled = labels[node], 1
        for j in range(_CLUSTERS):
            label, count = clusters[node, j], tallies[node, j] & _COUNT
            scores[j] = -_COUNT
            if label == labels[node]:
                others[node] -= count
            elif label >= 0 and count and sizes[label]:
                scores[j] = 2 * count - before[label]
        for _ in range(_KEPT):
            j = int(np.argmax(scores))
            if scores[j] < -1:
                break
            chosen[node, filled], scores[j] = clusters[node, j], -_COUNT
            others[node] -= tallies[node, j] & _COUNT
            filled += 1
        for j in range(_CLUSTERS, _CLUSTERS + _SAMPLES):
            other = tallies[node, j] >> 32
            if filled < _CLUSTERS and tallies[node, j] & _COUNT == 1 and 0 <= other < len(labels):
                label = labels[other]
                useful = sizes[label] <= 2 * degrees[node]
                for k in range(filled):
                    useful &= chosen[node, k] != label
                if useful:
                    chosen[node, filled] = label
                    filled += 1
    return chosen, others
