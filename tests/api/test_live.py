import pickle
import random
import resource
import shutil
from contextlib import contextmanager
from itertools import combinations

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import streamcc
from streamcc import InputError, LiveClusters, SnapshotError
from streamcc.live.state import LiveState
from streamcc.live.store import LOG, StateFolder
from tests.live.model import SlowLive, check_inheritance
from tests.support import blobs


def clusters_of(live):
    return dict(zip(*live.table.to_pydict().values(), strict=True))


def slow_score(similarity, a, b):
    """Higher is more similar."""
    if similarity == "l2":
        return -np.linalg.norm(a - b)
    return a @ b / (np.linalg.norm(a) * np.linalg.norm(b) if similarity == "cosine" else 1)


def saved_and_loaded(live, draws, folders):
    """Sometimes. Either object may go on, and a save may go to a new folder."""
    if draws.random() < 0.4:
        if draws.random() < 0.15:
            folders.append(folders[0].with_name(f"state-{len(folders)}"))
        live.save(folders[-1])
        if draws.random() < 0.7:
            loaded = LiveClusters.load(folders[-1])
            assert (loaded.table, loaded.cost, loaded.lower_bound) == (
                live.table,
                live.cost,
                live.lower_bound,
            )
            return draws.choice([loaded, loaded, live])
    return live


