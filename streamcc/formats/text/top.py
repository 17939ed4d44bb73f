"""Whether a table of any columns starts with titles, with a header, or at once with its rows."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from streamcc.formats.text.heading import TITLE_ROWS
from streamcc.formats.text.values import MISSING
from streamcc.tables.columns import named, plain
from streamcc.tables.table import Wanted

Rows = Sequence[Sequence[str]]

_USUAL_NAME = re.compile(
    r"(first|last|full|sur|given|family|user|file|company|product)?names?|u?u?ids?|title|texts?|sentence|content"
    r"|body|document|description|question|answer|query|prompt|label|category|address|street|city|country|e?mail"
    r"|phone|date|year|price|authors?|artist|company|customer|product|comment|notes?|url|value"
)
_LONGEST_NAME = 4
"""Words. A longer cell is more often data than the name of a column."""


def top_of(rows: Rows, wanted: Wanted, usually_headed: bool = True) -> tuple[int, bool]:
    """The number of title rows, and whether a header follows them. An empty line is a row without cells.

    Where the rows leave it open, a column that was chosen by its number says that there is no header.
    """
    first = next((i for i, row in enumerate(rows) if _filled(row)), 0)
    for top in range(first, min(len(rows), first + TITLE_ROWS)):
        narrow = all(_filled(row) <= max(1, _filled(rows[top]) / 2) for row in rows[:top])
        if top == first or (narrow and _filled(rows[top]) > 1):
            votes = header_votes(rows[top:], wanted)
            if votes > 0 and (_has_known_name(rows[top], wanted) or not _header_follows(rows, top, wanted)):
                return top, True
    width = Counter(len(row) for row in rows if row).most_common(1)[0][0] if any(rows) else 1
    top = next((i for i, row in enumerate(rows[:TITLE_ROWS]) if i >= first and len(row) > 1), first)
    top = top if width > 1 and not all(rows[first:top]) else first  # a title has an empty line below it
    votes = header_votes(rows[top:], wanted)
    numbered = any(name.isdecimal() for name in wanted.chosen)
    headed = votes > 0 or (votes == 0 and usually_headed and not numbered)
    return (top, True) if headed and any(rows) else (0, False)


def header_votes(rows: Rows, wanted: Wanted) -> int:
    """Above 0 if the first row looks like a header, and below 0 if it looks like the rows under it."""
    if not rows:
        return 0
    first, below = rows[0], rows[1:]
    if _has_chosen_name(first, wanted) or (len(first) > 1 and _is_counted(first)):
        return len(first)
    votes = 0
    for i, cell in enumerate(map(str.strip, first)):
        column = [row[i].strip() for row in below if i < len(row) and not MISSING.fullmatch(row[i].strip())]
        coded = 2 * sum(map(_is_coded, column)) > len(column)
        others = (row[i] for row in below if i < len(row) and row != first)
        if _USUAL_NAME.fullmatch(plain(cell)) and first[i] not in others:
            votes += len(first)
        elif coded and cell and not MISSING.fullmatch(cell):
            votes += -1 if _is_coded(cell) and _shape(cell) in map(_shape, column) else 2 * _is_name(cell)
        elif (plain(cell) and plain(cell) in map(plain, column)) or (len(first) == 1 and not _is_name(cell)):
            votes -= 1
    return votes


def _header_follows(rows: Rows, top: int, wanted: Wanted) -> bool:
    """A few words above numbers are a title, if a fuller header comes after them."""
    later = range(top + 1, min(len(rows), top + TITLE_ROWS))
    return any(
        _filled(rows[i]) >= 2 * _filled(rows[top]) and header_votes(rows[i:], wanted) > 0 for i in later
    )


def _has_chosen_name(row: Sequence[str], wanted: Wanted) -> bool:
    return any(named(row, name) is not None for name in wanted.chosen if not name.isdecimal())


def _has_known_name(row: Sequence[str], wanted: Wanted) -> bool:
    return _has_chosen_name(row, wanted) or any(_USUAL_NAME.fullmatch(plain(cell)) for cell in row)


def _is_counted(row: Sequence[str]) -> bool:
    """As pandas names the columns of a frame that has no names, or as in `col1, col2` and `2019, 2020`."""
    names = list(row[not row[0] :])
    numbered = [re.fullmatch(r"([^\W\d][^\d]*)(\d)|(19|20)(\d\d)", name.strip()) for name in names]
    ends = [it and (it[1] or it[3], int(it[2] or it[4])) for it in numbered]
    series = any(a and b == (a[0], a[1] + 1) for a, b in pairwise(ends))
    wordy = all(end or _is_name(name) for end, name in zip(ends, names, strict=True))
    return (series and wordy) or names == [str(i) for i in range(len(names))]


def _filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _is_coded(cell: str) -> bool:
    """A number, a date, a code or an address for mail."""
    return bool(re.search(r"\d|\w@\w", cell))


def _is_name(cell: str) -> bool:
    return len(cell.split()) <= _LONGEST_NAME and not re.match(r"\d|.*\w@\w", cell)


def _shape(cell: str) -> str:
    """Whether it starts with a digit, and has letters or an @."""
    return "".join(str(int(bool(re.search(each, cell)))) for each in (r"^\W*\d", r"[^\W\d]", "@", " "))
