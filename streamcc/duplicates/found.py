"""What the search for duplicates gives. Rows are numbered from 0."""

from dataclasses import dataclass

from streamcc.core.jit import Array
from streamcc.joins.neighbours import NearPairs


@dataclass(frozen=True, kw_only=True)
class Found:
    clusters: Array
    """For each row, the first row of its cluster. A reference row is alone."""
    centrality: Array
    """Within a cluster, the highest is that of the row that is most like the others."""
    originals: Array
    """For each row, the row of its cluster that stands for it in `pairs`: itself, unless it is a copy."""
    matches: Array
    """For each row, the nearest reference row that reaches the threshold, or -1."""
    match_scores: Array
    threshold: float
    chosen: bool
    """No threshold was given."""
    curve: list[tuple[float, int]]
    """Rising thresholds, and the rows kept. At all but `threshold`, that is by a quicker search."""
    pairs: NearPairs
    """Each once, down to `floor`. None has a reference row, or two rows of one source."""
    floor: float
    unlisted: float
    """The score that any other pair counts with."""
    distinct: int
    """The rows that the cost and the bound are about: copies count as one, unless they are kept apart."""
    cost: float
    lower_bound: float | None
    """None if pairs may have been missed."""
    recall: float | None
    """The share of the pairs at the threshold that an index found, measured on a sample."""
