"""A file applied to live clusters.

It is resolved first, as for any job. Only what then stands is applied, so a row that a later one overrules
never disturbs the clusters, and a file that comes again changes nothing.
"""

import logging
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pyarrow as pa

from streamcc.core import progress
from streamcc.core.blocks import Block, Edges
from streamcc.core.errors import EmptyError, InputError
from streamcc.core.ids import ids_of
from streamcc.core.jit import Array, Keys
from streamcc.core.snapshot import Rejections
from streamcc.live.graph import codes_of
from streamcc.live.tracker import Tracker
from streamcc.snapshots.freeze import freeze
from streamcc.sources.checks import checked, wrong_width
from streamcc.sources.options import Reading
from streamcc.sources.records import Log, Records, as_deletions, only
from streamcc.sources.rules import account

logger = logging.getLogger("streamcc")


def apply_log(tracker: Tracker, log: Log, reading: Reading, memory_limit: int | None) -> int:
    """Returns the number of bad records that were skipped."""
    doomed = _Doomed(tracker)
    with ExitStack() as resources:
        try:
            if reading.assume_clean and reading.score_column is None:
                return _apply_as_written(tracker, log, reading, memory_limit)
            # However clean a file is, its low scores overrule stored pairs, and only resolving finds those.
            resolving = reading.model_copy(update={"assume_clean": False})
            frozen = resources.enter_context(freeze(doomed.watching(log), resolving))
        except EmptyError as error:
            if tracker.is_new or (error.rejected and not doomed.deletes):
                raise
            if not doomed.deletes:
                account(log.name, "it has no rows")
            doomed.remove()
            return error.rejected
        doomed.watches = False
        held = None if tracker.vectors is None else tracker.vectors.dimension
        if held and frozen.dimension and frozen.dimension != held:
            raise InputError(f"{log.name}: {wrong_width(frozen.dimension, held)} as in the state")
        snapshot, skipped = frozen.edges() if log.kind == "edges" else frozen.nodes(), 0
        with progress.step("applying", snapshot.rows) as advance:
            for block in (block for shard in snapshot.shards for block in shard()):
                skipped += _apply(tracker, records := _records(block, log.name), reading, memory_limit)
                doomed.spare(records)
                advance(len(block))
        doomed.remove()
        return skipped + snapshot.rejected.count


def delete_log(tracker: Tracker, log: Log, reading: Reading) -> int:
    try:
        return _apply_as_written(
            tracker, log.mapped(lambda rows: replace(as_deletions(rows), scores=None)), reading
        )
    except EmptyError as error:
        if error.rejected:
            raise
        return 0


def _apply_as_written(tracker: Tracker, log: Log, reading: Reading, memory_limit: int | None = None) -> int:
    rejections, skipped = Rejections(), 0
    with progress.step("applying", log.rows) as advance:
        for records in checked(log, reading, rejections).batches():
            skipped += _apply(tracker, records, reading, memory_limit)
            advance(len(records))
    return skipped + rejections.count


def _apply(tracker: Tracker, records: Records, reading: Reading, memory_limit: int | None) -> int:
    """What is still bad here is so only beside what the state holds."""
    rejected = tracker.apply(records, memory_limit)
    if rejected.count and reading.on_error != "skip":
        raise InputError(f"{rejected.examples[0]} (--on-error skip leaves bad records out)")
    if rejected.count:
        logger.warning("Skipped %s", rejected.examples[0])
    tracker.check_memory(memory_limit)
    return rejected.count


def _records(block: Block, name: str) -> Records:
    def ids(keys: Keys) -> pa.Array:
        return pa.array(keys) if block.names is None else ids_of(keys, block.names)

    if isinstance(block, Edges):
        u, v = ids(block.u), ids(block.v)
        return Records(u, lambda row: f"{name}, the pair of {u[row]} and {v[row]}", v, scores=block.scores)
    own = ids(block.keys)
    return Records(own, lambda row: f"{name}, id {own[row]}", vectors=block.values)


class _Doomed:
    """What the state holds and a row of the file deletes, unless a later row brings it back."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker, self._graph = tracker, tracker.state.graph
        self.watches, self.deletes = True, False
        self._nodes = np.zeros(self._graph.nodes.used + 1, bool)
        self._pairs = np.zeros(self._graph.pairs.used + 1, bool)
        """By slot. The last stands for all that is not held."""

    def watching(self, log: Log) -> Log:
        return log.mapped(self._watched)

    def spare(self, records: Records) -> None:
        if self.deletes:
            self._mark(records, False)

    def remove(self) -> None:
        state, nodes = self._tracker.state, np.flatnonzero(self._nodes[:-1]).astype(np.int32)
        state.unlist(np.flatnonzero(self._pairs[:-1]).astype(np.int32))
        (state.withdraw if self._tracker.vectors is None else self._tracker.remove)(nodes)

    def _watched(self, records: Records) -> Records:
        if self.watches and records.deleted is not None and records.deleted.any():
            self.deletes = True
            self._mark(only(records, records.deleted), True)
            if records.removed is not None:
                nodes = self._graph.find(records.ids.filter(records.removed))
                self._pairs[self._graph.pairs_at(nodes[nodes >= 0])] = True
        if self.watches and records.dissimilar:
            self.deletes, (u, v) = True, records.dissimilar
            self._mark(Records(u, records.place, v), True)
        return records

    def _mark(self, records: Records, doomed: bool) -> None:
        u = self._graph.find(records.ids)
        v = u if records.others is None else self._graph.find(records.others)
        pairs = (u != v) & (u >= 0) & (v >= 0)
        _set(self._nodes, u[u == v], doomed)
        _set(self._pairs, self._graph.pairs.find(codes_of(u[pairs], v[pairs])), doomed)


def _set(marks: Array, slots: Array, value: bool) -> None:
    marks[slots[slots < len(marks)]] = value
