"""A vector log as a snapshot. Only keys and positions are resolved; the vectors stay where they are."""

from collections.abc import Generator
from contextlib import closing

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core import progress
from streamcc.core.blocks import Nodes
from streamcc.core.errors import InputError
from streamcc.core.ids import keys_of
from streamcc.core.jit import Array
from streamcc.core.memo import Memos
from streamcc.core.snapshot import Shard, Snapshot
from streamcc.snapshots import resolve
from streamcc.snapshots.replay import Reread, Selection, Spool, Spooled, in_blocks, mark
from streamcc.snapshots.spill import Spill
from streamcc.snapshots.staging import Staging, numbers
from streamcc.sources import sizes
from streamcc.sources.checks import (
    EXAMPLES,
    Checker,
    PartTally,
    leading_width,
    refuse_truncation,
    wrong_width,
)
from streamcc.sources.options import Reading
from streamcc.sources.records import Log, Records, inserted
from streamcc.sources.rules import account
from streamcc.sources.suspects import Suspects


def resolved_vectors(log: Log, reading: Reading, tally: PartTally, staging: Staging) -> tuple[Snapshot, int]:
    """Read the log once to learn which records stand. Returns the snapshot and its dimension."""
    # `v` holds the width, so that a stray update can't thin out the good record before it.
    spill = Spill(staging, ("u",), resolve.finalists)
    widths = _Widths(Checker(log, reading))
    counts, spools, suspects, deletes = [], [], Suspects(log.name), False
    truncations = resolve.Truncations()
    with progress.step("reading", log.rows) as advance:
        for index, part in enumerate(log.parts):
            checker, spool = Checker(log, reading), Spool(staging, reading.spool)
            start = accepted = 0
            with closing(part()) as batches:
                for records in batches:
                    good = checker.good(records)
                    deletes |= records.deleted is not None
                    order = resolve.ordering(records, index, start)
                    columns = {"u": keys_of(records.ids), "v": widths.note(records, good, order)} | order
                    suspects.see(columns["u"], [] if pa.types.is_integer(records.ids.type) else [records.ids])
                    spill.add(pa.table({name: column[good] for name, column in columns.items()}))
                    spool.add(records, start)
                    start += len(records)
                    truncations.note(records, index, start)
                    accepted += int(good.sum())
                    advance(len(records))
            counts.append(start)
            spools.append(spool.finish(log.name, part))
            tally.enter(index, checker.rejected, accepted)
    suspects.report_rounding()
    width = widths.settle(tally, truncations)
    keeps, kept = _standing(spill, counts, width, truncations)
    if not kept.any():
        raise tally.empty(deleted=True)
    # On a topic, and beside deletions, updates are what the writer meant.
    if (replaced := widths.counts[width] - int(kept.sum())) and not (deletes or log.skips_errors):
        what = f"ids repeat, so later rows replaced {replaced:,} of the {widths.counts[width]:,} vectors"
        account(log.name, what, "If each row is a node of its own, name distinct ids with --id-column")
    shards: list[Shard] = []
    memos = Memos()
    for index in np.flatnonzero(kept).tolist():
        keep = None if kept[index] == counts[index] else keeps[index]
        if (extents := spools[index]) is None:
            shards.append(Reread(log.name, log.parts[index], counts[index], keep, memos))
        else:
            shards.extend(Spooled(extents[a:b], keep, memos) for a, b in sizes.shard_ranges(len(extents)))
    return Snapshot(log.name, shards, int(kept.sum()), tally.rejections), width


def clean_vectors(log: Log, reading: Reading, tally: PartTally, staging: Staging) -> tuple[Snapshot, int]:
    """Take every good record as a node. The first pass checks them, and spools the costly ones."""
    width, memos = leading_width(log, reading), Memos()
    shards = [CheckedOnce(index, reading, tally, staging, width, memos) for index in range(len(log.parts))]
    if width is None:  # nothing to read but the reasons why
        for shard in shards:
            list(shard())
        raise tally.empty()
    rows = None if Checker(log, reading).skips else log.rows
    return Snapshot(log.name, shards, rows, tally.rejections), width


