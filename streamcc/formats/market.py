"""Matrix Market's coordinate format: a banner, the line `ROWS COLUMNS ENTRIES`, then an entry a line."""

import re
from collections.abc import Generator
from contextlib import closing

import numpy as np

from streamcc.core.errors import InputError
from streamcc.formats.numbered import are_counts, first_rows, graph_log, pair_lines, split_chunks
from streamcc.formats.text.decoding import chunks_of
from streamcc.sources.files import File
from streamcc.sources.options import Reading
from streamcc.sources.records import Log, Records
from streamcc.tables.ends import entry_columns
from streamcc.tables.scores import Scores


def open_file(file: File, reading: Reading, first_row: int) -> Log:
    banner = _banner(file, reading)
    for word in {"array", "complex"}.intersection(banner):
        raise InputError(
            f"{file.name} is a Matrix Market file of type {word!r}; only 'coordinate' matrices of real "
            "numbers or patterns are read, as graphs"
        )
    (line, header), *entry = first_rows(file, reading, 2) or [(1, [])]
    place = f"{file.name}, line {line}"
    if len(header) != 3 or not are_counts(header):
        raise InputError(
            f"{place}: expected Matrix Market's 'ROWS COLUMNS ENTRIES'; for an edge list, pass --format text"
        )
    nodes, across, entries = map(int, header)
    if nodes != across:
        raise InputError(
            f"{place}: the matrix is {nodes:,} by {across:,}, but a graph's is square; for an edge list, "
            "pass --format text"
        )
    # Edited files often keep a banner that no longer fits, so the entries decide.
    valued = bool(entry) and len(entry[0][1]) > 2
    columns = entry_columns(file.name, valued, reading)

    def read() -> Generator[Records, None, None]:
        found, scores = 0, Scores(columns, reading)
        with closing(split_chunks(file, reading)) as chunks:
            for fields, _ in chunks:
                rows = np.flatnonzero(fields.lines > line)
                found += len(rows)
                yield scores(*pair_lines(file.name, fields, rows, nodes, 2 + valued))
        if found != entries:
            raise InputError(f"{place}: the header counts {entries:,} entries, but {found:,} follow")

    return graph_log(file.name, place, range(1, nodes + 1), read, "a Matrix Market graph", file.size)


def _banner(file: File, reading: Reading) -> list[str]:
    with closing(chunks_of(file, reading)) as chunks:
        match = re.match(rb"\s*%+\s*matrixmarket([^\r\n]*)", next(chunks, b"")[:1024].lower())
    return match[1].decode(errors="replace").split() if match else []
