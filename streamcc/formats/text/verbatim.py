"""Delimited text as a whole table: every row and cell as it stands, beside the text that it came from."""

import re
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np
import pyarrow as pa

from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.core.results import plural
from streamcc.formats.text.decoding import chunks_of, decoded
from streamcc.formats.text.fields import Fields, split_verbatim
from streamcc.formats.text.sheet import SAMPLE_ROWS, SEPARATOR_LINE, chosen_separator, head_of
from streamcc.formats.text.top import header_votes, top_of
from streamcc.sources import sizes
from streamcc.sources.files import File
from streamcc.sources.options import Reading
from streamcc.sources.rules import account
from streamcc.tables.table import HEADER, NO_ROW, ROW, Dialect, Table, TableBatch, Verbatim, Wanted

_SEPARATORS = "\t;,|"
_REGULAR = 0.9
"""The share of lines that a separator must split alike, where no header speaks for it."""


def verbatim_table(file: File, reading: Reading, wanted: Wanted, dialect: Dialect) -> Table:
    """It is as wide as its longest row. An empty line is a row only in a table of one column."""
    head = head_of(file, reading, comments=False)[0]
    marked = SEPARATOR_LINE.match(head)
    tabular = bool({each.lower() for each in Path(file.name).suffixes} & {".csv", ".tsv"})
    separator: str | None
    if reading.delimiter or marked:
        separator = chosen_separator(reading.delimiter or (marked[1].decode() if marked else ""))
    else:
        separator = _separator(head, wanted, tabular)
    rows = _sample(head, separator)[0]
    quotes = bool(separator or tabular or header_votes(rows, wanted) > 0)
    if separator == "\t":  # often written without quoting, and then a stray mark would swallow rows
        quotes = not any(each.misquoted.any() for each, _, _ in _split(file, reading, separator, True))
    rows = _sample(head, separator, quotes)[0][bool(marked) :]
    titles, headed = top_of(rows, wanted, usually_headed=tabular or separator is not None)
    header, top = rows[titles] if headed else [], bool(marked) + titles
    unnamed = headed and _has_row_names(header, list(filter(None, rows[titles + 1 :])))
    header = [""] * unnamed + header
    width = _surveyed(file, _split(file, reading, separator, quotes), len(header), top + headed)
    names = header + [""] * (width - len(header)) if headed else [str(i + 1) for i in range(width)]

    def batches(positions: Sequence[int]) -> Generator[TableBatch, None, None]:
        done = 0
        for fields, spans, text in _split(file, reading, separator, quotes):
            numbers = np.arange(done, done := done + len(fields))
            roles = np.full(len(fields), ROW, np.int8)
            roles[(numbers < top) | ((spans[:, 0] == spans[:, 1]) & (width > 1))] = NO_ROW
            roles[(numbers == top) & headed] = HEADER
            data = fields.only(roles == ROW)
            columns = [data.column(position).view(pa.string()) for position in positions]
            counts = fields.counts + unnamed * (roles == HEADER)
            yield TableBatch(columns, data.lines, Verbatim(*_records(text, spans), roles, counts))

    schema = pa.schema((name, pa.string()) for name in names)
    dialect = dialect._replace(separator=separator, quotes=quotes, header=headed)
    titles = sum(any(map(str.strip, row)) for row in rows[:titles])
    return Table(file, "text", names, batches, schema, "line", dialect, headed, titles)


def _has_row_names(header: list[str], rows: list[list[str]]) -> bool:
    """R writes them in a first column, which its header leaves out."""
    longer = len(rows) > 1 and all(len(row) == len(header) + 1 for row in rows)
    return longer and len({row[0] for row in rows}) == len(rows) and all(row[-1] for row in rows)


def _split(
    file: File, reading: Reading, separator: str | None, quotes: bool
) -> Iterator[tuple[Fields, Array, bytes]]:
    """Each chunk's fields, where its rows lie, and its text."""
    line, rest = 1, b""
    with closing(chunks_of(file, reading)) as chunks:
        while (chunk := next(chunks, b"")) or rest:
            text, final = rest + chunk, not chunk or len(rest) > sizes.LINE_BYTES
            fields, spans = split_verbatim(text, separator, line, quotes=quotes, final=final)
            if not chunk.isascii() and chunk.decode(errors="ignore").encode() != chunk:
                for number, each in enumerate(text.splitlines(), line):
                    decoded(each, file.name, number)
            line, rest = fields.next_line, text[fields.consumed :]
            yield fields, spans, text[: fields.consumed]


def _records(text: bytes, spans: Array) -> tuple[pa.Array, pa.Array]:
    offsets = np.append(spans.ravel(), len(text)).astype(np.int32)
    pieces = pa.Array.from_buffers(pa.binary(), spans.size, [None, pa.py_buffer(offsets), pa.py_buffer(text)])
    return pieces.take(np.arange(0, spans.size, 2)), pieces.take(np.arange(1, spans.size, 2))


def _surveyed(file: File, chunks: Iterator[tuple[Fields, Array, bytes]], named: int, above: int) -> int:
    """The table's width. What may be a mistake in the file is said."""
    width, long, misquoted = named, [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    for fields, _, _ in chunks:
        rows, above = fields.only(slice(above, None)), max(0, above - len(fields))
        width = max(width, int(rows.counts.max(initial=0)))
        long.append(rows.lines[(rows.counts > named) & (named > 0)])
        misquoted.append(rows.lines[rows.misquoted])
    if width > sizes.MOST_DIMENSIONS:
        raise InputError(f"{file.name} has a row of {width:,} fields; see --delimiter")
    for found, what, outcome in (
        (long, "more fields than the header", "They are kept, in columns without a name"),
        (misquoted, "a quotation mark that is unclosed or has text after it", "It is read as text"),
    ):
        if len(lines := np.concatenate(found)):
            account(file.name, f"{plural(len(lines), 'row')} with {what}, first on line {lines[0]}", outcome)
    return width


def _sample(head: bytes, separator: str | None, quotes: bool = True) -> tuple[list[list[str]], Array]:
    """The first rows, of which an empty line has no cells, and which are misquoted."""
    fields, spans = split_verbatim(head, separator, quotes=quotes, most_rows=SAMPLE_ROWS)
    return [fields.row(i) if end > start else [] for i, (start, end) in enumerate(spans)], fields.misquoted


def _separator(head: bytes, wanted: Wanted, tabular: bool) -> str | None:
    """The one that splits the header, and most rows alike. None if the table has one column."""
    merits = {}
    for separator in _SEPARATORS:
        rows, misquoted = _sample(head, separator)
        counts = np.array([len(row) for row in rows], int)
        if not (split := counts > 1).any():
            continue
        usual = np.bincount(counts[split]).argmax()
        alike = np.mean((counts == usual)[counts > 0])
        well = np.mean((split & ~misquoted)[counts > 0])
        titles, headed = top_of(rows, wanted)
        first = next(i for i in range(titles, len(rows)) if rows[i])
        named = headed and header_votes(rows[first:], wanted) > 0
        if titles and np.mean(split[first:][counts[first:] > 0]) <= 0.5:  # one column, with the odd comma
            continue
        if split[first] and (named or tabular or (alike >= _REGULAR and not _is_prose(rows, separator))):
            merits[separator] = (named, round(alike + well, 1), separator == "\t", usual)
    return max(merits, key=merits.__getitem__, default=None)


def _is_prose(rows: list[list[str]], separator: str) -> bool:
    """In a sentence, a space follows every comma."""
    return separator in ",;" and all(re.match(" ", cell) for row in rows for cell in row[1:])
