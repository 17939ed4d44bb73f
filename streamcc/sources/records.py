"""A log: the records of a source as they were written, before updates and deletions are resolved.

Every file format and Kafka give a `Log`. `freeze` turns any log into a snapshot, and `produce` sends any
log to a topic.
"""

from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamcc.core.jit import Array
from streamcc.core.snapshot import Kind


class Truncation(NamedTuple):
    """A record that deletes all before it: in its own part by position, and in the others by time."""

    offset: int
    time: int


@dataclass(frozen=True)
class Records:
    """A batch of consecutive records, in the order written. Ids are integers or strings, never null."""

    ids: pa.Array
    """A vector's id, or one end of an edge."""
    place: Callable[[int], str]
    """Where a row of this batch came from, such as "a.txt, line 7" or "t, partition 2, offset 9"."""
    others: pa.Array | None = None
    """The other end of each edge, in an edge log. A row whose two ends are equal declares that node,
    and deleting such a row only withdraws the declaration."""
    vectors: Array | None = None
    """C-contiguous float32 with a row for each id, in a vector log. Values and width are not checked yet.
    Deleted rows hold anything, and a batch of nothing but deletions may have None."""
    deleted: Array | None = None
    """A boolean for each row; None when there is no deletion."""
    removed: Array | None = None
    """In an edge log, which deletions remove a node and the edges written before it. Both ends of such a
    row are that node. None when there is no such row."""
    times: Array | None = None
    """int64 timestamps, which order records of different parts. Without them, a later part wins. Their unit
    is the log's own."""
    broken: Sequence[str] = ()
    """Records near this batch that could not be decoded and have no row: "place: cause" for each."""
    costly: bool = False
    """Reading these again would be slow (JSON, text) or unsafe (a compacted topic), so spool them."""
    offsets: Array | None = None
    """On a topic, the offset of each row's record."""
    scores: Array | None = None
    """float64 for each pair, if the job keeps them. A distance is negated, so that higher is more similar."""
    given_scores: Array | None = None
    """Beside `scores`, the same as the source has them: in its type of float, not negated, NaN if absent."""
    highest_wins: bool = False
    """Of a pair's scores, rather than the last: a matrix's two entries have no order."""
    dissimilar: tuple[pa.Array, pa.Array] | None = None
    """The ends of pairs whose low scores delete no edge of this source, yet overrule an earlier source's."""
    truncation: Truncation | None = None
    """On a topic, one that follows the last row. Such a batch may have no rows."""
    remarks: Mapping[str, int] = field(default_factory=dict)
    """Of records near this batch that are not bad, yet insert nothing: what to say, and of how many."""

    def __len__(self) -> int:
        return len(self.ids)


def inserted(records: Records) -> Array:
    return np.ones(len(records), bool) if records.deleted is None else ~records.deleted


def only(records: Records, keep: Array) -> Records:
    """The rows for which `keep` is true, and nothing broken."""
    return replace(records, broken=()) if keep.all() else taken(records, np.flatnonzero(keep))


def taken(records: Records, rows: Array) -> Records:
    """These rows in this order, and nothing broken."""

    def marked(marks: Array | None) -> Array | None:
        return marks[rows] if marks is not None and marks[rows].any() else None

    return Records(
        records.ids.take(rows),
        lambda row: records.place(int(rows[row])),
        others=None if records.others is None else records.others.take(rows),
        vectors=None if records.vectors is None else records.vectors[rows],
        deleted=marked(records.deleted),
        removed=marked(records.removed),
        times=None if records.times is None else records.times[rows],
        costly=records.costly,
        scores=None if records.scores is None else records.scores[rows],
        given_scores=None if records.given_scores is None else records.given_scores[rows],
        highest_wins=records.highest_wins,
        offsets=None if records.offsets is None else records.offsets[rows],
        truncation=records.truncation,
    )


def as_deletions(records: Records) -> Records:
    """As if each row said "delete"."""
    return replace(records, deleted=np.ones(len(records), bool), vectors=None)


Part = Callable[[], Generator[Records, None, None]]
"""Reads one file, range or partition from its start: the same rows in the same order on every call,
though perhaps batched differently, or a `SnapshotError`. The threading rules of a `Shard` apply."""


@dataclass(frozen=True)
class Log:
    name: str
    """How messages refer to the source. It holds no credentials."""
    kind: Kind
    parts: Sequence[Part]
    rows: int | None = None
    """The number of records, if it is known without reading them."""
    distinct: bool = False
    """No id or pair can occur twice, as with the numbered rows of an array: nothing needs resolving."""
    skips_errors: bool = False
    """The default for bad records. One on a topic can't be taken back, so it is skipped and counted."""
    layout: str = ""
    """How the source was understood, in a few words, such as "Parquet, ids in 'id'"."""
    order: Callable[[], pa.Array] | None = None
    """Gives the id of every node of a graph, if the source has its own order for them."""
    composed: bool = False
    """Each id is a dataset and an id within it. `datasets.datasets_of` gives the former."""

    def batches(self) -> Generator[Records, None, None]:
        """Of all parts in turn."""
        for part in self.parts:
            yield from part()

    def mapped(self, change: Callable[[Records], Records]) -> "Log":
        """The log with each batch changed as it is read."""
        return replace(self, parts=[partial(_changed, part, change) for part in self.parts])


def _changed(part: Part, change: Callable[[Records], Records]) -> Generator[Records, None, None]:
    with closing(part()) as batches:
        yield from map(change, batches)
