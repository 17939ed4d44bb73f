"""Which columns say what a row is about, as opposed to where or when it was stored."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.jit import Array
from streamcc.sources.suspects import PLACEHOLDERS

EMPTY = "empty"
_CONSTANT, _DECIMALS, _TIMES = "the same in every row", "decimal numbers", "times of day"
_BOOKKEEPING = "bookkeeping"
_NEARLY_ALL = 0.95
_SAMPLE = 2000
_ENOUGH = 20
"""Fewer values may well be distinct, or in order, by chance."""
_SENTENCE = 7
"""Words. Fewer may be a name or an address, which a town or a year helps to tell apart."""
_STATES = 2
"""A column has few values if the square of their number is at most so many times that of its cells."""
_LONG_CODE, _REPEATED = 6, (0.005, 0.8)
"""An id of this length, with a share of repeats in this range, is a person's or a product's own number."""

_ROW_NAME = re.compile(
    r"|id|uu?id|guid|pk|key|index|idx|(row|rec|record|line)( ?(id|no|num|number))?|unique id|unnamed \d+"
    r"|index level \d+|(streamcc )?cluster( id)?|streamcc \w+|keep"
)
_ID_NAME = re.compile(r".* (id|uuid|guid|key)|id .*")
_TELLING_NAME = re.compile(
    r"phone|mobile|\btel|fax|mail|birth|\bdob\b|zip|post|isbn|\bdoi\b|name|title|model"
)
_STATE_NAME = re.compile(
    r"\b(status|stage|owner|assign(ed|ee)|source|priority|opt(ed)?|(creat|modifi)ed by)\b"
)
_EVENT_NAME = re.compile(
    r"\b(created?|modified|updated?|added|imported|last (activity|contact(ed)?|login|seen))\b"
)
"""With few values, or with dates, such columns tell how a row was handled, in which duplicates differ."""
_DATE = r"^(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\pL{3,9}\.? \d\d?,? \d{4}|\d\d?[ -]\pL{3,9}[ -]\d{2,4})"
_HASH = r"^\{?[0-9a-fA-F]{8}(-?[0-9a-fA-F]{4}){4,}[0-9a-fA-F]*\}?$"
_TIME = r"^\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T ]\d\d?:\d\d"
_NUMBER = r"^[-+$€£]?[\d,]*\.?\d+([eE][-+]?\d+)?$"
_CODE = r"^[\w:#/-]*\d[\w:#/-]*$"
_DATE_OR_PHONE = r"^(\d{1,4}[-/]\d\d?[-/]\d{1,4}|\d{2,5}(-\d{2,8}){1,3})$"


class ChosenColumns(NamedTuple):
    taken: list[str]
    left_out: dict[str, str]
    """With the reason for each."""


def joined_texts(columns: Sequence[pa.Array | pa.ChunkedArray]) -> pa.Array:
    """A row's cells that are not empty, with spaces between them."""
    first, *others = map(_whole, columns)
    space, nothing = (pa.scalar(text, pa.large_string()) for text in (" ", ""))
    for cells in others:
        between = pc.if_else(pc.or_(pc.equal(first, nothing), pc.equal(cells, nothing)), nothing, space)
        first = pc.binary_join_element_wise(first, cells, between)
    return first


def hold_only_numbers(columns: Iterable[pa.Array | pa.ChunkedArray]) -> bool:
    """Or dates. Then their trigrams say little: those of 1.5, -1.5 and 15 are the same."""
    found, pattern = False, rf"{_NUMBER}|{_TIME}|{_DATE}$"
    for column in columns:
        cells = _whole(column)
        cells = cells.filter(pc.not_equal(cells, ""))
        for some in cells[:_SAMPLE], cells:  # the first are enough to tell of most columns
            if len(some) and pc.mean(pc.match_substring_regex(some, pattern)).as_py() < _NEARLY_ALL:
                return False
        found |= bool(len(cells))
    return found


def joined_numbers(columns: Sequence[pa.Array | pa.ChunkedArray]) -> pa.Array:
    """A text for each row, which is another row's only if all their numbers are equal. Empty for none."""
    cells = [pc.replace_substring_regex(_whole(each), r"(\.\d*[1-9])0+$|\.0*$", r"\1") for each in columns]
    between = "\x1f"
    return pc.utf8_rtrim(pc.binary_join_element_wise(*cells, pa.scalar(between, pa.large_string())), between)


