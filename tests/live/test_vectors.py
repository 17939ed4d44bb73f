import errno
import os
import resource
import time
import tracemalloc
from contextlib import closing

import numpy as np
import pytest

from streamcc.core.errors import InputError, SnapshotError
from streamcc.joins.plan import AIM
from streamcc.live import index, matches, members, vectors
from streamcc.live.codes import Coder, coded, widest_cosines
from streamcc.live.store import StateFolder
from streamcc.live.vectors import LiveVectors
from streamcc.oracles.vectors import VectorOracle

ORACLES = {
    "cosine": VectorOracle("cosine", 0.9),
    "dot": VectorOracle("dot", 24.0),
    "l2": VectorOracle("l2", 2.0),
}
every_metric = pytest.mark.parametrize("oracle", ORACLES.values(), ids=ORACLES)
both_ways = pytest.mark.parametrize("approximate", [False, True], ids=["exact", "approximate"])


def groups(draws, count, size=4, dimension=24, noise=0.3):
    centres = draws.standard_normal((count // size + 1, dimension))
    chosen = centres[draws.integers(len(centres), size=count)]
    return np.float32(chosen + noise * draws.standard_normal((count, dimension)))


def slow_pairs(oracle, held, new):
    """The score of each similar pair that has a new node."""
    pairs = [(u, v) for u in new for v in held if v < u or v not in new]
    a, b = (np.float32([held[pair[end]] for pair in pairs]) for end in (0, 1))
    scores = oracle.pair_scores(a, np.arange(len(a)), b, np.arange(len(b))) if pairs else []
    least = -oracle.threshold if oracle.metric == "l2" else oracle.threshold
    return {frozenset(pair): score for pair, score in zip(pairs, scores, strict=True) if score >= least}


def count_pairs(oracle, new, old):
    """Of these with each other and with the old ones."""
    both, count = np.vstack([new, old]), 0
    for start in range(0, len(new), 500):
        scores = oracle.scores(new[start : start + 500], both[start:])
        similar = scores <= oracle.threshold if oracle.metric == "l2" else scores >= oracle.threshold
        count += np.count_nonzero(np.triu(similar, 1))
    return count


def put(live, nodes, values):
    u, v, scores = live.put(np.array(nodes, np.int32), values, True)
    found = dict(zip(map(frozenset, zip(u.tolist(), v.tolist(), strict=True)), scores.tolist(), strict=True))
    assert len(found) == len(u)
    return found


def stream(live, values, batch=1000, first=0):
    """Returns the number of pairs."""
    nodes = np.arange(len(values))
    parts = np.split(nodes, nodes[batch::batch])
    return sum(len(live.put(first + part, values[part], False)[0]) for part in parts)


def save(live, path, final=True):
    with closing(StateFolder(path)) as folder:
        whole = live.needs_whole or not folder.frames
        live.flush()
        folder.append(live.tables(whole), whole, live.facts(), {})
    if final:
        live.release()


def load(path, oracle=ORACLES["cosine"], approximate=False, upto=None):
    with closing(StateFolder(path)) as folder:
        folder.drop_after(upto or folder.number)
        return LiveVectors.restored(oracle, approximate, 0, path, folder.frames[-1].facts, folder.tables())


def new_in(path, oracle=ORACLES["cosine"], approximate=False):
    StateFolder(path).close()
    return LiveVectors(oracle, approximate, 0, path)


def holds(live, values):
    return len(live) == len(values) and not live.changed(np.arange(len(values)), values).any()


def contents(path):
    return {file.name: file.read_bytes() for file in path.iterdir()}


@every_metric
@both_ways
def test_any_changes_saves_and_crashes_agree_with_all_pairs(oracle, approximate, tmp_path, monkeypatch):
    """So few vectors are looked for in every cell. Small steps make every loop go round."""
    monkeypatch.setattr(index, "_SMALLEST_LIMIT", 16)
    monkeypatch.setattr(index, "_AT_ONCE", 256)
    monkeypatch.setattr(matches, "_BLOCK", 1000)
    monkeypatch.setattr(vectors, "_STEP", 25)
    draws = np.random.default_rng(1)
    pool, live, held, saves, pairs = groups(draws, 400, 20), new_in(tmp_path, oracle, approximate), {}, [], 0
    final = 1
    for _ in range(120):
        nodes = draws.choice(150, draws.integers(60), replace=False).tolist()
        action = draws.choice(["put", "put", "put", "remove", "empty", "save", "save", "crash"])
        if action == "put":
            values = pool[draws.integers(len(pool), size=len(nodes))]
            held |= dict(zip(nodes, values, strict=True))
            found = put(live, nodes, values)
            assert found == slow_pairs(oracle, held, set(nodes))
            pairs += len(found)
        elif action in ("remove", "empty"):
            nodes = list(held) if action == "empty" and draws.random() < 0.3 else nodes
            live.remove(np.array(nodes, np.int32))
            held = {node: held[node] for node in held.keys() - nodes}
        elif action == "save":
            save(live, tmp_path, is_final := draws.random() < 0.5)
            saves.append(dict(held))
            final = len(saves) if is_final else final
        elif saves:
            final = int(draws.integers(final, len(saves) + 1))
            live, held = load(tmp_path, oracle, approximate, final), dict(saves[final - 1])
            del saves[final:]
        assert len(live) == len(held)
        assert not held or not live.changed(np.array(list(held)), np.array(list(held.values()))).any()
    assert pairs > 1000


@both_ways
@pytest.mark.parametrize(
    ("metric", "threshold", "scale", "shift"),
    [
        ("cosine", 1.0, 1, 0),
        ("cosine", 0.0, 1, 0),
        ("cosine", -1.0, 1, 0),
        ("cosine", 0.5, 2.0**-100, 0),
        ("dot", 2.0, 1, 0),
        ("dot", 0.0, 1, 0),
        ("dot", -1.0, 1, 0),
        ("dot", 2.0**96, 2.0**48, 0),
        ("l2", 0.0, 1, 0),
        ("l2", 1.0, 1, 1e6),
        ("l2", 2.0**48, 2.0**48, 0),
        ("l2", 2.0**-90, 2.0**-90, 0),
    ],
)
def test_ties_zeros_and_extremes_get_the_oracles_verdict(metric, threshold, scale, shift, approximate):
    values = np.float32(np.random.default_rng(2).integers(-1, 2, (120, 4)) * scale + shift)
    values = values[values.any(axis=1)] if metric == "cosine" else np.vstack([values, 0 * values[:2]])
    oracle, nodes = VectorOracle(metric, threshold), range(len(values))
    expected = slow_pairs(oracle, dict(enumerate(values)), nodes)
    assert put(LiveVectors(oracle, approximate, 0, None), nodes, values) == expected != {}


@every_metric
def test_the_tuned_filter_loses_no_pair(oracle):
    draws = np.random.default_rng(3)
    values = np.float32(groups(draws, 3000, dimension=12) @ draws.standard_normal((12, 96)) / 7)
    live = LiveVectors(oracle, False, 0, None)
    assert stream(live, values) == count_pairs(oracle, values, values[:0]) > 0
    assert live._finder._oracle.basis is not None
    assert live.recall is None


@every_metric
@both_ways
def test_a_search_finds_the_held_and_changes_nothing(oracle, approximate):
    values, live = groups(np.random.default_rng(4), 400, 10), LiveVectors(oracle, approximate, 0, None)
    assert [len(part) for part in live.search(values)] == [0, 0, 0]
    put(live, range(300), values[:300])
    facts, (rows, nodes, scores) = live.facts(), live.search(values[300:])
    expected = slow_pairs(oracle, dict(enumerate(values)), range(300, 400))
    found = {
        frozenset((300 + row, node)): score for row, node, score in zip(rows, nodes, scores, strict=True)
    }
    assert found == {pair: score for pair, score in expected.items() if min(pair) < 300} != {}
    assert live.facts() == facts


def test_only_another_vector_is_a_change():
    live = LiveVectors(ORACLES["cosine"], False, 0, None)
    put(live, [0, 1, 2], values := np.eye(3, dtype=np.float32))
    live.remove(np.array([2, 2, 9]))
    assert live.changed(np.array([0, 1, 2, 9]), values[[0, 1, 2, 0]] * [[1], [2], [1], [1]]).tolist() == [
        False,
        *[True] * 3,
    ]
    with pytest.raises(InputError, match="have 4 numbers, and those held have 3"):
        put(live, [0], np.ones((1, 4)))
    assert holds(live, values[:2])


@pytest.mark.parametrize("dimension", [2, 20, 300])
def test_codes_seldom_hide_a_pair_at_the_threshold(dimension):
    draws, count = np.random.default_rng(5), 2000
    coder = Coder.drawn(VectorOracle("cosine", 0.5), np.ones((1, dimension), np.float32), 0)
    frames, centroid = np.linalg.qr(draws.standard_normal((count, dimension, 2)))[0], np.zeros((1, dimension))
    for angle in 0.02, 0.5, 1.5, 2.5:
        a, b = (
            coded(coder.points(np.float32(end)), np.arange(count), coder.points(np.float32(centroid)), cells)
            for end in (frames[..., 0], frames @ [np.cos(angle), np.sin(angle)])
            for cells in [np.zeros(count, np.int32)]
        )
        cosines = widest_cosines(2.5)[np.bitwise_count(a.codes ^ b.codes).sum(axis=1)]
        assert np.mean(cosines < np.cos(angle)) < 0.012
        assert np.mean(cosines < np.cos(angle - 0.4)) > 0.9 or angle < 0.4


@every_metric
def test_recall_stays_near_its_aim_as_the_data_grows_and_drifts(oracle, monkeypatch):
    """Duplicates need one probe. Then come loose groups, which need many, and the duplicates go."""
    monkeypatch.setattr("streamcc.live.audit._CHEAP", 500)
    draws, live = np.random.default_rng(6), LiveVectors(oracle, True, 0, None)
    easy, hard = groups(draws, 4000, 20, noise=0.001), groups(draws, 8000)
    assert stream(live, easy, 500) >= AIM * count_pairs(oracle, easy, easy[:0])
    before = live._index.probes
    assert stream(live, hard, 500, len(easy)) >= (AIM - 0.02) * count_pairs(oracle, hard, easy)
    assert before < live._index.probes < len(live._index.cells) / 2


def test_the_reported_recall_is_measured(monkeypatch):
    monkeypatch.setattr(index.GrowingIndex, "probes", 1)
    oracle, values = ORACLES["cosine"], groups(np.random.default_rng(7), 8000, 10)
    live = LiveVectors(oracle, True, 0, None)
    recall = stream(live, values, 500) / count_pairs(oracle, values, values[:0])
    assert recall < 0.9
    assert live.recall == pytest.approx(recall, abs=0.04)


def test_a_window_over_drifting_data_keeps_its_size_and_does_small_steps(tmp_path, monkeypatch):
    moved, add = [], members.CellMembers.add
    monkeypatch.setattr(members.CellMembers, "add", lambda *a: (moved.append(len(a[1])), add(*a)))
    draws, live, sizes = np.random.default_rng(8), new_in(tmp_path, ORACLES["l2"], True), []
    for step in range(60):
        moved.clear()
        live.put(np.arange(200) + step % 15 * 200, groups(draws, 200) + step, False)
        save(live, tmp_path)
        assert sum(moved) < 2500
        sizes.append((live.facts()["rows"], live.nbytes, len(live._index.cells)))
    assert sizes[-1][0] == 3200
    assert (np.array(sizes[-1]) < 1.5 * np.array(sizes[20])).all()


def test_a_loaded_index_goes_on_as_the_saved_one_would(tmp_path, monkeypatch):
    monkeypatch.setattr("streamcc.live.audit._CHEAP", 300)
    values, live = groups(np.random.default_rng(9), 5000), new_in(tmp_path, approximate=True)
    for first in 0, 2000:
        stream(live, values[first : first + 2000], first=first)
        live.remove(np.arange(first, first + 300))
        save(live, tmp_path)
    with monkeypatch.context() as patched:
        patched.delattr("streamcc.live.held.HeldVectors.take")
        loaded = load(tmp_path, approximate=True)
    assert not any(map(len, loaded.tables(False).values()))
    loaded.move_to(None)
    assert put(loaded, range(4000, 5000), values[4000:]) == put(live, range(4000, 5000), values[4000:])
    assert loaded.recall == live.recall


def test_an_interrupted_batch_leaves_no_audit_running(tmp_path, monkeypatch):
    def slow_audit(*_):
        time.sleep(0.2)
        ended.append(True)

    def interrupt(_):
        raise KeyboardInterrupt

    ended, live = [], new_in(tmp_path, approximate=True)
    monkeypatch.setattr(index.GrowingIndex, "_needs", slow_audit)
    with pytest.raises(KeyboardInterrupt):
        live.put(np.arange(100), groups(np.random.default_rng(0), 100), False, interrupt)
    assert ended


def test_rows_are_reused_only_once_no_save_can_come_back(tmp_path):
    draws, live = np.random.default_rng(10), new_in(tmp_path)
    first, second, third, fourth = (groups(draws, 50) for _ in range(4))
    for values in first, second:
        stream(live, values)
        save(live, tmp_path, final=values is first)
    stream(live, third)
    assert holds(load(tmp_path, upto=1), first)
    assert live.facts()["rows"] == 150
    live = load(tmp_path)
    for values in [second, third, fourth] * 2:
        stream(live, values)
    assert live.facts()["rows"] == 150
    assert holds(load(tmp_path), first)


@both_ways
def test_moving_to_another_folder_changes_neither_save(approximate, tmp_path):
    (first, second, third), oracle = np.split(groups(np.random.default_rng(11), 900), 3), ORACLES["cosine"]
    a, b, live = tmp_path / "a", tmp_path / "b", LiveVectors(oracle, approximate, 0, None)
    stream(other := new_in(b, oracle, approximate), third)
    save(other, b)
    stream(live, first)
    StateFolder(a).close()
    live.move_to(a)
    save(live, a)
    before, live = contents(a), load(a, oracle, approximate)
    stream(live, second)
    live.move_to(b)
    assert holds(load(b, oracle, approximate), third)
    save(live, b)
    assert holds(load(b, oracle, approximate), second)
    assert put(live, range(300), third) == slow_pairs(oracle, dict(enumerate(third)), range(300))
    assert contents(a) == before
    assert holds(load(a, oracle, approximate), first)
    assert len(list(b.glob("vectors*"))) == 1


@both_ways
def test_a_full_disk_changes_nothing(approximate, tmp_path, monkeypatch):
    values, live = groups(np.random.default_rng(12), 200), new_in(tmp_path, approximate=approximate)
    stream(live, values[:100])
    save(live, tmp_path)
    write, room = os.pwrite, iter([1000])

    def short_write(descriptor, data, place):
        if size := next(room, 0):
            return write(descriptor, data[:size], place)
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patched:
        patched.setattr(os, "pwrite", short_write)
        with pytest.raises(OSError, match="No space"):
            stream(live, values[::-1])
        with pytest.raises(OSError, match="No space"):
            live.move_to(tmp_path / ".other")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            stream(live, np.vstack([values] * 3))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert holds(live, values[:100])
    assert not contents(tmp_path / ".other")
    expected = slow_pairs(ORACLES["cosine"], dict(enumerate(values)), range(100, 200))
    assert put(live, range(100, 200), values[100:]) == expected
    assert holds(load(tmp_path, approximate=approximate), values[:100])


def test_a_file_that_is_cut_short_or_missing_is_named(tmp_path):
    stream(live := new_in(tmp_path), groups(np.random.default_rng(13), 100))
    save(live, tmp_path)
    os.truncate(path := tmp_path / "vectors-1.f32", 5000)
    with pytest.raises(SnapshotError, match=r"vectors-1\.f32 is damaged: it has 5,000 of its 9,600 bytes"):
        load(tmp_path)
    path.unlink()
    with pytest.raises(SnapshotError, match=r"vectors-1\.f32 is missing"):
        load(tmp_path)


@both_ways
def test_a_dense_batch_needs_little_beside_its_pairs(approximate, monkeypatch):
    monkeypatch.setattr(vectors, "_STEP", 256)
    live, count = LiveVectors(ORACLES["cosine"], approximate, 0, None), 3000
    values = np.ones((count, 8), np.float32)
    stream(live, values[:600])
    tracemalloc.start()
    try:
        assert stream(live, values, count) == count * (count - 1) // 2
        assert tracemalloc.get_traced_memory()[1] < 12 * count**2 / 2 + 20e6
    finally:
        tracemalloc.stop()
