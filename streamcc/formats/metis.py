"""METIS graphs: a header `NODES EDGES [FORMAT [WEIGHTS]]`, then each node's neighbours on a line.

An empty line is a node without neighbours, so only comments don't count.
"""

import re
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.formats.numbered import are_counts, first_rows, graph_log, node_numbers, split_chunks
from streamcc.formats.text.fields import Fields
from streamcc.sources.files import File
from streamcc.sources.options import Reading
from streamcc.sources.records import Log, Records
from streamcc.tables.ends import EdgeColumns, entry_columns
from streamcc.tables.matrix import row_places
from streamcc.tables.scores import Scores

_CURE = "; for an edge list, pass --format text"


def open_file(file: File, reading: Reading, first_row: int) -> Log:
    ((line, header),) = first_rows(file, reading, 1) or [(1, [])]
    place, code = f"{file.name}, line {line}", "".join(header[2:3]).zfill(3)
    if not (2 <= len(header) <= 4 and are_counts(header) and re.fullmatch("[01]{3}", code)):
        raise InputError(f"{place}: expected METIS's header 'NODES EDGES [FORMAT [WEIGHTS]]'{_CURE}")
    nodes, edges = map(int, header[:2])
    sized, weighted, valued = map(int, code)
    skipped = sized + weighted * (int(header[3]) if len(header) == 4 else 1)
    columns = entry_columns(file.name, bool(valued), reading)
    lists = _MetisLines(file, reading, columns, line, nodes, edges, skipped, 1 + valued)
    return graph_log(file.name, place, range(1, nodes + 1), lists, "a METIS graph", file.size)


@dataclass(frozen=True)
class _MetisLines:
    file: File
    reading: Reading
    columns: EdgeColumns
    header_line: int
    nodes: int
    edges: int
    skipped: int
    """The numbers that describe a node before its neighbours."""
    step: int
    """The numbers for each neighbour."""

    def __call__(self) -> Generator[Records, None, None]:
        scores = Scores(self.columns, self.reading)
        first_line, earlier, ends = 1, 0, 0
        with closing(split_chunks(self.file, self.reading)) as chunks:
            for fields, chunk in chunks:
                comments = first_line + _comments(chunk)
                comments = comments[comments > self.header_line]
                rows = np.flatnonzero(fields.lines > self.header_line)
                lines = fields.lines[rows]
                nodes = lines - self.header_line - earlier - np.searchsorted(comments, lines)
                first_line, earlier = fields.next_line, earlier + len(comments)
                records, column = self._records(fields, rows, nodes)
                loops = np.count_nonzero(np.asarray(records.ids) == np.asarray(records.others))
                ends += len(records) + len(records.broken) + int(loops)
                yield scores(records, column)
        if ends != 2 * self.edges:
            raise InputError(
                f"{self.file.name}, line {self.header_line}: the header counts {self.edges:,} edges, each "
                f"listed at both ends, but {ends:,} neighbours follow{_CURE}"
            )

    def _records(
        self, fields: Fields, rows: Array, nodes: Array
    ) -> tuple[Records, Callable[[int], pa.Array]]:
        name, lines = self.file.name, fields.lines[rows]
        degrees, odd = np.divmod(fields.counts[rows].astype(np.int64) - self.skipped, self.step)
        for wrong, cause in (
            (nodes > self.nodes, f"the header counts only {self.nodes:,} nodes{_CURE}"),
            ((degrees < 0) | (odd > 0), "a weight that the header announces is missing"),
        ):
            if wrong.any():
                raise InputError(f"{name}, line {lines[wrong.argmax()]}: {cause}")
        owners = np.repeat(np.arange(len(rows)), degrees)
        ranks = np.arange(len(owners)) - (np.cumsum(degrees) - degrees)[owners]
        at = fields.starts[rows][owners] + self.skipped + self.step * ranks
        v = node_numbers(fields.values.take(at))
        good = (v >= 1) & (v <= self.nodes)
        broken = [
            f"{name}, line {lines[owner]}: expected a node from 1 to {self.nodes}, "
            f"found {word[:40].decode(errors='replace')!r}"
            for owner, word in zip(owners[~good], fields.values.take(at[~good]).to_pylist(), strict=True)
        ]
        u, place = pa.array(nodes[owners[good]]), row_places(name, lines[owners[good]], "line")
        records = Records(u, place, others=pa.array(v[good]), broken=broken, costly=True)
        return records, lambda _: fields.values.take(at[good] + 1)


def _comments(chunk: bytes) -> Array:
    """Which lines of a chunk, from 0."""
    lines = chunk.splitlines() if b"%" in chunk or b"#" in chunk else []
    return np.flatnonzero([line.lstrip(b" \t").startswith((b"%", b"#")) for line in lines])
