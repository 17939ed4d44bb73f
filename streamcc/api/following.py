"""`streamcc follow` on a file: apply it to a state, and give the clusters."""

import os
import time
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from streamcc.api.arguments import reading_of
from streamcc.api.live_terms import LiveTerms
from streamcc.api.result import Clustering
from streamcc.core import progress
from streamcc.core.errors import EmptyError, InputError
from streamcc.core.results import nearly_complete
from streamcc.formats.open import open_table, open_unsettled
from streamcc.labels.ids import GivenIds
from streamcc.labels.records import read_records
from streamcc.live.files import apply_log, delete_log
from streamcc.live.given import check_arrivals
from streamcc.live.settings import LiveSettings
from streamcc.live.store import StateFolder
from streamcc.live.tracker import Tracker
from streamcc.sources.datasets import datasets_of, settled
from streamcc.sources.files import File, find_files
from streamcc.sources.options import Reading
from streamcc.sources.records import Log
from streamcc.sources.rules import account, unsaid
from streamcc.tables.lookalikes import watched
from streamcc.tables.table import Wanted

_POLISH = 10_000_000
"""Work, in arcs looked at, beyond what the changes earn."""
_SEVERAL = ""
"""In place of the name of a state's one dataset."""


@dataclass(frozen=True)
class FollowOptions:
    """The flags of `follow` that a file and a topic share."""

    source: str
    state: str
    terms: LiveTerms
    layout: Mapping[str, Any]
    """The reading options."""

    def reading(self, keep_scores: bool = False) -> Reading:
        asked = self.terms.asked
        keep_scores |= asked.objective == "weighted"
        return reading_of(self.layout, asked.similarity in (None, "cosine"), asked.threshold, keep_scores)

    def settings(self, log: Log, topic: str | None = None) -> LiveSettings:
        scored, distance = self.layout.get("score_column") is not None, bool(self.layout.get("distance"))
        return self.terms.settings(log.name, log.kind, scored, distance, topic)


class Followed(Clustering):
    """All the clusters of a state, after a run of `follow`."""

    moved: int
    """The nodes that had a cluster before this run, and now have another."""

    def _rows(self) -> list[tuple[str, object, str]]:
        return [*super()._rows(), ("moved", f"{self.moved:,}", "old nodes whose cluster id has changed")]


def follow_file(options: FollowOptions, delete: bool = False) -> Followed:
    """The state changes at one stroke near the end, or not at all."""
    started, terms, reading = time.perf_counter(), options.terms, options.reading(keep_scores=delete)
    files = find_files(options.source, reading.spool_dir) if delete else []
    path = str(files[0].path) if files and files[0].temporary else options.source  # a pipe is read once
    source: Log | GivenIds
    if _has_one_column(files, reading):
        source = GivenIds(options.source, pa.array([], pa.large_string()))
        with suppress(EmptyError):
            source = replace(read_records(path, None, reading.charset).given, name=source.name)
    else:
        source = open_unsettled(path, reading)
        if reading.kind not in (None, source.kind):
            raise InputError(f"{source.name} holds {source.kind}, but --kind says {reading.kind}")
        if source.parts and source.kind == "vectors" and source.distinct:
            raise InputError(
                f"the rows of {source.name} have no ids, so the next file's row 0 would replace this one's. "
                "Name a column of ids with --id-column, or use `streamcc cluster`"
            )
    with closing(_opened(options, source, delete)) as tracker:
        if isinstance(source, Log):
            source = watched(_spelled_as_stored(source, tracker), reading)
        composed = tracker.remembered.get("dataset") == _SEVERAL
        terms.prepare(tracker, composed)
        rejected = _delete(tracker, source, reading, composed) if delete else 0
        if not delete and isinstance(source, Log):
            rejected = apply_log(tracker, source, reading, terms.memory_limit)
        terms.decisions.note_new_nodes(lambda ids: tracker.state.graph.find(ids) >= 0, composed)
        terms.declare(tracker, composed)
        state = tracker.state
        check_arrivals(tracker, state.graph.ids(state.arrivals), terms.decisions, composed, source.name)
        state.hurried = tracker.settings.approximate
        with progress.step("clustering", None):
            moved = tracker.commit(_POLISH).moved
        tracker.check_memory(None if delete else terms.memory_limit)
        tracker.save()
        tracker.confirm()
        table, seconds = state.table(), round(time.perf_counter() - started, 3)
        result = Followed(**tracker.result(moved=moved, rejected=rejected, seconds=seconds))
        result._table, result._centres = table, state.search.labels[state.graph.nodes.alive()]
    if result.objective == "editing" and nearly_complete(result.nodes, result.edges):
        account(options.state, "nearly every pair is similar, so this is one giant cluster")
    return result


