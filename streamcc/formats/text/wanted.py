"""The separator and the header of delimited text, as the names that a caller looks for show them."""

import logging
import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from streamcc.core.errors import InputError
from streamcc.formats.text.fields import Fields
from streamcc.formats.text.heading import TITLE_ROWS, Heading
from streamcc.formats.text.sheet import SAMPLE_ROWS, SEPARATOR_LINE, separator_of, spelled
from streamcc.formats.text.values import NUMBER
from streamcc.sources.options import Reading
from streamcc.tables.columns import first_named, listed, named, plain
from streamcc.tables.table import Wanted

logger = logging.getLogger("streamcc")

_PROSE_TITLE_ROWS = 4


def prose_separator(source: str, head: bytes, reading: Reading, wanted: Wanted) -> str | None:
    """Texts are full of commas, so only a line that may be the header has a say. None is a text a line."""

    def known(line: str, separators: str, chosen: Sequence[str] = ()) -> bool:
        names = {*wanted.ids, *wanted.values, *map(plain, chosen)}
        return not names.isdisjoint(map(plain, re.split(f"[{separators}]", line)))

    texts = (line.decode(errors="replace") for line in head.splitlines())
    lines = list(islice(filter(str.strip, texts), _PROSE_TITLE_ROWS)) or [""]
    suffixes = {each.lower() for each in Path(source).suffixes}
    usual = "\t,;" if ".tsv" in suffixes else ",\t;"
    tabular = bool(wanted.chosen or reading.id_column or suffixes & {".csv", ".tsv"})
    separators = usual + "|" * _is_barred(lines, tabular, reading, wanted)
    header = next((line for line in lines if known(line, separators)), None)
    header = header or next((line for line in lines if re.search(f"[{separators}]", line)), "")
    separator = max(separators, key=lambda each: (known(header, each, wanted.chosen), header.count(each)))
    if marked := SEPARATOR_LINE.match(lines[0].encode() + b"\n"):
        separator = marked[1].decode()
    headed = separator in lines[0] and known(lines[0], separator)
    return separator if headed or tabular else None


def _is_barred(lines: list[str], tabular: bool, reading: Reading, wanted: Wanted) -> bool:
    """Titles of pages hold bars too, as in "Home | Content", so one usual name beside a bar is not enough."""
    chosen = [*map(plain, filter(None, [*wanted.chosen, reading.id_column]))]
    for line in lines:
        names = {*map(plain, line.split("|"))}
        usual = names.intersection(wanted.ids) and names.intersection(wanted.values)
        if "|" in line and (usual or names.intersection(chosen)):
            return True
    has_id = first_named(lines[0].split("|"), wanted.ids) is not None
    headed = tabular or has_id or bool(re.search(r"\S\|\S", lines[0]))
    return headed and all("|" in line for line in lines[:2])


def prose_heading(head: bytes, first_line: int, separator: str, sample: Fields, wanted: Wanted) -> Heading:
    """There is always a header: the first row with a known name, or else the first of all."""
    rows = [sample.row(i) for i in range(min(len(sample), _PROSE_TITLE_ROWS + 1))]
    known = wanted.chosen or (*wanted.ids, *wanted.values)
    top = next((i for i, row in enumerate(rows) if any(named(row, name) is not None for name in known)), None)
    line = head.splitlines()[sample.lines[top or 0] - first_line].decode(errors="replace").rstrip(" ")
    unnamed = line[len(line.rstrip(separator + ' "')) :].count(separator)  # splitting drops empty last fields
    header = [name.strip() for name in rows[top or 0]] + [""] * unnamed
    return Heading(top or 0, header, top is None, len(header))


def keyed_separator(head: bytes, wanted: Wanted) -> str:
    """Of a table of ids and short values, which may have just one column."""
    if wanted.own_header and re.match(re.escape(",".join(wanted.own_header).encode()) + rb"\r?\n", head):
        return ","
    return _trailing_separator(head) or separator_of(head[: 1 << 20])


def keyed_heading(source: str, head: bytes, sample: Fields, wanted: Wanted) -> Heading:
    """The header is optional."""
    rows = [sample.row(i) for i in range(len(sample))]
    top, widths = _header_row(source, rows, wanted), [len(row) for row in rows]
    if top is None:
        if (trailing := _trailing_separator(head)) and len({row[0] for row in rows}) == len(rows):
            raise InputError(  # values, unlike ids, would repeat
                f"{source}, line {sample.lines[0]}: the {wanted.noun} is missing, as the second column is "
                f"empty; for one {wanted.noun} a line, remove the {spelled(trailing)}"
            )
        return Heading(0, None, False, max(widths))
    known = first_named(rows[top], wanted.ids + wanted.values) is not None
    if not known and widths[0] == 1 and set(widths[1:]) == {2}:
        return Heading(1, None, False, 2)
    return Heading(top, rows[top], not known, widths[top])


def _trailing_separator(head: bytes) -> str | None:
    """The separator, if each of the first rows is one value and then only empty fields."""
    lines = [line for line in head[: 1 << 16].splitlines() if line.strip(b" \t,;") and line[:1] not in b"#%"]
    for separator in "\t,;":
        row = re.compile(rb'(?:"[^"]*+"|[^\t,;]++)(?:%b *+)++' % separator.encode())
        if lines and all(map(row.fullmatch, lines[:SAMPLE_ROWS])):
            return separator
    return None


def _header_row(source: str, rows: list[list[str]], wanted: Wanted) -> int | None:
    """What stands above a header is a title."""
    first, below = rows[0], rows[1:]
    for i, row in enumerate(rows[:TITLE_ROWS]):
        if None not in (first_named(row, wanted.ids), first_named(row, wanted.values)):
            return i
    if not first[0] or first_named(first, wanted.ids) == 0:  # pandas gives its index no name
        return 0
    for i, word in enumerate(first):
        if plain(word) in wanted.values and word not in [row[i] for row in below if i < len(row)]:
            return 0
    if below and not any(map(NUMBER.fullmatch, first)) and all(NUMBER.fullmatch(row[0]) for row in below):
        logger.warning("%s: took %s for a header, as there are numbers below", source, listed(first))
        return 0
    return None
