"""What the further columns of an edge table do to its rows, in every format."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.sources.datasets import composed
from streamcc.sources.options import Reading
from streamcc.sources.records import Records, inserted, only
from streamcc.tables.distances import says_distance
from streamcc.tables.ends import EdgeColumns
from streamcc.tables.values import is_text

_NUMBER = r"^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf)$"
_VERDICTS = dict.fromkeys(("true", "yes", "y", "t"), 1.0) | dict.fromkeys(("false", "no", "n", "f"), 0.0)
_TEXT = pa.binary(), pa.string(), pa.large_string(), pa.string_view()
OP_ADVICE = "Deletions need a column called 'op' that holds 'insert' or 'delete'"


class Scores:
    """Applies the score column, or watches the ignored ones. Make one for each reading of a part."""

    def __init__(self, columns: EdgeColumns, reading: Reading) -> None:
        self._columns, self._reading = columns, reading
        self._beyond_one: set[str] = set()

    def __call__(self, records: Records, column: Callable[[int], pa.Array]) -> Records:
        """`column(position)` has a value for each of the records: numbers, booleans, text or its bytes."""
        if not len(records):
            return records
        if self._columns.datasets:
            records = composed(records, *map(column, self._columns.datasets))
        if self._columns.score is not None:
            return self._thresholded(records, column(self._columns.score))
        for position, title in self._columns.watched:
            self._watch(records, column(position), title)
        return records

    def _watch(self, records: Records, values: pa.Array, title: str) -> None:
        numbers = np.where(inserted(records), numbers_of(values), np.nan)
        if np.isnan(numbers[inserted(records)]).any():  # among other letters, an N or an F is no verdict
            numbers[_letters_among(values)] = np.nan
        if np.isnan(numbers).any() and (row := _deletion_among(values)) is not None:
            raise InputError(
                f"{records.place(row)}: column {title} holds {_shown(values, row)}, so it may say which "
                f"pairs are not similar. {OP_ADVICE}, or pass --columns {self._columns.ends} to take "
                "every row as a similar pair"
            )
        if (numbers > 1).any():
            self._beyond_one.add(title)
        telling = numbers <= 0
        if title not in self._beyond_one and not telling.any():
            telling = numbers < 1
        if telling.any():
            row, flags = (
                int(telling.argmax()),
                "--distance and --threshold" if says_distance(title) else "--threshold",
            )
            raise InputError(
                f"{records.place(row)}: column {title} holds {_shown(values, row)}, so it may say which "
                f"pairs are similar. Pass --score-column {title} with {flags} to keep those "
                f"rows, or --columns {self._columns.ends} to take every row as a similar pair"
            )

    def _thresholded(self, records: Records, values: pa.Array) -> Records:
        scores, least = numbers_of(values), self._reading.min_score
        if (bad := np.isnan(scores) & inserted(records)).any():
            broken = [
                f"{records.place(int(row))}: the score is {_shown(values, int(row))}, not a number"
                for row in np.flatnonzero(bad)
            ]
            records, scores = replace(only(records, ~bad), broken=[*records.broken, *broken]), scores[~bad]
        sign = -1 if self._reading.distance else 1
        if least is None:
            kept = sign * np.where(np.isnan(scores), 0, scores).astype(np.float64)  # a deletion may have none
            return replace(records, scores=kept, given_scores=scores, highest_wins=not self._columns.ordered)
        with np.errstate(over="ignore"):  # a float32 0.9 reaches the threshold 0.9
            low = sign * scores < sign * scores.dtype.type(least)
        clean = self._reading.assume_clean or not self._columns.ordered
        return _dissimilar(records, low, clean) if low.any() else records


def _letters_among(values: pa.Array) -> Array:
    """Which rows hold a single letter."""
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if values.type not in _TEXT:
        return np.zeros(len(values), bool)
    text = values.cast(pa.large_binary())
    return np.asarray(pc.match_substring_regex(text, r"^\s*[A-Za-z]\s*$").fill_null(False))


def _deletion_among(values: pa.Array) -> int | None:
    """The first row that looks like one. A minus without any plus more often means that nothing is known."""
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if values.type not in _TEXT:
        return None
    text = pc.ascii_lower(values.cast(pa.large_binary()).view(pa.large_string()))
    words = ["delete", "remove", *["-"] * (pc.index(text, "+").as_py() >= 0)]
    found = np.asarray(pc.is_in(text, pa.array(words, text.type)))
    return int(found.argmax()) if found.any() else None


def numbers_of(values: pa.Array) -> Array:
    """Floats: 1 and 0 for true and false, and NaN for whatever is no number. A comma may be the point."""
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if pa.types.is_floating(values.type):
        return values.to_numpy(zero_copy_only=False)
    if values.type in (pa.binary(), pa.large_binary()):
        values = values.view(pa.string() if values.type == pa.binary() else pa.large_string())
    try:
        return values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    except pa.ArrowException:
        if not is_text(values.type):
            return np.full(len(values), np.nan)
    text = pc.ascii_lower(pc.ascii_trim_whitespace(values.cast(pa.large_string())))
    text = pc.replace_substring(pc.replace_substring(text, ",", "."), "−", "-")
    numbers = pc.if_else(pc.match_substring_regex(text, _NUMBER), text, None).cast(pa.float64())
    verdicts = pa.array(_VERDICTS.values()).take(pc.index_in(text, pa.array(list(_VERDICTS), text.type)))
    return pc.coalesce(numbers, verdicts).to_numpy(zero_copy_only=False)


def _shown(values: pa.Array, row: int) -> str:
    value = values[row].as_py()
    if value in (None, "", b""):
        return "empty"
    return repr(value.decode(errors="replace") if isinstance(value, bytes) else value)[:40]


def _dissimilar(records: Records, low: Array, clean: bool) -> Records:
    """Each low row declares its two ends and deletes their edge, which a clean stream never inserted."""
    assert records.others is not None
    u, v, live = records.ids, records.others, inserted(records)
    if u.type != v.type:
        u, v = u.cast(pa.large_string()), v.cast(pa.large_string())
    declares = low & live
    loops = np.asarray(pc.equal(u, v))
    stays = np.where(loops, ~declares, ~low | (not clean))
    rows, roles = np.nonzero(np.column_stack([stays, declares, declares]))
    both, count = pa.concat_arrays([u, v]), len(records)
    deleted = (roles == 0) & (low | ~live)[rows]
    return replace(
        records,
        ids=both.take(rows + count * (roles == 2)),
        others=both.take(rows + count * (roles != 1)),
        place=lambda row: records.place(int(rows[row])),
        deleted=deleted if deleted.any() else None,
        dissimilar=(u.filter(low & ~loops), v.filter(low & ~loops)) if clean else None,
        removed=None if records.removed is None else records.removed[rows],
        times=None if records.times is None else records.times[rows],
        offsets=None if records.offsets is None else records.offsets[rows],
    )