def _opened(options: FollowOptions, source: Log | GivenIds, delete: bool) -> Tracker:
    """A source that only deletes, or has no rows, needs a state that is there."""
    if isinstance(source, Log) and source.parts and not delete:
        return Tracker.open(options.state, options.settings(source))
    if not delete and not os.path.isdir(os.path.expanduser(options.state)):
        raise InputError(f"{source.name} is empty")
    folder = StateFolder(options.state, create=False)
    try:
        stored = LiveSettings(**folder.frames[-1].facts["settings"])
        kind = source.kind if isinstance(source, Log) and source.parts else stored.kind or "edges"
        if stored.kind not in (None, kind):
            advice = ". To delete nodes by their ids, give a file with only that column" * delete
            raise InputError(
                f"{folder.name} holds {stored.held}, but {source.name} is read as {kind}{advice}"
            )
        if options.terms.asked != LiveSettings(None) or options.layout.get("distance"):
            scored = stored.similarity != "adjacency"
            distance = stored.similarity == "distance" or bool(options.layout.get("distance"))
            return Tracker.open(folder, options.terms.settings(source.name, kind, scored, distance))
        return Tracker.open(folder, replace(stored, topic=None))
    except BaseException:
        folder.close()
        raise


def _has_one_column(files: list[File], reading: Reading) -> bool:
    with suppress(InputError), unsaid():
        for file in files:
            if file.size:
                return len(open_table(file, reading, Wanted("record")).names) == 1
    return False


def _delete(tracker: Tracker, source: Log | GivenIds, reading: Reading, composed: bool) -> int:
    graph, rejected = tracker.state.graph, 0
    before = len(graph.pairs), graph.declared[nodes := graph.nodes.alive()]
    if isinstance(source, Log):
        rejected = delete_log(tracker, source, reading)
    else:
        found = graph.find(source.matching(composed))
        tracker.remove(np.unique(found[found >= 0]))
    if len(graph.pairs) == before[0] and np.array_equal(graph.declared[nodes], before[1]):
        account(source.name, "the state holds nothing that it names, so nothing is deleted")
    return rejected


def _spelled_as_stored(log: Log, tracker: Tracker) -> Log:
    """Splink's ids name their dataset if the first file has several. Later files must agree, whatever
    they have."""
    stored = tracker.remembered.get("dataset")
    if not log.composed or stored == _SEVERAL:
        return log
    plain, dataset = settled(log), _SEVERAL
    if not plain.composed:
        names = (name for each in log.batches() for name in datasets_of(each.ids).to_pylist())
        if not (dataset := next(filter(None, names), "")):  # no good row
            return plain
    if not tracker.is_new and (dataset == _SEVERAL or stored not in (None, dataset)):
        has = "several datasets" if dataset == _SEVERAL else f"the dataset {dataset!r}"
        raise InputError(
            f"{log.name} has {has}, but the state's ids name none, as it began with one. Start a new state "
            "from a file that has several"
        )
    tracker.remembered["dataset"] = dataset
    return plain
