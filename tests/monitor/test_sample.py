"""The quick sample against a dictionary that holds everything, and what is concluded from it."""

import itertools
import json

import numpy as np
import pyarrow as pa
import pytest

from streamcc.core.hashing import ranks_of
from streamcc.core.results import LiveEstimate, OffsetRange, Range
from streamcc.kafka import wire
from streamcc.monitor import sample as sampling
from streamcc.monitor.alerts import alert_after
from streamcc.monitor.history import MOST_POINTS, History
from streamcc.monitor.plan import MonitorOptions
from streamcc.monitor.quick import quick_figures
from streamcc.monitor.sample import LiveSample
from streamcc.sources.records import Records
from tests.kafka.support import estimate, record
from tests.support import blobs

URL = "kafka://127.0.0.1/never-read"
PARTITIONS = 3


def vector_events(rng):
    for name in rng.integers(120, size=600).tolist():
        yield {"id": name} | (
            {"op": "delete"} if rng.random() < 0.3 else {"vector": [name, rng.integers(99).item()]}
        )


def edge_events(rng):
    for (u, v), draw in zip(rng.integers(40, size=(600, 2)).tolist(), rng.random(600), strict=True):
        if draw < 0.15:
            yield {"id": u, "op": "delete" if draw < 0.1 else "insert"}
        else:
            yield {"u": u, "v": v, "op": "delete" if draw < 0.5 else "insert"}


def slow_vectors(events, sampled):
    last = {event["id"]: event.get("vector") for event in events}
    return {name: vector for name, vector in last.items() if vector and sampled(name)}


def slow_lists(events, sampled):
    pairs = set()
    for event in events:
        pair = frozenset(event[field] for field in ("id", "u", "v") if field in event)
        if event["op"] == "insert":
            pairs.add(pair)
        elif "id" in event:
            pairs = {other for other in pairs if not pair <= other}
        else:
            pairs.discard(pair)
    nodes = set(filter(sampled, itertools.chain(*pairs)))
    return {a: sorted(b for b in nodes - {a} if {a, b} in pairs) for a in nodes}


def held(sample, kind):
    nodes = sample.nodes()
    if kind == "vectors" or not len(nodes):
        return dict(zip(nodes.keys.tolist(), nodes.values.tolist(), strict=True))
    lists = [sorted(nodes.values[a:b].tolist()) for a, b in itertools.pairwise(nodes.offsets)]
    return dict(zip(nodes.keys.tolist(), lists, strict=True))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("window", [600, 150])
@pytest.mark.parametrize("size", [15, 1000])
@pytest.mark.parametrize(
    ("kind", "make", "slow"), [("vectors", vector_events, slow_vectors), ("edges", edge_events, slow_lists)]
)
def test_the_sample_is_the_top_ranked_part_of_the_data_whichever_partition_runs_ahead(
    kind, make, slow, size, window, seed
):
    rng = np.random.default_rng(seed)
    events, sample = list(make(rng)), LiveSample(size, seed)
    homes = rng.integers(PARTITIONS, size=len(events))

    def sampled(name):
        return ranks_of(np.array([name], np.uint64), seed)[0] <= sample.limit

    for end in range(100, 601, 100):
        start = max(0, end - window)
        sample.settle([OffsetRange(partition=p, start=start, end=end) for p in range(PARTITIONS)])
        for partition in rng.permutation(PARTITIONS).tolist():
            mine = [i for i in range(end - 100, end) if homes[i] == partition]
            messages = [record(**events[i])._replace(offset=i, timestamp=i) for i in mine]
            for records in wire.decode(messages, kind, "here"):
                sample.add(records, np.ones(len(records), bool), partition)
        sample.settle()
        assert held(sample, kind) == slow(events[start:end], sampled)
        assert 0 < len(sample.nodes()) <= size
    assert (sample.rate == 1) == (size == 1000)


def add(sample, ids, **columns):
    positions = np.arange(len(ids)) + sample.rows
    records = Records(pa.array(ids), str, times=positions, offsets=positions, **columns)
    sample.add(records, np.ones(len(ids), bool), 0)


