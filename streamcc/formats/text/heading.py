"""What the first rows of delimited text are: a title, a header, or data, and of which types."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from streamcc.formats.text.attributes import has_attributes
from streamcc.formats.text.values import MISSING, NUMBER, WHOLE
from streamcc.sources.options import Reading
from streamcc.tables.columns import ID_NAMES, named, plain
from streamcc.tables.ends import usual_ends
from streamcc.tables.twins import twins_of

TITLE_ROWS = 10
LIST = re.compile(
    r"\s*(array\(|tensor\()?[\[({][\s\[]*(np\.\w+\()?[-+]?\.?[0-9][^\"':]*(device='[\w:]*'?[^\"':]*)?$"
    r"|-?[0-9]+\.[0-9][-+0-9eE]*([ ,]+[-+.0-9eE]+){2,}[ ,]*$"
)
"""A vector in one field, as Python, NumPy, JSON and PostgreSQL print it, or without brackets."""


class Heading(NamedTuple):
    titles: int
    """The rows above the header, or above the data."""
    header: list[str] | None
    guessed: bool
    width: int


def heading_of(rows: list[list[str]], reading: Reading) -> Heading:
    if has_attributes(rows):
        return Heading(0, None, False, _usual_width(rows))
    titles = _title_rows(rows, reading)
    rows = rows[titles:]
    known = bool(rows) and (_is_known_header(rows[0], reading) or _names_twins(rows))
    if not known and not _is_header(rows):
        return Heading(titles, None, False, _usual_width(rows))
    header, width = rows[0], _usual_width(rows[1:])
    if not known and len(header) + 1 == width and plain(header[0]) not in ("", *ID_NAMES):
        header = ["", *header] if _has_row_names(column_types(rows[1:], width)) else [*header, ""]
    return Heading(titles, header, not known, len(header))


def _usual_width(rows: list[list[str]]) -> int:
    """The commonest, and the larger on a tie."""
    widths = Counter(map(len, rows))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _title_rows(rows: list[list[str]], reading: Reading) -> int:
    """A title stands above a header, or else is text of another shape than the rows below."""
    for top, row in enumerate(rows[:TITLE_ROWS]):
        if len(row) > 1 and _is_known_header(row, reading):
            return top
        if _is_data(row):
            break
    top = 0
    while top < min(TITLE_ROWS, len(rows) - 1) and any(map(str.isalpha, rows[top][0])):
        row, below = rows[top], rows[top + 1 :]
        width = _usual_width(below)
        numbers_below = column_types(below, width)[1:2] in (["whole"], ["real"])
        prose = numbers_below and not _is_data(row) and (len(row) > width or _is_header(below))
        short = numbers_below and len(row) + 1 < width and len(row) < 20
        if not (prose or short or (len(row) == 1 and width > 1)):
            break
        top += 1
    return top


def _is_data(row: list[str]) -> bool:
    return len(row) > 1 and all(map(NUMBER.fullmatch, row[1:]))


def _is_known_header(row: list[str], reading: Reading) -> bool:
    flags = (*(reading.columns or ()), reading.score_column, reading.id_column, reading.vector_column)
    names = [name for name in flags if isinstance(name, str) and not re.fullmatch(r"[\d:]+", name)]
    if any(named(row, name) is not None for name in names):
        return True
    return bool(usual_ends(row)) or (len(row) > 2 and "op" in map(str.lower, row))


def _names_twins(rows: list[list[str]]) -> bool:
    """Ids may be twins too, as `pid1` and `pid2` are, but then more of their sort follow."""
    below = [field.lower() for row in rows[1:] for field in row[:TITLE_ROWS]]
    twins = [each for each in twins_of(rows[0]) if each.keys or each.mark in ("l", "left")]
    starts = tuple(rows[0][i][:-1].lower() for each in twins for i in each[:2])
    return bool(twins and below) and not any(field.startswith(starts) for field in below)


def _is_header(rows: list[list[str]]) -> bool:
    """Words above numbers, or pandas' 0, 1, 2, … above what can't be so regular."""
    first = rows[0] if rows else []
    unnamed = len(first) > 1 and first[0].lower() in ("", *ID_NAMES)
    if unnamed and all(name[:1].isalpha() for name in first[1:]) and (first[0] or len(first) > 2):
        return True
    if len(rows) < 2:
        return False
    width = _usual_width(rows[1:])
    types = column_types(rows[1:], width)
    types = types[width == len(first) + 1 and _has_row_names(types) :]
    above = [name for name, kind in zip(first, types, strict=False) if kind in ("whole", "real", "list")]
    if not above:
        return not first[0] and len(first) > 2
    words = [name for name in above if not (NUMBER.fullmatch(name) or LIST.match(name) or _is_missing(name))]
    if len(words) == len(above):
        return len(above) > 1 or len(first) > 2 or "list" in types or unnamed
    counted = [name for name in first if WHOLE.fullmatch(name)]
    if len(counted) < 2 or len(counted) + len(words) < len(above):
        return False
    if not any(counted == [str(i + start) for i in range(len(counted))] for start in (0, 1)):
        return False
    return unnamed or len(counted) > 8 or ("whole" not in types and (first == counted or len(counted) > 3))


def _has_row_names(types: list[str]) -> bool:
    """Of rows that have one field more than their header: R gives its row names none."""
    return types[0] in ("text", "whole")


def _is_missing(value: str) -> bool:
    return bool(value and MISSING.fullmatch(value))


def column_types(rows: Sequence[list[str]], width: int) -> list[str]:
    usual = [row for row in rows if len(row) <= width] or rows
    return [_type([row[i] for row in usual if i < len(row)]) for i in range(width)]


def _type(values: list[str]) -> str:
    numbers = list(filter(NUMBER.fullmatch, values))
    others = [] if len(numbers) == len(values) else [v for v in values if not MISSING.fullmatch(v)]
    if numbers and 2 * len(numbers) > len(others):
        return "whole" if all(map(WHOLE.fullmatch, numbers)) else "real"
    if not others:
        return "nothing"
    return "list" if 2 * sum(bool(LIST.match(value[:200])) for value in others) > len(others) else "text"
