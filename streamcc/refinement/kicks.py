"""Merging and splitting clusters.

A kick forces a change at a random edge, mostly a split one, lets the nodes around it settle, and is undone
if the cost has risen. Only nodes whose margin the change has used up are looked at.
"""

import numpy as np

from streamcc.core.graph import Graph
from streamcc.core.hashing import below
from streamcc.core.jit import Array, Keys, inlined, kernel
from streamcc.refinement.moves import NEVER, VISIT, Clusters, choose, empty_label, move, weigh

_CARVE, _MERGE, _DISSOLVE = range(3)
_KINDS = (_CARVE, _CARVE, _MERGE, _DISSOLVE)
"""Drawn evenly, so that kicks which make a cluster are as common as those which end one."""
_DRAW = 4 * VISIT
"""The work of drawing an edge, whose ends and clusters lie at random places in memory."""
_LEAST_CARVED, _INSIDE_ODDS = 6, 8
"""Carving inside a cluster seldom pays. So it is tried only from this size on, and once in so many draws."""
_TURNS, _SPARE_TURNS = 4, 64
"""A kick's queue has so many places for each node, and some more. That ends a kick which keeps spreading."""


@kernel
def kick(graph: Graph, clusters: Clusters, budget: int, deletion: bool, draws: Keys) -> tuple[int, int]:
    """Kick until the budget of work is spent. Returns the cost saved and the work done."""
    bounds, neighbours = graph.bounds, graph.neighbours
    labels, margins, options = clusters.labels, clusters.margins, clusters.options
    queue, queued = np.empty(_TURNS * len(labels) + _SPARE_TURNS, np.int32), np.zeros(len(labels), np.bool_)
    log, only_best = np.empty((len(queue), 2), np.int32), np.ones(1, np.int64)
    saved = work = 0
    while work < budget:
        u = neighbours[below(draws, len(neighbours))]
        v = neighbours[bounds[u] + below(draws, bounds[u + 1] - bounds[u])]
        source, target, kind = labels[u], labels[v], _KINDS[below(draws, len(_KINDS))]
        work += _DRAW
        if source == target and (
            kind != _CARVE or clusters.sizes[source] < _LEAST_CARVED or below(draws, _INSIDE_ODDS)
        ):
            continue
        if kind == _CARVE and clusters.sizes[source] + clusters.sizes[target] == 2:
            continue
        if kind == _CARVE:  # a new cluster of the edge and its common neighbours, split off from theirs
            forced, target = _shared(graph, u, v, queue), empty_label(clusters)
        else:  # u's cluster goes into v's, or each member to its next best
            forced = _members(clusters, source, queue)
        for i in range(forced):
            queued[queue[i]] = True
        done, waiting, moves, change = 0, forced, 0, 0
        while done < waiting:
            node, own = queue[done], labels[queue[done]]
            done += 1
            queued[node] = False
            work += VISIT + bounds[node + 1] - bounds[node]
            count, now = weigh(graph, clusters, node, deletion)
            if done > forced or kind == _DISSOLVE:
                for i in range(count):
                    if done <= forced and options[i, 0] == source:
                        options[i, 1] = NEVER
                label, gain = choose(clusters, node, count, only_best, draws)
            else:
                label, gain = (own, now) if clusters.sizes[target] else (target, 0)
                for i in range(count):
                    if options[i, 0] == target and options[i, 1] >= 0:
                        label, gain = target, options[i, 1]
            if label != own:
                change += gain - now
                log[moves, 0], log[moves, 1] = node, own
                moves += 1
                move(clusters, node, label)
            if label != own and (done <= forced or gain > now):
                work += bounds[node + 1] - bounds[node]
                for i in range(bounds[node], bounds[node + 1]):
                    other = neighbours[i]
                    margins[other] -= -1 if labels[other] == label else 2 if labels[other] == own else 1
                    if margins[other] < 0:
                        waiting = _enqueue(queue, queued, waiting, other)
            if done == forced:  # the forced nodes choose last, once the others have adapted
                for i in range(moves):
                    waiting = _enqueue(queue, queued, waiting, log[i, 0])
        saved += max(change, 0)
        if change < 0:
            for i in range(moves - 1, -1, -1):
                move(clusters, log[i, 0], log[i, 1])
            for i in range(waiting):
                margins[queue[i]] = 0
    return saved, work


@inlined
def _enqueue(queue: Array, queued: Array, waiting: int, node: int) -> int:
    if not queued[node] and waiting < len(queue):
        queue[waiting], queued[node] = node, True
        waiting += 1
    return waiting


@kernel
def _shared(graph: Graph, u: int, v: int, out: Array) -> int:
    _, bounds, neighbours = graph
    out[0], out[1], count, j = u, v, 2, bounds[v]
    for i in range(bounds[u], bounds[u + 1]):
        while j < bounds[v + 1] and neighbours[j] < neighbours[i]:
            j += 1
        if j < bounds[v + 1] and neighbours[j] == neighbours[i]:
            out[count] = neighbours[i]
            count += 1
    return count


@kernel
def _members(clusters: Clusters, label: int, out: Array) -> int:
    count, node = 0, clusters.first[label]
    while node >= 0:
        out[count], node = node, clusters.links[node, 0]
        count += 1
    return count
