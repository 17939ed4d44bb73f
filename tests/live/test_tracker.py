import random

import numpy as np
import pytest

from streamcc.live.settings import LiveSettings
from streamcc.live.tracker import Tracker
from streamcc.sources.records import Records, Truncation
from tests.live.model import SlowLive, text

EDGES, VECTORS = LiveSettings("adjacency"), LiveSettings("cosine", 0.9)


def vectors(ids, rows, **fields):
    return Records(text(ids), "row {}".format, vectors=np.float32(rows), **fields)


def nodes_of(tracker):
    tracker.commit()
    return set(tracker.state.table()["id"].to_pylist())


def test_the_rows_of_a_batch_count_in_their_order():
    draws, model, tracker = random.Random(0), SlowLive(), Tracker(EDGES)
    for _ in range(80):
        rows = []
        for op in draws.choices(["insert", "delete", "remove"], [6, 2, 1], k=draws.randint(1, 12)):
            u, v = draws.choices("abcdefg", k=2)
            rows.append((u, v := u if op == "remove" else v, op != "insert", op == "remove"))
            if op == "remove":
                model.remove(u)
            elif u == v:
                (model.declared.add if op == "insert" else model.declared.discard)(u)
            elif op == "insert":
                model.pairs[frozenset((u, v))] = 1
            else:
                model.pairs.pop(frozenset((u, v)), None)
        u, v, deleted, removed = zip(*rows, strict=True)
        removals = np.array(removed) if any(removed) else None
        tracker.apply(Records(text(u), str, text(v), deleted=np.array(deleted), removed=removals))
        model.replay(*tracker.commit()[:2])
        model.check(tracker.state.table(), tracker.state.cost, tracker.state.lower_bound)


def test_bad_rows_are_named_and_the_others_applied():
    tracker = Tracker(VECTORS)
    rejected = tracker.apply(vectors("abc", [[1, 0], [np.nan, 0], [1, 0]], broken=["row 9: no JSON"]))
    assert (rejected.count, rejected.examples) == (2, ["row 9: no JSON", "row 1: the vector holds NaN"])
    assert tracker.apply(vectors("a", [[1, 0, 0]])).count == 1
    assert (nodes_of(tracker), tracker.state.edges) == ({"a", "c"}, 1)


def test_vectors_expire_with_their_pairs_unless_they_come_again():
    tracker = Tracker(VECTORS)
    tracker.declare(text("r"))
    tracker.apply(vectors("abc", [[1, 0]] * 3, times=np.array([1, 1, 5])))
    tracker.apply(vectors("a", [[1, 0]], times=np.array([6])))
    tracker.expire(3)
    assert (nodes_of(tracker), tracker.state.edges, len(tracker.vectors)) == ({"a", "c", "r"}, 1, 2)
    tracker.apply(vectors("d", [[1, 0]], truncation=Truncation(0, 0)))
    assert (nodes_of(tracker), len(tracker.vectors)) == ({"r"}, 0)


def test_a_given_record_outlives_the_rows_that_name_it():
    tracker = Tracker(EDGES)
    tracker.declare(text("a"))
    tracker.apply(Records(text("abc"), str, text("abc"), times=np.array([1, 1, 1])))
    tracker.declare(text("b"))
    tracker.expire(2)
    assert nodes_of(tracker) == {"a", "b"}


@pytest.mark.parametrize(("upto", "found"), [(0, [None, None]), (1, ["a", None]), (2, [None, "b"])])
def test_a_save_can_be_dropped_until_it_is_confirmed(tmp_path, upto, found):
    tracker = Tracker.open(tmp_path, VECTORS)
    tracker.apply(vectors("a", [[1, 0]]))
    tracker.commit()
    assert tracker.save({"offset": 1}) == tracker.save({"offset": 1}) == 1
    tracker.confirm()
    tracker.apply(vectors("ab", [[0, 0], [0, 1]], deleted=np.array([True, False])))
    tracker.commit()
    assert tracker.save({"offset": 3}) == 2
    tracker.close()
    tracker = Tracker.open(tmp_path, VECTORS, upto)
    assert tracker.nearest(np.float32([[1, 0], [0, 1]]))["id"].to_pylist() == found
