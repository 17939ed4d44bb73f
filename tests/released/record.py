"""Records samples with the streamcc that is installed, which should be the release that they stand for.

    python -m tests.released.record

A sample that exists is kept: it stands for files that users have. This needs a broker's Java and Maven.
"""

import base64
import json
import pickle
import tempfile
import typing
from contextlib import chdir, closing
from importlib.metadata import version
from pathlib import Path

import numpy as np

import streamcc
from deploy.broker import Broker
from streamcc.engines.checkpoint import Manifest
from streamcc.sources.inputs import Inputs
from tests.kafka.support import Outsider
from tests.monitor.support import Running
from tests.released import surface
from tests.released.samples import (
    EDGES,
    MANY_VECTORS,
    RELEASED,
    RUNS,
    VECTORS,
    computed_passes,
    findings,
    run,
)
from tests.released.states import record_states


def keep(name, content):
    if not (path := RELEASED / name).exists():
        path.write_bytes(content if isinstance(content, bytes) else content.encode() + b"\n")


def record_inputs():
    """Whole numbers, so that every machine has the same bits and the same products."""
    rng = np.random.default_rng(0)
    for path, nodes, groups, spread in (VECTORS, 300, 40, 12), (MANY_VECTORS, 2100, 600, 2.5):
        centres = rng.normal(0, 30, (groups, 6))
        vectors = centres[rng.integers(groups, size=nodes)] + rng.normal(0, spread, (nodes, 6))
        if not path.exists():
            np.save(path, vectors.round().clip(-127, 127).astype(np.int8))
    group = np.arange(120) // 6
    pairs = np.argwhere(np.triu(rng.random((120, 120)) < np.where(group[:, None] == group, 0.8, 0.01), 1))
    keep(EDGES, "\n".join(f"n{u} n{v}" for u, v in pairs))


def check_margins(source, result):
    """No similarity may be so near a threshold that another machine's float64 could cross it."""
    vectors = np.load(source).astype(np.float64)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    for each in getattr(result, "estimates", [result]):
        assert np.abs(vectors @ vectors.T - each.threshold).min() > 1e-9


def record_checkpoints():
    """Every run in the format of version 1, and those with groups of passes in each later one."""
    schema = Manifest.model_fields["schema_version"].default
    for name in RUNS if schema == 1 else ("estimate-edges", "sweep-sampled"):
        if (folder := RELEASED / "checkpoints" / f"{name}-{schema}").exists():
            continue
        with computed_passes() as passes:
            result = run(name, checkpoint=folder)
        if (source := RUNS[name][1]) != EDGES:
            check_margins(source, result)
        keep(f"{folder}.json", json.dumps({"passes": passes, "findings": findings(result)}))


def keep_result(name, result):
    keep(f"results/{name}.pickle", pickle.dumps(result, protocol=5))
    keep(f"results/{name}.json", result.model_dump_json())


def record_results():
    clustering = run("cluster-edges")
    with chdir(VECTORS.parent):  # a predictor holds the name of its source
        predictors = [
            streamcc.Predictor.from_labels(clustering, noise=0.1),
            streamcc.Predictor.from_graph(EDGES.name, dimensions=4),
        ]
    predicted = streamcc.cluster(EDGES, method="cm", predictor=predictors[0])
    with tempfile.TemporaryDirectory() as folder:
        bound = streamcc.bound(EDGES, certificate=Path(folder, "proof"))
        keep("results/certificate-edges.jsonl", Path(folder, "proof").read_bytes())
        for suffix in "csv", "jsonl", "parquet":
            clustering.write(path := Path(folder, f"edges.{suffix}"))
            keep(f"clusters/{path.name}", path.read_bytes())
    for result in (
        run("estimate-vectors"),
        run("sweep-sampled"),
        clustering,
        streamcc.score(EDGES, clustering, truth=predicted),
        bound,
        streamcc.Embedded(model="a-model", rows=3, dimension=6, rejected=1, seconds=0.5),
    ):
        keep_result(type(result).__name__, result)
    keep_result("Clustering-predicted", predicted)
    keep("results/Predictor.pickle", pickle.dumps(predictors, protocol=5))
    fitted = streamcc.CorrelationClustering(0.8).fit(np.load(VECTORS))
    keep("results/CorrelationClustering.pickle", pickle.dumps(fitted, protocol=5))


