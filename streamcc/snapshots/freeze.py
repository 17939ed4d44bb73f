"""Any log, checked and resolved into snapshots that passes can replay."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cached_property

import numpy as np
import pyarrow as pa

from streamcc.core.blocks import Nodes
from streamcc.core.errors import InputError
from streamcc.core.ids import ids_of, keys_of
from streamcc.core.jit import Array
from streamcc.core.results import plural
from streamcc.core.snapshot import Kind, Rejections, Snapshot
from streamcc.core.table import KeyTable
from streamcc.snapshots.edges import StagedEdges, resolved_edges, streamed_edges
from streamcc.snapshots.neighbours import neighbour_lists
from streamcc.snapshots.staging import Staging
from streamcc.snapshots.vectors import clean_vectors, resolved_vectors
from streamcc.sources.checks import PartTally
from streamcc.sources.options import Reading
from streamcc.sources.records import Log

logger = logging.getLogger("streamcc")


class Frozen:
    """A log as a set of nodes or edges. Its snapshots can be read until `freeze` exits."""

    def __init__(self, log: Log, reading: Reading, staging: Staging) -> None:
        self.name = log.name
        self.kind: Kind = log.kind
        self.dimension: int | None = None
        self._log, self._reading, self._staging = log, reading, staging
        self._tally = PartTally(log, Rejections())
        self._clean = log.distinct or (reading.assume_clean and not reading.keeps_scores)
        self._nodes: Snapshot | None = None
        self._edges: StagedEdges | None = None
        if not log.parts:
            raise self._tally.empty()
        if log.kind == "vectors":
            prepare = clean_vectors if self._clean else resolved_vectors
            self._nodes, self.dimension = prepare(log, reading, self._tally, staging)
        elif not self._clean:
            self._resolved()
        pa.default_memory_pool().release_unused()

    def nodes(self) -> Snapshot:
        """The vectors, or the neighbour lists of an edge log, which the first call stages on disk."""
        if self._nodes is None:
            self._nodes = neighbour_lists(self._resolved(), self._tally, self._staging)
            pa.default_memory_pool().release_unused()
        return self._nodes

    def edges(self) -> Snapshot:
        """The edges of an edge log: resolved, or as written if the log is taken to be clean."""
        if self.kind != "edges":
            raise InputError(f"{self.name} holds vectors, not edges")
        return self._edge_snapshot

    @cached_property
    def _edge_snapshot(self) -> Snapshot:
        """Always the same object, so that an engine sends it to its workers once."""
        if self._clean:
            return streamed_edges(self._log, self._reading, self._tally)
        return self._resolved().snapshot(self._tally)

    def order(self) -> pa.Array | None:
        """The ids in the source's own order. None if it has none, or if they only number its rows."""
        if self.kind == "edges":
            return self._log.order() if self._log.order else None
        if self._log.distinct:
            return None
        blocks = (block for shard in self.nodes().shards for block in shard() if isinstance(block, Nodes))
        return pa.concat_arrays([ids_of(block.keys, block.names) for block in blocks])

    def has(self, ids: pa.Array) -> Array:
        """Which of these distinct ids occur in it. It reads no further than it must."""
        table, found = KeyTable(), np.zeros(len(ids) + 1, bool)
        table.add(keys_of(ids))
        for shard in (self.edges() if self.kind == "edges" else self.nodes()).shards:
            with closing(shard()) as blocks:
                for block in blocks:
                    for keys in (block.keys,) if isinstance(block, Nodes) else (block.u, block.v):
                        found[table.find(keys)] = True
                    if found[:-1].all():
                        return found[:-1]
        return found[:-1]

    def __str__(self) -> str:
        if self._edges is not None:
            content = plural(
                self._edges.rows - self._edges.declared,
                "scored pair" if self._reading.keeps_scores else "edge",
            )
        elif self._nodes is not None and self.dimension:
            count = "" if self._nodes.rows is None else f"{self._nodes.rows:,} "
            content = f"{count}vectors of {self.dimension} dimensions"
        else:
            content = "edges, taken as written"
        return f"{self.name}: {content}" + (f" ({self._log.layout})" if self._log.layout else "")

    def _resolved(self) -> StagedEdges:
        if self._edges is None:
            self._edges = resolved_edges(self._log, self._reading, self._tally, self._staging)
        return self._edges


@contextmanager
def freeze(log: Log, reading: Reading) -> Iterator[Frozen]:
    """Prepare a log for passes. Its temporary files are removed on exit."""
    if reading.kind not in (None, log.kind):
        raise InputError(f"{log.name} holds {log.kind}, but --kind says {reading.kind}")
    with closing(Staging(reading.spool_dir)) as staging:
        frozen = Frozen(log, reading, staging)
        logger.info("%s", frozen)
        yield frozen
