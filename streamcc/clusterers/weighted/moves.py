"""Moving the nodes of a level: greedily, at a temperature, and by kicks. No move breaks a constraint."""

from typing import NamedTuple

import numpy as np

from streamcc.clusterers.weighted.levels import Level
from streamcc.core.hashing import below
from streamcc.core.jit import Array, Keys, inlined, kernel
from streamcc.core.weights import NEVER
from streamcc.refinement.moves import REACH, SKIPPED, VISIT

_QUANTILES = 256
_NOISE = np.round(-np.log(-np.log((np.arange(_QUANTILES) + 0.5) / _QUANTILES)), 6)
"""Gumbel's distribution. The best option after adding it is drawn with Boltzmann's odds.
It is rounded, so that it is the same with any library's logarithm."""
_MOST_FREED = 24
"""Of each of a kick's two clusters."""
_MOST_WEIGHED = 400
"""Nodes in one kick."""
_INSIDE_ODDS = 32
"""A kick inside a cluster seldom pays, so it is tried once in so many draws."""
_DRAW = 2 * VISIT
"""The work of drawing a pair."""

PLACE, ADMIT, SETTLE, ANNEAL, KICK = range(5)
_CURSOR, _HEAD, _TAIL, _WORK = range(4)
"""Where the search for an empty label goes on, the queue's two ends, and the work done."""


class Moving(NamedTuple):
    """A clustering that is being changed. There is one label more than there are nodes."""

    labels: Array
    sizes: Array
    first: Array
    links: Array
    """Each cluster's members are a list: from `first`, along each node's (next, previous)."""
    margins: Array
    """About how much better a node's cluster is than its next best."""

    @staticmethod
    def of(level: Level, labels: Array, draws: Keys, mode: int = PLACE) -> "Moving":
        nodes = len(labels)
        first, links = np.full(nodes + 1, -1, np.int32), np.full((nodes, 2), -1, np.int32)
        own = np.full(nodes, -1, np.int32)
        moving = Moving(own, np.zeros(nodes + 1, np.int64), first, links, np.zeros(nodes, np.int64))
        improve(level, moving, mode, labels.astype(np.float64), draws)
        return moving


class _Desk(NamedTuple):
    """What the steps work on: parts of the level, the clustering, and scratch space."""

    bounds: Array
    neighbours: Array
    pulls: Array
    node_sizes: Array
    unlisted: int
    value_bounds: Array
    values: Array
    labels: Array
    sizes: Array
    first: Array
    links: Array
    margins: Array
    sums: Array
    options: Array
    met: Array
    holder: Array
    queue: Array
    queued: Array
    at: Array
    """By `_CURSOR` and the rest."""
    draws: Keys


@inlined
def _move(desk: _Desk, node: int, label: int) -> None:
    old, after, before = desk.labels[node], desk.links[node, 0], desk.links[node, 1]
    if old >= 0:
        desk.sizes[old] -= desk.node_sizes[node]
        if after >= 0:
            desk.links[after, 1] = before
        if before >= 0:
            desk.links[before, 0] = after
        else:
            desk.first[old] = after
    desk.links[node, 0], desk.links[node, 1] = desk.first[label], -1
    if desk.first[label] >= 0:
        desk.links[desk.first[label], 1] = node
    desk.labels[node], desk.first[label] = label, node
    desk.sizes[label] += desk.node_sizes[node]


@inlined
def _own_label(desk: _Desk, node: int) -> int:
    if desk.labels[node] >= 0 and desk.sizes[desk.labels[node]] == desk.node_sizes[node]:
        return int(np.int64(desk.labels[node]))
    while desk.sizes[desk.at[_CURSOR]]:
        desk.at[_CURSOR] = (desk.at[_CURSOR] + 1) % (len(desk.labels) + 1)
    return desk.at[_CURSOR]


