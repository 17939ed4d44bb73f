"""A source opened for one job: frozen, with its oracle and an engine."""

import inspect
import logging
import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypedDict, cast

import numpy as np
import pyarrow as pa

from streamcc.api import mismatches
from streamcc.api.arguments import Source, check_finite, one_of, reading_of
from streamcc.api.engines import Running, codec
from streamcc.core.census import TakeCensus
from streamcc.core.digest import DigestData
from streamcc.core.errors import EmptyError, InputError
from streamcc.core.ids import keys_of
from streamcc.core.oracle import Oracle, Scored
from streamcc.core.results import OffsetRange
from streamcc.core.snapshot import Snapshot
from streamcc.engines.base import Engine
from streamcc.engines.checkpoint import Resuming
from streamcc.formats.objects import own_scores
from streamcc.formats.open import open_log
from streamcc.joins.join import Folding, joined
from streamcc.joins.scores import margin_below
from streamcc.kafka.address import Pinned, is_topic_url
from streamcc.labels.decisions import Declared
from streamcc.oracles.adjacency import AdjacencyOracle
from streamcc.oracles.function import FunctionOracle, SimilarityFunction
from streamcc.snapshots.declared import declared_digest, each_once, with_declared
from streamcc.snapshots.freeze import Frozen, freeze
from streamcc.sources.options import Reading
from streamcc.sources.records import Log

if TYPE_CHECKING:
    from streamcc.joins.plan import IndexPlan
    from streamcc.oracles.vectors import VectorOracle

logger = logging.getLogger("streamcc")

Similarity = str | SimilarityFunction | None


class Provenance(TypedDict, total=False):
    """The fields of a result that say what was read, and which pairs were similar."""

    similarity: str
    threshold: float | None
    topic: str
    offsets: list[OffsetRange]


class ScoredEdges(NamedTuple):
    snapshot: Snapshot
    """In its scores, higher is more similar."""
    threshold: float
    """On the scale of those scores."""
    margin: float | None
    """For vectors, the pairs are those whose score is at most this far below the threshold."""
    recall: float | None
    """The share of the similar pairs that an approximate index found."""


