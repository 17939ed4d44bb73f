"""Rows of an edge list that could be read in another way."""

import re
from collections import Counter

import numpy as np
import pyarrow.compute as pc

from streamcc.core.errors import InputError
from streamcc.core.results import plural
from streamcc.formats.text.fields import BLANKS, Fields, split_fields
from streamcc.formats.text.sheet import Sheet
from streamcc.formats.text.values import MISSING
from streamcc.sources.rules import account, only_reading
from streamcc.tables.ends import known_ends
from streamcc.tables.twins import twins_of

_HEADING = re.compile(
    r"(?i)(.*[ _])?(id|name|file|path|url|title|query|match|original|dupe?|duplicate|record|item|neighbou?r|"
    r"parent|child|left|right|source|target)s?"
)
_WORDS_OF_ROWS = ("insert", "delete", "remove", "true", "false", "yes", "no", "y", "n")
_COMMENT = (
    "skipped {} starting with # or %, the first on line {}",
    "If those are pairs, put their first ids in quotation marks",
)
_SWALLOWED = (
    "a quoted field takes in {} that would fit as rows, the first below line {}",
    "If its quotation marks belong to the text, double them and quote each field",
)
_REPEAT = ("skipped {} repeating the header, the first on line {}", "")


def may_be_header(rows: list[list[str]]) -> bool:
    """The first row's ends are words that don't come again, and are unlike the rest in some other way too."""
    first, rest = (rows[0][:2] if rows else []), [end for row in rows[1:] for end in row[:2]]
    if not rest or not all(end[:1].isalpha() and end not in rest for end in first):
        return False
    if len(set(rest)) < len(rest) or all(map(_HEADING.fullmatch, first)):
        return True
    if twins := twins_of(first):
        return not any(end.lower().startswith(twins[0].stem) for end in rest)
    coded = [bool(re.search(r"[\d./@]", end)) for end in (*first, *rest)]
    return not any(coded[:2]) and all(coded[2:])


def check_first_two(sheet: Sheet) -> None:
    """Stop unless the first two fields of rows without a header are plainly the ends."""
    name, rows = sheet.file.name, [row for row in sheet.rows if len(row) > 1]
    widths = {next((i for i, field in enumerate(row) if field[:1] == "#"), len(row)) for row in rows} - {0}
    thirds = [row[2] for row in rows if len(row) > 2]
    words = [w for w in thirds if w[:1].isalpha() and w.lower() not in _WORDS_OF_ROWS]
    words = [word for word in words if not MISSING.fullmatch(word)]
    if sheet.separator == BLANKS and len(widths) > 1 and (words or (len(widths) > 2 and max(widths) > 4)):
        raise InputError(
            f"{name}: its rows have from {min(widths)} to {max(widths)} fields, so ids may hold spaces, or a "
            "row may list several neighbours. Write a pair a row with a tab between its ends, or pass "
            "--columns 1,2 to take the first two fields"
        )
    if widths == {3} and words:
        first, middle, last = (set(sheet.sample(i)) for i in range(3))
        if first & last and not middle & (first | last) and 2 * len(middle) <= len(rows):
            readings = dict.fromkeys(["columns 1,2", "columns 1,3 with a relation between them"])
            only_reading(name, "the ends of a pair", readings, "Choose with --columns")


class LostLines:
    """Counts the lines that look like rows but gave none."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._counts: Counter[tuple[str, str]] = Counter()
        self._firsts: dict[tuple[str, str], int] = {}
        self._begun = bool(sheet.header)

    def see(self, text: bytes, line: int, fields: Fields) -> None:
        """`fields` were split from the text, which starts on that line."""
        if fields.next_line - max(line, self._sheet.skipped + 1) > len(fields):
            self._see_comments(text[: fields.consumed], line, fields)
            if b'"' in text and self._sheet.separator != BLANKS:
                self._see_quotes(fields)
        self._begun |= len(fields) > 0

    def report(self, repeats: list[int]) -> None:
        """`repeats` are the lines that repeat the header."""
        if repeats:
            self._add(_REPEAT, len(repeats), repeats[0])
        for (what, advice), count in self._counts.items():
            lines = plural(count, "line")
            account(self._sheet.file.name, what.format(lines, self._firsts[what, advice]), advice)

    def _add(self, sort: tuple[str, str], count: int, line: int) -> None:
        self._counts[sort] += count
        self._firsts.setdefault(sort, line)

    def _see_comments(self, text: bytes, line: int, fields: Fields) -> None:
        sheet, last = self._sheet, max(text.rfind(b"#"), text.rfind(b"%"))
        if last < 0:
            return
        text = text[: text.find(b"\n", last) + 1 or None]
        every = split_fields(text, sheet.separator, line, quotes=False, comments=False)
        every = every.only((every.counts > 1) & (every.lines > sheet.skipped))
        every = every.only(~np.isin(every.lines, fields.lines))
        marked, glued = (
            np.asarray(pc.match_substring_regex(every.column(0), pattern))
            for pattern in ("^[#%]", r"^[#%][^\s#%]")
        )
        lost = glued & (every.counts == sheet.width) if sheet.separator == BLANKS else marked
        if not self._begun:  # comments are usual at the top, and one may name the columns
            top = every.lines < (fields.lines[0] if len(fields) else fields.next_line)
            lost = lost & (~top | (glued & (every.counts == sheet.width)))
            if (above := np.flatnonzero(top & lost)).size and known_ends(every.row(above[-1])):
                lost = lost & ~top
        if lost.any():
            self._add(_COMMENT, int(lost.sum()), int(every.lines[lost][0]))

    def _see_quotes(self, fields: Fields) -> None:
        """Between two stray marks, each line has as many separators as a row."""
        tall = fields.only(np.diff(fields.lines, append=fields.next_line) > 1)
        for position in range(self._sheet.width if len(tall) else 0):
            values = tall.column(position)
            breaks = np.asarray(pc.count_substring_regex(values, r"[\r\n]+"))
            separators = np.asarray(pc.count_substring(values, self._sheet.separator))
            if (rows := (breaks > 0) & (separators >= breaks * (self._sheet.width - 1))).any():
                self._add(_SWALLOWED, int(breaks[rows].sum()), int(tall.lines[rows][0]))
