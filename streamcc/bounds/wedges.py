"""A maximal packing of open wedges: the matching of Veldt's match-flip-pivot (ICML 2022, section 4.1)."""

import numpy as np

from streamcc.bounds.groups import NearCliques, groups_of, slot_of
from streamcc.bounds.packing import Packing
from streamcc.core.graph import Graph
from streamcc.core.hashing import hash_keys, salt
from streamcc.core.jit import Array, inlined, kernel


def pack_wedges(graph: Graph, seed: int, deletion: bool) -> Packing:
    """Open wedges that share no pair, or for `deletion` no edge. Every other one shares with one of them."""
    groups, hashes = groups_of(graph), hash_keys(graph.keys, salt(seed, "wedges"))
    # Centres of low degree first often pack the most, but can strand the edges between hubs.
    orders = np.lexsort((hashes, np.diff(graph.bounds))), np.argsort(hashes)
    return as_packing(max((_match(graph, groups, order, deletion) for order in orders), key=len))


def as_packing(wedges: Array, weights: Array | None = None) -> Packing:
    """From rows of a centre and its two ends."""
    return Packing(wedges[:, 0].copy(), 2 * np.arange(len(wedges) + 1), wedges[:, 1:].flatten(), weights)


@kernel
def _match(graph: Graph, groups: NearCliques, order: Array, deletion: bool) -> Array:
    """At each centre, the end of each free edge takes a waiting end that it can pair with, or else waits.

    Edges inside a group are in few open wedges. So in the first of two sweeps only they wait, which saves
    the other edges for them.
    """
    nodes = len(order)
    wedges = np.empty((len(graph.neighbours) // 4, 3), np.int32)
    taken = np.zeros(len(graph.neighbours), np.bool_)
    closed = {-1}  # the non-edges that are taken
    missing, missing_ends = groups.missing.copy(), groups.missing_bounds[1:].copy()  # those that are not
    waiting, place = np.empty(nodes, np.int32), np.full(nodes, -1)
    found = 0
    for turn in range(2 * nodes):
        centre = order[turn % nodes]
        size = 0
        # The centre's own group goes first. While only it waits, any partner is in an end's missing list.
        for home in (True, False):
            for slot in range(graph.bounds[centre], graph.bounds[centre + 1]):
                end = graph.neighbours[slot]
                if taken[slot] or (groups.labels[end] == groups.labels[centre]) != home:
                    continue
                start = groups.missing_bounds[end]
                listed = home and missing_ends[end] - start < size
                partner = -1
                for i in range(missing_ends[end] - start if listed else size):
                    other = missing[start + i] if listed else waiting[i]
                    free = place[other] >= 0 and slot_of(graph, end, other) < 0
                    if free and min(end, other) * nodes + max(end, other) not in closed:
                        partner = other
                        break
                if partner < 0:
                    if home or turn >= nodes:
                        waiting[size], place[end] = end, size
                        size += 1
                    continue
                size -= 1
                waiting[place[partner]], place[waiting[size]] = waiting[size], place[partner]
                place[partner] = -1
                taken[slot] = taken[slot_of(graph, end, centre)] = True
                taken[slot_of(graph, centre, partner)] = taken[slot_of(graph, partner, centre)] = True
                wedges[found, 0], wedges[found, 1], wedges[found, 2] = centre, partner, end
                found += 1
                if not deletion:
                    closed.add(min(end, partner) * nodes + max(end, partner))
                    if groups.labels[end] == groups.labels[partner]:
                        _strike(missing, groups.missing_bounds, missing_ends, end, partner)
                        _strike(missing, groups.missing_bounds, missing_ends, partner, end)
        for i in range(size):
            place[waiting[i]] = -1
    return wedges[:found]


@inlined
def _strike(lists: Array, starts: Array, ends: Array, node: int, other: int) -> None:
    i = starts[node]
    while lists[i] != other:
        i += 1
    ends[node] -= 1
    lists[i] = lists[ends[node]]
