"""Moving the nodes of a live graph: one at a time for a gain, and by kicks that are undone unless they gain.

A node with must-links moves together with its mates. Each kernel that changes clusters returns by how much
the cost fell.
"""

from typing import NamedTuple

import numpy as np

from streamcc.core.hashing import below
from streamcc.core.jit import Array, Keys, Structs, bare_kernel, wide
from streamcc.core.weights import NEVER
from streamcc.live.graph import Lists
from streamcc.live.rules import Rules, forbid

MEMBER = np.dtype(
    [
        ("margin", np.int64),  # about how much better its cluster is than its next best
        ("next", np.int32),  # in its cluster's list
        ("previous", np.int32),
        ("mate", np.int32),  # the next in the ring of its must-linked group
        ("rule", np.int32),
        ("queued", np.bool_),
        ("stirred", np.bool_),
    ],
    align=True,
)
CLUSTER = np.dtype(
    [("pull", np.int64), ("size", np.int32), ("first", np.int32), ("met", np.bool_), ("spare", np.bool_)],
    align=True,
)
COUNTERS = np.dtype(
    [(name, np.int64) for name in ("spares", "stirred", "head", "tail", "logged", "work", "cost")]
)
LOG_LENGTH = 1 << 16
"""The most nodes that one kick looks at. It forces at most half as many."""

_ALONE = -1
_CARVE, _MERGE, _DISSOLVE = range(3)
_KINDS = (_CARVE, _CARVE, _MERGE, _DISSOLVE)
"""As in `refinement/kicks.py`."""
_LEAST_CARVED, _INSIDE_ODDS = 4, 8
"""Carving inside a cluster seldom pays. So it is tried only from this size on, and once in so many draws."""
_VISIT = 12
"""The work of turning to a node, in arcs."""
_KICK_REACH = 8
"""A kick leaves alone the nodes whose degree is over this many times that of its ends, with `_VISIT`."""
_MOST_SETTLED = 200
"""Nodes that may look for a better place after one kick."""
_INERTIA = 18
"""A kick must save the weight of one pair for every so many pairs that it joins, or else large clusters
would keep trading members for next to nothing."""
_NOTICED = 2000
"""Yet a gain of one part in so many of the whole cost is always taken."""


class Arrangement(NamedTuple):
    """There is one label more than there are nodes."""

    labels: Array
    members: Structs
    clusters: Structs
    spares: Array
    """A stack of labels, among them all the empty ones."""
    stirred: Array
    """The nodes that have moved since the last commit, even if they came back."""
    queue: Array
    options: Array
    log: Array
    """The nodes that a kick has looked at, with the labels that they had."""
    counters: Structs
    draws: Keys


@bare_kernel
def leave(state: Arrangement, node: int) -> None:
    member, cluster = state.members[node], state.clusters[state.labels[node]]
    if member.next >= 0:
        state.members[member.next].previous = member.previous
    if member.previous >= 0:
        state.members[member.previous].next = member.next
    else:
        cluster.first = member.next
    cluster.size -= 1
    if not cluster.size and not cluster.spare:
        cluster.spare, state.spares[state.counters[0].spares] = True, state.labels[node]
        state.counters[0].spares += 1


@bare_kernel
def enter(state: Arrangement, node: int, label: int) -> None:
    member, cluster = state.members[node], state.clusters[label]
    member.next, member.previous = cluster.first if cluster.size else -1, -1
    if cluster.size:
        state.members[cluster.first].previous = node
    state.labels[node], cluster.first = label, node
    cluster.size += 1


@bare_kernel
def stir(state: Arrangement, node: int) -> None:
    if not state.members[node].stirred:
        state.members[node].stirred, state.stirred[state.counters[0].stirred] = True, node
        state.counters[0].stirred += 1


@bare_kernel
def empty_label(state: Arrangement) -> int:
    while True:
        label = wide(state.spares[state.counters[0].spares - 1])
        if not state.clusters[label].size:
            return int(label)
        state.clusters[label].spare = False
        state.counters[0].spares -= 1


@bare_kernel
def move(state: Arrangement, node: int, label: int) -> None:
    mate = node
    while True:
        leave(state, mate)
        enter(state, mate, label)
        stir(state, mate)
        mate = wide(state.members[mate].mate)
        if mate == node:
            return


@bare_kernel
def admits(state: Arrangement, rules: Rules, label: int, node: int) -> bool:
    """Whether no constraint keeps the node or its mates from the other members of this cluster."""
    mate = node
    while True:
        rule, other = wide(state.members[mate].rule), state.clusters[label].first
        while rule >= 0 and other >= 0 and state.clusters[label].size:
            state.counters[0].work += 2
            if other != mate and forbid(rules, rule, wide(state.members[other].rule)):
                return False
            other = state.members[other].next
        mate = wide(state.members[mate].mate)
        if mate == node:
            return True


