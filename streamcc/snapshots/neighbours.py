"""Resolved edges regrouped as neighbour lists, staged on disk."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core import progress
from streamcc.core.blocks import Nodes
from streamcc.core.jit import Array
from streamcc.core.snapshot import Snapshot
from streamcc.snapshots.edges import StagedEdges
from streamcc.snapshots.spill import Spill
from streamcc.snapshots.staging import Extent, Staging, append, evenly, numbers
from streamcc.sources import sizes
from streamcc.sources.checks import PartTally


def neighbour_lists(edges: StagedEdges, tally: PartTally, staging: Staging) -> Snapshot:
    arcs = Spill(staging, ("node",))
    path = staging.new_file("neighbours")
    extents, nodes = [], 0
    with progress.step("listing neighbours", 4 * edges.rows) as advance:  # two arcs, in and then out
        for extent in edges.extents:
            table = extent.read()
            for end, other in ("uv", "vu"):
                names = {"name": table[f"{end}_name"]} if f"{end}_name" in table.column_names else {}
                scores = {"score": table["score"]} if "score" in table.column_names else {}
                arcs.add(pa.table({"node": table[end], "neighbour": table[other], **names, **scores}))
            advance(2 * len(table))
        for table in evenly(_lists(arcs, advance), sizes.BLOCK_EDGES, _entries):
            extents.append(append(path, table))
            nodes += len(table)
    shards = [_StagedLists(extents[a:b]) for a, b in sizes.shard_ranges(len(extents))]
    return Snapshot(tally.log.name, shards, nodes, tally.rejections)


def _lists(arcs: Spill, advance: progress.Advance) -> Iterator[pa.Table]:
    for table in arcs.drain():
        lists = _grouped(table)
        advance(len(table))
        del table
        yield lists


def _grouped(arcs: pa.Table) -> pa.Table:
    order = np.argsort(numbers(arcs, "node"))
    node, neighbour = numbers(arcs, "node")[order], numbers(arcs, "neighbour")[order]
    starts = np.flatnonzero(np.concatenate([[True], node[1:] != node[:-1]]))
    loops = np.flatnonzero(node == neighbour)
    offsets = np.append(starts, len(node))
    offsets -= np.searchsorted(loops, offsets)
    lists = pa.LargeListArray.from_arrays(offsets, np.delete(neighbour, loops) if len(loops) else neighbour)
    names = {"name": arcs["name"].take(order[starts])} if "name" in arcs.column_names else {}
    table = pa.table({"node": node[starts], "neighbours": lists, **names})
    if "score" not in arcs.column_names:
        return table
    scores = np.delete(arcs["score"].to_numpy()[order], loops)
    return table.append_column("scores", pa.LargeListArray.from_arrays(offsets, scores))


def _entries(table: pa.Table) -> Array:
    """An isolated node weighs one too, so that a block of them is bounded."""
    return np.maximum(pc.list_value_length(table["neighbours"]).to_numpy(), 1)


@dataclass(frozen=True)
class _StagedLists:
    extents: Sequence[Extent]

    def __call__(self) -> Generator[Nodes, None, None]:
        for extent in self.extents:
            table = extent.read()
            lists = table["neighbours"].chunk(0)
            names = table["name"].chunk(0).drop_null() if "name" in table.column_names else ()
            keys = numbers(table, "node").copy()
            scores = table["scores"].chunk(0).values.to_numpy() if "scores" in table.column_names else None
            yield Nodes(
                keys, lists.values.to_numpy(), lists.offsets.to_numpy(), names if len(names) else None, scores
            )
