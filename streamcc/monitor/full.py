"""The work that reads a snapshot many times: full estimates, clusters, and a new sample."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from streamcc.api.clustering import cluster
from streamcc.api.estimating import estimate
from streamcc.api.job import open_job
from streamcc.api.sweeping import sweep
from streamcc.core.budget import Budget
from streamcc.core.errors import EmptyError, SnapshotError
from streamcc.core.hashing import LAST, ranks_of
from streamcc.core.passes import once
from streamcc.core.progress import step
from streamcc.core.results import Estimate, OffsetRange
from streamcc.core.table import KeyTable
from streamcc.kafka.address import Pinned, parse_address, pinned
from streamcc.kafka.connection import connect
from streamcc.kafka.labels import read_clusters, write_clusters
from streamcc.kafka.reader import TopicReader
from streamcc.monitor.plan import MonitorOptions
from streamcc.monitor.quick import no_figures
from streamcc.monitor.sample import LiveSample
from streamcc.monitor.sampler import TopicSampler
from streamcc.sketches.samples import TopRanked


def full_figures(plan: MonitorOptions, spans: list[OffsetRange]) -> list[dict[str, Any]]:
    """For each threshold, what `streamcc estimate` gives, or `streamcc sweep` if there are several."""
    found: list[Any]
    try:
        with _source(plan, spans) as (source, options):
            options |= {"similarity": plan.similarity, "budget": plan.budget, "seed": plan.seed}
            if len(plan.series) == 1:
                found = [estimate(source, threshold=plan.series[0], **options)]
            else:
                swept = sweep(source, thresholds=plan.thresholds, **options).estimates
                found = [min(swept, key=lambda row: abs(row.threshold - each)) for each in plan.thresholds]  # type: ignore[operator]
    except EmptyError as empty:
        run = {"method": "c4approx", "passes": 0, "rejected": empty.rejected, "seconds": 0}
        return [no_figures(plan, Budget.parse(plan.budget).of(0)) | run for _ in plan.series]
    return [{name: getattr(row, name) for name in Estimate.model_fields} for row in found]


def update_clusters(plan: MonitorOptions, spans: list[OffsetRange]) -> None:
    """Start from the clusters on the topic, so that they keep their names and few records change."""
    assert plan.clusters
    address = parse_address(plan.clusters)
    with connect(address) as connection:
        earlier = read_clusters(plan.clusters) if connection.exists(address.topic) else None
    try:
        with _source(plan, spans) as (source, options):
            options |= {"similarity": plan.similarity, "threshold": plan.series[0], "seed": plan.seed}
            table = cluster(source, init=earlier or None, **options).table
    except EmptyError:
        table = pa.table(dict.fromkeys(("id", "cluster"), pa.array([], pa.large_string())))
    write_clusters(table, plan.clusters)


def refilled(plan: MonitorOptions, spans: list[OffsetRange]) -> TopicSampler:
    """A sampler of these offsets whose sample is full again.

    Reading them afresh would not do: nodes that are deleted later would crowd the others out as before. So
    the snapshot first says which nodes to keep.
    """
    try:
        with (
            _source(plan, spans) as (source, options),
            open_job(source, plan.similarity, plan.series[0], options) as job,
        ):
            keys = job.engine.run(
                once(TopRanked(plan.sample_size + 1, plan.seed)), job.frozen.nodes()
            ).nodes.keys
    except EmptyError:
        keys = np.empty(0, np.uint64)
    limit = ranks_of(keys, plan.seed).max() - np.uint64(1) if len(keys) > plan.sample_size else LAST
    sampler = TopicSampler(plan, LiveSample(plan.sample_size, plan.seed, limit))
    sampler.sample.only = KeyTable(keys)
    with connect(plan.address) as connection, step("refilling the quick sample") as advance:
        for rows in sampler.advance(TopicReader(connection, plan.address.topic), spans):
            advance(rows)
    sampler.sample.reopen()
    return sampler


@contextmanager
def _source(plan: MonitorOptions, spans: list[OffsetRange]) -> Iterator[tuple[Pinned, dict[str, Any]]]:
    """With a folder that is removed even if the process exits in mid-run."""
    try:
        if parent := plan.spool_dir and Path(plan.spool_dir).expanduser():
            parent.mkdir(parents=True, exist_ok=True)
        spool = tempfile.TemporaryDirectory(
            prefix="streamcc-", dir=parent or None, ignore_cleanup_errors=True
        )
    except OSError as error:
        where = plan.spool_dir or "the temporary folder"
        raise SnapshotError(f"can't write to {where}: {error.strerror}; choose another --spool-dir") from None
    with spool as folder:
        yield pinned(plan.topic, spans, plan.decoder), plan.layout | {"kind": plan.holds, "spool_dir": folder}
