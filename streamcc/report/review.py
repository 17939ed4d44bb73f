"""What a command hands to the review page. Rows are numbered from 0, whatever their names."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

from streamcc.core.jit import Array

EXTREME = 1e30
"""Stands for an infinite score, so that sums stay numbers."""
MOST_COLUMNS = 40
"""That the page holds: the compared ones, and then the first of the others."""


class RowPairs(NamedTuple):
    u: Array
    v: Array
    scores: Array | None = None
    """Higher is more similar. Without them, every pair is similar."""


class ScoreScale(NamedTuple):
    name: str
    """Such as "cosine"."""
    threshold: float
    unlisted: float
    """The score that a pair counts with if it is not listed."""
    negated: bool = False
    """These scores and those of the pairs are distances with a minus sign."""

    def shown(self, score: float) -> float:
        return (-score if self.negated else score) + 0.0


class KeptCurve(NamedTuple):
    thresholds: Sequence[float]
    """On the scale of the scores."""
    kept: Sequence[int]
    note: str
    """How it was found."""


class RowSources(NamedTuple):
    """No cluster may hold two rows of one source."""

    name: str
    """Of the column, or "file"."""
    numbers: Array
    """For each row, or -1."""


class RowMatches(NamedTuple):
    """For each row of the table. The rows of the reference follow those, and are in no pair or link."""

    rows: Array
    """The reference's row that it duplicates, or -1."""
    scores: Array


@dataclass(frozen=True, kw_only=True)
class Review:
    title: str
    names: pa.Array
    """Each row's name, as the link files spell it."""
    clusters: Array
    """For each row, a number below the number of rows."""
    leads: Array
    """Marks the one row of each cluster that the others are compared with."""
    lead_title: str
    """What that row is, such as "kept"."""
    cluster_name: Callable[[int], str]
    """Of a row, as the output has it."""
    pairs: Iterable[RowPairs]
    """Each once, and also some below the threshold. They are read once, a block at a time."""
    scale: ScoreScale | None
    """None if the pairs have no scores."""
    curve: KeptCurve | str
    """Or a sentence on why there is none."""
    originals: Array | None = None
    """For each row, the row of its cluster that stands for it in `pairs`: itself, unless it is a copy."""
    columns: Sequence[str] = ()
    compared: Collection[str] | None = None
    """The columns that the scores come from, if that is known."""
    cell: Callable[[int, int], str] = lambda row, column: ""
    """Called only for what the page holds."""
    picture: Callable[[int], bytes | None] | None = None
    """A row's thumbnail, as JPEG."""
    sources: RowSources | None = None
    matches: RowMatches | None = None
    must_link: pa.Array | None = None
    """What the run was given: the names of the two ends of each pair in turn."""
    cannot_link: pa.Array | None = None
    cost: float | None = None
    lower_bound: float | None = None
    gap: float | None = None
    recall: float | None = None
    notes: Sequence[str] = ()
    """Sentences on the run."""

    @property
    def own(self) -> int:
        """The rows that are not the reference's."""
        return len(self.matches.rows if self.matches else self.names)
