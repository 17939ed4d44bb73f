"""Scores on a topic: the marks of version 2, and the field that a reader takes them from.

The mark is a value of `op`, the one field whose unknown values a reader of version 1 rejects.

A block keeps a float32 score as it is. JSON holds its shortest decimal, which is read as float64, so weights
may then differ from the source's in the eighth digit.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.errors import InputError
from streamcc.sources.options import Reading
from streamcc.sources.records import Records
from streamcc.tables.distances import check_direction, says_distance
from streamcc.tables.ends import EdgeColumns
from streamcc.tables.scores import Scores

INSERT_SCORE, INSERT_DISTANCE = MARKS = "insert-v2", "insert-distance-v2"


@dataclass(frozen=True)
class ScoreField:
    """As much of a `Reading` as a worker needs to decode scored pairs."""

    name: str
    threshold: float | None = None
    distance: bool = False
    assume_clean: bool = False

    @classmethod
    def of(cls, reading: Reading, source: str) -> "ScoreField | None":
        if reading.score_column is None:
            return None
        name = str(reading.score_column)
        if name.isdigit():
            raise InputError(f"the fields of {source} have no positions: give --score-column a name")
        if name in ("u", "v", "id", "op", "vector"):
            raise InputError(f"on a topic, {name!r} has a meaning of its own, so it can't be --score-column")
        if says_distance(name) and not reading.distance:
            raise InputError(
                f"{source}: field {name!r} is named like a distance, and as a score would keep the far "
                "pairs. Pass --distance, so that similar means at most the threshold"
            )
        check_direction(source, name, reading)
        return cls(name, reading.min_score, reading.distance, reading.assume_clean)

    def apply(self, records: Records, values: pa.Array) -> Records:
        """Do to the rows what a file's score column does."""
        reading = Reading(
            score_column=self.name,
            min_score=self.threshold,
            distance=self.distance,
            assume_clean=self.assume_clean,
        )
        scores = Scores(EdgeColumns(0, 1, None, score=2), reading)
        return scores(records, lambda _: _excusing_nodes(records, values))


def marks_read(score: ScoreField | None) -> tuple[str, ...]:
    return () if score is None else MARKS if score.distance else (INSERT_SCORE,)


def refusal(mark: str, score: ScoreField | None, place: str) -> InputError:
    """For a record whose mark is not among `marks_read`. To skip it would give a result without its pair."""
    if score is not None:
        return InputError(f"{place}: the score was produced as a distance, so pass --distance")
    flags = "--score-column score" + " --distance" * (mark == INSERT_DISTANCE)
    return InputError(f"{place}: the topic holds scored pairs (wire format version 2), so pass {flags}")


def score_array(values: Sequence[Any]) -> pa.Array:
    """The values of a JSON field. Any but numbers are left to be read as a file's text is."""
    if set(map(type, values)) <= {float, int, type(None)}:
        return pa.array(np.array(values, np.float64), from_pandas=True)
    return pa.array([None if value is None else str(value) for value in values], pa.large_string())


def json_scores(column: pa.ChunkedArray) -> list[float | str | None]:
    """Each as the shortest decimal that gives it back in its own type. JSON has no number for infinity."""
    numbers = column.to_numpy()
    if numbers.dtype != np.float64:
        numbers = numbers.astype(str).astype(np.float64)
    values: list[float | str | None] = numbers.tolist()
    for row in np.flatnonzero(~np.isfinite(numbers)):
        values[row] = None if np.isnan(numbers[row]) else str(values[row])
    return values


def _excusing_nodes(records: Records, values: pa.Array) -> pa.Array:
    """A row that only declares a node needs no score."""
    if not values.null_count:
        return values
    assert records.others is not None
    loops = pc.equal(records.ids.cast(pa.large_string()), records.others.cast(pa.large_string()))
    with suppress(pa.ArrowException):  # a type that holds no numbers makes every row bad
        return pc.if_else(pc.and_(loops, values.is_null()), pa.scalar("0").cast(values.type), values)
    return values
