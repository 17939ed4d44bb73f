import numpy as np
import pytest

import streamcc
from streamcc.clusterers.cklpu import SketchNeighbours, cklpu
from streamcc.core.blocks import Edges
from streamcc.core.errors import InputError
from streamcc.core.hashing import ranks_of
from streamcc.core.passes import once
from streamcc.core.snapshot import Snapshot
from streamcc.engines.local import LocalEngine
from streamcc.sketches.recovery import TABLE
from tests import slow
from tests.support import MergingEngine, churned_snapshot, edge_snapshot, neighbour_sets, random_graph, run


def algorithm_5(neighbours, ranks, truncation):
    labels, n = {}, len(neighbours)
    for t, pivot in enumerate(np.argsort(ranks).tolist(), 1):
        labels |= {v: v for v in range(n) if v not in labels and len(neighbours[v]) >= truncation * n / t}
        if pivot not in labels:
            labels |= dict.fromkeys(neighbours[pivot] - labels.keys() | {pivot}, pivot)
    return [labels[node] for node in range(n)]


@pytest.mark.parametrize("truncation", [1, 1.5, 3])
@pytest.mark.parametrize("seed", range(5))
def test_it_equals_the_offline_algorithm_with_and_without_churn(seed, truncation):
    graph = random_graph(150, 0.06 + 0.03 * seed, seed)
    neighbours, ranks = neighbour_sets(graph), ranks_of(graph.keys, seed)
    expected = algorithm_5(neighbours, ranks, truncation)
    assert expected != slow.pivot(neighbours, ranks)
    assert run(cklpu(seed, truncation), edge_snapshot(graph, 100)).labels.tolist() == expected
    for engine in (LocalEngine(), MergingEngine()):
        found = engine.run(cklpu(seed, truncation), churned_snapshot(graph, 8000, shards=3))
        assert found.labels.tolist() == expected


@pytest.mark.parametrize("seed", range(3))
def test_every_interesting_node_is_decoded_from_its_table(seed):
    graph = random_graph(300, 0.06, seed)
    state = run(once(SketchNeighbours(12, seed)), churned_snapshot(graph, 40_000, 5000))
    assert np.mean(state.sketches.rows["used"][:300] == TABLE) > 0.7
    sketched = state.finish()
    nodes = sketched.order[np.arange(1, 301) < sketched.deadline[sketched.order]]
    bounds, found = sketched.neighbours(nodes)
    expected = neighbour_sets(graph)
    assert 100 < len(nodes) < 300
    assert [part.tolist() for part in np.split(found, bounds[1:-1])] == [sorted(expected[v]) for v in nodes]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([(0, 1, 1), (0, 2, 1), (2, 3, 1), (3, 4, 1), (0, 3, -1)], "deleted while absent"),
        ([(0, 1, 1), (1, 2, 1), (2, 3, 1), (0, 9, 1), (2, 9, -1)], "deleted while absent"),
        ([(0, 1, 1), (1, 0, 1), (2, 3, 1)], "inserted twice"),
    ],
)
def test_it_notices_a_stream_that_is_not_clean(rows, cause):
    u, v, deltas = np.array(rows).T
    sketch = SketchNeighbours(12, 0)
    block = Edges(u.astype(np.uint64), v.astype(np.uint64), deltas.astype(np.int8))
    with pytest.raises(InputError, match=f"{cause}.*not clean"):
        sketch.update(sketch.start(), sketch.scan(block)).finish()


@pytest.mark.parametrize("single_pass", [True, False])
def test_deleting_an_absent_edge_matters_only_under_assume_clean(tmp_path, single_pass):
    path = tmp_path / "g.csv"
    path.write_text("u,v,op\na,b,insert\nb,c,insert\nc,d,insert\nd,e,insert\nb,d,delete\n")
    assert streamcc.cluster(path, method="cklpu", single_pass=single_pass).edges == 4
    with pytest.raises(InputError, match=r"node '[bd]' was deleted while absent.*without assume_clean="):
        streamcc.cluster(path, method="cklpu", single_pass=single_pass, assume_clean=True)


def test_a_pivot_with_more_neighbours_than_its_sketch_holds_stops_the_run():
    """The top-ranked node is a hub, and its rank is a far larger fraction than 1 / n."""
    keys = np.arange(5000, dtype=np.uint64)
    hub, *others = np.argsort(ranks_of(keys, 0))[-400:].tolist()
    u, v = np.array([(hub, other) for other in others], np.uint64).T
    snapshot = Snapshot("star", [lambda: (block for block in [Edges(u, v)])])
    with pytest.raises(InputError, match=f"node '{hub}' can't be decoded.*--seed or a larger --truncation"):
        run(cklpu(0), snapshot)
    assert len(set(run(cklpu(0, 400), snapshot).labels)) == 1


@pytest.mark.parametrize("truncation", [0, 0.5, float("nan"), float("inf")])
def test_a_senseless_truncation_is_refused(truncation):
    with pytest.raises(InputError, match="truncation can't be"):
        streamcc.cluster([("a", "b")], method="cklpu", truncation=truncation)
