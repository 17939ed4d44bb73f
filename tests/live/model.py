"""A slow, obvious model of live clusters, and the checks that hold after any commit."""

from collections import Counter
from itertools import combinations

import pyarrow as pa
import pytest


class SlowLive:
    def __init__(self):
        self.pairs, self.declared = {}, set()
        self.clusters, self.live, self.ended = {}, set(), set()
        self.together, self.apart = [], []

    @property
    def nodes(self):
        return self.declared.union(*self.pairs)

    def remove(self, node):
        self.declared.discard(node)
        self.pairs = {pair: weight for pair, weight in self.pairs.items() if node not in pair}

    def cost(self, clusters, unlisted):
        cost = 0
        for u, v in combinations(clusters, 2):
            weight = self.pairs.get(frozenset((u, v)), -unlisted)
            cost += max(-weight, 0) if clusters[u] == clusters[v] else max(weight, 0)
        return cost

    def obeyed_by(self, clusters):
        present = [
            [clusters[node] for node in group if node in clusters] for group in self.together + self.apart
        ]
        together, apart = present[: len(self.together)], present[len(self.together) :]
        return all(len(set(each)) <= 1 for each in together) and all(
            len(set(each)) == len(each) for each in apart
        )

    def optimum(self, unlisted):
        labelings = [{}]
        for node in self.nodes:
            labelings = [
                old | {node: label} for old in labelings for label in range(len(set(old.values())) + 1)
            ]
        return min(self.cost(each, unlisted) for each in labelings if self.obeyed_by(each))

    def replay(self, assignments, events):
        """Follow the output as a consumer would, and check that it is consistent."""
        for event in events.to_pylist():
            kind, cluster, others = event["type"], event["cluster"], event["others"]
            assert bool(others) == (kind in ("split", "merged"))
            assert kind == "created" or cluster in self.live
            for name in {"created": [cluster], "split": others}.get(kind, []):
                assert name not in self.live | self.ended
                self.live.add(name)
            for name in {"retired": [cluster], "merged": others}.get(kind, []):
                self.live.remove(name)
                self.ended.add(name)
        assert len(set(assignments["id"].to_pylist())) == len(assignments)
        for node, cluster, previous in zip(*assignments.to_pydict().values(), strict=True):
            assert self.clusters.pop(node, None) == previous != cluster
            if cluster is not None:
                self.clusters[node] = cluster
        assert set(self.clusters) == self.nodes
        assert set(self.clusters.values()) == self.live

    def check(self, table, cost, lower_bound, unlisted=1):
        assert dict(zip(*table.to_pydict().values(), strict=True)) == self.clusters
        assert self.obeyed_by(self.clusters)
        assert cost == pytest.approx(self.cost(self.clusters, unlisted), abs=1e-9)
        assert 0 <= lower_bound <= cost
        if len(self.clusters) <= 6:
            assert lower_bound <= self.optimum(unlisted) + 1e-9


def check_inheritance(before, after):
    """An old and a new cluster that overlap each other more than any other have the same id."""
    shared = Counter((before[node], after[node]) for node in before.keys() & after.keys())
    for (old, new), count in shared.items():
        rivals = [
            n for pair, n in shared.items() if pair != (old, new) and (pair[0] == old or pair[1] == new)
        ]
        assert old == new or count <= max(rivals, default=0)


def text(ids):
    return pa.array(list(ids), pa.large_string())
