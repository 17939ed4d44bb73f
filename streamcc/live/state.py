"""A live graph with its clusters, their ids and a lower bound.

Changes are applied as they come. `commit` then searches near them, and says what happened to the clusters.
A node lives while it is declared or has a pair, as in any stream. Its slot is freed only by a commit.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamcc.core.hashing import salt
from streamcc.core.jit import Array
from streamcc.core.threads import beside
from streamcc.core.weights import default_unlisted
from streamcc.live.decided import Decided
from streamcc.live.graph import UNDECLARED, LiveGraph, codes_of, ends_of
from streamcc.live.naming import ClusterIds
from streamcc.live.promises import Promises
from streamcc.live.rules import Rules, forbid_all
from streamcc.live.scale import WeightScale
from streamcc.live.search import LiveSearch
from streamcc.live.slots import last_rows
from streamcc.live.stars import LiveStars
from streamcc.live.wedges import LiveWedges

_KICKS, _PACKING = 1800, 800
"""The work on the clusters and on the bound for each changed pair, in arcs looked at."""
_LEAST_KICKS = 20_000
"""This much work is small beside what any commit takes."""
_MOST_WORK = 1_000_000_000
"""On either, in one commit."""
_PAIRS_PER_NODE = 8
"""Where a commit changes more pairs than this for each of their nodes, the others earn no kicks."""
_CACHED_NODES, _LEAST_SHARE = 50_000, 0.15
"""A larger graph outgrows the processor's caches, and each step takes longer. So in a hurry it gets a
share of the work that shrinks with its size."""
_FEW_CHANGES = 500
"""Yet a commit always gets the full work of this many changed pairs, which holds nobody up."""
_WORTH_A_THREAD = 100_000
"""Less work takes hardly longer than starting one."""
_POLISHED = 256
"""Nodes, and pairs, near which one call of `polish` works."""
_POLISH_STEP = 1_000_000
"""The work that those are worth."""
_PAIRS_TO_CHOOSE_BY = 10_000
"""The cost of an unlisted pair is chosen anew whenever the pairs have doubled, until there are this many."""


class Committed(NamedTuple):
    assignments: pa.Table
    """`id`, `cluster` and `previous`, for each node that came (no previous), went (no cluster) or moved."""
    events: pa.Table
    """`type`, `cluster`, `others` and `size`."""
    moved: int
    """The nodes that had a cluster and now have another."""
    freed: Array
    """The slots of the nodes that went."""


class LiveState:
    def __init__(self, scale: WeightScale | None = None, seed: int = 0) -> None:
        """With a scale the objective is weighted, and without one it is editing."""
        self.scale, self.seed, self.decided = scale, seed, Decided()
        self.graph = LiveGraph(weighted=scale is not None)
        self.search = LiveSearch(self.graph, seed)
        self.ids = ClusterIds(self.search)
        self.edges = 0
        """The pairs that are similar."""
        self.bounded = True
        """False where pairs may be missing, so that no work goes to a bound that would prove nothing."""
        self.hurried = False
        """Large commits to a large graph get less work, and `polish` makes up for it."""
        self.needs_whole = False
        """Something has changed that only a whole save holds."""
        self.bound = LiveWedges(self.graph, self.search) if scale else LiveStars(self.graph, seed)
        self.promises = Promises(self.ids)
        self._draws = np.random.default_rng(int(salt(seed, "polish")))
        self.chosen_at = 0
        """The number of pairs by which the cost of an unlisted one was last chosen."""
        self._changes = 0
        self._new: list[Array] = []
        self._touched: list[Array] = []
        self._unpacked: list[Array] = []
        self._next_rules: tuple[Decided, Rules] | None = None

    @property
    def cost(self) -> int | float:
        return self._real(self.search.cost)

    @property
    def lower_bound(self) -> int | float:
        return self._real(self.bound.value)

    @property
    def unlisted(self) -> int | float | None:
        return self._real(self.graph.unlisted) if self.scale else None

    @property
    def next_decided(self) -> Decided:
        """The constraints as they will be from the next commit on."""
        return self._next_rules[0] if self._next_rules else self.decided

    @property
    def arrivals(self) -> Array:
        """The nodes that are new since the last commit, and will outlive the next."""
        new = _taken(self._new.copy())
        return new[(self.graph.degrees[new] > 0) | (self.graph.declared[new] != UNDECLARED)]

    @property
    def nbytes(self) -> int:
        """Without the text of ids that are not numbers."""
        return sum(part.nbytes for part in (self.graph, self.search, self.ids, self.bound, self.promises))

    def nodes(self, ids: pa.Array) -> Array:
        """The slot of each id. One that is new goes again at the commit, unless it is declared or linked."""
        slots, new = self.graph.add(ids)
        if len(new):
            self.search.add(new)
            self._new.append(new)
            self._touched.append(new)
        return slots

    def declare(self, nodes: Array, times: Array | int = 0) -> None:
        """Keep these nodes alive even without a pair."""
        before = self.graph.declared[nodes]
        self.graph.declared[nodes] = times
        self.graph.nodes.mark(nodes[self.graph.declared[nodes] != before])

    def withdraw(self, nodes: Array) -> None:
        """Their declarations."""
        self._touched.append(nodes[self.graph.declared[nodes] != UNDECLARED])
        self.declare(nodes, UNDECLARED)

    def isolate(self, nodes: Array) -> None:
        """Unlist all pairs of these nodes."""
        self.unlist(self.graph.pairs_at(nodes))

    def set_pairs(
        self,
        u: Array,
        v: Array,
        listed: Array | bool = True,
        scores: Array | None = None,
        times: Array | int = 0,
    ) -> None:
        """List or unlist pairs of different nodes. A pair's last row wins. Scores go with a scale, which
        must not find them `too_heavy`; that of a row that is not listed means nothing."""
        rows = last_rows(codes := codes_of(u, v))
        codes = codes[rows]
        pairs = self.graph.pairs.find(codes)
        listed, times = (np.broadcast_to(each, len(u))[rows] for each in (listed, times))
        weights = np.ones(len(rows), np.int64)
        if self.scale and np.any(listed):
            assert scores is not None
            weights[listed] = self.scale.weights(scores[rows][listed])
            if self.scale.unlisted is not None:
                self._set_unlisted(self.scale.fixed(self.scale.unlisted))
        same = listed & (pairs >= 0)
        same[same] = self.graph.weights[pairs[same]] == weights[same]
        renewed = np.flatnonzero(same)[self.graph.times[pairs[same]] != times[same]]
        self.graph.times[pairs[renewed]] = times[renewed]
        self.graph.pairs.mark(pairs[renewed])
        self.unlist(pairs[(pairs >= 0) & ~same])
        self._list(*(each[listed & ~same] for each in (codes, weights, times)))

    def unlist(self, pairs: Array) -> None:
        """These distinct slots."""
        if len(pairs):
            codes = self.graph.pairs.keys[pairs]
            self._unpacked.append(self.bound.release(codes, pairs))
            self._account(codes, self.graph.weights[pairs], -1)
            self.graph.unlink(pairs)

    def expire(self, before: int) -> Array:
        """End the pairs and the declarations that are older. Returns the nodes of the latter."""
        pairs, nodes = self.graph.pairs.alive(), self.graph.nodes.alive()
        self.unlist(pairs[self.graph.times[pairs] < before])
        times = self.graph.declared[nodes]
        self.withdraw(old := nodes[(times < before) & (times != UNDECLARED)])
        return old

    def constrain(self, decided: Decided) -> None:
        """From the next commit on. Contradictions are refused at once."""
        self._next_rules = None if decided == self.decided else (decided, decided.rules())
        self.needs_whole |= self._next_rules is not None

    def promise(self, nodes: pa.Array, clusters: pa.Array) -> None:
        """Each of these distinct nodes starts in the user's cluster when it arrives. Only for a new state."""
        self.promises.make(nodes, clusters)
        self.needs_whole = True

    def adopt(self, nodes: pa.Array, clusters: pa.Array, next_serial: int = 1) -> None:
        """Take these assignments as published already, so that the first commit tells only what differs.
        Only for a new state, once its records are in. No id below `next_serial` is given out."""
        self.promise(nodes, clusters)
        self.promises.keep(slots := self.nodes(nodes))
        self.promises.forget()
        self._new = [np.setdiff1d(_taken(self._new), slots)]
        self.ids.next_serial = max(self.ids.next_serial, next_serial)

    def commit(self, polish: int = 0) -> Committed:
        """If any pair has changed, this much further work is spent as `polish` spends it."""
        graph, new, touched = self.graph, _taken(self._new), np.unique(_taken(self._touched))
        gone = touched[(graph.degrees[touched] == 0) & (graph.declared[touched] == UNDECLARED)]
        promised, created = self.promises.keep(np.setdiff1d(new, gone, assume_unique=True))
        touched = np.setdiff1d(np.r_[touched, self._follow_rules(), self._choose_unlisted()], gone)
        self.search.drop(gone)
        changes, self._changes = self._changes, 0
        share = self._share(changes)
        kicks = min(int(_KICKS * share * min(changes, _PAIRS_PER_NODE * len(touched))), _MOST_WORK)
        packing = min(int(_PACKING * share**0.5 * changes), _MOST_WORK)
        unpacked = self._draws.permutation(_taken(self._unpacked))
        self._improve(touched, max(kicks, _LEAST_KICKS) if changes else 0, unpacked, packing)
        for _ in range(polish // _POLISH_STEP * bool(changes)):
            self.polish(_POLISH_STEP)

        left = gone[self.ids.serials(gone) != 0]
        last = self.ids.serials(left)
        nodes, before, events = self.ids.commit()
        moved, others = int(np.count_nonzero(before)), ~np.isin(nodes, promised)
        nodes, before = (
            np.r_[nodes[others], promised, left],
            np.r_[before[others], np.zeros(len(promised), np.int64), last],
        )
        columns = graph.ids(nodes), self.ids.names(self.ids.serials(nodes)), self.ids.names(before)
        graph.nodes.mark(nodes)
        graph.drop(gone)
        events = events if created is None else pa.concat_tables([created, events])
        return Committed(pa.table(columns, ["id", "cluster", "previous"]), events, moved, gone)

    def polish(self, work: int) -> bool:
        """Spend spare work at random places, right after a commit. Another commit must follow. Returns
        whether the cost or the bound got better."""
        graph, gap = self.graph, self.search.cost - self.bound.value
        if gap:
            nodes, pairs = (
                self._draws.integers(max(slots.used, 1), size=_POLISHED * bool(slots.used), dtype=np.int32)
                for slots in (graph.nodes, graph.pairs)
            )
            nodes, pairs = nodes[self.search.labels[nodes] >= 0], pairs[graph.pairs.holds(pairs)]
            self._improve(nodes, work // 2, pairs, work // 2)
        return self.search.cost - self.bound.value < gap

    def table(self, nodes: Array | None = None) -> pa.Table:
        """`id` and `cluster`, of all nodes or of these, as of a commit that nothing has followed."""
        nodes = self.graph.nodes.alive() if nodes is None else nodes
        return pa.table({"id": self.graph.ids(nodes), "cluster": self.ids.names(self.ids.serials(nodes))})

    def _share(self, changes: int) -> float:
        """Of the usual work."""
        if not self.hurried:
            return 1
        shares = _CACHED_NODES / max(len(self.graph.nodes), 1), _FEW_CHANGES / max(changes, 1), _LEAST_SHARE
        return min(max(shares), 1)

    def _improve(self, nodes: Array, kicks: int, pairs: Array, packing: int) -> None:
        """The clusters near these nodes, and the bound near these pairs, with that much work on each."""
        search, bound = self.search, self.bound
        search.settle(nodes)
        if search.cost <= bound.value:
            return
        # Stars take no notice of the clusters, as wedges do, so a thread may pack them meanwhile.
        if self.bounded and isinstance(bound, LiveStars) and packing >= _WORTH_A_THREAD:
            packed = beside(bound.improve, pairs, packing)
            search.kick(nodes, kicks)
            packed.result()
        else:
            search.kick(nodes, kicks)
            if self.bounded and search.cost > bound.value:
                bound.improve(pairs, packing)

    def _real(self, weight: int) -> int | float:
        return self.scale.real(weight) if self.scale else weight

    def _list(self, codes: Array, weights: Array, times: Array) -> None:
        if len(codes):
            freed = self.bound.release(codes, np.full(len(codes), -1, np.int32))
            self._account(codes, weights, 1)
            pairs = self.graph.link(codes, weights)
            self.graph.times[pairs] = times
            self.bound.admit(pairs, self.forbidden(pairs))
            self._unpacked += [freed, pairs]

    def _account(self, codes: Array, weights: Array, sign: int) -> None:
        self.search.reweigh(codes, weights, sign)
        self.edges += sign * int(np.count_nonzero(weights >= 0))
        self._changes += len(codes)
        self._touched += ends_of(codes)

    def forbidden(self, pairs: Array) -> Array:
        """Which of these the constraints keep apart."""
        forbidden, rules = np.zeros(len(pairs), bool), self.search.rules
        if len(rules.tokens):
            u, v = self.graph.ends(pairs)
            forbid_all(rules, self.search.node_rules[u], self.search.node_rules[v], forbidden)
        return forbidden

    def _follow_rules(self) -> Array:
        """Returns the nodes that should look for a better cluster. The first rules wait for the first nodes,
        so that those start in the clusters that they were promised, and only then join their mates."""
        if self._next_rules is None or not len(self.graph.nodes):
            return _taken([])
        (decided, rules), self._next_rules = self._next_rules, None
        nodes, pairs = self.graph.nodes.alive(), self.graph.pairs.alive()
        forbidden, bound = self.forbidden(pairs), self.search.node_rules[nodes] >= 0
        self.search.constrain(rules)
        if decided.allows_more_than(self.decided):
            self._repack()
        elif len(pairs := pairs[self.forbidden(pairs) != forbidden]):
            self._unpacked.append(self.bound.release(self.graph.pairs.keys[pairs], pairs))
            self.bound.admit(pairs, np.ones(len(pairs), bool))
            self._changes += len(pairs)
        self.decided, self.needs_whole = decided, True
        return nodes[bound | (self.search.node_rules[nodes] >= 0)]

    def _choose_unlisted(self) -> Array:
        """Returns the nodes that should look for a better cluster."""
        pairs, scale = self.graph.pairs, self.scale
        if not scale or scale.unlisted is not None or not 2 * self.chosen_at < len(pairs):
            return _taken([])
        if self.chosen_at >= _PAIRS_TO_CHOOSE_BY or not self.edges:
            return _taken([])
        self.chosen_at = len(pairs)
        self._set_unlisted(round(default_unlisted(self.graph.weights[pairs.alive()])))
        return self.graph.nodes.alive()

    def _set_unlisted(self, weight: int) -> None:
        if weight != self.graph.unlisted:
            self.graph.unlisted, pairs = weight, self.graph.pairs.alive()
            self.search.recount(self.graph.pairs.keys[pairs], self.graph.weights[pairs])
            self._repack()

    def _repack(self) -> None:
        pairs = self.graph.pairs.alive()
        self.bound.clear(pairs, self.forbidden(pairs))
        self.graph.pairs.mark(pairs)
        self._unpacked, self._changes = [pairs], max(self._changes, len(pairs))


def _taken(parts: list[Array]) -> Array:
    """The parts as one array. The list is emptied."""
    whole = np.concatenate([np.empty(0, np.int32), *parts])
    parts.clear()
    return whole
