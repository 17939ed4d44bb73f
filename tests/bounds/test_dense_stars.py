from itertools import combinations, islice

import numpy as np
import pytest

from examples.verify import proven
from streamcc.bounds.dense_stars import DenseStarPacker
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
def test_the_stars_are_a_proof_and_leave_no_wedge(graph):
    packer = DenseStarPacker(graph)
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
    next(enough for enough in search if enough)
    greedy = packer.value
    assert greedy == proof_of(graph, packer.packing(), "deletion" if deletion else "editing")[0]
    list(islice(search, 200))
    assert packer.packing().value == packer.value > greedy
