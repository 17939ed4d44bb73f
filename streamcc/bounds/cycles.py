"""Packing conflicted cycles: a lower bound for weighted pairs.

Take a path of positive pairs whose two ends are a negative pair. Any clustering splits one of the first or
joins the last. So if cycles take amounts that add up to at most each pair's weight, their sum is a lower
bound. Short cycles go first, as they use up the least. An unlisted pair weighs its cost, and a decided one
without limit.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamcc.core.anytime import SLICE, Search
from streamcc.core.constraints import NumberedConstraints
from streamcc.core.jit import Array, kernel
from streamcc.core.weights import NEVER, WeightedGraph, with_decided

_LENGTHS = (2, 3, 4, 5, 8, 1 << 30)
"""Of the paths in each round."""
_UNLISTED_LENGTHS = (2, 4)
"""Those that get a second round, for unlisted pairs. Such pairs are too many to try at every length."""
_NEAR, _SPARE_PAIRS = 64, 16
"""The work on a node's unlisted pairs: so much for each of its listed ones, and for some more."""
_VISIT = 4
"""The work of turning to a node, in arcs."""
_FARTHEST = 20_000
"""The work on one search for a path."""
_WORK, _WORK_PER_ARC = 4e8, 40
"""By default, in arcs looked at."""


class Cycles(NamedTuple):
    """Cycle i takes `amounts[i]` from the path `nodes[bounds[i]:bounds[i + 1]]` and the pair of its ends."""

    amounts: Array
    bounds: Array
    nodes: Array


class _Residual(NamedTuple):
    bounds: Array
    neighbours: Array
    weights: Array
    left: Array
    """Of each arc's weight, with its sign."""
    reverse: Array
    values: Array
    unlisted: int


class _PathSpace(NamedTuple):
    seen: Array
    """The search that last reached each node. The last entry counts the searches."""
    arcs: Array
    """By which it was reached."""
    queues: Array
    marks: Array
    """For each node: the source that last marked it, and what their pair has left."""


class CyclePacker:
    def __init__(
        self, graph: WeightedGraph, constraints: NumberedConstraints, recorded: bool = False
    ) -> None:
        pairs, weights, forced = _decided(graph, constraints)
        graph = with_decided(graph, pairs, weights)
        lists = graph.bounds, graph.neighbours, graph.weights, graph.weights.copy()
        reverse = _reverse(graph.bounds, graph.neighbours)
        self._residual = _Residual(*lists, reverse, constraints.values, graph.unlisted)
        # A pair that is decided against its weight is a cycle by itself.
        self._records = [np.c_[pairs, -forced][forced > 0].ravel()] if recorded else None
        self.value = int(forced.sum())

    def search(self) -> Search:
        residual, work = self._residual, 0
        nodes, enough = len(residual.values), _WORK + _WORK_PER_ARC * len(residual.left)
        scratch = _PathSpace(
            np.zeros(nodes + 1, np.int64),
            np.empty(nodes, np.int32),
            np.empty((2, nodes), np.int32),
            np.zeros((nodes, 2), np.int64),
        )
        # A node with few positive pairs has few ways out, so it chooses first.
        order, record = np.argsort(np.diff(residual.bounds), kind="stable"), self._records is not None
        _pack(residual, scratch, order[:0], 0, 2, False, record)
        yield 0
        rounds = list(self._rounds())
        for number, (length, unlisted) in enumerate(rounds):
            done, scratch.marks[:, 0] = 0, -1
            while done < nodes:
                value, done, spent, found = _pack(residual, scratch, order, done, length, unlisted, record)
                self.value, work = self.value + value, work + spent
                if self._records is not None:
                    self._records.append(found)
                yield max(work / (enough + 1), (number + done / nodes) / len(rounds))

    def cycles(self) -> Cycles:
        """If they were `recorded`."""
        flat = np.concatenate([np.empty(0, np.int64), *(self._records or ())])
        ends = np.flatnonzero(flat < 0)  # a path is followed by its amount, negated
        return Cycles(-flat[ends], np.r_[0, ends - np.arange(len(ends))], flat[flat >= 0])

    def _rounds(self) -> Iterator[tuple[int, bool]]:
        for length in _LENGTHS:
            yield length, False
            if length in _UNLISTED_LENGTHS and (self._residual.unlisted or self._residual.values.max() >= 0):
                yield length, True