@pytest.mark.parametrize("objective", ["editing", "weighted"])
@pytest.mark.parametrize(("similarity", "threshold"), [("cosine", 0.7), ("dot", 1.0), ("l2", 1.3)])
@pytest.mark.parametrize("size", [6, 25])
def test_any_changes_of_vectors_agree_with_the_model(size, similarity, threshold, objective, tmp_path):
    draws, model = random.Random(f"{size}{similarity}{objective}"), SlowLive()
    names, held, folders = [f"{'n' * (i % 2)}{i}" for i in range(size)], {}, [tmp_path / "state"]
    live = LiveClusters(threshold=threshold, similarity=similarity, objective=objective)
    bar, weighted = -threshold if similarity == "l2" else threshold, objective == "weighted"
    margin = 0.05 * (1 if similarity == "cosine" else threshold) * weighted
    for _ in range(25):
        before, ids = dict(model.clusters), draws.choices(names, k=draws.randint(0, size // 2))
        if draws.random() < 0.7:
            vectors = np.float32([[draws.gauss(0, 1) for _ in range(3)] for _ in ids])
            changes = live.add(ids, vectors)
            held |= zip(ids, vectors.astype(float), strict=True)
        else:
            changes = live.remove(ids)
            held = {node: vector for node, vector in held.items() if node not in ids}
        scores = {frozenset(p): slow_score(similarity, held[p[0]], held[p[1]]) for p in combinations(held, 2)}
        model.declared = set(held)
        model.pairs = {
            pair: round(score - bar, 7 if similarity == "cosine" else 6) if weighted else 1
            for pair, score in scores.items()
            if score >= bar - margin
        }
        model.replay(changes.assignments, changes.events)
        assert changes.moved == sum(model.clusters.get(node, old) != old for node, old in before.items())
        check_inheritance(before, model.clusters)
        live = saved_and_loaded(live, draws, folders)
        if weighted:  # the first scores choose how many digits a weight keeps
            assert clusters_of(live) == model.clusters
            assert (
                live.lower_bound <= live.cost == pytest.approx(model.cost(model.clusters, margin), abs=1e-4)
            )
        else:
            model.check(live.table, live.cost, live.lower_bound)
        query = np.float32([draws.gauss(0, 1) for _ in range(3)])
        score, node = max(
            [(slow_score(similarity, query.astype(float), v), n) for n, v in held.items()] or [(-9, "")]
        )
        wanted = [node, model.clusters[node], pytest.approx(abs(score))] if score >= bar else [None] * 3
        assert list(live.match([query]).to_pylist()[0].values()) == wanted


@pytest.mark.parametrize("kind", ["plain", "scored", "distance", "weighted"])
def test_any_changes_of_pairs_agree_with_the_model(kind, tmp_path):
    draws, model, folders = random.Random(kind), SlowLive(), [tmp_path / "state"]
    options = {
        "scored": {"threshold": 0.5},
        "distance": {"threshold": 0.5, "distance": True},
        "weighted": {"threshold": 0.5, "objective": "weighted", "unlisted": 0.1},
    }
    live, names = LiveClusters(**options.get(kind, {})), ["1", "2", "3", "a", "b", "é", "07"]
    for _ in range(80):
        step, count = draws.random(), draws.randint(0, 6)
        u, v = draws.choices(names, k=count), draws.choices(names, k=count)
        if step < 0.6:
            scores = [draws.randint(0, 10) / 10 for _ in u]
            changes = live.link(u, v, None if kind == "plain" else scores)
            for a, b, score in zip(u, v, scores, strict=True):
                low = {"scored": score < 0.5, "distance": score > 0.5}.get(kind)
                model.pairs.pop(frozenset((a, b)), None)
                if a == b or low:
                    model.declared |= {a, b}
                else:
                    model.pairs[frozenset((a, b))] = score - 0.5 if kind == "weighted" else 1
        elif step < 0.85:
            changes = live.unlink(u, v)
            for a, b in zip(u, v, strict=True):
                model.pairs.pop(frozenset((a, b)), None)
                model.declared -= {a} & {b}
        else:
            changes = live.remove(u[:2])
            for node in u[:2]:
                model.remove(node)
        model.replay(changes.assignments, changes.events)
        live = saved_and_loaded(live, draws, folders)
        model.check(live.table, live.cost, live.lower_bound, 0.1 if kind == "weighted" else 1)


@pytest.mark.parametrize(
    "form",
    [
        list,
        tuple,
        iter,
        np.array,
        pd.Series,
        pd.Index,
        pd.Categorical,
        pa.array,
        lambda x: pa.chunked_array([x]),
    ],
)
@pytest.mark.parametrize("ids", [[7, -8, 9], ["7", "-8", "9"]])
def test_ids_in_any_form(form, ids):
    live = LiveClusters(threshold=0.9)
    live.add(form(ids), [[1, 0], [1, 0], [0, 1]])
    assert clusters_of(live).keys() == {"7", "-8", "9"}
    assert len(live.remove(form(ids[:2])).assignments) == 2


@pytest.mark.parametrize(
    "form", [np.float16, pd.Series, pd.DataFrame, pa.array, lambda x: pa.array(x, pa.list_(pa.float32(), 2))]
)
def test_vectors_in_any_form(form):
    changes = LiveClusters(threshold=0.9).add([1, 2, 3], form([[1.0, 0.0], [0.0, 1.0], [2.0, 0.0]]))
    assert sorted(changes.events["size"].to_pylist()) == [1, 2]


@pytest.mark.parametrize(
    ("of_vectors", "method", "arguments", "message"),
    [
        (True, "add", (["x", "y"], [[1, 0], [np.nan, 0]]), "row 1 of the batch: the vector holds NaN"),
        (True, "add", (["x", "y"], [[1, 0], [0, 0]]), "row 1 of the batch: the vector is zero"),
        (True, "add", (["x"], [[1e300, 0]]), "infinity"),
        (True, "add", (["x"], [[1, 0, 0]]), "3 dimensions, not 2"),
        (True, "add", (["x", "y"], [[1, 0], [1]]), "all of one length"),
        (True, "add", (["x"], [["1", "0"]]), "rows of numbers"),
        (True, "add", (["x"], [1, 0]), "put it in a list"),
        (True, "add", ("xy", [[1, 0], [1, 0]]), "put it in a list"),
        (True, "add", (["x", None], [[1, 0], [1, 0]]), "ids, row 1: the id is missing"),
        (True, "add", (["x", 1.5], [[1, 0], [1, 0]]), "ids, row 1"),
        (True, "add", (["x"], [[1, 0], [1, 0]]), "ids has 1 row, but vectors has 2"),
        (True, "match", ([[1, 0, 0]],), "3 dimensions, not 2"),
        (True, "remove", (["a", ""],), "ids, row 1"),
        (True, "remove", (np.array([True, False]),), "booleans"),
        (True, "link", (["a"], ["x"], [1]), "among vectors"),
        (True, "unlink", (["a"], ["b"]), "among vectors"),
        (False, "add", (["x"], [[1, 0]]), "hold scored pairs"),
        (False, "link", (["a"], ["x"]), "needs scores"),
        (False, "link", (["a", "a"], ["x", "y"], [1, None]), "row 1 of the batch: the score is empty"),
        (False, "link", (["a", "a"], ["x", "y"], [1]), "u has 2 rows, but scores has 1"),
        (False, "link", (["a", "a"], ["x", "y"], [1, 1e12]), "row 1 of the batch: the score is more than"),
        (False, "unlink", (["a", "a"], ["b"]), "u has 2 rows, but v has 1"),
    ],
)
def test_a_bad_batch_changes_nothing(of_vectors, method, arguments, message, tmp_path):
    live = LiveClusters(threshold=0.5, objective="weighted")
    live.add(["a", "b"], [[1, 0], [1, 0]]) if of_vectors else live.link(["a"], ["b"], [0.9])
    live.save(tmp_path)
    saved = (tmp_path / LOG).read_bytes()
    with pytest.raises(InputError, match=message):
        getattr(live, method)(*arguments)
    live.save(tmp_path)
    assert (tmp_path / LOG).read_bytes() == saved


def test_a_bad_first_batch_leaves_the_kind_open_and_so_does_a_save(tmp_path):
    live = LiveClusters(threshold=0.5)
    with pytest.raises(InputError):
        live.link(["a"], ["b"], [None])
    live.save(tmp_path)
    live = LiveClusters.load(tmp_path)
    assert live.match([[1, 0]])["id"].to_pylist() == [None]
    live.add(["a"], [[1, 0]])
    live.save(tmp_path)
    assert LiveClusters.load(tmp_path).match([[1, 0]])["id"].to_pylist() == ["a"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"similarity": "l2"}, "need a threshold"),
        ({"objective": "weighted"}, "need a threshold"),
        ({"threshold": 2, "similarity": "cosine"}, "between -1 and 1"),
        ({"threshold": 1, "similarity": "l2", "distance": True}, "distance is for"),
        ({"objective": "deletion"}, "editing, weighted"),
        ({"unlisted": 1}, 'needs objective="weighted"'),
        ({"init": [0, 0, 1]}, "without ids"),
        ({"must_link": [("a", "b")], "cannot_link": [("b", "a")]}, "yet must_link= joins them"),
    ],
)
def test_bad_keywords(options, message):
    with pytest.raises(InputError, match=message):
        LiveClusters(**options)