@bare_kernel
def _weigh(lists: Lists, state: Arrangement, rules: Rules, node: int) -> tuple[int, int]:
    """Add up the pull of each cluster nearby, and list those in `options`. Returns their number, and that
    of the nodes that would move."""
    labels, clusters, arcs = state.labels, state.clusters, lists.arcs
    found, size, mate, linked = 0, 0, node, state.members[node].mate != node
    while True:
        start, degree = lists.nodes[mate].start, lists.nodes[mate].degree
        state.counters[0].work += _VISIT + degree
        for i in range(start, start + degree):
            if linked:
                rule = state.members[arcs[i].node].rule
                if rule >= 0 and rules.groups[rule] == rules.groups[state.members[node].rule]:
                    continue
            label = labels[arcs[i].node]
            cluster = clusters[label]
            state.options[found] = label
            found += not cluster.met
            cluster.met = True
            cluster.pull += lists.pairs[arcs[i].pair].weight + lists.unlisted if lists.weighted else 2
        size, mate = size + 1, wide(state.members[mate].mate)
        if mate == node:
            return found, size


@bare_kernel
def gain_of(lists: Lists, state: Arrangement, rules: Rules, node: int, label: int) -> int:
    """If it moved to that other cluster."""
    found, size = _weigh(lists, state, rules, node)
    own, other = state.clusters[state.labels[node]], state.clusters[label]
    gain = other.pull - own.pull - lists.unlisted * size * (other.size - own.size + size)
    for i in range(found):
        state.clusters[state.options[i]].met, state.clusters[state.options[i]].pull = False, 0
    return int(gain)


@bare_kernel
def _best(lists: Lists, state: Arrangement, rules: Rules, node: int, barred: int) -> tuple[int, int]:
    """The best cluster but `barred`, and the gain. A tie with its own cluster keeps the node there."""
    found, size = _weigh(lists, state, rules, node)
    own, each = wide(state.labels[node]), lists.unlisted * size
    now = state.clusters[own].pull - each * (state.clusters[own].size - size)
    chosen, best, rival, ties = own, NEVER if own == barred else now, NEVER, 0
    for i in range(-1 if state.clusters[own].size > size else 0, found):
        label, value = _ALONE, 0
        if i >= 0:
            label = wide(state.options[i])
            cluster = state.clusters[label]
            value = cluster.pull - each * cluster.size
            cluster.met, cluster.pull = False, 0
        if label == own or (i >= 0 and label == barred):
            continue
        if value < best or (value == best and chosen == own):
            rival = max(rival, value)
        elif label == _ALONE or state.members[node].rule < 0 or admits(state, rules, label, node):
            ties, rival = ties + 1 if value == best else 1, max(rival, best)
            if ties == 1 or not below(state.draws, ties):
                chosen, best = label, value
    state.members[node].margin = best - rival if best > NEVER else 0
    return (empty_label(state) if chosen == _ALONE else chosen), (0 if chosen == own else best - now)


@bare_kernel
def enqueue(state: Arrangement, node: int) -> None:
    if not state.members[node].queued:
        counters = state.counters[0]
        state.members[node].queued, state.queue[counters.tail] = True, node
        counters.tail = counters.tail + 1 if counters.tail + 1 < len(state.queue) else 0


@bare_kernel
def _dequeue(state: Arrangement) -> int:
    counters = state.counters[0]
    node = wide(state.queue[counters.head])
    counters.head = counters.head + 1 if counters.head + 1 < len(state.queue) else 0
    state.members[node].queued = False
    return int(node)


@bare_kernel
def _move_and_wake(lists: Lists, state: Arrangement, node: int, label: int) -> None:
    """Each neighbour's margin shrinks by what it may have lost, and one that has none left looks again."""
    old, mate = wide(state.labels[node]), node
    move(state, node, label)
    while True:
        start, degree = lists.nodes[mate].start, lists.nodes[mate].degree
        state.counters[0].work += degree
        for i in range(start, start + degree):
            other = wide(lists.arcs[i].node)
            weight = lists.pairs[lists.arcs[i].pair].weight if lists.weighted else 1
            home = wide(state.labels[other])
            if home == (label if weight > 0 else old):
                continue
            state.members[other].margin -= abs(weight) * (2 if home in (old, label) else 1)
            if state.members[other].margin < 0:
                enqueue(state, other)
        mate = wide(state.members[mate].mate)
        if mate == node:
            return


@bare_kernel
def settle(lists: Lists, state: Arrangement, rules: Rules) -> int:
    """Until no node in the queue can gain."""
    saved = 0
    while state.counters[0].head != state.counters[0].tail:
        node = _dequeue(state)
        if state.labels[node] >= 0:
            label, gain = _best(lists, state, rules, node, wide(_ALONE))
            if gain > 0:
                _move_and_wake(lists, state, node, label)
                saved += gain
    return saved


@bare_kernel
def _log(state: Arrangement, node: int) -> None:
    counters = state.counters[0]
    state.log[counters.logged, 0], state.log[counters.logged, 1] = node, state.labels[node]
    counters.logged += 1


