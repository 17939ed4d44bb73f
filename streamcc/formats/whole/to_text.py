"""A marked table as delimited text in its own dialect. Records are copied as they were written, where
their file has the table's columns."""

import codecs
import re
from collections.abc import Iterator, Sequence
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.formats.whole.cells import TEXT, Cells, as_text
from streamcc.formats.whole.marked import MarkedTable
from streamcc.formats.whole.part import TablePart
from streamcc.sources.rules import account
from streamcc.tables.table import HEADER, NO_ROW, ROW, Dialect, Verbatim

_PLAIN = Dialect(",", True, True, "\n", "utf-8", b"")


def write(marked: MarkedTable, stream: BinaryIO, target: str, separator: str | None = None) -> None:
    """`separator` takes the place of the table's own."""
    dialect = _dialect(marked, target, separator)
    encoder = codecs.getincrementalencoder(dialect.charset)()
    stream.write(dialect.mark)
    for lines in _lines(marked, dialect):
        if len(lines):
            text = pc.binary_join(pa.LargeListArray.from_arrays([0, len(lines)], lines), _text(""))[0]
            stream.write(text.as_buffer() if dialect.charset == "utf-8" else encoder.encode(text.as_py()))
    stream.write(encoder.encode("", final=True))


def keeps_titles(marked: MarkedTable, separator: str | None) -> bool:
    own = marked.table.parts[0].dialect
    return bool(own and own.separator and separator in (None, own.separator)) and len(marked.table.parts) == 1


def _dialect(marked: MarkedTable, target: str, separator: str | None) -> Dialect:
    """That of the first text among the parts, in UTF-8 if its encoding may lack a character."""
    parts = marked.table.parts
    dialect = next((part.dialect for part in parts if part.dialect), _PLAIN)
    header = any(part.headed for part in parts)
    dialect = dialect._replace(separator=separator or dialect.separator or ",", header=header)
    if dialect.charset.startswith("utf"):
        return dialect
    foreign = [
        each for part in parts if (part.dialect or _PLAIN).charset != dialect.charset for each in part.columns
    ]
    foreign += [part.header for part in parts] + [pa.chunked_array([it]) for it in marked.added.values()]
    try:
        for text in map(as_text, foreign):
            "".join(text.filter(pc.invert(pc.string_is_ascii(text))).to_pylist()).encode(dialect.charset)
    except UnicodeError:
        account(target, f"written in UTF-8, as {dialect.charset} lacks some of its characters")
        return dialect._replace(charset="utf-8", mark=codecs.BOM_UTF8)
    return dialect


def _lines(marked: MarkedTable, dialect: Dialect) -> Iterator[pa.Array]:
    """With their line breaks."""
    table = marked.table
    alone = len(table.parts) == 1 and _is_copied(table.parts[0], marked, dialect)
    if dialect.header and not alone:
        header = [[name] for name in (*table.header.values(), *marked.added)]
        yield _joined([_record(header, dialect), _text(dialect.newline)])
    for i, part in enumerate(table.parts):
        if not _is_copied(part, marked, dialect):
            for block in marked.blocks(i, marked.aligned(i)):
                yield _joined([_record(block, dialect), _text(dialect.newline)])
            continue
        start = int(table.starts[i])
        for verbatim in part.verbatim:
            rows = slice(start, start := start + int((verbatim.roles == ROW).sum()))
            yield _copied(verbatim, marked, rows, dialect, alone)


def _is_copied(part: TablePart, marked: MarkedTable, dialect: Dialect) -> bool:
    if part.dialect is None or part.dialect.separator != dialect.separator:
        return False
    names = marked.table.names
    return part.names == names[: len(part.names)] and (part.dialect.quotes or len(marked.table.parts) == 1)


def _copied(verbatim: Verbatim, marked: MarkedTable, rows: slice, dialect: Dialect, alone: bool) -> pa.Array:
    """A short record is padded, so that the added cells stand under their names. A file that is `alone`
    also keeps its titles, header, empty lines and line breaks."""
    roles, separator = verbatim.roles, _text(dialect.separator or ",")
    cells = _record([pa.chunked_array([each[rows]]) for each in marked.added.values()], dialect)
    cells = pa.concat_arrays(
        [cells, _record([[name] for name in marked.added], dialect), pa.array([""], TEXT)]
    )
    picks = np.where(roles == ROW, np.cumsum(roles == ROW) - 1, len(cells) - 1 - (roles == HEADER))
    gaps = np.where(roles == NO_ROW, 0, len(marked.table.names) + 1 - verbatim.counts)
    breaks = verbatim.breaks.cast(TEXT) if alone else _text(dialect.newline)
    lines = _joined(
        [verbatim.records.cast(TEXT), pc.binary_repeat(separator, gaps), cells.take(picks), breaks]
    )
    wanted = np.full(len(roles), alone)
    wanted[roles == ROW] = True if marked.rows is None else marked.rows[rows]
    return lines.filter(wanted)


def _record(columns: Sequence[Cells], dialect: Dialect) -> pa.Array:
    special = f'["\\r\\n{re.escape(dialect.separator or ",")}]|^\\x{{feff}}'
    cells = []
    for text in (as_text(each).fill_null("").combine_chunks() for each in columns):
        if (quoted := pc.match_substring_regex(text, special)).true_count:
            text = pc.if_else(
                quoted, _joined([_text('"'), pc.replace_substring(text, '"', '""'), _text('"')]), text
            )
        cells.append(text)
    return _joined(cells, dialect.separator or ",")


def _joined(pieces: Sequence[pa.Array | pa.Scalar], between: str = "") -> pa.Array:
    return pc.binary_join_element_wise(*pieces, _text(between))


def _text(text: str) -> pa.Scalar:
    return pa.scalar(text, TEXT)
