"""Columns that say the same thing of a pair's two records, such as `name_l` and `name_r`."""

import re
from collections.abc import Sequence
from typing import NamedTuple

_WORDS = re.compile(r"[A-Z]+s?(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+")
_MARKS = (
    ("l", "r"),
    ("left", "right"),
    ("ltable", "rtable"),
    ("lhs", "rhs"),
    ("source", "target"),
    ("src", "dst"),
    ("from", "to"),
    ("first", "second"),
    ("x", "y"),
    ("a", "b"),
    ("i", "j"),
    ("1", "2"),
    ("0", "1"),
)
_OTHERS = {"x": "z", "a": "c", "i": "k", "1": "03", "0": "2"}
"""With one of these beside them, two columns are part of a series."""
_KEY = re.compile(r"(.* )?([a-z]?id|uuid|guid|ids|index|idx|key|pk)|(rec|record|row|doc|unique)id|level|row")
_MEASURE = re.compile(
    r"(.* )?(score|similarity|sim|weight|probability|prob|distance|dist|confidence|rank|count|label)"
)
_MOST_COLUMNS = 1000


class Twins(NamedTuple):
    left: int
    right: int
    stem: str
    """The words that the two names share, in lower case."""
    mark: str
    """What tells the left one."""

    @property
    def keys(self) -> bool:
        """They are named as ids."""
        return bool(_KEY.fullmatch(self.stem))


def is_measure(name: str) -> bool:
    """The name is that of a score or the like, which no record is known by."""
    return bool(_MEASURE.fullmatch(" ".join(_words(name))))


def twins_of(names: Sequence[str]) -> list[Twins]:
    """From left to right. Twins that hold measures are left out."""
    words = [_words(name) for name in names] if len(names) <= _MOST_COLUMNS else []
    places = {each: i for i, each in reversed(list(enumerate(words)))}
    found: dict[frozenset[int], Twins] = {}
    for own, i in places.items():
        for at, word in enumerate(own if len(own) > 1 else ()):
            before, after = own[:at], own[at + 1 :]
            if any((*before, other, *after) in places for other in _OTHERS.get(word, "")):
                continue
            for left, right in _MARKS:
                if word == left and (j := places.get((*before, right, *after))) is not None:
                    found.setdefault(frozenset((i, j)), Twins(i, j, " ".join(before + after), left))
        # A join in Polars marks only the right side.
        if own and (j := places.get((*own, "right"))) is not None:
            found.setdefault(frozenset((i, j)), Twins(i, j, " ".join(own), ""))
    return sorted(each for each in found.values() if not _MEASURE.fullmatch(each.stem))


def _words(name: str) -> tuple[str, ...]:
    return tuple(word.lower() for word in _WORDS.findall(name[:100]))
