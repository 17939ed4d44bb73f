"""The review page of `streamcc.cluster`."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.api.arguments import Source
from streamcc.api.job import Job, open_job
from streamcc.api.result import Clustering
from streamcc.api.terms import Terms
from streamcc.core.blocks import Edges
from streamcc.core.errors import InputError
from streamcc.core.graph import Graph, load_graph
from streamcc.core.partition import Partition
from streamcc.core.scores import snapped
from streamcc.core.snapshot import Snapshot
from streamcc.core.table import KeyTable
from streamcc.core.weights import WeightedGraph
from streamcc.joins.scores import margin_below
from streamcc.kafka.address import is_topic_url, pinned
from streamcc.report.curve import pivot_curve
from streamcc.report.page import write_review
from streamcc.report.review import EXTREME, Review, RowPairs, RowSources, ScoreScale
from streamcc.sources.datasets import datasets_of
from streamcc.sources.rules import unsaid

_BLOCK_NODES = 1 << 15


class _Evidence(NamedTuple):
    pairs: Callable[[], Iterator[RowPairs]]
    scale: ScoreScale | None = None
    floor: float = -math.inf
    """No pair with a lower score was looked for."""
    unscored: str = "the pairs have no scores"


@dataclass(frozen=True)
class ClusterRun:
    """A run of `cluster` that has its result, and whose job is still open."""

    source: Source
    options: Mapping[str, Any]
    job: Job
    terms: Terms
    edges: Snapshot
    weights: WeightedGraph | None
    partition: Partition
    cluster_names: pa.Array | None
    result: Clustering

    def write_review(self, path: str | os.PathLike[str]) -> None:
        with ExitStack() as resources:
            write_review(path, self._review(self._evidence(resources)))

    def _review(self, evidence: _Evidence) -> Review:
        result, census, centres = self.result, self.partition.census, self.partition.centres()
        decisions, composed, scale = self.terms.decisions, self.job.composed, evidence.scale
        ids = census.ids.cast(pa.large_string())
        cluster_names = ids.take(centres) if self.cluster_names is None else self.cluster_names
        shown, values = {}, None
        notes = [f"Clustered with --method {result.method} and --objective {result.objective}."]
        if result.objective == "deletion":
            notes.append("It refuses to must-link rows that are not all similar to each other.")
        if (records := decisions.records) and records.cells:
            found = pc.index_in(ids, value_set=records.given.matching(composed))
            cells, places = records.cells, np.asarray(found.fill_null(-1))
            shown = {"columns": cells.names, "cell": lambda row, column: cells.text(places[row], column)}
            values = None if records.values is None else records.values.take(found)
        else:
            notes.append("With --records, the page shows each row's columns.")
        sources = None
        if decisions.one_per is not None:
            numbers = (datasets_of(ids) if values is None else values).dictionary_encode().indices
            sources = RowSources(decisions.one_per, np.asarray(numbers.fill_null(-1)))
        return Review(
            title=result.topic or Path(self.job.frozen.name).name,
            names=ids,
            clusters=centres,
            leads=centres == np.arange(len(centres)),
            lead_title="centre",
            cluster_name=lambda row: str(cluster_names[row].as_py()),
            pairs=evidence.pairs(),
            scale=scale,
            curve=pivot_curve(census.keys, evidence.pairs(), scale.threshold, evidence.floor)
            if scale
            else f"There is no threshold curve, as {evidence.unscored}.",
            sources=sources,
            must_link=decisions.must_link and decisions.must_link.matching(composed),
            cannot_link=decisions.cannot_link and decisions.cannot_link.matching(composed),
            cost=result.cost,
            lower_bound=result.lower_bound,
            gap=result.gap,
            recall=result.recall,
            notes=notes,
            **shown,  # type: ignore[arg-type]
        )

    def _evidence(self, resources: ExitStack) -> _Evidence:
        """Without weights the run has dropped its scores, so they are found again."""
        job, result, weights = self.job, self.result, self.weights
        if result.threshold is None:
            return self._unscored()
        negated = result.similarity in ("distance", "l2")
        threshold = -result.threshold if negated else result.threshold
        margin = margin_below(threshold, result.similarity)
        floor = threshold - margin if job.frozen.kind == "vectors" else -math.inf
        if weights:
            unlisted = threshold - weights.real(weights.unlisted)
            scale = ScoreScale(result.similarity, threshold, unlisted, negated)
            return _Evidence(lambda: _of_graph(weights, threshold), scale, floor)
        if job.frozen.kind == "edges":
            if job.reading.assume_clean or not _repeatable(self.source):
                return self._unscored("the scores of this source are kept only under --objective weighted")
            try:
                with unsaid():
                    job = resources.enter_context(self._job_with_scores())
            except InputError as error:
                return self._unscored(f"the scores could not be read again ({error})")
        with unsaid():
            scored = job.scored_edges(result.seed, approximate=result.recall is not None).snapshot
        scale = ScoreScale(result.similarity, threshold, threshold - margin, negated)
        return _Evidence(lambda: self._of_snapshot(scored, threshold), scale, floor)

    def _job_with_scores(self) -> Any:
        source, offsets = self.source, self.result.offsets
        if is_topic_url(source) and offsets is not None:
            source = pinned(str(source), offsets)
        options = {
            name: value for name, value in self.options.items() if name not in ("engine", "checkpoint")
        }
        return open_job(source, None, self.result.threshold, options, keep_scores=True)

    def _unscored(self, *why: str) -> _Evidence:
        graph = self.partition.graph
        if graph is None and self.job.reading.assume_clean:  # its blocks may hold deletions
            graph = self.job.engine.run(load_graph(), self.edges)[0]
        pairs = (lambda: _of_graph(graph)) if graph else (lambda: self._of_snapshot(self.edges))
        return _Evidence(pairs, None, -math.inf, *why)

    def _of_snapshot(self, snapshot: Snapshot, threshold: float = 0) -> Iterator[RowPairs]:
        table = KeyTable(self.partition.census.keys)
        for block in (block for shard in snapshot.shards for block in shard() if isinstance(block, Edges)):
            u, v, scores = table.find(block.u), table.find(block.v), block.scores
            real = (u != v) & (u >= 0) & (v >= 0)
            if scores is not None:
                scores = snapped(scores, threshold)[real]
            yield RowPairs(u[real], v[real], None if scores is None else scores.clip(-EXTREME, EXTREME))


def _of_graph(graph: Graph | WeightedGraph, threshold: float = 0) -> Iterator[RowPairs]:
    for start in range(0, len(graph.keys), _BLOCK_NODES):
        bounds = graph.bounds[start : start + _BLOCK_NODES + 1]
        arcs = slice(bounds[0], bounds[-1])
        u, v = np.repeat(np.arange(start, start + len(bounds) - 1), np.diff(bounds)), graph.neighbours[arcs]
        scores = None
        if isinstance(graph, WeightedGraph):
            scores = threshold + graph.weights[arcs][u < v] / 10.0**graph.exponent
        yield RowPairs(u[u < v], v[u < v], scores)


def _repeatable(source: Source) -> bool:
    """Standard input, pipes and streams of batches can be read only once."""
    if isinstance(source, str | os.PathLike):
        return source != "-" and not Path(source).expanduser().is_fifo()
    return not isinstance(source, Iterator | pa.RecordBatchReader)
