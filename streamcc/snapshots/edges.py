"""An edge log as blocks of edges: resolved and staged on disk, or streamed as written.

Edges travel as tables with the keys `u` and `v`. Where an end has a hashed id, its text is beside it in
`u_name` or `v_name`, so no table of all the nodes is ever needed.
"""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core import progress
from streamcc.core.blocks import Edges
from streamcc.core.errors import InputError
from streamcc.core.ids import HASHED, keys_of
from streamcc.core.jit import Array, Keys
from streamcc.core.results import plural
from streamcc.core.snapshot import Snapshot
from streamcc.snapshots import resolve
from streamcc.snapshots.spill import Spill
from streamcc.snapshots.staging import Extent, Staging, append, evenly, numbers
from streamcc.sources import sizes
from streamcc.sources.checks import Checker, PartTally, refuse_truncation
from streamcc.sources.options import Reading
from streamcc.sources.records import Log, Records, inserted, only
from streamcc.sources.rules import account
from streamcc.sources.suspects import Suspects, check_first_row, check_last_row


@dataclass(frozen=True)
class StagedEdges:
    """Each live edge and each declared node once."""

    extents: Sequence[Extent]
    rows: int
    declared: int

    def snapshot(self, tally: PartTally) -> Snapshot:
        shards = [_StagedShard(self.extents[a:b]) for a, b in sizes.shard_ranges(len(self.extents))]
        return Snapshot(tally.log.name, shards, self.rows, tally.rejections)


def resolved_edges(log: Log, reading: Reading, tally: PartTally, staging: Staging) -> StagedEdges:
    pairs = Spill(staging, ("u", "v"), resolve.finalists)
    removals = Spill(staging, ("u",), resolve.finalists)
    total, truncations = 0, resolve.Truncations()
    with progress.step("reading", log.rows) as advance:
        for index, part in enumerate(log.parts):
            checker, start, last = Checker(log, reading), 0, None
            with closing(part()) as batches:
                for batch in batches:
                    advance(len(batch))
                    records = only(batch, checker.good(batch))
                    truncations.note(records, index, start + len(records))
                    if not len(records):
                        continue
                    if not start:
                        check_first_row(records)
                    columns = _ends(records) | resolve.ordering(records, index, start)
                    table = pa.table(columns | _scores(records, reading))
                    pairs.add(table)
                    if records.removed is not None:
                        removals.add(table.filter(records.removed))
                    start, last = start + len(records), records
            if last is not None:
                check_last_row(last)
            tally.enter(index, checker.rejected, start)
            total += start
    path = staging.new_file("edges")
    extents, rows, declared = [], 0, 0
    suspects = Suspects(log.name)
    overruled: list[int] | None = None if reading.score_column is None else []
    with progress.step("resolving updates", total) as advance:
        live = _live(pairs, removals, truncations, staging, advance, overruled)
        for table in evenly(live, sizes.BLOCK_EDGES):
            extents.append(append(path, table))
            _show(suspects, table)
            rows += len(table)
            declared += int(np.count_nonzero(numbers(table, "u") == numbers(table, "v")))
    if not rows:
        raise tally.empty(deleted=True)
    suspects.report(numbers(table, end) for table in map(Extent.read, extents) for end in "uv")
    if count := sum(overruled or ()):
        differ = "different scores" if reading.keeps_scores else "scores on both sides of the threshold"
        account(
            log.name,
            f"{plural(count, 'pair has', 'pairs have')} several rows with {differ}, as a-b and b-a may",
            "The last row decides: to choose otherwise, give each pair one row",
        )
    return StagedEdges(extents, rows, declared)


def _show(suspects: Suspects, table: pa.Table) -> None:
    """A declared node is shown once."""
    loops = numbers(table, "u") == numbers(table, "v")
    for end, rows in (("u", table), ("v", table.filter(~loops) if loops.any() else table)):
        names = rows[f"{end}_name"].chunks if f"{end}_name" in rows.column_names else []
        suspects.see(numbers(rows, end), names)


