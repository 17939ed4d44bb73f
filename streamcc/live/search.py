"""The clusters of a live graph, with their exact cost. Users never see the search's labels."""

import numpy as np

from streamcc.core.arrays import grown
from streamcc.core.hashing import generator
from streamcc.core.jit import Array, bare_kernel, wide
from streamcc.live import moves
from streamcc.live.graph import Lists, LiveGraph
from streamcc.live.moves import Arrangement, admits, empty_label, enqueue, enter, gain_of, leave, move, stir
from streamcc.live.rules import Rules


class LiveSearch:
    def __init__(self, graph: LiveGraph, seed: int) -> None:
        self.graph, self.cost, self.rules = graph, 0, Rules.none()
        self._group_members = np.empty(0, np.int32)
        """For each must-linked group, one of its nodes that is alive, or -1."""
        self._credit = 0
        spares, stirred, queue, options = np.empty((4, 0), np.int32)
        self.state = Arrangement(
            np.empty(0, np.int32),
            np.empty(0, moves.MEMBER),
            np.empty(0, moves.CLUSTER),
            *(spares, stirred, queue, options),
            np.empty((moves.LOG_LENGTH, 2), np.int32),
            np.zeros(1, moves.COUNTERS),
            generator(seed, "live moves"),
        )

    @property
    def labels(self) -> Array:
        """By slot, with -1 for a free one."""
        return self.state.labels

    @property
    def sizes(self) -> Array:
        return self.state.clusters["size"]

    @property
    def node_rules(self) -> Array:
        return self.state.members["rule"]

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.state) + sum(array.nbytes for array in self.rules)

    def add(self, nodes: Array) -> None:
        """New nodes, which have no pairs yet. Each starts alone, or with its mates."""
        self._grow()
        _start_alone(self.state, nodes)
        self._bind(nodes)

    def drop(self, nodes: Array) -> None:
        """Nodes that have no pairs any more."""
        self.cost -= _drop(self.graph.lists, self.state, self.rules, self._group_members, nodes)

    def reweigh(self, codes: Array, weights: Array, sign: int) -> None:
        """Account for pairs that come to be listed with these weights (+1), or cease to be (-1)."""
        self.cost += sign * _cost_of(self.labels, codes, weights, self.graph.unlisted)

    def recount(self, codes: Array, weights: Array) -> None:
        """From all the pairs that are listed."""
        sizes = self.sizes.astype(np.int64)
        self.cost = self.graph.unlisted * int((sizes * (sizes - 1) // 2).sum())
        self.reweigh(codes, weights, 1)

    def constrain(self, rules: Rules) -> None:
        """In place of the old rules. Nodes that break the new ones are moved out of their clusters."""
        nodes, members = self.graph.nodes.alive(), self.state.members
        members["mate"][nodes] = nodes
        self.rules, self._group_members = rules, np.full(rules.groups.max(initial=-1) + 1, -1, np.int32)
        self._bind(nodes)

    def gather(self, nodes: Array, labels: Array) -> Array:
        """Move nodes to these clusters, as far as the constraints allow. All that are given the same
        negative number, which must follow each other, form a new cluster. Returns the labels asked for."""
        labels = labels.astype(np.int32)
        self.cost -= _gather(self.graph.lists, self.state, self.rules, nodes, labels)
        return labels

    def restore(self, nodes: Array, labels: Array) -> None:
        """Into an empty search. Labels are numbers from 0. A `recount` must follow."""
        self._grow()
        self.state.members["mate"][nodes], self.state.members["rule"][nodes] = nodes, -1
        _enter_all(self.state, nodes, labels.astype(np.int32))

    def settle(self, nodes: Array) -> None:
        """Let these nodes look for a better cluster, and then those that their moves affect."""
        _wake(self.state, nodes)
        self.cost -= moves.settle(self.graph.lists, self.state, self.rules)

    def kick(self, nodes: Array, work: int) -> None:
        """Spend this much work near these nodes, once all have settled."""
        if not len(nodes):
            return
        arguments, counters = (self.graph.lists, self.state, self.rules), self.state.counters
        # A kick is never cut short, so what it overspends is taken from the next call.
        counters["work"], counters["cost"], self._credit = 0, self.cost, self._credit + work
        self.cost -= moves.kick_near(*arguments, nodes, self._credit)
        self._credit -= int(counters["work"][0])

    def take_stirred(self) -> Array:
        """The nodes that have come, gone or moved since the last call. Some may have moved back."""
        counters = self.state.counters
        nodes = self.state.stirred[: counters["stirred"][0]].copy()
        self.state.members["stirred"][nodes], counters["stirred"] = False, 0
        return nodes

    def members(self, labels: Array) -> Array:
        """Of these distinct clusters, one cluster after the other."""
        nodes = np.empty(self.sizes[labels].sum(), np.int32)
        _list_members(self.state, labels.astype(np.int32), nodes)
        return nodes

    def _bind(self, nodes: Array) -> None:
        self.node_rules[nodes] = rules = self.rules.about(self.graph.nodes.keys[nodes])
        if len(bound := nodes[rules >= 0]):
            self.cost -= _obey(self.graph.lists, self.state, self.rules, self._group_members, bound)

    def _grow(self) -> None:
        old, length = self.state, self.graph.nodes.capacity + 1
        if len(old.labels) >= length:
            return
        names = "members", "clusters", "spares", "stirred", "queue", "options"
        longer = {name: grown(getattr(old, name), length) for name in names}
        self.state = old._replace(labels=grown(old.labels, length, -1), **longer)
        new, spares = np.arange(len(old.labels), length), old.counters["spares"][0]
        self.state.spares[spares : spares + len(new)], self.state.clusters["spare"][new] = new[::-1], True
        old.counters["spares"] += len(new)


@bare_kernel
def _cost_of(labels: Array, codes: Array, weights: Array, unlisted: int) -> int:
    """What these pairs cost beyond what they would if they were not listed."""
    cost = 0
    for i in range(len(codes)):
        joined = labels[codes[i] >> 32] == labels[codes[i] & 0xFFFFFFFF]
        cost += max(-weights[i], 0) - unlisted if joined else max(weights[i], 0)
    return cost


@bare_kernel
def _start_alone(state: Arrangement, nodes: Array) -> None:
    for i in range(len(nodes)):
        node = wide(nodes[i])
        state.members[node].mate, state.members[node].margin = node, 0
        enter(state, node, empty_label(state))
        stir(state, node)


@bare_kernel
def _enter_all(state: Arrangement, nodes: Array, labels: Array) -> None:
    for i in range(len(nodes)):
        enter(state, wide(nodes[i]), wide(labels[i]))


@bare_kernel
def _wake(state: Arrangement, nodes: Array) -> None:
    for i in range(len(nodes)):
        enqueue(state, wide(nodes[i]))


@bare_kernel
def _force(lists: Lists, state: Arrangement, rules: Rules, node: int, label: int) -> int:
    if state.labels[node] == label:
        return 0
    gain = gain_of(lists, state, rules, node, label)
    move(state, node, label)
    return gain


@bare_kernel
def _obey(lists: Lists, state: Arrangement, rules: Rules, group_members: Array, nodes: Array) -> int:
    """Join each node to its group, and take it out of a cluster that it may not be in."""
    saved = 0
    for i in range(len(nodes)):
        node = wide(nodes[i])
        group = rules.groups[state.members[node].rule]
        if group >= 0 and group_members[group] < 0:
            group_members[group] = node
        elif group >= 0:
            mate = state.members[group_members[group]]
            saved += _force(lists, state, rules, node, wide(state.labels[group_members[group]]))
            state.members[node].mate, mate.mate = mate.mate, node
    for i in range(len(nodes)):
        node = wide(nodes[i])
        if not admits(state, rules, wide(state.labels[node]), node):
            saved += _force(lists, state, rules, node, empty_label(state))
    return saved


@bare_kernel
def _gather(lists: Lists, state: Arrangement, rules: Rules, nodes: Array, labels: Array) -> int:
    saved, last, label = 0, 0, wide(0)
    for i in range(len(nodes)):
        if labels[i] >= 0:
            label = wide(labels[i])
        elif labels[i] != last:
            label = empty_label(state)
        last, labels[i] = labels[i], label
        if admits(state, rules, label, wide(nodes[i])):
            saved += _force(lists, state, rules, wide(nodes[i]), label)
    return saved


@bare_kernel
def _drop(lists: Lists, state: Arrangement, rules: Rules, group_members: Array, nodes: Array) -> int:
    saved = 0
    for i in range(len(nodes)):
        node = wide(nodes[i])
        member, before = state.members[node], node
        while state.members[before].mate != node:
            before = wide(state.members[before].mate)
        state.members[before].mate = member.mate
        if member.rule >= 0 and rules.groups[member.rule] >= 0:
            group_members[rules.groups[member.rule]] = -1 if before == node else before
        saved += lists.unlisted * (state.clusters[state.labels[node]].size - 1)
        leave(state, node)
        stir(state, node)
        state.labels[node] = -1
    return saved


@bare_kernel
def _list_members(state: Arrangement, labels: Array, nodes: Array) -> None:
    count = 0
    for i in range(len(labels)):
        node = state.clusters[labels[i]].first
        for _ in range(state.clusters[labels[i]].size):
            nodes[count], node = node, state.members[node].next
            count += 1
