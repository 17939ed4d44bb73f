"""Scored pairs on a topic give what they give in a file."""

from contextlib import closing

import numpy as np
import pyarrow as pa
import pytest
from scipy import sparse

import streamcc
from streamcc import InputError
from streamcc.monitor.monitor import Monitor
from streamcc.monitor.plan import MonitorOptions
from tests.engines.dask_cluster import DaskCluster
from tests.engines.workers import Crew
from tests.kafka.decoders.registry_stand_in import ConfluentWriter
from tests.kafka.support import Outsider, block, record, tombstone

ENCODINGS = pytest.mark.parametrize("encoding", ["blocks", "json"])
SCORED = {"score_column": "score", "threshold": 0.7}


def pairs(dtype=np.float64, count=200):
    """With updates, deletions, self-loops, an infinite score, and scores at the threshold."""
    rng = np.random.default_rng(0)
    u, v = ([f"n{node}" for node in rng.integers(25, size=count)] for _ in "uv")
    scores = np.append(rng.random(count - 1).round(1), np.inf).astype(dtype)
    return pa.table(
        {"u": u, "v": v, "score": scores, "op": rng.choice(["insert", "delete"], count, p=[0.9, 0.1])}
    )


def found(result):
    if isinstance(result, streamcc.Sweep):
        return [found(each) for each in result.estimates]
    return result.model_dump(include={"nodes", "edges", "cost", "lower_bound", "similarity", "rejected"})


def clustered(source, **options):
    result = streamcc.cluster(source, method="pivot", **options)
    return found(result), sorted(map(str, result.table.to_pylist()))


@ENCODINGS
@pytest.mark.parametrize("distance", [False, True])
def test_every_command_gives_the_files_result(topic_url, encoding, distance):
    table, column = pairs(), {"score_column": "score", "distance": distance}
    assert streamcc.produce(table, topic_url, scores=True, encoding=encoding, **column).rows == len(table)
    labels = streamcc.cluster(table, method="pivot", threshold=0.7, **column)

    def everything(source):
        return [
            clustered(source, threshold=0.7, **column),
            found(streamcc.estimate(source, threshold=0.7, **column)),
            found(streamcc.score(source, labels, threshold=0.7, **column)),
            found(streamcc.bound(source, threshold=0.7, **column)),
            found(streamcc.sweep(source, thresholds=[0.3, 0.7], **column)),
        ]

    assert everything(topic_url) == everything(table)
    with pytest.raises(InputError, match=r'offset \d.*version 2.*score_column="score"'):
        streamcc.estimate(topic_url, on_error="skip")
    if distance:
        with pytest.raises(InputError, match="pass distance=True"):
            streamcc.estimate(topic_url, **SCORED)


@ENCODINGS
def test_a_float32_score_reaches_the_threshold_that_it_equals(topic_url, encoding):
    streamcc.produce(table := pairs(np.float32), topic_url, scores=True, score_column=3, encoding=encoding)
    assert clustered(topic_url, **SCORED) == clustered(table, **SCORED)


def test_the_higher_entry_of_a_matrix_is_sent(topic_url):
    matrix = sparse.coo_array(([0.9, 0.1, 0.2, 0.8], ([0, 1, 2, 3], [1, 0, 3, 2])), shape=(5, 5))
    streamcc.produce(matrix, topic_url, scores=True, score_column=3)
    assert clustered(topic_url, **SCORED) == clustered(matrix, score_column=3, threshold=0.7)