@dataclass
class Job:
    frozen: Frozen
    oracle: Oracle
    reading: Reading
    resources: ExitStack
    started: float
    provenance: Provenance
    engine: Engine
    most_passes: float | None = None
    """For an estimator, if not its default."""
    composed: bool = False
    """Each id is a dataset and an id within it."""
    declared: pa.Array | None = None
    """Ids, each once, that are nodes whether or not the source has them."""
    declared_in_order: bool = True

    @cached_property
    def edges(self) -> Snapshot:
        if self.frozen.kind == "edges":
            return with_declared(self.frozen.edges(), self.declared, self.reading.keeps_scores)
        return self._joined(self.oracle)

    @cached_property
    def order(self) -> pa.Array | None:
        """Every node's id, in the order of the input or else of the records, if that is not their own.
        A topic has no order."""
        own = None if "topic" in self.provenance else self.frozen.order()
        if self.declared is None:
            return own
        if own is not None:
            return each_once(own, self.declared)
        if not self.declared_in_order:
            return None
        if self.frozen.kind == "edges":
            census, _ = self.engine.fold(TakeCensus(), self.edges, "listing the nodes").census()
            return each_once(self.declared, census.ids)
        ids = self.frozen.order()  # None for numbered rows, whose order is that of their ids
        return None if ids is None else each_once(self.declared, ids.take(np.argsort(keys_of(ids))))

    def approximate_edges(self, seed: int = 0) -> tuple[Snapshot, float | None]:
        """Most of `edges`, and their share as measured on a sample of nodes. Where an index is of no use,
        it is `edges` itself and None."""
        if (plan := self._index_plan(seed)) is None:
            return self.edges, None
        edges = self._joined(self.oracle, plan)
        return edges, self.engine.run(plan.recall(), edges)

    def scored_edges(self, seed: int, approximate: bool = False) -> ScoredEdges:
        """Of a job that keeps scores."""
        if self.frozen.kind == "edges" and not self.reading.keeps_scores:
            raise mismatches.needs_scores(self.frozen.name)
        if (given := self.provenance.get("threshold")) is None:
            raise InputError(
                "a pair weighs its score less the threshold, so give --threshold. "
                "Signed weights take --threshold 0"
            )
        check_finite(given)
        similarity = self.provenance["similarity"]
        sign = -1 if similarity in ("distance", "l2") else 1
        threshold, plan = sign * float(given), self._index_plan(seed) if approximate else None
        if self.frozen.kind == "edges":
            return ScoredEdges(self.edges, threshold, None, None)
        oracle = cast("VectorOracle | FunctionOracle", self.oracle)
        floor = threshold - margin_below(threshold, similarity)
        edges = self._joined(replace(oracle, threshold=sign * floor), plan, oracle)
        edges = replace(edges, variant=f"scores from {floor!r}, {'all' if plan is None else f'seed {seed}'}")
        recall = None if plan is None else self.engine.run(plan.recall(threshold), edges)
        return ScoredEdges(edges, threshold, threshold - floor, recall)

    def _joined(
        self, oracle: Oracle, plan: "IndexPlan | None" = None, scorer: Scored | None = None
    ) -> Snapshot:
        # Workers may be unable to load the user's function.
        engine = self.engine.in_process() if isinstance(oracle, FunctionOracle) else self.engine
        folding, probes = Folding(engine.fold, engine.has_workers), plan.find_probes() if plan else None
        join = joined(self.frozen.nodes(), oracle, folding, self.reading, scorer, probes)
        return with_declared(self.resources.enter_context(join), self.declared, scorer is not None)

    def _index_plan(self, seed: int) -> "IndexPlan | None":
        from streamcc.joins.plan import plan_index
        from streamcc.oracles.vectors import VectorOracle

        if self.frozen.kind == "edges":
            raise mismatches.takes_no_index(self.frozen.name)
        if not isinstance(self.oracle, VectorOracle):
            raise InputError("the approximate index needs cosine, dot or l2: it can't search by a function")
        vectors = self.frozen.nodes()
        plan = self.engine.run(plan_index(self.oracle, vectors.rows, seed), vectors)
        if plan is None:
            logger.info(
                "comparing all pairs: an index would save little here, or its recall can't be measured"
            )
        else:
            logger.info("approximate index: each vector probes %d of %d cells", plan.probes, len(plan.cells))
        return plan

    def report(self, snapshot: Snapshot) -> dict[str, Any]:
        """The fields of a result that describe the run."""
        seconds = round(time.perf_counter() - self.started, 3)
        return {
            **self.provenance,
            "passes": self.engine.passes,
            "rejected": snapshot.rejected.count,
            "seconds": seconds,
        }


