"""How delimited text is laid out: its separator, title and header, as its first rows show them."""

import logging
import re
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.errors import InputError
from streamcc.formats.text.attributes import attribute_separator
from streamcc.formats.text.decoding import chunks_of
from streamcc.formats.text.fields import BLANKS, Fields, split_fields
from streamcc.formats.text.heading import LIST, TITLE_ROWS, column_types, heading_of
from streamcc.formats.text.values import NUMBER
from streamcc.sources import sizes
from streamcc.sources.checks import check_dimension
from streamcc.sources.files import File
from streamcc.sources.options import Reading
from streamcc.tables.columns import ID_NAMES, listed, plain
from streamcc.tables.ends import usual_ends

logger = logging.getLogger("streamcc")

SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", BLANKS: "spaces"}
SAMPLE_ROWS = 100
SAMPLE_CELLS = 100_000
SEPARATOR_LINE = re.compile(rb'"?sep=([\t;,| ])"?[\t;,]*[\r\n]')
"""Excel's own way to name the separator."""

_DELIMITERS = {"\\t": "\t"} | {name[:-1]: separator for separator, name in SEPARATORS.items()}


@dataclass(frozen=True)
class Sheet:
    file: File
    reading: Reading
    separator: str
    header: list[str] | None
    rows: list[list[str]]
    """The first rows below the header."""
    width: int
    skipped: int
    """Rows that start on this line or above are title or header."""
    guessed: bool
    """The header has no usual names."""
    head: bytes
    tags: bool
    """Ids start with #, so only a mark that stands alone begins a comment."""

    @property
    def described(self) -> str:
        return f"separated by {spelled(self.separator)}, {'with a' if self.header else 'no'} header"

    @cached_property
    def types(self) -> list[str]:
        """What most of each column holds: "whole", "real", "list", "text" or "nothing"."""
        return column_types(self.rows, self.width)

    def sample(self, position: int) -> list[str]:
        return [row[position] for row in self.rows if position < len(row)]

    def title(self, position: int) -> str:
        return repr(self.header[position][:40]) if self.header else f"column {position + 1}"

    def batches(self, quotes: bool = True, comments: bool = True) -> Generator[Fields, None, None]:
        splitter = Splitter(self, quotes, comments)
        with closing(chunks_of(self.file, self.reading)) as chunks:
            for chunk in chunks:
                yield splitter.split(chunk)
        if splitter.rest:
            yield splitter.split(b"", final=True)


@dataclass
class Splitter:
    """Splits a sheet's chunks in turn, and leaves out its title and header."""

    sheet: Sheet
    quotes: bool = True
    comments: bool = True
    line: int = 1
    rest: bytes = b""
    """A row whose quotes are still open."""
    repeats: list[int] = field(default_factory=list)
    """The lines that were left out as they repeat the header."""

    def split(self, chunk: bytes, final: bool = False) -> Fields:
        sheet, text = self.sheet, self.rest + chunk
        final |= len(self.rest) > sizes.LINE_BYTES
        comments = self.comments and not sheet.tags
        fields = split_fields(
            text, sheet.separator, self.line, quotes=self.quotes, comments=comments, final=final
        )
        fields = _without_remarks(fields) if self.comments and sheet.tags else fields
        self.line, self.rest = fields.next_line, text[fields.consumed :]
        fields = fields.only(slice(np.searchsorted(fields.lines, sheet.skipped, "right"), None))
        if sheet.header:  # files joined with cat repeat it
            repeats = np.ones(len(fields), bool)
            for position, name in enumerate(sheet.header[:TITLE_ROWS]):
                if repeats.any():
                    repeats &= np.asarray(pc.equal(fields.column(position), pa.scalar(name.encode())))
            self.repeats += fields.lines[repeats].tolist()
            fields = fields.only(~repeats) if repeats.any() else fields
        return fields


def spelled(separator: str) -> str:
    return SEPARATORS.get(separator, repr(separator))


def read_sheet(file: File, reading: Reading) -> Sheet:
    head, first_line, whole = head_of(file, reading)
    sheet = _sheet(file, reading, head, first_line, whole)
    # A quotation mark that is never closed would hide every row.
    return sheet if sheet.rows or whole else _sheet(file, reading, head, first_line, True)


