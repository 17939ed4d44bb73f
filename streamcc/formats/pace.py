"""PACE's cluster editing graphs: a header `p cep NODES EDGES`, then an edge a line. `c` starts a comment."""

from collections.abc import Generator
from contextlib import closing

import numpy as np
import pyarrow.compute as pc

from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.formats.numbered import are_counts, graph_log, pair_lines, split_chunks
from streamcc.formats.text.fields import Fields
from streamcc.sources.files import File
from streamcc.sources.options import Reading
from streamcc.sources.records import Log, Records


def open_file(file: File, reading: Reading, first_row: int) -> Log:
    if reading.columns or reading.score_column:
        raise InputError(f"{file.name} is a PACE graph, so --columns doesn't apply, nor does --score-column")
    with closing(_lines(file, reading)) as chunks:
        tops = ((fields.row(rows[0]), int(fields.lines[rows[0]])) for fields, rows in chunks)
        header, line = next(tops, ([], 1))
    place = f"{file.name}, line {line}"
    if len(header) != 4 or header[0] != "p" or not are_counts(header[2:]):
        raise InputError(f"{place}: expected the header 'p cep NODES EDGES', in whole numbers")
    nodes, edges = map(int, header[2:])

    def read() -> Generator[Records, None, None]:
        found = 0
        with closing(_lines(file, reading)) as chunks:
            for fields, rows in chunks:
                rows = rows[fields.lines[rows] > line]
                found += len(rows)
                yield pair_lines(file.name, fields, rows, nodes, 2)[0]
        if found != edges:
            raise InputError(f"{place}: the header counts {edges:,} edges, but {found:,} follow")

    return graph_log(file.name, place, range(1, nodes + 1), read, "a PACE graph", file.size)


def _lines(file: File, reading: Reading) -> Generator[tuple[Fields, Array], None, None]:
    """Each chunk that has more than comments, and its other rows."""
    with closing(split_chunks(file, reading)) as chunks:
        for fields, _ in chunks:
            rows = np.flatnonzero(~np.asarray(pc.starts_with(fields.column(0), "c")))
            if len(rows):
                yield fields, rows