@inlined
def _admits(desk: _Desk, label: int, node: int) -> bool:
    """Whether the cluster, which the node is not in, lacks all of its values."""
    for i in range(desk.value_bounds[node], desk.value_bounds[node + 1]):
        desk.holder[desk.values[i]] = node
    member = desk.first[label] if desk.value_bounds[node] < desk.value_bounds[node + 1] else -1
    while member >= 0:
        desk.at[_WORK] += 1
        for i in range(desk.value_bounds[member], desk.value_bounds[member + 1]):
            if desk.holder[desk.values[i]] == node:
                return False
        member = desk.links[member, 0]
    return True


@inlined
def _gain_in(desk: _Desk, label: int, node: int) -> int:
    """Over being alone."""
    pull = 0
    for i in range(desk.bounds[node], desk.bounds[node + 1]):
        if desk.labels[desk.neighbours[i]] == label:
            pull = max(pull + desk.pulls[i], NEVER)
    desk.at[_WORK] += desk.bounds[node + 1] - desk.bounds[node]
    return pull - desk.unlisted * desk.node_sizes[node] * (
        desk.sizes[label] - desk.node_sizes[node] * (desk.labels[node] == label)
    )


@inlined
def _enqueue(desk: _Desk, node: int) -> None:
    if not desk.queued[node]:
        desk.queue[desk.at[_TAIL]], desk.queued[node] = node, True
        desk.at[_TAIL] = 0 if desk.at[_TAIL] == len(desk.labels) else desk.at[_TAIL] + 1


@inlined
def _dequeue(desk: _Desk) -> int:
    node = desk.queue[desk.at[_HEAD]]
    desk.at[_HEAD], desk.queued[node] = 0 if desk.at[_HEAD] == len(desk.labels) else desk.at[_HEAD] + 1, False
    return node