def test_constraints_and_the_users_ids_outlast_a_save(tmp_path):
    records = pd.DataFrame({"id": list("abcz"), "source": ["x", "y", "y", "x"]})
    live = LiveClusters(records=records, one_per="source", init={"a": "mine", "b": "mine", "q": "later"})
    live.link(list("aab"), list("bcc"))
    live.save(tmp_path)
    live = LiveClusters.load(tmp_path, must_link=[("c", "z")])
    live.link(["q"], ["r"])
    found = clusters_of(live)
    assert [found[node] for node in "abqr"] == ["mine", "mine", "later", "later"]
    assert found["c"] == found["z"] != "mine"


def test_must_linked_nodes_keep_the_users_ids():
    live = LiveClusters(init={"a": "mine", "b": "mine", "c": "other"}, must_link=[("a", "b"), ("c", "d")])
    live.link([], [])
    live.link(["a"], ["b"])
    assert clusters_of(live) == {"a": "mine", "b": "mine", "c": "other", "d": "other"}


def test_constraints_are_saved_before_there_is_a_node(tmp_path):
    LiveClusters().save(tmp_path)
    LiveClusters.load(tmp_path, cannot_link=[("a", "b")]).save(tmp_path)
    live = LiveClusters.load(tmp_path)
    live.link(["a"], ["b"])
    assert (live.cost, live.lower_bound) == (1, 1)