def streamed_edges(log: Log, reading: Reading, tally: PartTally) -> Snapshot:
    shards = [Streamed(index, reading, tally) for index in range(len(log.parts))]
    return Snapshot(log.name, shards, None if Checker(log, reading).skips else log.rows, tally.rejections)


def _ends(records: Records, either_way: bool = False) -> dict[str, Keys | pa.Array]:
    """The columns of the ends, with the smaller key in `u` unless they may come either way."""
    first, second = keys_of(records.ids), keys_of(records.others)
    if either_way and max(first.max(), second.max()) < HASHED:
        return {"u": first, "v": second}
    columns = {"u": np.minimum(first, second), "v": np.maximum(first, second)}
    if columns["v"].max() >= HASHED:
        a, b = (ids.cast(pa.large_string()) for ids in (records.ids, records.others) if ids is not None)
        swapped = first > second
        for end, text in (("u", pc.if_else(swapped, b, a)), ("v", pc.if_else(swapped, a, b))):
            columns[f"{end}_name"] = pc.if_else(columns[end] >= HASHED, text, None)
    return columns


def _scores(records: Records, reading: Reading) -> dict[str, Array]:
    """If the job keeps them. Rows that only declare nodes may come without."""
    if not reading.keeps_scores:
        return {}
    return {"score": np.zeros(len(records)) if records.scores is None else records.scores}


def _live(
    pairs: Spill,
    removals: Spill,
    truncations: resolve.Truncations,
    staging: Staging,
    advance: progress.Advance,
    overruled: list[int] | None,
) -> Iterator[pa.Table]:
    """The winning insertions, less the edges of nodes that were removed after them.

    Counts of the pairs whose records disagree are appended to `overruled`.
    """
    path = staging.new_file("removals")
    removed = [append(path, resolve.finalists(table).sort_by("u")) for table in removals.drain()]
    for group in pairs.drain():
        advance(len(group))
        group = truncations.after(group)
        table = resolve.survivors(group)
        if overruled is not None and len(table) < len(group):
            overruled.append(resolve.disputed(group))
        del group
        for extent in removed:
            nodes = extent.read()
            stands = resolve.outlasts(table, "u", nodes) & resolve.outlasts(table, "v", nodes)
            table = table.filter(stands | (numbers(table, "u") == numbers(table, "v")))
        yield table.select([name for name in table.column_names if name not in ("order", "time")])


def _block(table: pa.Table) -> Edges:
    present = table.column_names
    names = [table[name].drop_null() for name in ("u_name", "v_name") if name in present]
    text = [chunk for column in names for chunk in column.chunks if len(chunk)]
    deltas = numbers(table, "delta", missing=1) if "delta" in present else None
    scores = table["score"].to_numpy() if "score" in present else None
    return Edges(
        numbers(table, "u"), numbers(table, "v"), deltas, pa.concat_arrays(text) if text else None, scores
    )


@dataclass(frozen=True)
class _StagedShard:
    extents: Sequence[Extent]

    def __call__(self) -> Generator[Edges, None, None]:
        for extent in self.extents:
            yield _block(extent.read())


@dataclass(frozen=True)
class Streamed:
    index: int
    reading: Reading
    tally: PartTally

    def __call__(self) -> Generator[Edges, None, None]:
        with closing(self._tables()) as tables:
            yield from map(_block, evenly(tables, sizes.BLOCK_EDGES))

    def _tables(self) -> Generator[pa.Table, None, None]:
        checker, live = Checker(self.tally.log, self.reading), 0
        with closing(self.tally.log.parts[self.index]()) as batches:
            for batch in batches:
                refuse_truncation(self.tally.log.name, batch)
                if not len(records := only(batch, checker.good(batch))):
                    continue
                columns = _ends(records, either_way=True)
                live += 2 * int(np.count_nonzero(inserted(records))) - len(records)
                if records.removed is not None:
                    raise InputError(
                        f"{records.place(int(records.removed.argmax()))}: deleting a node with its edges "
                        "needs the stream resolved, so leave out --assume-clean"
                    )
                if records.deleted is not None:
                    columns["delta"] = np.where(records.deleted, np.int8(-1), np.int8(1))
                yield pa.table(columns)
        self.tally.enter(self.index, checker.rejected, live)