@contextmanager
def open_job(
    source: Source,
    similarity: Similarity,
    threshold: float | None,
    options: Mapping[str, Any],
    command: Callable[..., Any] | None = None,
    keep_scores: bool = False,
    declared: Declared | None = None,
    **parameters: Any,
) -> Iterator[Job]:
    """`command` is the public function, and `parameters` are those of its arguments that a checkpoint must
    agree with. One that a checkpoint lacks counts as having had the default in the function's signature.
    With `keep_scores`, the threshold is not applied to a score column: the edges are all its pairs.
    `declared` gives further nodes, once it is told whether the source's ids are composed."""
    started = time.perf_counter()
    layout = {name: value for name, value in options.items() if name not in ("engine", "checkpoint")}
    weighs = keep_scores and getattr(command, "__name__", None) != "sweep"
    if weighs and layout.get("score_column") is None:
        layout["score_column"] = own_scores(source, layout.get("kind"))
    reading = reading_of(layout, similarity in (None, "cosine"), threshold, keep_scores)
    parameters = {"command": command and command.__name__} | parameters
    parameters |= {"similarity": similarity or "cosine", "threshold": threshold}
    running = Running.of(source, options, parameters, _defaults(command) if command else {})
    resumed = running.checkpoint.manifest if running.checkpoint else None
    provenance: Provenance = {}
    with ExitStack() as resources:
        if is_topic_url(source):
            from streamcc.kafka.topic import open_topic

            offsets, decoder = (
                (source.offsets, source.decoder) if isinstance(source, Pinned) else (None, None)
            )
            offsets = resumed.offsets if resumed else offsets
            topic = resources.enter_context(open_topic(str(source), reading, offsets, decoder))
            log, provenance = topic.log, {"topic": topic.name, "offsets": topic.offsets}
        else:
            of_pairs = reading.score_column or (threshold is None and similarity is None)
            log = (declared.pairs if declared and of_pairs else open_log)(source, reading)
            if not log.parts:  # so it is of neither kind
                raise EmptyError(f"{log.name} is empty", 0)
        if parameters["command"] == "sweep" and log.kind == "edges" and not reading.score_column:
            raise InputError(
                f"{log.name} lists its similar pairs, so it has no threshold: use `streamcc estimate`, "
                "or name its scores with --score-column"
            )
        if weighs and log.kind == "edges" and not reading.score_column:
            raise mismatches.needs_scores(log.name)
        ids = declared(log.composed) if declared else None
        ids = each_once(ids) if ids is not None and len(ids) else None
        provenance["similarity"], oracle = _oracle(
            log, similarity, None if reading.score_column else threshold
        )
        provenance["threshold"] = threshold
        # Stored passes are found only by a run that takes the same turns.
        as_version_1 = resumed is not None and resumed.schema_version == 1
        if as_version_1 and oracle.by_key:
            oracle = AdjacencyOracle(by_key=False)
        if reading.score_column:
            provenance["similarity"] = "distance" if reading.distance else "score"
        engine = resources.enter_context(running.start(source, log, reading))
        frozen = resources.enter_context(freeze(log, reading))
        if declared:
            declared.decisions.note_new_nodes(frozen.has, log.composed)
        if running.checkpoint:
            data = frozen.edges() if frozen.kind == "edges" else frozen.nodes()
            digest = engine.fold(DigestData(), data, DigestData.title)
            running.checkpoint.claim(f"{digest:016x}{declared_digest(ids)}", provenance.get("offsets"))
            engine = Resuming(engine, running.checkpoint, codec())
        yield Job(
            frozen,
            oracle,
            reading,
            resources,
            started,
            provenance,
            engine,
            math.inf if as_version_1 else None,
            composed=log.composed,
            declared=ids,
            declared_in_order=declared is None or declared.ordered,
        )


def _defaults(command: Callable[..., Any]) -> dict[str, Any]:
    parameters = inspect.signature(command).parameters.values()
    return {each.name: each.default for each in parameters if each.default is not each.empty}


def check_threshold(threshold: float, similarity: Similarity) -> None:
    check_finite(threshold)
    if similarity in (None, "cosine") and abs(threshold) > 1:
        raise InputError(f"a cosine lies between -1 and 1, so the threshold can't be {threshold}")
    if similarity == "l2" and threshold < 0:
        raise InputError(f"under l2 the threshold is a distance, so it can't be {threshold}")


def _oracle(log: Log, similarity: Similarity, threshold: float | None) -> tuple[str, Oracle]:
    if log.kind == "edges":
        if threshold is not None or similarity is not None:
            raise mismatches.takes_no_threshold(log.name)
        return "adjacency", AdjacencyOracle(by_key=True)
    if threshold is not None:
        check_threshold(threshold, similarity)
    if callable(similarity):
        return "function", FunctionOracle(similarity, threshold)
    metric = one_of("similarity", similarity or "cosine", ("cosine", "dot", "l2"))
    if threshold is None:
        raise mismatches.needs_threshold(log.name)
    from streamcc.oracles.vectors import Metric, VectorOracle  # FAISS is loaded only for vectors

    return metric, VectorOracle(cast(Metric, metric), float(threshold))