def record_later_results():
    with chdir(VECTORS.parent):
        deduplication = streamcc.dedupe("firms.csv", text_column="name", threshold=0.6)
        weighted = streamcc.cluster("scores.txt", objective="weighted", score_column=3, threshold=0.5)
    deduplication._inputs = weighted._inputs = Inputs()  # they hold the recording machine's paths
    keep_result("Deduplication", deduplication)
    keep_result("Clustering-weighted", weighted)
    keep("results/LiveChanges.pickle", pickle.dumps(streamcc.LiveClusters().link(["a"], ["é"]), protocol=5))


def keep_records(name, records):
    def text(data):
        return None if data is None else base64.b64encode(data).decode()

    rows = (
        {"key": text(each.key), "value": text(each.value), "headers": {k: text(v) for k, v in each.headers}}
        for each in records
    )
    keep(f"records/{name}.base64.jsonl", "\n".join(map(json.dumps, rows)))


def record_topics(broker):
    for kind, rows in ("vectors", np.array([[0.5, -1], [2, 0.25]])), ("edges", [("a", "é"), ("7", "007")]):
        for encoding in "blocks", "json":
            url, options = f"{broker}/{kind}-{encoding}", {"encoding": encoding, "kind": kind}
            first = streamcc.produce(rows, url, partitions=1, **options)
            second = streamcc.produce(rows[:1], url, delete=True, **options)
            keep_records(f"{kind}-{encoding}", Outsider(url).receive(first.records + second.records))
    clusters = Outsider(f"{broker}/clusters").create(1, {"cleanup.policy": "compact"})
    for pairs in [("a", "é"), ("7", "007")], [("a", "é"), ("7", "b")]:
        streamcc.cluster(pairs, kind="edges").write(clusters.url)
    keep_records("clusters", clusters.receive(6))


def record_scored_topics(broker):
    for distance in False, True:
        for encoding in "blocks", "json":
            name = f"{'distances' if distance else 'scores'}-{encoding}"
            url, rows = f"{broker}/{name}", [("a", "é", 0.93), ("7", "007", 0.25), ("a", "7", 0.5)]
            options = {"encoding": encoding, "scores": True, "score_column": 3, "distance": distance}
            first = streamcc.produce(rows, url, partitions=1, **options)
            second = streamcc.produce(rows[2:], url, delete=True, **options)
            keep_records(name, Outsider(url).receive(first.records + second.records))


def record_monitor(broker, folder):
    """Returns the monitor's part of the surface."""
    keep_result("Produced", streamcc.produce(VECTORS, url := f"{broker}/items", partitions=2))
    streamcc.estimate(url, threshold=0.8, publish=True)
    monitor = Running(url, surface.MONITOR_FLAGS, folder, {})
    try:
        monitor.settled(300)
        lines = list(surface.monitor_surface(monitor))
    finally:
        monitor.kill()
    with closing(streamcc.subscribe(url, from_start=True)) as estimates:
        count, full = next(pair for pair in enumerate(estimates, 1) if getattr(pair[1], "kind", "") == "full")
    keep_result("LiveEstimate", full)
    records = Outsider(f"{url}.estimates").receive(count)[:count]
    by_kind = {json.loads(each.value).get("kind"): each for each in records}
    keep_records("estimates", by_kind.values())
    return lines


def record_follower(broker, folder):
    """Returns the follower's part of the surface."""
    streamcc.produce(EDGES, url := f"{broker}/followed")
    follower = Running(url, ["--state=state"], folder, {}, "follow")
    try:
        return list(surface.follower_surface(follower))
    finally:
        follower.kill()


def shared_keywords():
    for name, function in surface.functions():
        for hint in typing.get_type_hints(function).values():
            if typing.get_origin(hint) is typing.Unpack:
                yield from (f"shared {name} {each}" for each in typing.get_args(hint)[0].__annotations__)


def main():
    record_inputs()
    record_checkpoints()
    record_results()
    record_later_results()
    record_states()
    with tempfile.TemporaryDirectory() as folder, Broker(Path(folder, "kafka")) as broker:
        record_topics(f"kafka://{broker.address}")
        record_scored_topics(f"kafka://{broker.address}")
        lines = record_monitor(f"kafka://{broker.address}", Path(folder))
        lines += record_follower(f"kafka://{broker.address}", Path(folder))
    lines += [*surface.python_surface(), *shared_keywords(), *surface.command_surface()]
    keep(f"surface-{version('streamcc')}.txt", "\n".join(sorted(set(lines))))


if __name__ == "__main__":
    main()
