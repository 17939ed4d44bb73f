"""Delimited text as a table of strings."""

import re
from collections.abc import Generator, Sequence
from contextlib import closing
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.errors import InputError
from streamcc.formats.text.decoding import chunks_of, decoded, encoding_of
from streamcc.formats.text.fields import Fields, split_fields
from streamcc.formats.text.heading import Heading
from streamcc.formats.text.sheet import SAMPLE_ROWS, SEPARATOR_LINE, Sheet, chosen_separator, head_of, spelled
from streamcc.formats.text.values import MISQUOTED, CheckedFields
from streamcc.formats.text.verbatim import verbatim_table
from streamcc.formats.text.wanted import keyed_heading, keyed_separator, prose_heading, prose_separator
from streamcc.formats.text.writing import unescaped
from streamcc.sources.files import File
from streamcc.sources.options import Reading
from streamcc.tables.columns import first_named
from streamcc.tables.table import Dialect, Table, TableBatch, Wanted


def open_table(file: File, reading: Reading, wanted: Wanted) -> Table:
    head, first_line, _ = head_of(file, reading, comments=not wanted.prose)
    if _is_json(file.name, head, wanted):
        raise InputError(f"{file.name}, line 1: expected one JSON object a line")
    newline = re.search(rb"\r\n?|\n", head + b"\n")
    assert newline is not None
    dialect = Dialect(None, False, False, newline[0].decode(), *encoding_of(file, reading))
    if wanted.whole:
        return verbatim_table(file, reading, wanted, dialect)
    separator: str | None
    if reading.delimiter:
        separator = chosen_separator(reading.delimiter)
    else:
        separator = (
            prose_separator(file.name, head, reading, wanted)
            if wanted.prose
            else keyed_separator(head, wanted)
        )
    if separator is None:
        return Table(
            file,
            "text",
            [wanted.noun],
            partial(_lines, file, reading),
            _strings([wanted.noun]),
            "line",
            dialect,
        )

    comments = not wanted.prose
    quotes = comments or separator != "\t" or _quotes_pair(file, reading)
    sample = split_fields(
        head, separator, first_line, quotes=quotes, comments=comments, most_rows=SAMPLE_ROWS
    )
    marked = first_line == 1 and bool(SEPARATOR_LINE.match(head))
    if not len(sample := sample.only(slice(marked, None))):
        heading = Heading(0, None, False, 0)
    elif wanted.prose:
        heading = prose_heading(head, first_line, separator, sample, wanted)
    else:
        heading = keyed_heading(file.name, head, sample, wanted)
    above = sample.only(slice(heading.titles + bool(heading.header)))
    _check_heading(file.name, above)
    names = heading.header or [str(i + 1) for i in range(heading.width)]
    own = tuple(names) == wanted.own_header
    # In our own files, and in one column of short values, a row that equals the header is data.
    repeats = heading.header and (wanted.prose or (len(names) > 1 and not own))
    skipped = int(above.lines.max(initial=marked))
    sheet = Sheet(file, reading, separator, None, [], len(names), skipped, heading.guessed, head, False)

    def batches(positions: Sequence[int]) -> Generator[TableBatch, None, None]:
        with closing(sheet.batches(quotes, comments)) as split:
            kept = (_without_headers(each, names, wanted) for each in split) if repeats else split
            for fields in filter(len, kept):
                columns = _columns(sheet, fields, positions)
                yield TableBatch(list(map(unescaped, columns)) if own else columns, fields.lines)

    dialect = dialect._replace(separator=separator, quotes=quotes, header=bool(heading.header))
    return Table(file, "text", names, batches, _strings(names), "line", dialect)


def _is_json(source: str, head: bytes, wanted: Wanted) -> bool:
    """A text may well start with a bracket, so then only the name tells."""
    if wanted.prose:
        return bool(re.search(r"(?i)\.json(\.\w+)?$", source) and head.strip())
    return bool(re.match(rb'\s*\[\s*[\[{"\d-]', head))


def _strings(names: Sequence[str]) -> pa.Schema:
    return pa.schema((name, pa.string()) for name in names)


def _quotes_pair(file: File, reading: Reading) -> bool:
    """Tab-separated texts are often written without quoting, and then a stray mark would swallow rows."""
    sheet = Sheet(file, reading, "\t", None, [], 0, 0, False, b"", False)
    with closing(sheet.batches(comments=False)) as split:
        return not any(fields.misquoted.any() for fields in split)


def _check_heading(source: str, rows: Fields) -> None:
    for start, count, line, misquoted in zip(
        rows.starts, rows.counts, rows.lines, rows.misquoted, strict=True
    ):
        if misquoted:
            raise InputError(f"{source}, line {line}: {MISQUOTED}")
        decoded(b" ".join(rows.values.slice(start, count).to_pylist()), source, line)


def _without_headers(fields: Fields, names: Sequence[str], wanted: Wanted) -> Fields:
    """Files joined with cat repeat the header. Among labels, its names for the id and the value tell it."""
    telling = [] if wanted.prose else [first_named(names, each) for each in (wanted.ids, wanted.values)]
    positions = [each for each in telling if each is not None]
    rows = np.flatnonzero(fields.counts <= len(names))
    for position in positions if len(positions) == 2 else range(len(names)):
        cells = fields.only(rows).column(position).view(pa.string())
        rows = rows[np.asarray(pc.equal(pc.ascii_trim_whitespace(cells), names[position].strip()))]
    return fields.only(np.delete(np.arange(len(fields)), rows)) if len(rows) else fields


def _columns(sheet: Sheet, fields: Fields, positions: Sequence[int]) -> list[pa.Array]:
    cells = CheckedFields(sheet.file.name, fields)
    expected = f"expected {sheet.width} fields separated by {spelled(sheet.separator)}"
    cells.reject(fields.counts > sheet.width, lambda i: f"{expected}, found {fields.counts[i]}")
    columns = [cells.text(fields.column(position)) for position in positions]
    if broken := cells.broken():
        raise InputError(broken[0])
    return columns


def _lines(file: File, reading: Reading, positions: Sequence[int]) -> Generator[TableBatch, None, None]:
    """Empty lines count, so that each value keeps its number."""
    first = 1
    with closing(chunks_of(file, reading)) as chunks:
        for chunk in chunks:
            texts = [  # files joined with cat repeat the mark
                decoded(line, file.name, number).removeprefix("\ufeff")
                for number, line in enumerate(chunk.splitlines(), first)
            ]
            numbers = np.arange(first, first := first + len(texts))
            yield TableBatch([pa.array(texts, pa.string())] * len(positions), numbers)
