import signal
import threading
from dataclasses import dataclass

import numpy as np
import pytest

from streamcc.core.blocks import Edges
from streamcc.core.budget import Budget
from streamcc.core.errors import InputError
from streamcc.core.graph import load_graph
from streamcc.core.passes import lockstep, once
from streamcc.core.snapshot import Snapshot
from streamcc.engines.local import LocalEngine
from streamcc.sketches.samples import CountNodes
from tests.support import edge_snapshot, node_snapshot, random_graph, run, vector_nodes

NODES = vector_nodes(np.ones((100, 2)))


def test_algorithms_in_lockstep_share_their_passes():
    def count(times):
        counted = 0
        for _ in range(times):
            counted += yield CountNodes()
        return counted

    engine = LocalEngine()
    assert engine.run(lockstep(count(1), count(3), count(0)), node_snapshot(NODES, 7, 5)) == [100, 300, 0]
    assert engine.passes == 3


def test_blocks_of_one_shard_are_scanned_side_by_side():
    both = threading.Barrier(2, timeout=30)

    @dataclass(frozen=True)
    class Meet(CountNodes):
        def scan(self, block):
            both.wait()
            return len(block)

    assert LocalEngine(2).run(once(Meet()), node_snapshot(NODES, 50, 1)) == 100


def test_a_failing_shard_stops_the_pass_and_closes_the_others():
    events = []

    def endless():
        try:
            events.append("opened")
            while True:
                yield NODES
        finally:
            events.append("closed")

    def failing():
        yield NODES
        raise InputError("line 3")

    with pytest.raises(InputError, match="line 3"):
        LocalEngine(4).run(once(CountNodes()), Snapshot("test", [failing, endless]))
    assert events in ([], ["opened", "closed"])


def test_ctrl_c_does_not_wait_for_a_stalled_shard(request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    released, closed = threading.Event(), threading.Event()

    def stalled():
        try:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            released.wait(30)
            yield NODES
        finally:
            closed.set()

    with pytest.raises(KeyboardInterrupt):
        LocalEngine(2).run(once(CountNodes()), Snapshot("test", [stalled]))
    assert not closed.is_set()
    released.set()
    assert closed.wait(30)


def test_the_graph_does_not_depend_on_the_order_of_the_stream():
    graph = random_graph(60, 0.03, 0)
    loaded, ids = run(load_graph(), edge_snapshot(graph, 9, 3))
    assert all(np.array_equal(a, b) for a, b in zip(graph, loaded, strict=True))
    assert ids.to_pylist() == [str(node) for node in range(60)]


def with_deltas(*rows):
    u, v, deltas = np.array(rows).T
    block = Edges(u.astype(np.uint64), v.astype(np.uint64), deltas.astype(np.int8))
    return Snapshot("test", [lambda: (each for each in [block])])


def test_the_graph_honours_deletions_and_notices_absent_ones():
    graph, ids = run(load_graph(), with_deltas((1, 2, 1), (2, 3, 1), (2, 1, -1)))
    assert (ids.to_pylist(), graph.edges) == (["2", "3"], 1)
    with pytest.raises(InputError, match="'3' had an absent edge deleted"):
        run(load_graph(), with_deltas((1, 2, 1), (3, 1, -1)))
    with pytest.raises(InputError, match="'3' was deleted while absent"):
        run(load_graph(), with_deltas((1, 2, 1), (1, 4, 1), (3, 4, 1), (3, 2, 1), (3, 1, -1)))


@pytest.mark.parametrize(("text", "nodes"), [(5000, 5000), ("5000", 5000), ("2%", 1400), ("0.07 %", 49)])
def test_a_budget_is_a_count_or_a_share(text, nodes):
    assert Budget.parse(text).of(70_000) == nodes


@pytest.mark.parametrize("text", [0, -5, "0%", "many", "1.5", 0.02, True])
def test_other_budgets_are_refused(text):
    with pytest.raises(InputError, match="budget"):
        Budget.parse(text)
