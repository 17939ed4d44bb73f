"""Moving the nodes of a level: greedily, at a temperature, and by kicks. No move breaks a constraint.

The kernels unpack their arrays once and close over them, as passing them on would count references to each.
"""

from typing import NamedTuple

import numpy as np

from streamcc.clusterers.weighted.levels import Level
from streamcc.core.hashing import below
from streamcc.core.jit import Array, Keys, kernel
from streamcc.core.weights import NEVER

_NOISE = np.round(-np.log(-np.log((np.arange(256) + 0.5) / 256)), 6)
"""Gumbel's distribution. The best option after adding it is drawn with Boltzmann's odds."""
_REACH = 6
"""In temperatures: a node whose cluster is better than its next best by more hardly ever moves."""
_MOST_FREED = 24
"""Of each of a kick's two clusters."""
_MOST_WEIGHED = 400
"""Nodes in one kick."""

PLACE, ADMIT, SETTLE, ANNEAL, KICK = range(5)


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
    # Where the search for an empty label goes on, the queue's two ends, and the work.
    cursor, head, tail, work = range(4)
    at = np.zeros(4, np.int64)

    def move(node: int, label: int) -> None:
        old, after, before = labels[node], links[node, 0], links[node, 1]
        if old >= 0:
            sizes[old] -= node_sizes[node]
            if after >= 0:
                links[after, 1] = before
            if before >= 0:
                links[before, 0] = after
            else:
                first[old] = after
        links[node, 0], links[node, 1] = first[label], -1
        if first[label] >= 0:
            links[first[label], 1] = node
        labels[node], first[label] = label, node
        sizes[label] += node_sizes[node]

    def own_label(node: int) -> int:
        if labels[node] >= 0 and sizes[labels[node]] == node_sizes[node]:
            return int(np.int64(labels[node]))
        while sizes[at[cursor]]:
            at[cursor] = (at[cursor] + 1) % (nodes + 1)
        return at[cursor]

    def admits(label: int, node: int) -> bool:
        """Whether the cluster, which the node is not in, lacks all of its values."""
        for i in range(value_bounds[node], value_bounds[node + 1]):
            holder[values[i]] = node
        member = first[label] if value_bounds[node] < value_bounds[node + 1] else -1
        while member >= 0:
            at[work] += 1
            for i in range(value_bounds[member], value_bounds[member + 1]):
                if holder[values[i]] == node:
                    return False
            member = links[member, 0]
        return True

    def gain_in(label: int, node: int) -> int:
        """Over being alone."""
        pull = 0
        for i in range(bounds[node], bounds[node + 1]):
            if labels[neighbours[i]] == label:
                pull = max(pull + pulls[i], NEVER)
        at[work] += bounds[node + 1] - bounds[node]
        return pull - unlisted * node_sizes[node] * (
            sizes[label] - node_sizes[node] * (labels[node] == label)
        )

    def enqueue(node: int) -> None:
        if not queued[node]:
            queue[at[tail]], queued[node] = node, True
            at[tail] = 0 if at[tail] == nodes else at[tail] + 1

    def dequeue() -> int:
        node = queue[at[head]]
        at[head], queued[node] = 0 if at[head] == nodes else at[head] + 1, False
        return node

    def choose(node: int, temperature: float) -> int:
        """Move it to its best place after noise, and return the gain. Without noise, a tie keeps it."""
        own, found, each = labels[node], 0, unlisted * node_sizes[node]
        for i in range(bounds[node], bounds[node + 1]):
            label = labels[neighbours[i]]
            options[found] = label
            found += not met[label]
            met[label], sums[label] = True, max(sums[label] + pulls[i], NEVER)
        at[work] += 8 + bounds[node + 1] - bounds[node]
        now = sums[own] - each * (sizes[own] - node_sizes[node])
        chosen, gain, rival = int(np.int64(own)), now, NEVER
        best = now + (np.int64(temperature * _NOISE[below(draws, 256)]) if temperature else 0)
        for i in range(-(sizes[own] > node_sizes[node]), found):
            label = int(np.int64(options[i])) if i >= 0 else -1
            value = sums[label] - each * sizes[label] if i >= 0 else 0
            if i >= 0:
                met[label], sums[label] = False, 0
            if label == own or value < NEVER // 2:
                continue
            noisy = value
            if temperature and value + 2 * _REACH * temperature > best:
                noisy += np.int64(temperature * _NOISE[below(draws, 256)])
            if noisy <= best:
                rival = max(rival, value)
            elif label < 0 or admits(label, node):
                chosen, gain, best, rival = label, value, noisy, max(rival, gain)
        margins[node] = gain - rival
        if chosen != own:
            move(node, own_label(node) if chosen < 0 else chosen)
            at[work] += bounds[node + 1] - bounds[node]
            for i in range(bounds[node], bounds[node + 1]):
                other = neighbours[i]
                margins[other] = max(margins[other] - 2 * min(abs(pulls[i]) + each, -NEVER // 2), -1)
                if not temperature and margins[other] < 0:
                    enqueue(other)
        return gain - now

    if mode in (PLACE, ADMIT):
        for node in range(nodes):
            label = int(given[node])
            if (
                mode == PLACE
                or not sizes[label]
                or (gain_in(label, node) > NEVER // 2 and admits(label, node))
            ):
                move(node, label)
        for node in range(nodes):
            if labels[node] < 0:
                move(node, own_label(node))
    elif mode == ANNEAL:
        for temperature in given:
            at[work] += nodes // 8
            for node in range(nodes):
                if margins[node] < _REACH * temperature:
                    choose(node, temperature)
    elif mode == SETTLE:
        for _ in range(2 if unlisted else 1):  # margins don't follow the clusters' sizes, so all look again
            start, gained = below(draws, nodes), 0
            for node in range(nodes):
                enqueue((start + node) % nodes)
            while at[head] != at[tail] and at[work] < given[0]:
                gained += choose(dequeue(), 0.0)
            if not gained:
                break
    else:
        while at[work] < given[0] and len(neighbours):
            at[work] += 16
            u = neighbours[below(draws, len(neighbours))]
            arc = bounds[u] + below(draws, bounds[u + 1] - bounds[u])
            v, moves, change = neighbours[arc], 0, 0
            if pulls[arc] <= unlisted * node_sizes[u] * node_sizes[v] or (
                labels[u] == labels[v] and below(draws, 32)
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
                    change -= gain_in(labels[member], member)
                    log[moves, 0], log[moves, 1] = member, labels[member]
                    moves += 1
                    move(member, own_label(member))
                    if member != u and member != v:
                        enqueue(member)
            if admits(labels[v], u):
                change += gain_in(labels[v], u)
                log[moves, 0], log[moves, 1] = u, labels[u]
                moves += 1
                move(u, labels[v])
            enqueue(u)
            enqueue(v)
            weighed = 0
            while at[head] != at[tail]:
                node, weighed = dequeue(), weighed + 1
                if weighed <= _MOST_WEIGHED:
                    log[moves, 0], log[moves, 1] = node, labels[node]
                    change += choose(node, 0.0)
                    moves += labels[node] != log[moves, 1]
            if change < 0:
                for i in range(moves - 1, -1, -1):
                    move(log[i, 0], log[i, 1])
    return at[work]