@pytest.mark.parametrize("stream", ["new ids", "updates", "deletions", "a hub"])
def test_no_endless_stream_makes_the_sample_grow(monkeypatch, stream):
    monkeypatch.setattr(sampling, "MOST_EDGES", 500)
    monkeypatch.setattr(sampling, "MOST_DELETIONS", 500)
    sample, ones = LiveSample(100, 0), np.ones((200, 2), "f")
    for ids in np.arange(20_000).reshape(100, 200):
        if stream == "a hub":
            add(sample, ids % 2, others=pa.array(ids))
        else:
            deleted = np.full(200, stream == "deletions")
            add(sample, ids % 50 if stream == "updates" else ids, vectors=ones, deleted=deleted)
        assert sample.rows <= 1000


def quick(vectors, threshold, seed):
    sample = LiveSample(400, seed)
    add(sample, np.arange(len(vectors)), vectors=vectors)
    sample.settle()
    plan = MonitorOptions(URL, [threshold], seed=seed)
    return quick_figures(sample.nodes(), sample.rate, plan, threshold)


def test_intervals_cover_the_true_counts():
    vectors = np.repeat(np.eye(20, dtype="f"), 200, axis=0)
    found = [quick(vectors, 0.9, seed) for seed in range(300)]
    for name, truth in ("nodes_interval", 4000), ("edges", 20 * 200 * 199 // 2):
        assert sum(each[name].low <= truth <= each[name].high for each in found) >= 0.92 * len(found)
        assert all(each[name].high < 2 * truth for each in found)
    assert np.median([each["clusterability"].low for each in found]) > 0.9


def test_clusters_too_small_for_the_sample_are_not_called_good_or_poor():
    found = quick(np.repeat(blobs(2000, 64, 1, 100, seed=0), 2, axis=0), 0.9, seed=0)
    assert found["clusterability"] == Range(low=0, high=1)
    assert "too few similar pairs" in found["note"]


def test_a_sample_with_enough_neighbours_gives_the_figure():
    found = quick(np.repeat(np.eye(5, dtype="f"), 800, axis=0), 0.9, seed=0)
    assert found["clusterability"].value > 0.97
    assert found["note"] is None


def live(time=0, kind="full", low=1.0, **fields):
    facts = {"kind": kind, "time": time, "clusterability": Range(low=low, high=1)}
    return LiveEstimate(**estimate(0).model_dump() | facts | fields)


@pytest.mark.parametrize(
    ("kind", "span", "below", "after"),
    [
        ("full", Range(low=0.38, high=0.48), 0.5, True),
        ("full", Range(low=0.52, high=0.62), 0.5, False),
        ("full", Range(low=0.41, high=0.51), 0.5, None),
        ("full", Range(low=0.49, high=0.59), 0.5, None),
        ("full", Range(low=0, high=0.6), 0.5, None),
        ("quick", Range(low=0.1, high=0.2), 0.5, None),
        ("full", Range(value=0.42, low=0.42, high=0.6, proven=True), 0.5, True),
        ("full", Range(low=0.49, high=0.49, proven=True), 0.5, None),
        ("full", Range(low=0.51, high=0.51, proven=True), 0.5, None),
        ("full", Range(low=1, high=1, proven=True), 1, False),
        ("full", Range(low=0, high=0, proven=True), 0.01, True),
    ],
)
@pytest.mark.parametrize("firing", [False, True])
def test_only_a_full_estimate_that_is_clear_of_the_level_changes_the_alert(kind, span, below, after, firing):
    alert = alert_after(live(kind=kind, clusterability=span), below, firing)
    assert alert.firing == (firing if after is None else after)
    assert alert.changed == (alert.firing != firing)


def test_an_estimate_stored_with_only_the_ends_is_recalled():
    stored = live(alert={"below": 0.5, "firing": True, "changed": True}).model_dump()
    stored["clusterability"] = {"low": 0.25, "high": 0.75}
    history = History(MonitorOptions(URL, [0.8], alert_below=0.5))
    history.recall(LiveEstimate.model_validate_json(json.dumps(stored)))
    assert history.firing(0.8)
    for each in *history.series()[0].history, history.crossings()[0]:
        assert (each.value, each.low, each.high) == (0.5, 0.25, 0.75)


def test_a_long_history_is_thinned_but_keeps_its_start_and_its_dip():
    history = History(MonitorOptions(URL, [0.8]))
    history.recall(live(time=-1, window=60))
    history.recall(live(time=-1, threshold=0.5))
    for time in range(3000):
        history.recall(live(time, low=0.1 if time == 777 else 0.9))
    points = history.series()[0].history
    assert len(points) <= MOST_POINTS
    assert (points[0].time, points[-1].time) == (0, 2999)
    assert [point.time for point in points if point.low == 0.1] == [777]