def test_records_by_hand(outsider):
    outsider.create().send(
        [
            *(record(u=u, v=v, p=0.9) for u, v in ("ab", "bc", "cd", "de")),
            record(u="b", v="a", p="0.1"),
            record(u="x", v="y"),
            record(u="x", v="y", p=[1]),
            record(id="alone"),
            tombstone(b"e"),
            block(u=["f", None, "h"], v=["g", "g", "h"], p=[1, 1, None]),
        ]
    )
    result = streamcc.cluster(outsider.url, method="pivot", score_column="p", threshold=0.5)
    assert (result.nodes, result.edges, result.rejected) == (8, 3, 3)
    assert streamcc.cluster(outsider.url, method="pivot").edges == 5
    for name, complaint in (
        ("score", "they have 'u', 'v', 'p'"),
        (3, "no positions"),
        ("u", "of its own"),
        ("dist", "distance=True"),
    ):
        with pytest.raises(InputError, match=complaint):
            streamcc.estimate(outsider.url, score_column=name, threshold=0.5)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"scores": True}, "needs score_column="),
        ({"scores": True, **SCORED}, "no threshold="),
        ({"score_column": "score"}, "or scores=True"),
    ],
)
def test_flags_that_do_not_go_together(outsider, options, complaint):
    with pytest.raises(InputError, match=complaint):
        streamcc.produce(pairs(), outsider.url, **options)
    assert not outsider.exists()


def test_a_checkpoint_resumes_without_later_scores(topic_url, tmp_path):
    streamcc.produce(pairs(), topic_url, scores=True, score_column="score")
    first = found(streamcc.sweep(topic_url, score_column="score", checkpoint=tmp_path))
    streamcc.produce([("x", "y", 1.0)], topic_url, scores=True, score_column=3)
    assert found(streamcc.sweep(topic_url, score_column="score", checkpoint=tmp_path)) == first
    with pytest.raises(streamcc.StreamccError):
        streamcc.sweep(topic_url, score_column="score", distance=True, checkpoint=tmp_path)


@pytest.mark.parametrize("thresholds", [[], [0.5]])
def test_the_monitor_names_the_flag_for_scores(topic_url, thresholds):
    streamcc.produce(pairs(), topic_url, scores=True, score_column="score")
    monitor = Monitor(MonitorOptions(topic=topic_url, thresholds=thresholds))
    with closing(monitor), pytest.raises(InputError, match="pass --score-column score"):
        monitor.start()


@pytest.fixture(params=["group", "dask"])
def engine(request, broker, tmp_path):
    if request.param == "group":
        with Crew(broker) as crew:
            crew.resize(1)
            yield "group"
    else:
        with closing(DaskCluster(tmp_path)) as cluster:
            yield cluster.scale(1).url


def test_workers_read_scores_and_other_peoples_records(topic_url, engine, registry):
    rows = [(node, node + 1, node % 10 / 10) for node in range(60)]
    streamcc.produce(rows, topic_url, scores=True, score_column=3, partitions=2)
    clean = {"method": "cklpu", "assume_clean": True}  # so that workers read the topic themselves
    for command, options in (streamcc.cluster, clean | SCORED), (streamcc.sweep, {"score_column": "score"}):
        assert found(command(topic_url, engine=engine, **options)) == found(command(topic_url, **options))
    with pytest.raises(InputError, match='score_column="score"'):
        streamcc.cluster(topic_url, engine=engine, **clean)
    floats, writer = {"type": "array", "items": "float"}, ConfluentWriter(registry.url)
    value = writer.avro(
        {"type": "record", "name": "R", "fields": [{"name": n, "type": floats} for n in "ab"]}
    )
    key, axes = writer.avro("long"), np.eye(10).tolist()
    avro = Outsider(f"{topic_url}-avro").create(2)
    avro.send([writer.message(value, {"a": axes[0], "b": axes[n % 10]}, key, n) for n in range(40)])
    options = {"vector_column": "b", "schema_registry": registry.url, "spool": False}
    streamcc.estimate(avro.url, threshold=0.9, **options)
    alone = len(registry.asked)
    result = streamcc.estimate(avro.url, threshold=0.9, engine=engine, **options)
    assert (result.nodes, result.edges.value) == (40, 60)
    assert len(registry.asked) > 2 * alone  # so the workers decoded it themselves