def _standing(
    spill: Spill, counts: list[int], width: int, truncations: resolve.Truncations
) -> tuple[list[Array], Array]:
    """For each part, a bit for each record that stands, and how many do."""
    offsets = np.cumsum([0, *(-(-count // 8) for count in counts)])
    bits, kept = np.zeros(offsets[-1], np.uint8), np.zeros(len(counts), np.int64)
    with progress.step("resolving updates", sum(counts)) as advance:
        for table in spill.drain():
            advance(len(table))
            fitting = truncations.after(table.filter(pc.is_in(table["v"], pa.array([0, width], pa.uint64()))))
            by_id = fitting.set_column(fitting.column_names.index("v"), "v", fitting["u"])
            order = numbers(resolve.survivors(by_id), "order")
            parts = resolve.parts_of(order)
            mark(bits, 8 * offsets[parts] + resolve.positions_of(order))
            kept += np.bincount(parts, minlength=len(counts))
    return np.split(bits, offsets[1:-1]), kept


class _Widths:
    """Votes on the dimension. The commonest wins, and the others are rejected."""

    def __init__(self, checker: Checker) -> None:
        self._checker = checker
        self.counts: dict[int, int] = {}
        self._places: dict[int, list[str]] = {}
        self._batches: list[tuple[int, int, int, int]] = []
        """The width and number of each batch's vectors, and the order and time of its last."""

    def note(self, records: Records, good: Array, order: dict[str, Array]) -> Array:
        """The width of each row, which is 0 for a deletion."""
        live = inserted(records)
        width = 0 if records.vectors is None else records.vectors.shape[1]
        rows = np.flatnonzero(good & live)
        if len(rows):
            self.counts[width] = self.counts.get(width, 0) + len(rows)
            if "time" in order:
                self._batches.append((width, len(rows), order["order"][rows[-1]], order["time"][rows[-1]]))
            places = self._places.setdefault(width, [])
            places.extend(records.place(int(row)) for row in rows[: EXAMPLES - len(places)])
            first = next(iter(self.counts))
            if width != first and not self._checker.skips:
                self._checker.reject(
                    1, [f"{places[0]}: {wrong_width(width, first)} as at {self._places[first][0]}"]
                )
        return live * np.uint64(width)

    def settle(self, tally: PartTally, truncations: resolve.Truncations) -> int:
        if truncations and self._batches:  # a table is often emptied to be filled from another model
            widths, counts, order, time = np.array(self._batches).T
            spared = truncations.spare(order, time)
            self.counts = {
                int(w): int(counts[spared & (widths == w)].sum()) for w in np.unique(widths[spared])
            }
        commonest = max(self.counts, key=self.counts.__getitem__, default=0)
        for width, count in self.counts.items():
            if width != commonest:
                cause = wrong_width(width, commonest)
                self._checker.reject(count, (f"{place}: {cause}" for place in self._places[width]))
        tally.add(self._checker.rejected)
        return commonest


class CheckedOnce:
    """A shard that checks its part until it has seen the end of it, and from then on only replays it."""

    def __init__(
        self,
        index: int,
        reading: Reading,
        tally: PartTally,
        staging: Staging,
        width: int | None,
        memos: Memos | None,
    ) -> None:
        self.index, self.reading, self.tally = index, reading, tally
        self._staging, self.width, self._memos = staging, width, memos
        self._replay: Reread | Spooled | None = None

    def __call__(self) -> Generator[Nodes, None, None]:
        if self._replay is not None:
            yield from self._replay()
            return
        with closing(self._first_read()) as selections:
            yield from in_blocks(selections)

    def _first_read(self) -> Generator[Selection, None, None]:
        log = self.tally.log
        part = log.parts[self.index]
        checker, spool = Checker(log, self.reading, self.width), Spool(self._staging, self.reading.spool)
        start, bad = 0, []
        with closing(part()) as batches:
            for records in batches:
                refuse_truncation(log.name, records)
                good = checker.good(records)
                if (deleted := good & ~inserted(records)).any():
                    raise InputError(
                        f"{records.place(int(deleted.argmax()))}: deleting a vector needs the stream "
                        "resolved, so leave out --assume-clean"
                    )
                if not good.all():
                    bad.append(start + np.flatnonzero(~good))
                spool.add(records, start)
                start += len(records)
                if records.vectors is not None:
                    yield Selection(records.ids, records.vectors, np.flatnonzero(good))
        keep = None
        if bad:
            dropped = np.zeros(-(-start // 8), np.uint8)
            mark(dropped, np.concatenate(bad))
            keep = ~dropped
        extents = spool.finish(log.name, part)
        self.tally.enter(self.index, checker.rejected, start - sum(map(len, bad)))
        if extents is None:
            self._replay = Reread(log.name, part, start, keep, self._memos)
        else:
            self._replay = Spooled(extents, keep, self._memos)
