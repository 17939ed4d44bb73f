"""Star packing.

A star is a centre with s neighbours, its leaves, no two of which are adjacent. Any clustering makes s - 1
mistakes among its pairs, so stars that share no pair add up to a lower bound.

The bound is the number of edges in stars less the number of stars. At one centre, grouping leaves into few
stars is graph colouring: two leaves conflict if they are adjacent, or are leaves of one star elsewhere. The
search visits each centre, recolours its leaves and the unused edges by iterated greedy, which never needs
more colours, and then draws in edges from its neighbours' stars, which leaves the bound as it is but
empties small stars in time. The first sweep, by falling degree, is the greedy packing.
"""

from typing import NamedTuple

import numpy as np

from streamcc.bounds.packing import Packing
from streamcc.core.anytime import SLICE, Search
from streamcc.core.bits import bit
from streamcc.core.graph import Graph
from streamcc.core.hashing import below, generator, mix, shuffled
from streamcc.core.jit import Array, Keys, inlined, kernel

MOST_LEAVES = 2048
"""A hub's neighbours are taken in runs of this many, as if each run had a centre of its own."""

EFFORT = 6e7
"""By default, in neighbours looked at."""
_MOST_PER_EDGE = 1500
"""Beyond the effort. It cuts the first two sweeps short only where wedges far outnumber edges."""
_MANY_SWEEPS, _MOST_SWEEPS = 30, 300
"""Later sweeps gain little, so after many a quarter of the effort is enough. A tiny graph makes the most."""
_SMALL_DEGREE, _LEAF_FACTOR = 32, 4
"""A neighbour with more than the first, and that many times the centre's, serves better as a centre itself.
Looking through its list would also be slow."""

_UNUSED, _ELSEWHERE = -2, -1


class _Stars(NamedTuple):
    """Indexed like `Graph.neighbours`. A star is named by one of its centre's positions there."""

    star: Array
    """At x's entry for z: the star around z that has the leaf x, or -1."""
    size: Array
    reverse: Array
    twins: Keys
    """For each node, a hash of its closed neighbourhood. An edge between twins is in no star."""


class _Scratch(NamedTuple):
    """About the centre being visited, whose possible leaves are numbered from 0."""

    number: Array
    edges: Array
    colours: Array
    conflicts: Keys
    """A row of bits for each leaf."""
    barred: Keys
    """A row of bits for each colour: the leaves that can't take it."""
    last_entry: Array
    entries: Array
    """Lists of the leaves in each star elsewhere: (star, leaf, previous entry)."""