def _sheet(file: File, reading: Reading, head: bytes, first_line: int, whole: bool) -> Sheet:
    marked = SEPARATOR_LINE.match(head) if first_line == 1 else None
    separator = separator_of(head) if reading.delimiter is None else chosen_separator(reading.delimiter)
    fields = split_fields(head, separator, first_line, comments=False, final=whole, most_rows=SAMPLE_ROWS)
    fields = _without_remarks(fields)
    if not (tags := _has_tags(fields)):
        fields = split_fields(head, separator, first_line, final=whole, most_rows=SAMPLE_ROWS)
    fields = fields.only(slice(bool(marked), None))
    if fields.counts.max(initial=0) > sizes.MOST_DIMENSIONS + TITLE_ROWS:
        check_dimension(file.name, int(fields.counts.max()))
    enough = max(3, int(np.searchsorted(np.cumsum(fields.counts), SAMPLE_CELLS)))
    rows = [fields.row(i) for i in range(min(len(fields), enough))]
    top, header, guessed, width = heading_of(rows, reading)
    if top:
        logger.warning("%s: took %s for a title", file.name, listed([" ".join(row) for row in rows[:top]]))
    top += bool(header)
    skipped = int(fields.lines[top - 1]) if top else int(bool(marked))
    return Sheet(file, reading, separator, header, rows[top:], width, skipped, guessed, head, tags)


def _without_remarks(fields: Fields) -> Fields:
    return fields.only(~np.asarray(pc.match_substring_regex(fields.column(0), r"^(%|#+(\s|$))")))


def _has_tags(fields: Fields) -> bool:
    """A hashtag stands in the second column, or in the first of most rows."""
    first, second = (
        np.asarray(pc.match_substring_regex(fields.column(i), r"^#[^\s#]+$")) & (fields.counts > 1)
        for i in (0, 1)
    )
    return bool(second.any() or first.sum() > max(TITLE_ROWS, len(fields) / 2))


def head_of(file: File, reading: Reading, comments: bool = True) -> tuple[bytes, int, bool]:
    """Text that holds the first rows, the number of its first line, and whether the file ends with it."""
    head, first_line, rows = b"", 1, 0
    with closing(chunks_of(file, reading)) as chunks:
        for chunk in chunks:
            fields = split_fields(chunk, BLANKS, first_line, comments=comments, most_rows=SAMPLE_ROWS)
            if not rows and len(head) > 1 << 20:  # comments without end
                head, first_line = b"", first_line + len(head.splitlines())
            rows += len(fields)
            head += chunk
            if rows and len(head) > (1 << 19 if rows >= SAMPLE_ROWS else 1 << 22):
                return head, first_line, False
    return head, first_line, True


def separator_of(head: bytes) -> str:
    """The separator that leaves numbers whole, or else the one that splits most rows."""
    if marked := SEPARATOR_LINE.match(head):
        return marked[1].decode()
    if before_attributes := attribute_separator(head):
        return before_attributes
    comments = len(split_fields(head, BLANKS, most_rows=1)) > 0  # or else every row starts with a hashtag
    samples = {
        each: split_fields(head, each, comments=comments, most_rows=SAMPLE_ROWS) for each in SEPARATORS
    }
    shares = {
        each: np.mean((it.counts > 1) & ~it.misquoted) if len(it) else 0 for each, it in samples.items()
    }
    best = max((each for each in SEPARATORS if each != BLANKS), key=shares.__getitem__)
    if shares[best] > 0.5 and _has_spaced_header(samples[BLANKS], best):
        return BLANKS
    quoted = shares[best] > 0.5 and b'"' in head[: samples[best].consumed]  # as NumPy's wrapped rows are
    for separator in ("\t", ";", BLANKS):  # any commas are then decimal ones
        if shares[separator] > 0.5 and not (quoted and separator == BLANKS):
            rows = [samples[separator].row(i, 8) for i in range(len(samples[separator]))]
            if sum(_is_numeric(row) for row in rows) > len(rows) / 2:
                return separator
    return best if shares[best] > 0.5 or shares[best] >= shares[BLANKS] else BLANKS


def _has_spaced_header(spaced: Fields, rival: str) -> bool:
    """A row of usual names lacks the rival separator, and spaces split the rows below to fit it."""
    for top in range(min(TITLE_ROWS, len(spaced) - 1) if rival != "\t" else 0):
        names, below = spaced.row(top), spaced.only(slice(top + 1, None))
        if any(rival in name for name in names):
            break
        unnamed = below.counts - len(names)  # an index may have no name
        if len(names) < 2 or below.misquoted.any() or unnamed.min() < 0 or unnamed.max() > 1:
            continue
        if usual_ends(names) and not unnamed.any():
            return True
        last = below.row(0)[-1]
        if plain(names[0] or names[1]) in ID_NAMES and (NUMBER.fullmatch(last) or LIST.match(last)):
            return True
    return False


def _is_numeric(row: list[str]) -> bool:
    if len(row) < 2 or not all(map(NUMBER.fullmatch, row[1:3])):
        return False
    return bool(NUMBER.fullmatch(row[0])) or (len(row) > 2 and not re.search("[,;| ]", row[0]))


def chosen_separator(delimiter: str) -> str:
    separator = _DELIMITERS.get(delimiter.lower(), delimiter)
    if len(separator) != 1 or not separator.isascii() or separator in '"\r\n\0':
        raise InputError(f"--delimiter must be one ASCII character, 'tab' or 'space', not {delimiter!r}")
    return separator
