"""The order of a column of text that may hold numbers or dates, in any of their usual spellings."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.core.results import plural
from streamcc.sources.rules import account

_NOTHING = r"(?i)^(|-+|\?|#?n/?a|nan|nat|null|none|unknown)$"
_SAMPLE = 200
_EXACT_DIGITS = 15
_UNITS = re.compile(r"[$€£¥₹%\s'’]")
_DAYS = ("%d/%m/%Y", "%m/%d/%Y", "%Y/%m/%d", "%d/%b/%Y", "%b/%d/%Y", "%b/%Y")
_TIMES = ("", "/%H:%M", "/%H:%M:%S", "/%I:%M/%p", "/%I:%M:%S/%p")

Spelling = Callable[[pa.Array], Array]
"""Gives each text a rank from 1, or 0 if it is not spelled in this way."""


def ranks_of(values: pa.Array | pa.ChunkedArray) -> Array:
    """From 1, and equal for equal values. Nulls and NaN get 0."""
    ranks = np.asarray(pc.rank(values, tiebreaker="dense"), np.int64)
    return np.where(np.asarray(pc.is_null(values, nan_is_null=True)), 0, ranks)


def text_ranks(texts: pa.Array, source: str) -> Array:
    """As numbers or as dates if most are such, and then the others count as missing. Otherwise as text."""
    texts = pc.utf8_trim_whitespace(texts)
    coded = pc.if_else(pc.match_substring_regex(texts, _NOTHING), None, texts).dictionary_encode()
    distinct, codes = coded.dictionary, np.asarray(coded.indices.fill_null(-1))
    return np.append(_distinct_ranks(distinct, codes[codes >= 0], source), 0)[codes]


def _distinct_ranks(texts: pa.Array, codes: Array, source: str) -> Array:
    with suppress(pa.ArrowInvalid):
        if (pc.max(pc.binary_length(texts)).as_py() or 0) <= _EXACT_DIGITS:
            return ranks_of(texts.cast(pa.float64()))
    sample = texts.take(np.unique(np.linspace(0, len(texts) - 1, _SAMPLE).astype(int)))
    tried = [spelling(texts) for spelling in _spellings() if spelling(sample).any()]
    counts = [np.count_nonzero(ranks[codes]) for ranks in tried]
    if 2 * max(counts, default=0) < len(codes):
        account(source, "holds neither numbers nor dates, so it is compared as text")
        return ranks_of(texts)
    best, *rivals = (ranks for ranks, count in zip(tried, counts, strict=True) if count == max(counts))
    for rival in rivals:
        if len(differing := np.flatnonzero(best != rival)):
            raise InputError(
                f"{source}: values such as {texts[differing[0]].as_py()!r} can be read in two ways, which "
                "order them differently. Write dates as 2024-12-31, and numbers as 1234.5"
            )
    if len(odd := codes[best[codes] == 0]):
        what = f"{plural(len(odd), 'value')} unlike the others, such as {texts[odd[0]].as_py()[:40]!r}"
        account(source, f"{what}, counted as missing")
    return best


def _spellings() -> Iterator[Spelling]:
    yield partial(_ranked, partial(_number, point=".", comma=","))
    yield partial(_ranked, partial(_number, point=",", comma="."))
    yield partial(_ranked, _iso_time)
    for day in _DAYS:
        yield partial(_dates, day)


def _ranked(parse: Callable[[str], Any], texts: pa.Array) -> Array:
    values = list(map(parse, texts.to_pylist()))
    ranks = {value: rank for rank, value in enumerate(sorted({*values} - {None}), 1)}
    return np.array([ranks.get(value, 0) for value in values], np.int64)


def _number(text: str, point: str, comma: str) -> Decimal | None:
    """`comma` groups the digits."""
    text = _UNITS.sub("", text).replace("\N{MINUS SIGN}", "-")
    whole = rf"(\d*|[1-9]\d{{0,2}}([{comma}]\d\d)*([{comma}]\d{{3}})+)"
    if re.fullmatch(rf"[-+]?(?=.?\d){whole}([{point}]\d*)?([eE][-+]?\d{{1,4}})?", text):
        return Decimal(text.replace(comma, "").replace(point, "."))
    return None


def _iso_time(text: str) -> datetime | None:
    """One without a zone is taken for UTC. A year or a month stands for its first day."""
    with suppress(ValueError):
        if re.match(r"\d{4}(-|$)", text):
            time = datetime.fromisoformat((text + "-01-01"[len(text) - 4 :]).removesuffix(" UTC"))
            return time if time.tzinfo else time.replace(tzinfo=UTC)
    return None


def _dates(day: str, texts: pa.Array) -> Array:
    texts = pc.replace_substring_regex(texts, r"[-./, ]+", "/")
    long = pc.match_substring_regex(texts, r"\d{4}")
    times = []
    for pattern in (day + time for time in _TIMES):
        parse = partial(pc.strptime, texts, unit="s", error_is_null=True)
        short = None if day.startswith("%Y") else parse(format=pattern.replace("%Y", "%y"))
        times.append(pc.if_else(long, parse(format=pattern), short))
    return ranks_of(pc.coalesce(*times))
