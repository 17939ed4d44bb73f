"""Telling a column of distances from one of scores, by its name."""

import re

from streamcc.core.errors import InputError
from streamcc.sources.options import Reading
from streamcc.sources.rules import account

_DISTANCES = {"distance", "distances", "dist", "dissimilarity", "l2", "euclidean"}
_MAYBE_DISTANCES = {"levenshtein", "hamming", "cost", "diff", "difference", "divergence", "pvalue", "evalue"}
_SIMILARITIES = {"similarity", "sim", "inverse", "inv", "neg", "negative", "ratio", "gamma", "bf"}
"""Beside one of these, a distance has been turned round already."""


def says_distance(title: str, words: set[str] = _DISTANCES) -> bool:
    said = set(re.findall(r"[a-z]+\d*", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower()))
    return bool(said & words) and not said & _SIMILARITIES


def check_direction(source: str, title: str, reading: Reading) -> None:
    """Read as scores, distances would make just the far pairs similar."""
    if reading.distance:
        return
    if says_distance(title):
        raise InputError(
            f"{source}: column {title!r} is named like a distance, and as a score would keep the far pairs. "
            "Pass --distance, so that similar means at most the threshold. If higher does mean more similar, "
            "give --score-column its position"
        )
    if says_distance(title, _MAYBE_DISTANCES):
        account(source, f"taking a higher {title!r} as more similar", "If it is a distance, pass --distance")