def _decided(graph: WeightedGraph, constraints: NumberedConstraints) -> tuple[Array, Array, Array]:
    """The pairs that constraints decide, the weights that say so, and what that alone costs for each."""
    must, apart, values = constraints
    if not (len(must) or len(apart) or values.max() >= 0):
        return must, np.empty(0, np.int64), np.empty(0, np.int64)
    nodes, v = np.int64(len(values)), graph.neighbours
    u = np.repeat(np.arange(nodes, dtype=np.int32), np.diff(graph.bounds))
    alike = (u < v) & (values[u] >= 0) & (values[u] == values[v])
    must, apart = must[must[:, 0] != must[:, 1]], np.unique(np.r_[apart, np.c_[u[alike], v[alike]]], axis=0)
    pairs, signs = np.r_[must, apart], np.repeat([-1, 1], [len(must), len(apart)])
    listed, wanted = np.r_[u * nodes + v, nodes**2], pairs[:, 0] * nodes + pairs[:, 1]
    places = np.searchsorted(listed, wanted)
    own = np.where(listed[places] == wanted, np.r_[graph.weights, 0][places], -graph.unlisted)
    return pairs, signs * NEVER, np.maximum(signs * own, 0)


@kernel
def _reverse(bounds: Array, neighbours: Array) -> Array:
    ends, reverse = bounds[:-1].copy(), np.empty(len(neighbours), np.int32)
    for i, other in enumerate(neighbours):
        reverse[i] = ends[other]
        ends[other] += 1
    return reverse


