from itertools import combinations, islice

import numpy as np
import pytest

import streamcc
from examples.verify import proven
from streamcc.bounds.dense_stars import PLANS, DenseStarPacker
from streamcc.bounds.packers import BestStars
from tests.support import clique, neighbour_sets, pairs_of, planted_graph, random_graph, star


def proof_of(graph, packing, objective):
    leaves = np.split(packing.leaves, packing.bounds[1:-1])
    stars = [{"centre": str(c), "leaves": list(map(str, leaves[i]))} for i, c in enumerate(packing.centres)]
    edges = {frozenset(map(str, pair)) for pair in pairs_of(graph)}
    return proven(edges, stars, objective), edges, stars


@pytest.mark.parametrize(
    "graph", [random_graph(150, 0.3, 0), planted_graph(200, 50, 0.8, 0.1, 0), star(70), clique(9)]
)
@pytest.mark.parametrize("rounds", PLANS)
def test_the_stars_are_a_proof_and_leave_no_wedge(graph, rounds):
    packer = DenseStarPacker(graph, rounds)
    list(packer.search())
    packing = packer.packing()
    value, edges, stars = proof_of(graph, packing, "editing")
    assert value == packing.value == packer.value
    used = {frozenset(pair) for each in stars for pair in combinations([each["centre"], *each["leaves"]], 2)}
    for centre, others in enumerate(neighbour_sets(graph)):
        free = [str(leaf) for leaf in others if frozenset((str(centre), str(leaf))) not in used]
        assert all(pair in edges or pair in used for pair in map(frozenset, combinations(free, 2)))


@pytest.mark.parametrize("deletion", [False, True])
def test_a_dense_graph_is_packed_greedily_and_more_time_regroups(deletion):
    graph = planted_graph(200, 50, 0.8, 0.1, 0)
    packer = BestStars(graph, 0, deletion, effort=1)
    search = packer.search()
    next(share for share in search if share >= 1)
    greedy = packer.value
    assert greedy == proof_of(graph, packer.packing(), "deletion" if deletion else "editing")[0]
    list(islice(search, 200))
    assert packer.packing().value == packer.value > greedy


@pytest.mark.parametrize(("size", "between"), [(120, 0.05), (300, 0.35)])
def test_smaller_stars_prove_over_half_the_edges_where_non_edges_are_scarce(size, between):
    graph = planted_graph(600, size, 0.65, between, 0)
    packer, large = BestStars(graph, 0, effort=1), DenseStarPacker(graph, PLANS[0])
    next(share for share in packer.search() if share >= 1)
    list(large.search())
    assert proof_of(graph, packer.packing(), "editing")[0] == packer.value
    assert packer.value > max(0.55 * graph.edges, 1.05 * large.value)


def test_a_large_graph_leaves_the_other_sizes_to_spare_time(monkeypatch):
    monkeypatch.setattr("streamcc.bounds.packers._QUICK_EDGES", 0)
    graph = planted_graph(600, 150, 0.65, 0.2, 0)
    packer, large = BestStars(graph, 0, effort=1), DenseStarPacker(graph, PLANS[0])
    search = packer.search()
    next(share for share in search if share >= 1)
    list(large.search())
    assert packer.value == large.value
    list(islice(search, 8))
    assert packer.value > large.value


def test_no_more_is_packed_once_the_first_clusters_are_proven(monkeypatch):
    packed, search = [], DenseStarPacker.search
    monkeypatch.setattr(DenseStarPacker, "search", lambda self: packed.append(self) or search(self))
    result = streamcc.cluster(np.c_[np.triu_indices(300, 1)], kind="edges")
    assert (result.cost, result.lower_bound, len(packed)) == (0, 0, 1)
