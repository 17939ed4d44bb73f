"""Ids that are probably not what their writer meant. Ids stay exact text, so these are only warned of."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.ids import HASHED, bytes_of, keys_of
from streamcc.core.jit import Array, Keys, kernel
from streamcc.core.results import plural
from streamcc.sources.datasets import JOINT
from streamcc.sources.records import Records
from streamcc.sources.rules import account, in_prose

PLACEHOLDERS = (
    *("NA", "N/A", "n/a", "<NA>", "NaN", "nan", "NAN", "NaT", "NULL", "null", "Null", "(null)", "None"),
    *("\\N", "#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "undefined", "(blank)", "-"),
)
_PADDING = ("-1", "-1.0", str(2**64 - 1))
_PADDING_KEY = 2**32 - 1
_RULE = re.compile(r"[-=:+]{3,}")
_HEADER = re.compile(r"(?i)source,target|src,dst|from,to|left,right")
_TOTAL = re.compile(r"(?i)((grand |sub)?totals?|sum|summe|gesamt(ergebnis)?):?|\(\d+")
_NUMBER = re.compile(r"[-+]?[0-9]{1,30}([.,][0-9]{0,30})?([eE][-+]?[0-9]{1,2})?")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(,[0-9]{3})+")
_SHORTENED = re.compile(r"[1-9](?:[.,]([0-9]+))?[eE]\+?([1-9][0-9])")
_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
_EXCEL_DIGITS = 15
_MOST = 1000
"""So many ids of a sort are looked at closely."""
_MARKER, _FRACTION, _EXPONENT, _NEGATIVE, _PADDED, _SPACED = range(1, 7)
_MARKER_STARTS = np.isin(np.arange(256), [ord(each[0]) for each in (*PLACEHOLDERS, "=", ":", "+")])


class Suspects:
    """Sees all the ids of a source, and then says what stands out."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._markers: Counter[str] = Counter()
        self._odd: dict[int, set[str]] = {sort: set() for sort in range(_FRACTION, _SPACED + 1)}
        self._long: set[int] | None = set()
        """Numbers beyond a spreadsheet's precision, until one shows that they were not rounded."""
        self._padding = 0

    def see(self, keys: Keys, names: Iterable[pa.Array]) -> None:
        """`names` has the text of the hashed keys, and may have nulls."""
        if len(keys) and keys.max() >= _PADDING_KEY:
            self._see_numbers(keys[keys < HASHED])
        for chunk in filter(len, names):
            self._see_names(chunk.cast(pa.large_string()))

    def _see_names(self, names: pa.Array) -> None:
        sorts = _sorts(*bytes_of(names), _MARKER_STARTS)
        if not sorts.any():
            return
        marked = names.filter(sorts == _MARKER)
        known = pc.is_in(marked, pa.array([*PLACEHOLDERS, *_PADDING], marked.type))
        marked = marked.filter(pc.or_(known, pc.match_substring_regex(marked, f"^{_RULE.pattern}$")))
        self._markers.update({each["values"]: each["counts"] for each in pc.value_counts(marked).to_pylist()})
        for sort, found in self._odd.items():
            if len(found) < _MOST:
                found.update(pc.unique(names.filter(sorts == sort).drop_null())[:_MOST].to_pylist())

    def report(self, keys: Iterable[Keys]) -> None:
        """`keys` are all those seen. They are read again only if some id could be spelled more plainly."""
        padding = () if self._odd[_NEGATIVE] else _PADDING
        missing = {name: n for name, n in self._markers.items() if name in (*PLACEHOLDERS, *padding)}
        if self._padding > 0:
            missing[str(_PADDING_KEY)] = self._padding
        if missing:
            shown = in_prose([f"{name!r} ({plural(n, 'time')})" for name, n in sorted(missing.items())])
            what = f"took {shown} for an id like any other"
            account(self._source, what, "If that stands for a missing value, remove those rows")
        if rules := sorted(filter(_RULE.fullmatch, self._markers)):
            what = f"took {in_prose([repr(rule[:20]) for rule in rules])} for an id"
            account(self._source, what, "If that row is only a rule, remove it")
        self.report_rounding()
        if alike := self._alike(keys):
            what = f"{in_prose(alike)} are different ids, as ids are exact text"
            account(self._source, what, "If they mean the same, write them the same way")

    def report_rounding(self) -> None:
        """This alone suits the ids of vectors, as a vocabulary has words such as "null" and "1.0"."""
        rounded = sorted(filter(_is_shortened, self._odd[_EXPONENT]))
        if self._long and sum(len(str(number)) - _EXCEL_DIGITS for number in self._long) > 2:
            rounded += map(str, sorted(self._long))
        if rounded:
            what = f"ids such as {rounded[0]!r} look rounded by a spreadsheet, which makes different ids one"
            account(self._source, what, "Export them as text")

    def _see_numbers(self, keys: Keys) -> None:
        if self._padding >= 0:  # it is no padding among other large numbers
            large = keys[keys >= _PADDING_KEY // 2]
            self._padding = self._padding + len(large) if (large == _PADDING_KEY).all() else -1
        if self._long is not None and len(long := keys[keys >= 10**_EXCEL_DIGITS]):
            powers = 10 ** np.arange(_EXCEL_DIGITS, 19, dtype=np.uint64)
            if (long % np.uint64(10) ** np.searchsorted(powers, long, "right").astype(np.uint64)).any():
                self._long = None
            elif len(self._long) < _MOST:
                self._long.update(long[:_MOST].tolist())

    def _alike(self, keys: Iterable[Keys]) -> list[str]:
        spellings: dict[str, set[str]] = {}
        for name in set(self._markers).union(*self._odd.values()):
            if (usual := _usual(name)) != name:
                spellings.setdefault(usual, set()).add(name)
        if not spellings:
            return []
        usuals = pa.array(list(spellings), pa.large_string())
        sought = pa.array(keys_of(usuals))
        for block in keys:
            found = pc.unique(pc.index_in(pa.array(block), sought).drop_null())
            for usual in usuals.take(found).to_pylist():
                spellings[usual].add(usual)
        groups = sorted(sorted(group) for group in spellings.values() if len(group) > 1)
        return [f"{first[:40]!a} beside {second[:40]!a}" for first, second, *_ in groups]


def check_first_row(records: Records) -> None:
    """Takes the first batch of a source without a header of its own, such as a list of rows."""
    assert records.others is not None
    u, v = (str(ids[0].as_py()) for ids in (records.ids, records.others))
    if _HEADER.fullmatch(f"{u},{v}"):
        account(records.place(0), f"took {u!r} and {v!r} for an edge", "Remove that row if it is a header")


def check_last_row(records: Records) -> None:
    """Takes the last batch of a file, which may close with its sums."""
    first = max(0, len(records) - 2)  # a row with a low score has become one for each end
    for row, name in enumerate(records.ids[first:].to_pylist(), first):
        if _TOTAL.fullmatch(str(name)) and records.place(row) == records.place(len(records) - 1):
            what = f"the last row starts with {name!r}, and was read as data"
            account(records.place(row), what, "Remove it if it only sums up the others")
            return


def _usual(name: str) -> str:
    """The plainest way to write what an id seems to say."""
    dataset, joint, name = unicodedata.normalize("NFKC", _INVISIBLE.sub("", name)).rpartition(JOINT)
    name = " ".join(name.split())
    if _GROUPED.fullmatch(name):
        name = name.replace(",", "")
    elif _NUMBER.fullmatch(name) and (number := Decimal(name.replace(",", "."))) == int(number):
        name = str(int(number))
    return dataset + joint + name


def _is_shortened(name: str) -> bool:
    match = _SHORTENED.fullmatch(name)
    return match is not None and len((match[1] or "")[:_EXCEL_DIGITS]) < int(match[2])


@kernel
def _sorts(data: Array, bounds: Array, marker_starts: Array) -> Array:
    """For each id, the way in which it may be odd, or 0."""
    sorts = np.zeros(len(bounds) - 1, np.uint8)
    for row in range(len(sorts)):
        start, end = bounds[row], bounds[row + 1]
        if start == end:
            continue
        first, last = data[start], data[end - 1]
        digits = points = exponents = 0
        i = start + (first == 45 or first == 43)  # - +
        while i < end:
            if 48 <= data[i] <= 57:
                digits += 1
            elif data[i] == 46 or data[i] == 44:  # . ,
                points += 1
            elif digits and (data[i] == 101 or data[i] == 69):  # e E
                exponents += 1
            elif not (exponents and (data[i] == 43 or data[i] == 45)):
                break
            i += 1
        if i == end and digits:
            if exponents:
                sorts[row] = _EXPONENT
            elif first == 45:
                one = data[start + 1] == 49 and (end - start == 2 or (digits == 2 and points and last == 48))
                sorts[row] = _MARKER if one else _NEGATIVE
            elif points:
                sorts[row] = _FRACTION if last == 48 or data[max(start, end - 4)] == 44 else 0
            else:
                sorts[row] = _PADDED if first == 48 or first == 43 else _MARKER * (digits == 20)
        elif marker_starts[first] and (
            last < 48 or last == 58 or last == 61 or (end - start < 10 and last > 57)
        ):
            sorts[row] = _MARKER
        odd = first <= 32 or last <= 32
        for byte in data[start:end]:  # the first bytes of accents that combine, and of unusual spaces
            odd |= (byte == 0xC2) | (byte == 0xCC) | (byte == 0xE2) | (byte == 0xEF)
        if odd:
            sorts[row] = _SPACED
    return sorts