@bare_kernel
def _gather(lists: Lists, state: Arrangement, kind: int, u: int, v: int) -> None:
    """Log the nodes that the kick forces: an edge with its common neighbours, or the cluster of `u`."""
    if kind != _CARVE:
        member = wide(state.clusters[state.labels[u]].first)
        while member >= 0 and state.counters[0].logged < LOG_LENGTH // 2:
            _log(state, member)
            member = wide(state.members[member].next)
        return
    _log(state, u)
    _log(state, v)
    for step in range(3):  # mark the neighbours of u, look through those of v, and clear the marks
        node = lists.nodes[v if step == 1 else u]
        state.counters[0].work += node.degree // 2
        for i in range(node.start, node.start + node.degree):
            other = wide(lists.arcs[i].node)
            if step != 1:
                state.members[other].queued = step == 0  # the queue is empty, so its marks are free
            elif state.members[other].queued and state.counters[0].logged < LOG_LENGTH // 2:
                _log(state, other)


@bare_kernel
def _upheaval(state: Arrangement) -> int:
    """For each logged node that is not where it was first, the size of its new cluster."""
    total = 0
    for step in range(2):  # the second clears the marks of the first
        for i in range(state.counters[0].logged):
            node = state.log[i, 0]
            if step == 0 and not state.members[node].queued and state.labels[node] != state.log[i, 1]:
                total += state.clusters[state.labels[node]].size
            state.members[node].queued = step == 0
    return total


@bare_kernel
def _kick(lists: Lists, state: Arrangement, rules: Rules, kind: int, u: int, v: int, weight: int) -> int:
    """Force a change at this pair, let the nodes around it settle, and undo it all unless that gains."""
    counters, source, change = state.counters[0], wide(state.labels[u]), 0
    reach = _KICK_REACH * (_VISIT + min(lists.nodes[u].degree, lists.nodes[v].degree))
    target = empty_label(state) if kind == _CARVE else wide(state.labels[v])
    counters.logged = 0
    _gather(lists, state, kind, u, v)
    forced = counters.logged
    for i in range(forced):
        node = wide(state.log[i, 0])
        if state.labels[node] != state.log[i, 1] or lists.nodes[node].degree > reach:
            continue
        if kind == _DISSOLVE:
            label, gain = _best(lists, state, rules, node, source)
        elif admits(state, rules, target, node):
            label, gain = target, gain_of(lists, state, rules, node, target)
        else:
            continue
        if label != state.labels[node]:
            _move_and_wake(lists, state, node, label)
            change += gain
    for i in range(forced):  # the forced nodes choose last, once the others have adapted
        enqueue(state, wide(state.log[i, 0]))
    while counters.head != counters.tail:
        node = _dequeue(state)
        if lists.nodes[node].degree <= reach and counters.logged < min(
            2 * forced + _MOST_SETTLED, LOG_LENGTH
        ):
            _log(state, node)
            label, gain = _best(lists, state, rules, node, wide(_ALONE))
            if gain > 0:
                _move_and_wake(lists, state, node, label)
                change += gain
    if change > 0 and (change > counters.cost // _NOTICED or change * _INERTIA >= weight * _upheaval(state)):
        return change
    for i in range(counters.logged - 1, -1, -1):
        node, label = wide(state.log[i, 0]), wide(state.log[i, 1])
        state.members[node].margin = 0
        if state.labels[node] != label:
            move(state, node, label)
    return 0


@bare_kernel
def _any_arc(lists: Lists, state: Arrangement, node: int) -> int:
    return int(lists.nodes[node].start + below(state.draws, wide(lists.nodes[node].degree)))


@bare_kernel
def kick_near(lists: Lists, state: Arrangement, rules: Rules, nodes: Array, work: int) -> int:
    """Kick at edges next to these nodes, until the count of work has reached `work`. Each node has its turn
    and its share, so that its surroundings are fetched from memory once."""
    saved, counters = 0, state.counters[0]
    while counters.work < work:
        u = wide(nodes[min(wide(counters.work / work * len(nodes)), len(nodes) - 1)])
        counters.work += 2 * _VISIT
        if not lists.nodes[u].degree:
            continue
        if below(state.draws, 2):
            u = wide(lists.arcs[_any_arc(lists, state, u)].node)
        arc = lists.arcs[_any_arc(lists, state, u)]
        v, kind = wide(arc.node), _KINDS[below(state.draws, len(_KINDS))]
        sizes = state.clusters[state.labels[u]].size, state.clusters[state.labels[v]].size
        degrees = lists.nodes[u].degree, lists.nodes[v].degree
        weight = lists.pairs[arc.pair].weight if lists.weighted else 1
        if max(degrees) > _KICK_REACH * (_VISIT + min(degrees)) or weight <= 0:
            continue
        if state.labels[u] == state.labels[v] and (
            kind != _CARVE or sizes[0] < _LEAST_CARVED or below(state.draws, _INSIDE_ODDS)
        ):
            continue
        if kind == _MERGE and sizes[0] > sizes[1]:
            u, v = v, u
        saved += _kick(lists, state, rules, kind, u, v, weight)
    return saved
