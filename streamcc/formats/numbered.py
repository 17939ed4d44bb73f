"""What the graph formats share whose header declares numbered nodes."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.formats.text.decoding import chunks_of
from streamcc.formats.text.fields import BLANKS, Fields, split_fields
from streamcc.sources import sizes
from streamcc.sources.files import File
from streamcc.sources.options import Reading
from streamcc.sources.records import Log, Part, Records
from streamcc.sources.rules import account
from streamcc.tables.matrix import row_places

_NODE_BYTES = 160
_MANY_NODES = 10**6
_TOO_MANY_NODES = 10**8


def graph_log(name: str, place: str, nodes: range, edges: Part, layout: str, size: int) -> Log:
    """The edges, and then a declaration of each node. `place` is where the nodes were counted."""
    check_declared(place, nodes.stop - nodes.start, size)
    return Log(
        name, "edges", [partial(_declared, edges, nodes, place)], layout=layout, order=partial(_ids, nodes)
    )


def check_declared(place: str, nodes: int, size: int) -> None:
    """Each node takes time and memory, however few bytes declare it. `size` is that of the source."""
    if nodes > sizes.MOST_NODES:
        raise InputError(f"{place}: a graph may have at most {sizes.MOST_NODES:,} nodes")
    if nodes > max(_MANY_NODES, 10 * size):
        what = (
            f"{nodes:,} nodes are declared, nearly all without an edge, and clustering them takes about "
            f"{nodes * _NODE_BYTES / 1e9:,.1f} GB"
        )
        advice = "Correct the count, or give only the edges, as a table"
        if nodes > _TOO_MANY_NODES:
            raise InputError(f"{place}: {what}. {advice}")
        account(place, what, advice)


def split_chunks(file: File, reading: Reading) -> Generator[tuple[Fields, bytes], None, None]:
    line = 1
    with closing(chunks_of(file, reading)) as chunks:
        for chunk in chunks:
            fields = split_fields(chunk, BLANKS, line)
            line = fields.next_line
            yield fields, chunk


def first_rows(file: File, reading: Reading, count: int) -> list[tuple[int, list[str]]]:
    """The number and words of up to `count` lines that are neither empty nor comments."""
    rows: list[tuple[int, list[str]]] = []
    with closing(split_chunks(file, reading)) as chunks:
        for fields, _ in chunks:
            rows += [
                (int(fields.lines[i]), fields.row(i)) for i in range(min(len(fields), count - len(rows)))
            ]
            if len(rows) == count:
                break
    return rows


def are_counts(words: Sequence[str]) -> bool:
    return all(word.isascii() and word.isdecimal() and len(word) < 19 for word in words)


def node_numbers(values: pa.Array) -> Array:
    """Zero for whatever is not a whole number."""
    text = values.view(pa.string())
    whole = pc.and_(pc.ascii_is_decimal(text), pc.less(pc.binary_length(text), 19))
    return pc.if_else(whole, text, "0").cast(pa.int64()).to_numpy()


def pair_lines(
    name: str, fields: Fields, rows: Array, nodes: int, width: int
) -> tuple[Records, Callable[[int], pa.Array]]:
    """The edges of rows that should have `width` fields and begin with two nodes, and their columns."""
    u, v = (node_numbers(fields.column(end).take(rows)) for end in (0, 1))
    good = (fields.counts[rows] == width) & ~fields.misquoted[rows]
    good &= (np.minimum(u, v) >= 1) & (np.maximum(u, v) <= nodes)
    expected = f"two nodes from 1 to {nodes}" + " and a value" * (width > 2)
    broken = [
        f"{name}, line {fields.lines[row]}: expected {expected}, found {' '.join(fields.row(row))[:60]!r}"
        for row in rows[~good]
    ]
    place = row_places(name, fields.lines[rows[good]], "line")
    records = Records(pa.array(u[good]), place, others=pa.array(v[good]), broken=broken, costly=True)
    return records, lambda position: fields.column(position).take(rows[good])


def _ids(nodes: range) -> pa.Array:
    return pa.array(np.arange(nodes.start, nodes.stop))


def _blocks(nodes: range) -> Iterator[range]:
    return (nodes[start : start + sizes.BLOCK_EDGES] for start in range(0, len(nodes), sizes.BLOCK_EDGES))


def _declared(edges: Part, nodes: range, place: str) -> Generator[Records, None, None]:
    yield from edges()
    for ids in map(_ids, _blocks(nodes)):
        yield Records(ids, lambda _: place, others=ids, costly=True)