@kernel
def _pack(
    residual: _Residual,
    scratch: _PathSpace,
    order: Array,
    done: int,
    length: int,
    unlisted: bool,
    record: bool,
) -> tuple[int, int, int, Array]:
    """Close cycles at the nodes from `order[done]` on, by their listed or their unlisted pairs."""
    bounds, neighbours, weights, left, reverse, values, cost = residual
    seen, arcs, queues, marks = scratch
    path, found, work = (
        np.empty(len(arcs) + 1, np.int32),
        [np.int64(0) for _ in range(0)],
        np.zeros(1, np.int64),
    )

    def trace(node: int, source: int, size: int) -> int:
        """Append the arcs from a reached node back to its source."""
        while node != source:
            path[size] = reverse[arcs[node]]
            node = neighbours[path[size]]
            size += 1
        return size

    def take(size: int, most: int) -> int:
        for i in range(size):
            most = min(most, left[path[i]])
        for i in range(size * (most > 0)):
            left[path[i]] -= most
            left[reverse[path[i]]] -= most
            if record:
                found.append(np.int64(neighbours[reverse[path[i]]]))
        if record and most > 0:
            found.append(np.int64(neighbours[path[size - 1]]))
            found.append(np.int64(-most))
        return max(most, 0)

    def connect(u: int, v: int) -> int:
        """The length of a shortest path from u to v, or 0. The end with the smaller frontier searches on."""
        seen[-1] += 2
        stamp, spent = seen[-1], 0
        seen[u], seen[v], queues[0, 0], queues[1, 0] = stamp, stamp + 1, u, v
        start_u, end_u, start_v, end_v = 0, 1, 0, 1
        next_u, next_v = bounds[u + 1] - bounds[u], bounds[v + 1] - bounds[v]
        for step in range(length):
            side = np.int64(next_v < next_u)
            start, end = (start_v, end_v) if side else (start_u, end_u)
            size, ahead = end, 0
            for k in range(start, end):
                node = queues[side, k]
                spent += bounds[node + 1] - bounds[node]
                work[0] += bounds[node + 1] - bounds[node]
                for i in range(bounds[node], bounds[node + 1]):
                    other = neighbours[i]
                    if left[i] <= 0 or seen[other] == stamp + side:
                        continue
                    if seen[other] == stamp + 1 - side:
                        near, far, bridge = (other, node, np.int64(reverse[i])) if side else (node, other, i)
                        half = trace(near, u, 0)
                        for j in range((half + 1) // 2):
                            path[j], path[half - 1 - j] = reverse[path[half - 1 - j]], reverse[path[j]]
                        path[half] = bridge
                        return trace(far, v, half + 1)
                    if step < length - 1:
                        seen[other], arcs[other], queues[side, size] = stamp + side, i, other
                        ahead += bounds[other + 1] - bounds[other]
                        size += 1
                if spent > _FARTHEST:
                    return 0
            if size == end:
                return 0
            if side:
                start_v, end_v, next_v = end, size, ahead
            else:
                start_u, end_u, next_u = end, size, ahead
        return 0

    def close_listed(u: int) -> int:
        total = 0
        for i in range(bounds[u], bounds[u + 1]):
            v = neighbours[i]
            mine, theirs = bounds[u + 1] - bounds[u], bounds[v + 1] - bounds[v]
            while left[i] < 0 and (mine < theirs or (mine == theirs and u < v)):
                size = connect(u, v)
                if not size:
                    break
                amount = take(size, -left[i])
                left[i] += amount
                left[reverse[i]] += amount
                total += amount
        return total

    def room(u: int, v: int) -> int:
        """What the pair has left. Only its lower end charges an unlisted one, so nothing need be stored."""
        if values[u] >= 0 and values[u] == values[v]:
            return -NEVER
        return marks[v, 1] if marks[v, 0] == u else cost * (u < v)

    def close_unlisted(u: int) -> int:
        """The first round has the pairs with a common positive neighbour, and the second all others."""
        total, most = 0, work[0] + _NEAR * (bounds[u + 1] - bounds[u] + _SPARE_PAIRS)
        for i in range(bounds[u], bounds[u + 1]):
            marks[neighbours[i], 0], marks[neighbours[i], 1] = u, 0
        for i in range(bounds[u], bounds[u + 1]):
            middle = neighbours[i]
            if (left[i] if length == 2 else weights[i]) <= 0:
                continue
            degree = bounds[middle + 1] - bounds[middle]
            # From its own place on, so that a hub's leaves don't all try the same.
            for step in range(1, degree):
                j = reverse[i] + step - degree * (reverse[i] + step >= bounds[middle + 1])
                work[0] += 1
                if work[0] > most:
                    return total
                v = neighbours[j]
                if length > 2 and weights[j] > 0:
                    marks[v, 0], marks[v, 1] = u, 0
                elif length == 2 and left[j] > 0 and room(u, v) > 0:
                    path[0], path[1] = i, j
                    amount = take(2, room(u, v))
                    marks[v, 1], marks[v, 0] = room(u, v) - amount, u
                    total += amount
                    if left[i] <= 0:
                        break
        if length == 2:
            return total
        seen[-1] += 2
        seen[u], queues[0, 0], queues[1, 0], start, end = seen[-1], u, 0, 0, 1
        while start < end and queues[1, start] < length and work[0] < most:
            node = queues[0, start]
            work[0] += bounds[node + 1] - bounds[node]
            for i in range(bounds[node], bounds[node + 1]):
                v = neighbours[i]
                if left[i] > 0 and seen[v] != seen[-1]:
                    seen[v], arcs[v], queues[0, end], queues[1, end] = seen[-1], i, v, queues[1, start] + 1
                    end += 1
                    if node != u and room(u, v) > 0:
                        total += take(trace(v, u, 0), room(u, v))
            start += 1
        return total

    value = 0
    while done < len(order) and work[0] < SLICE:
        value += close_unlisted(order[done]) if unlisted else close_listed(order[done])
        work[0] += _VISIT
        done += 1
    return value, done, work[0], np.array(found, np.int64)