def choose_columns(
    columns: Mapping[str, pa.Array | pa.ChunkedArray], file_of_row: Array | None = None
) -> ChosenColumns:
    """A row's columns are compared as one text, so files need not agree on their names."""
    reasons: dict[str, str | None] = {}
    holders: dict[str, frozenset[int]] = {}
    categories = set()
    for name, column in columns.items():
        cells = _whole(column)
        filled = pc.not_equal(cells, "").to_numpy(zero_copy_only=False)
        files = np.zeros(filled.sum(), np.int64) if file_of_row is None else file_of_row[filled]
        holders[name] = frozenset(np.unique(files).tolist())
        reasons[name] = _reason(name, cells.filter(filled), files, len(cells))
        if _ENOUGH * len(pc.unique(cells)) <= len(files):
            categories.add(name)
    every = frozenset[int]().union(*holders.values())

    def covered(names: list[str]) -> frozenset[int]:
        return frozenset[int]().union(*(holders[name] for name in names))

    def taken() -> list[str]:
        return [name for name, reason in reasons.items() if reason is None]

    for weak in _CONSTANT, _DECIMALS, _BOOKKEEPING, _TIMES:  # they are better than nothing
        if lacking := every - covered(taken()):
            reasons |= {name: None for name in reasons if reasons[name] == weak and holders[name] & lacking}
    if hold_only_numbers(columns[name] for name in taken()):  # so that a date does not decide alone
        reasons |= {name: None for name in reasons if reasons[name] in (_DECIMALS, _TIMES)}
    free = [name for name in taken() if name not in categories]
    if len(free) == 1 and holders[free[0]] == every and _mean_words(columns[free[0]]) >= _SENTENCE:
        reasons |= {name: "a label beside a text" for name in taken() if name in categories}
    partial = [name for name in taken() if holders[name] != every]
    if covered(partial) != every and len(partial) < len(taken()):
        reasons |= dict.fromkeys(partial, "another file has nothing to compare it with")
    return ChosenColumns(taken(), {name: reason for name, reason in reasons.items() if reason})


def _whole(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """Trimmed, and empty where a placeholder such as NULL stood."""
    column = pc.utf8_trim_whitespace(column.cast(pa.large_string()).fill_null(""))
    column = pc.if_else(pc.is_in(column, pa.array(PLACEHOLDERS, pa.large_string())), "", column)
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def _mean_words(column: pa.Array | pa.ChunkedArray) -> float:
    return 1 + float(pc.mean(pc.count_substring(_whole(column), " ")).as_py())


def _reason(name: str, values: pa.Array, files: Array, rows: int) -> str | None:
    """Why to leave out a column with these values, which are not empty."""
    if not len(values):
        return EMPTY
    words = " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()
    sample = values.take(np.linspace(0, len(values) - 1, min(len(values), _SAMPLE)).astype(np.int64))

    def share(pattern: str) -> float:
        return float(pc.mean(pc.match_substring_regex(sample, pattern)).as_py())

    distinct, prose = len(pc.unique(values)), share(r"\pL\s+\pL") > 0.5
    repeats = 1 - distinct / len(values)
    if _ROW_NAME.fullmatch(words) and not prose and (words or share(r"\d") >= _NEARLY_ALL):
        return "an id"
    if (_ID_NAME.fullmatch(words) or re.fullmatch(r"[A-Z]{1,3}ID", name)) and not prose:
        long = pc.mean(pc.utf8_length(sample)).as_py() >= _LONG_CODE
        if not (long and _REPEATED[0] <= repeats <= _REPEATED[1]) and share("@") < 0.5:
            return "an id"
    if distinct == 1 and (len(values) == rows or len(values) >= _ENOUGH):
        return _CONSTANT
    if share(_HASH) >= _NEARLY_ALL:
        return "UUIDs or hashes"
    if share(_TIME) >= _NEARLY_ALL and share(r"[T ]00:00") < 0.5:
        return _TIMES
    if (_STATE_NAME.search(words) and distinct**2 <= _STATES * len(values) and repeats) or (
        _EVENT_NAME.search(words) and share(_DATE) >= _NEARLY_ALL
    ):
        return _BOOKKEEPING
    if _TELLING_NAME.search(words):
        return None
    if share(_NUMBER) >= _NEARLY_ALL and share(r"\.\d*[1-9]") > 0.2:
        return _DECIMALS
    if _numbers_rows(values, files):
        return "row numbers"
    if not repeats and distinct >= _ENOUGH and share(_CODE) >= _NEARLY_ALL and share(_DATE_OR_PHONE) < 0.5:
        return "a different code in every row"
    if distinct == len(np.unique(files)) > 1 and len(values) == rows >= _ENOUGH:
        codes = values.dictionary_encode().indices.to_numpy()
        if len(np.unique(files * distinct + codes)) == distinct:
            return "the same throughout each file"
    return None


def _numbers_rows(values: pa.Array, files: Array) -> bool:
    """In each file they are distinct, and leave few gaps or else rise."""
    if not pc.all(pc.match_substring_regex(values, r"^[0-9]{1,18}$")).as_py():
        return False
    numbers = values.cast(pa.int64()).to_numpy()
    for file in np.unique(files):
        own = numbers[files == file]
        rising = len(own) >= _ENOUGH and (np.diff(own) > 0).all()
        if not rising and (len(np.unique(own)) < len(own) or np.ptp(own) >= 1.2 * len(own)):
            return False
    return len(numbers) > len(np.unique(files))