class StarPacker:
    """With `deletion`, non-edges can't be mistakes, so stars may share them."""

    def __init__(self, graph: Graph, seed: int, deletion: bool = False) -> None:
        self.graph, self.deletion, self.value = graph, deletion, 0
        self._draws = generator(seed, "stars")
        halves = len(graph.neighbours)
        self._stars = _Stars(np.full(halves, -1, np.int32), np.zeros(halves, np.int32), *_index(graph))

    def search(self, effort: float = EFFORT) -> Search:
        """`effort` is the work that it spends on further sweeps, where those are cheap."""
        graph, halves = self.graph, len(self.graph.neighbours)
        degrees = np.diff(graph.bounds)
        most = min(MOST_LEAVES, int(degrees.max()))
        scratch = _Scratch(
            np.full(graph.nodes, -1, np.int16),
            *np.empty((2, most), np.int64),
            *np.empty((2, most * (most // 64 + 1)), np.uint64),  # type: ignore[call-arg]
            np.zeros(halves, np.int32),
            np.empty((graph.edges, 3), np.int32),
        )
        centres = np.flatnonzero(degrees > 1)
        order, work, sweeps = centres[np.argsort(-degrees[centres], kind="stable")], 0, 0
        while len(order):
            done = 0
            if sweeps < 2:
                reached = np.cumsum(degrees[order])
            while done < len(order):
                gain, done, spent = _sweep(
                    graph, self._stars, scratch, order, done, self.deletion, self._draws
                )
                self.value += gain
                work += spent
                swept = sweeps + reached[done - 1] / reached[-1]
                sweeps += done == len(order)
                # Two sweeps, and more while they are cheap.
                spare = effort if sweeps < _MANY_SWEEPS else effort / 4 if sweeps < _MOST_SWEEPS else 0
                most_work = effort + _MOST_PER_EDGE * graph.edges
                yield max(min(swept / 2, work / (int(spare) + 1)), work / (int(most_work) + 1))
            order = centres

    def packing(self) -> Packing:
        star, size = self._stars.star, self._stars.size
        edges = np.flatnonzero(star >= 0)
        edges = edges[size[star[edges]] > 1]
        edges = edges[np.argsort(star[edges], kind="stable")]
        starts = np.flatnonzero(np.diff(star[edges], prepend=-1))
        neighbours = self.graph.neighbours
        return Packing(
            neighbours[edges[starts]], np.r_[starts, len(edges)], neighbours[self._stars.reverse[edges]]
        )


@kernel
def _index(graph: Graph) -> tuple[Array, Keys]:
    _, bounds, neighbours = graph
    ends, reverse = bounds[:-1].copy(), np.empty(len(neighbours), np.int32)
    twins = np.empty(len(ends), np.uint64)
    for node in range(len(ends)):
        twins[node] = mix(np.uint64(node + 1))
        for i in range(bounds[node], bounds[node + 1]):
            reverse[i] = ends[neighbours[i]]
            ends[neighbours[i]] += 1
            twins[node] += mix(np.uint64(neighbours[i] + 1))
    return reverse, twins


@inlined
def largest_leaf(degree: int) -> int:
    """The highest degree of a leaf, for a centre of this degree."""
    return max(_SMALL_DEGREE, _LEAF_FACTOR * degree)


@kernel
def _sweep(
    graph: Graph, stars: _Stars, scratch: _Scratch, order: Array, done: int, deletion: bool, draws: Keys
) -> tuple[int, int, int]:
    _, bounds, neighbours = graph
    number, edges, twins = scratch.number, scratch.edges, stars.twins
    gain = work = 0
    while done < len(order) and work < SLICE:
        centre = order[done]
        done += 1
        largest = largest_leaf(bounds[centre + 1] - bounds[centre])
        for first in range(bounds[centre], bounds[centre + 1], MOST_LEAVES):
            count = 0
            for i in range(first, min(first + MOST_LEAVES, bounds[centre + 1])):
                leaf = neighbours[i]
                work += 1
                if bounds[leaf + 1] - bounds[leaf] <= largest and twins[leaf] != twins[centre]:
                    number[leaf], edges[count] = count, i
                    count += 1
                    work += bounds[leaf + 1] - bounds[leaf]
            if count > 1:
                _find_conflicts(graph, stars.star, scratch, centre, count, deletion)
                gain += _regroup(stars, scratch, first, count, draws)
            for i in edges[:count]:
                number[neighbours[i]] = -1
    return gain, done, work


@kernel
def _find_conflicts(
    graph: Graph, star: Array, scratch: _Scratch, centre: int, count: int, deletion: bool
) -> None:
    _, bounds, neighbours = graph
    number, edges, _, conflicts, _, last_entry, entries = scratch
    words, used = (count + 63) >> 6, 0
    conflicts[: count * words] = 0
    for a in range(count):
        leaf = neighbours[edges[a]]
        for i in range(bounds[leaf], bounds[leaf + 1]):
            b, other = number[neighbours[i]], star[i]
            if b >= 0:
                conflicts[a * words + (b >> 6)] |= bit(b)
            if other < 0 or neighbours[i] == centre or deletion:
                continue
            entry = last_entry[other]
            if entry >= used or entries[entry, 0] != other:  # left over from another centre
                entry = -1
            entries[used, 0], entries[used, 1], entries[used, 2], last_entry[other] = other, a, entry, used
            used += 1
            while entry >= 0:
                b, entry = entries[entry, 1], entries[entry, 2]
                conflicts[a * words + (b >> 6)] |= bit(b)
                conflicts[b * words + (a >> 6)] |= bit(a)


@kernel
def _regroup(stars: _Stars, scratch: _Scratch, first: int, count: int, draws: Keys) -> int:
    """Returns the change of the bound."""
    star, size, reverse, _ = stars
    _, edges, colours, conflicts, barred, _, _ = scratch
    words, gain, classes = (count + 63) >> 6, 0, 0
    for a in range(count):
        own, other = star[reverse[edges[a]]], star[edges[a]]
        if other >= 0 and size[other] == 1:  # a star with one leaf is worth nothing
            size[other], star[edges[a]], other = 0, -1, -1
        colours[a] = own - first if own >= 0 else _UNUSED if other < 0 else _ELSEWHERE
        if own >= 0:
            gain -= max(size[own] - 1, 0)
            size[own], classes = 0, max(classes, own - first + 1)
    space = np.zeros((4, classes + count + 1), np.int64)
    for a in range(count):
        if colours[a] == _UNUSED:
            colours[a] = classes
            classes += 1
    # Colour the leaves class by class, in a random order, and then offer places to those elsewhere.
    turns, starts, order = shuffled(draws, space[0, :classes]), space[1], space[2]
    for a in range(count):
        if colours[a] >= 0:
            starts[turns[colours[a]] + 1] += 1
    for turn in range(classes):
        starts[turn + 1] += starts[turn]
    for a in shuffled(draws, space[3, :count]):
        turn = turns[colours[a]] if colours[a] >= 0 else classes
        order[starts[turn]] = a
        starts[turn] += 1
    classes = 0
    for a in order[:count]:
        other, chosen = star[edges[a]], -1
        start = below(draws, classes) if other >= 0 else 0
        for step in range(start, start + classes):
            colour = step if step < classes else step - classes
            if barred[colour * words + (a >> 6)] & bit(a):
                continue
            if other < 0 or below(draws, size[other] ** 2) < (size[first + colour] + 1) ** 2:
                chosen = colour  # an edge leaves a large star for a smaller one only now and then
                break
        if other >= 0:
            if chosen < 0:
                continue
            size[other] -= 1
            star[edges[a]] = -1
        elif chosen >= 0:
            gain += 1
        else:
            chosen = classes
            classes += 1
            barred[chosen * words : classes * words] = 0
        star[reverse[edges[a]]] = first + chosen
        size[first + chosen] += 1
        for word in range(words):
            barred[chosen * words + word] |= conflicts[a * words + word]
    return gain
