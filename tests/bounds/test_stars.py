import itertools

import pytest

from examples.verify import proven
from streamcc.bounds.stars import MOST_LEAVES, StarPacker
from streamcc.core.anytime import run_searches
from tests import slow
from tests.support import clique, graph_of, neighbour_sets, pairs_of, planted_graph, random_graph, star


def proven_in(pairs, stars, objective):
    """With the numbers as ids."""
    named = [
        each | {"centre": str(each["centre"]), "leaves": list(map(str, each["leaves"]))} for each in stars
    ]
    return proven({frozenset(map(str, pair)) for pair in pairs}, named, objective)


def verified(graph, packing, deletion):
    stars = [
        {"centre": centre, "leaves": packing.leaves[a:b].tolist()}
        for centre, (a, b) in zip(packing.centres.tolist(), itertools.pairwise(packing.bounds), strict=True)
    ]
    return proven_in(pairs_of(graph), stars, "deletion" if deletion else "editing")


def packed(graph, deletion=False):
    packer = StarPacker(graph, 0, deletion)
    run_searches("", packer.search(), time_limit=None)
    return packer


@pytest.mark.parametrize("deletion", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_the_bound_is_proven_and_never_above_the_optimum(seed, deletion):
    graph = random_graph(8, 0.2 + 0.05 * seed, seed)
    packer = packed(graph, deletion)
    assert packer.value == packer.packing().value == verified(graph, packer.packing(), deletion)
    assert packer.value <= slow.optimum(neighbour_sets(graph), deletion)


@pytest.mark.parametrize("deletion", [False, True])
def test_every_step_is_a_packing_and_none_loses(deletion):
    graph = planted_graph(150, 50, 0.8, 0.3, 0)  # rows of conflicts take more than one word
    packer, values = StarPacker(graph, 1, deletion), []
    for _ in itertools.islice(packer.search(), 12):
        values.append(verified(graph, packer.packing(), deletion))
        assert values[-1] == packer.value
    assert values == sorted(values)
    assert values[-1] > values[0]


def test_a_hub_is_cut_into_several_stars():
    assert packed(star(2 * MOST_LEAVES + 101)).value == 2 * MOST_LEAVES + 100 - 3


@pytest.mark.parametrize("graph", [clique(40), graph_of(3, []), graph_of(2, [(0, 1)])])
def test_cliques_hold_no_star(graph):
    assert packed(graph).value == packed(graph).packing().value == 0


@pytest.mark.parametrize(
    "stars",
    [
        [{"centre": 0, "leaves": [1, 2]}],  # adjacent leaves
        [{"centre": 1, "leaves": [2, 3]}],  # a missing edge
        [{"centre": 0, "leaves": [3, 3]}],
        [{"centre": 0, "leaves": [1, 3]}, {"centre": 0, "leaves": [2, 3]}],  # a shared edge
        [{"centre": 0, "leaves": [1, 3]}, {"centre": 4, "leaves": [1, 3]}],  # a shared non-edge
        [{"centre": 0, "leaves": [1, 3], "weight": 1.5}],
    ],
)
def test_the_verifier_refuses_a_false_proof(stars):
    edges = [(0, 1), (0, 2), (1, 2), (0, 3), (4, 1), (4, 3)]
    with pytest.raises(AssertionError):
        proven_in(edges, stars, "editing")
