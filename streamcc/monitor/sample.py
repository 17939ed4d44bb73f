"""A uniform sample of a changing topic: the records about every node up to a rank.

A rank depends on the id alone, so an update, a redelivery or a deletion finds the record that it replaces.
The limit only falls, so no record of a sampled node was ever passed over. The records are resolved by the
code that resolves a whole log. Of an edge log, they are every edge that touches a sampled node, as any of
those keeps the node in the graph.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.blocks import Nodes
from streamcc.core.hashing import LAST, ranks_of
from streamcc.core.ids import keys_of
from streamcc.core.jit import Array, Keys
from streamcc.core.results import OffsetRange
from streamcc.core.table import KeyTable
from streamcc.snapshots import resolve
from streamcc.snapshots.staging import numbers
from streamcc.sources.records import Records, inserted

MOST_EDGES = 400_000
MOST_DELETIONS = 100_000
"""A deletion is remembered in case another partition has yet to show an older record of the same key."""


class LiveSample:
    def __init__(self, size: int, seed: int, limit: np.uint64 = LAST) -> None:
        self.size, self.seed, self.limit = size, seed, limit
        self.only: KeyTable | None = None
        """While it is set, other nodes are passed over: they are known to be deleted later."""
        self.width = 0
        """The commonest dimension. As in a snapshot, vectors of another one don't count."""
        self._filled = 0.0
        self._count = 0
        self._read: Counter[int] = Counter()
        self._held: pa.Table | None = None
        self._standing = np.empty(0, bool)
        self._pending: list[pa.Table] = []
        self._waiting = 0
        self._truncations = resolve.Truncations()
        self._truncated = False
        """Since the last `settle`."""

    @property
    def rate(self) -> float:
        """The chance that a node is in the sample."""
        return (int(self.limit) + 1) / 2**64

    @property
    def thin(self) -> bool:
        """It has lost half of what it held when full. Only reading the topic again can replace that."""
        return bool(self.limit != LAST) and 2 * self._load() < self._filled

    @property
    def rows(self) -> int:
        return self._waiting + len(self._standing)

    def reopen(self) -> None:
        """Admit every node up to the limit from here on."""
        self.only, self._filled = None, self._load()

    def add(self, records: Records, good: Array, partition: int) -> None:
        """The next records of a partition, of which the `good` ones count."""
        assert records.offsets is not None
        u = keys_of(records.ids)
        wanted = self._sampled(u)
        if records.others is None:
            v = inserted(records) * np.uint64(0 if records.vectors is None else records.vectors.shape[1])
        else:
            v = keys_of(records.others)
            wanted |= self._sampled(v)
            u, v = np.minimum(u, v), np.maximum(u, v)
        removed = np.zeros(len(u), bool) if records.removed is None else records.removed
        rows = np.flatnonzero(good & (wanted | removed))
        order = resolve.ordering(records, partition, self._read[partition])
        self._read[partition] += len(records)
        self._truncations.note(records, partition, self._read[partition])
        self._truncated |= records.truncation is not None
        if not len(rows):
            return
        columns = {"u": u, "v": v, "offset": records.offsets, "removed": removed} | order
        if records.scores is not None:
            columns["score"] = records.scores
        table = pa.table({name: column[rows] for name, column in columns.items()})
        if records.others is None:
            live = rows[v[rows] > 0]
            values = np.empty(0, np.float32) if records.vectors is None else records.vectors[live].ravel()
            bounds = np.r_[0, np.cumsum(v[rows].astype(np.int64))]
            table = table.append_column("vector", pa.LargeListArray.from_arrays(bounds, values))
        self._pending.append(table)
        self._waiting += len(table)
        if self._waiting > max(self.size, len(self._standing) // 2) or len(self._pending) > 1000:
            self.settle()

    def settle(self, spans: Sequence[OffsetRange] = ()) -> None:
        """Resolve what was added, without the records before these spans, and get back within bounds."""
        tables = ([] if self._held is None else [self._held]) + self._pending
        if not tables:
            return
        table, changed = (
            self._truncations.after(pa.concat_tables(tables)),
            bool(self._pending) or self._truncated,
        )
        self._pending, self._waiting, self._truncated = [], 0, False
        if spans:
            starts = np.array([span.start for span in spans])
            kept = numbers(table, "offset") >= starts[resolve.parts_of(numbers(table, "order"))]
            if not kept.all():
                table, changed = table.filter(kept), True
        if changed:
            limit = self.limit
            self._held, self._standing = self._bounded(*self._resolved(table))
            if self.limit < limit:
                self._filled = self._load()

    def nodes(self) -> Nodes:
        """As of the last `settle`: vectors, or lists of the neighbours within the sample."""
        if self._held is None or not self._count:
            return Nodes.none()
        table = self._held.filter(self._standing)
        if _has_vectors(table):
            table = table.sort_by("u")
            values = table["vector"].combine_chunks().flatten().to_numpy(zero_copy_only=False, writable=True)
            return Nodes(numbers(table, "u").copy(), values.reshape(len(table), -1))
        u, v = numbers(table, "u"), numbers(table, "v")
        ends = np.r_[u, v]
        keys = np.unique(ends[self._sampled(ends)])
        inside = self._sampled(u) & self._sampled(v) & (u != v)
        tails, heads = np.r_[u[inside], v[inside]], np.r_[v[inside], u[inside]]
        order = np.argsort(tails)
        offsets = np.r_[np.searchsorted(tails[order], keys), len(tails)]
        scores = np.tile(numbers(table, "score")[inside], 2)[order] if "score" in table.column_names else None
        return Nodes(keys, heads[order], offsets, scores=scores)

    def _load(self) -> float:
        return max(self._count / self.size, np.count_nonzero(self._standing) / MOST_EDGES)

    def _sampled(self, keys: Keys) -> Array:
        ranked = ranks_of(keys, self.seed) <= self.limit
        return ranked if self.only is None else ranked & (self.only.find(keys) >= 0)

    def _resolved(self, table: pa.Table) -> tuple[pa.Table, Array]:
        """The records that could still win, and which of them are insertions that do."""
        slim = table.select(["u", "v", "order", "time", "removed"]).append_column(
            "row", [np.arange(len(table))]
        )
        slim = slim.take(np.argsort(resolve.parts_of(numbers(slim, "order")), kind="stable"))
        last = resolve.finalists(slim)
        removals = resolve.finalists(slim.filter(slim["removed"])).sort_by("u")
        if _has_vectors(table):
            widths, counts = np.unique(numbers(last, "v")[numbers(last, "v") > 0], return_counts=True)
            self.width = int(widths[counts.argmax()]) if len(widths) else self.width
            fitting = last.filter(pc.is_in(last["v"], pa.array([0, self.width], pa.uint64())))
            winners = resolve.survivors(fitting.set_column(1, "v", fitting["u"]))
        else:
            winners = resolve.survivors(last)
        if len(removals):
            stands = resolve.outlasts(winners, "u", removals) & resolve.outlasts(winners, "v", removals)
            winners = winners.filter(stands | (numbers(winners, "u") == numbers(winners, "v")))
        kept, standing = np.zeros((2, len(table)), bool)
        kept[numbers(last, "row")] = kept[numbers(removals, "row")] = standing[numbers(winners, "row")] = True
        return table.filter(kept), standing[kept]

    def _bounded(self, table: pa.Table, standing: Array) -> tuple[pa.Table, Array]:
        columns = [numbers(table, end) for end in ("u" if _has_vectors(table) else "uv")]
        best = np.minimum.reduce([ranks_of(column, self.seed) for column in columns])
        ends = np.concatenate([column[standing] for column in columns])
        live = np.sort(ranks_of(KeyTable(ends[self._sampled(ends)]).keys, self.seed))
        cuts = list(live[self.size : self.size + 1])
        if np.count_nonzero(standing) > MOST_EDGES:
            cuts.append(np.partition(best[standing], MOST_EDGES)[MOST_EDGES])
        if cuts:
            self.limit = min(cuts) - np.uint64(1)
        self._count = int(np.count_nonzero(live <= self.limit))
        kept = (best <= self.limit) | table["removed"].to_numpy()
        deletions = resolve.deletions_of(numbers(table, "order"))
        marks, beaten = np.flatnonzero(kept & deletions), kept & ~deletions & ~standing
        if len(marks) > MOST_DELETIONS:
            by_age = marks[np.argsort(numbers(table, "time")[marks], kind="stable")]
            kept[by_age[: -MOST_DELETIONS // 2]] = False
        # What a forgotten deletion has beaten must go with it.
        room = 2 * self.size if _has_vectors(table) else MOST_EDGES
        if len(marks) > MOST_DELETIONS or np.count_nonzero(beaten) > room:
            kept &= ~beaten
        return table.filter(kept).combine_chunks(), standing[kept]


def _has_vectors(table: pa.Table) -> bool:
    return "vector" in table.column_names