def test_an_index_gives_a_recall_and_no_bound(tmp_path):
    vectors, live = blobs(6000, 16, 1500, 0.05, 0), LiveClusters(threshold=0.98, approximate=True)
    live.add(range(5000), vectors[:5000])
    live.save(tmp_path)
    live = LiveClusters.load(tmp_path)
    live.add(range(5000, 6000), vectors[5000:])
    assert (live.lower_bound, live.gap) == (None, None)
    assert 0.9 < live.recall <= 1
    assert len(live.table) == 6000


def test_a_save_after_a_load_writes_only_the_changes(tmp_path):
    with LiveClusters(threshold=0.9) as live:
        live.add(range(2000), blobs(2000, 8, 400, 0.1, 0))
        live.save(tmp_path)
    before = (tmp_path / LOG).stat().st_size
    with LiveClusters.load(tmp_path) as live:
        live.add(["new"], [[1] * 8])
        live.save(tmp_path)
    assert 0 < (tmp_path / LOG).stat().st_size - before < before / 20


def test_what_is_not_saved_leaves_the_folder_as_it_was(tmp_path):
    with LiveClusters(threshold=0.9) as live:
        live.add(["a", "b"], [[1, 0], [0, 1]])
        live.save(tmp_path)
        live.remove(["a"])
        live.add(["b", "c", "d"], [[-1, 0], [0, -1], [1, 1]])
    with pytest.raises(InputError, match="closed"):
        live.remove(["b"])
    assert LiveClusters.load(tmp_path).match([[1, 0], [0, 1], [1, 1]])["id"].to_pylist() == ["a", "b", None]


def test_other_clusters_are_never_overwritten(tmp_path):
    first, folder = LiveClusters(), tmp_path / "state"
    first.save(folder)
    with pytest.raises(SnapshotError, match="in use"):
        LiveClusters().save(folder)
    with LiveClusters.load(folder) as second:
        second.link(["a"], ["b"])
        second.save(folder)
    with pytest.raises(InputError, match="holds clusters already"):
        first.save(folder)
    with pytest.raises(InputError, match="holds no saved clusters"):
        LiveClusters.load(tmp_path / "other")
    with pytest.raises(TypeError, match="use save and load"):
        pickle.dumps(first)
    assert [path.name for path in tmp_path.iterdir()] == ["state"]


def test_a_folder_that_was_removed_is_written_anew(tmp_path):
    live = LiveClusters(threshold=0.9)
    live.add(["a"], [[1, 0]])
    live.save(folder := tmp_path / "state")
    shutil.rmtree(folder)
    live.save(folder)
    del live
    StateFolder(folder).close()  # the lock ends with the object
    assert LiveClusters.load(folder).match([[1, 0]])["id"].to_pylist() == ["a"]


@contextmanager
def files_limited_to(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_batch_or_a_save_without_room_can_be_tried_again(tmp_path):
    vectors, live = blobs(3000, 64, 1000, 0.1, 0), LiveClusters(threshold=0.9)
    live.add(range(10), vectors[:10])
    live.save(tmp_path)
    with files_limited_to(20_000), pytest.raises(SnapshotError, match="File too large"):
        live.add(range(3000), vectors)
    assert len(live.table) == 10
    live.add(range(3000), vectors)
    with files_limited_to(20_000), pytest.raises(SnapshotError, match="File too large"):
        live.save(tmp_path)
    live.save(tmp_path)
    assert LiveClusters.load(tmp_path).table == live.table
    assert live.cost == streamcc.score(vectors, clusters_of(live), threshold=0.9).cost


def test_the_memory_limit_refuses_more_but_lets_go_and_saves(tmp_path):
    live = LiveClusters(memory_limit="2MB")
    live.link(np.arange(20_000), np.arange(20_000) + 20_000)
    with pytest.raises(SnapshotError, match="over the memory limit of 2,000,000"):
        live.link(["a"], ["b"])
    live.remove([0])
    live.save(tmp_path)
    assert len(LiveClusters.load(tmp_path).table) == 39_998


def test_a_batch_that_is_interrupted_is_never_saved(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    live = LiveClusters()
    monkeypatch.setattr(LiveState, "commit", interrupt)
    with pytest.raises(KeyboardInterrupt):
        live.link(["a"], ["b"])
    with pytest.raises(InputError, match="cut short"):
        live.save(tmp_path)