@inlined
def _choose(desk: _Desk, node: int, temperature: float) -> int:
    """Move it to its best place after noise, and return the gain. Without noise, a tie keeps it."""
    own, found, each = desk.labels[node], 0, desk.unlisted * desk.node_sizes[node]
    for i in range(desk.bounds[node], desk.bounds[node + 1]):
        label = desk.labels[desk.neighbours[i]]
        desk.options[found] = label
        found += not desk.met[label]
        desk.met[label], desk.sums[label] = True, max(desk.sums[label] + desk.pulls[i], NEVER)
    desk.at[_WORK] += VISIT + desk.bounds[node + 1] - desk.bounds[node]
    now = desk.sums[own] - each * (desk.sizes[own] - desk.node_sizes[node])
    chosen, gain, rival = int(np.int64(own)), now, NEVER
    best = now + (np.int64(temperature * _NOISE[below(desk.draws, _QUANTILES)]) if temperature else 0)
    for i in range(-(desk.sizes[own] > desk.node_sizes[node]), found):
        label = int(np.int64(desk.options[i])) if i >= 0 else -1
        value = desk.sums[label] - each * desk.sizes[label] if i >= 0 else 0
        if i >= 0:
            desk.met[label], desk.sums[label] = False, 0
        if label == own or value < NEVER // 2:
            continue
        noisy = value
        if temperature and value + 2 * REACH * temperature > best:
            noisy += np.int64(temperature * _NOISE[below(desk.draws, _QUANTILES)])
        if noisy <= best:
            rival = max(rival, value)
        elif label < 0 or _admits(desk, label, node):
            chosen, gain, best, rival = label, value, noisy, max(rival, gain)
    desk.margins[node] = gain - rival
    if chosen != own:
        _move(desk, node, _own_label(desk, node) if chosen < 0 else chosen)
        desk.at[_WORK] += desk.bounds[node + 1] - desk.bounds[node]
        for i in range(desk.bounds[node], desk.bounds[node + 1]):
            other = desk.neighbours[i]
            desk.margins[other] = max(
                desk.margins[other] - 2 * min(abs(desk.pulls[i]) + each, -NEVER // 2), -1
            )
            if not temperature and desk.margins[other] < 0:
                _enqueue(desk, other)
    return gain - now


@kernel
def improve(level: Level, moving: Moving, mode: int, given: Array, draws: Keys) -> int:
    """Returns the work done. By `mode`:

    - PLACE each node in the cluster `given` for it.
    - ADMIT: likewise, but leave it alone where it would break a constraint.
    - SETTLE: move nodes for a gain until none can, or until the work `given[0]` is spent.
    - ANNEAL: for each temperature `given`, let every node that might move draw its place.
    - KICK until the work `given[0]` is spent: free the clusters at the ends of a split pair, join that pair,
      let the nodes around settle, and undo it all if the cost has risen.
    """
    bounds, neighbours, pulls, node_sizes, unlisted, value_bounds, values, value_count = level
    labels, sizes, first, links, margins = moving
    nodes = len(labels)
    sums, options = np.zeros(nodes + 1, np.int64), np.empty(nodes + 1, np.int32)
    met, holder = np.zeros(nodes + 1, np.bool_), np.full(value_count, -1, np.int32)
    queue, queued = np.empty(nodes + 1, np.int32), np.zeros(nodes, np.bool_)
    log = np.empty((_MOST_WEIGHED + 2 * _MOST_FREED + 4, 2), np.int32)
    at = np.zeros(4, np.int64)
    graph = bounds, neighbours, pulls, node_sizes, unlisted, value_bounds, values
    clustering = labels, sizes, first, links, margins
    desk = _Desk(*(graph + clustering + (sums, options, met, holder, queue, queued, at, draws)))
    if mode in (PLACE, ADMIT):
        for node in range(nodes):
            label = int(given[node])
            if (
                mode == PLACE
                or not sizes[label]
                or (_gain_in(desk, label, node) > NEVER // 2 and _admits(desk, label, node))
            ):
                _move(desk, node, label)
        for node in range(nodes):
            if labels[node] < 0:
                _move(desk, node, _own_label(desk, node))
    elif mode == ANNEAL:
        for temperature in given:
            at[_WORK] += nodes // SKIPPED
            for node in range(nodes):
                if margins[node] < REACH * temperature:
                    _choose(desk, node, temperature)
    elif mode == SETTLE:
        for _ in range(2 if unlisted else 1):  # margins don't follow the clusters' sizes, so all look again
            start, gained = below(draws, nodes), 0
            for node in range(nodes):
                _enqueue(desk, (start + node) % nodes)
            while at[_HEAD] != at[_TAIL] and at[_WORK] < given[0]:
                gained += _choose(desk, _dequeue(desk), 0.0)
            if not gained:
                break
    else:
        while at[_WORK] < given[0] and len(neighbours):
            at[_WORK] += _DRAW
            u = neighbours[below(draws, len(neighbours))]
            arc = bounds[u] + below(draws, bounds[u + 1] - bounds[u])
            v, moves, change = neighbours[arc], 0, 0
            if pulls[arc] <= unlisted * node_sizes[u] * node_sizes[v] or (
                labels[u] == labels[v] and below(draws, _INSIDE_ODDS)
            ):
                continue
            for end in (u, v):
                # A larger cluster gives up only the end itself.
                freed, member = 0, first[labels[end]]
                while member >= 0 and freed <= _MOST_FREED:
                    options[freed], member = member, links[member, 0]
                    freed += 1
                if freed > _MOST_FREED:
                    options[0], freed = end, 1
                start = below(draws, freed)
                for i in range(freed):
                    member = options[(start + i) % freed]
                    change -= _gain_in(desk, labels[member], member)
                    log[moves, 0], log[moves, 1] = member, labels[member]
                    moves += 1
                    _move(desk, member, _own_label(desk, member))
                    if member != u and member != v:
                        _enqueue(desk, member)
            if _admits(desk, labels[v], u):
                change += _gain_in(desk, labels[v], u)
                log[moves, 0], log[moves, 1] = u, labels[u]
                moves += 1
                _move(desk, u, labels[v])
            _enqueue(desk, u)
            _enqueue(desk, v)
            weighed = 0
            while at[_HEAD] != at[_TAIL]:
                node, weighed = _dequeue(desk), weighed + 1
                if weighed <= _MOST_WEIGHED:
                    log[moves, 0], log[moves, 1] = node, labels[node]
                    change += _choose(desk, node, 0.0)
                    moves += labels[node] != log[moves, 1]
            if change < 0:
                for i in range(moves - 1, -1, -1):
                    _move(desk, log[i, 0], log[i, 1])
    return at[_WORK]
