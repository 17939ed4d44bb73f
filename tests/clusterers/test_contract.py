"""What every registered clusterer must do."""

import numpy as np
import pytest
from click.testing import CliRunner

from streamcc.cli import streamcc as command
from streamcc.clusterers.compose import clusterer
from streamcc.clusterers.methods import CLUSTERERS
from streamcc.core.errors import InputError
from streamcc.engines.local import LocalEngine
from tests import slow
from tests.support import (
    MergingEngine,
    clique,
    edge_snapshot,
    graph_of,
    neighbour_sets,
    planted_graph,
    random_graph,
    star,
)

pytestmark = pytest.mark.parametrize("method", CLUSTERERS)


def partition(method, graph, seed=0, engine=None, **layout):
    return (engine or LocalEngine()).run(clusterer(method, seed, {}), edge_snapshot(graph, **layout))


def test_one_seed_gives_one_answer(method):
    graph = planted_graph(240, 12, 0.93, 0.002, 0)
    first = partition(method, graph, engine=LocalEngine(1), block=10**6, shards=1)
    for engine, layout in [(LocalEngine(3), (53, 5, 1)), (MergingEngine(), (200, 4, 2))]:
        other = partition(
            method, graph, engine=engine, **dict(zip(("block", "shards", "shuffle"), layout, strict=True))
        )
        assert np.array_equal(other.centres(), first.centres())


@pytest.mark.parametrize(
    "graph", [*(random_graph(7, 0.15 * i, i) for i in range(6)), star(8), graph_of(1, [])]
)
def test_the_cost_is_that_of_the_labels_and_the_bound_holds(method, graph):
    found, neighbours = partition(method, graph), neighbour_sets(graph)
    assert found.census.keys.tolist() == graph.keys.tolist()
    assert found.cost == slow.cost(neighbours, found.labels)
    assert (found.lower_bound or 0) <= slow.optimum(neighbours) <= found.cost


@pytest.mark.parametrize("graph", [clique(60), planted_graph(200, 8, 1, 0, 0), graph_of(50, [])])
def test_disjoint_cliques_cost_nothing(method, graph):
    assert partition(method, graph).cost == 0


def test_an_option_of_another_method_is_refused(method):
    with pytest.raises(InputError, match=f"--no-such does not apply to the method {method}"):
        clusterer(method, 0, {"no_such": 1})


def test_the_command_offers_it(method, tmp_path):
    (tmp_path / "g.txt").write_text("a b\nb c\nc a\nd e\n")
    run = CliRunner().invoke(command, ["cluster", str(tmp_path / "g.txt"), "--method", method, "--json"])
    assert '"clusters":2,"cost":0' in run.stdout
