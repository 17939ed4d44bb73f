"""The estimators by name. Listing them imports none, so that `--help` stays quick."""

import importlib
import math
from typing import Any, NamedTuple


class Effort(NamedTuple):
    """What one run of an estimator may spend."""

    nodes: int
    """Held at once."""
    k: int
    """PrunedPivot's limit on recursive calls."""
    passes: float = math.inf
    """Checkpoints of version 1 are of runs without a limit, whose searches took other turns."""


def most_passes(k: int) -> int:
    """The paper needs k + 4. Fetching vectors takes some more."""
    return max(k, 15) + 10


class Method(NamedTuple):
    module: str
    """Under `estimators`, with a function of the same name."""
    advice: str
    """When to choose it."""
    one_pass: bool = False
    """If so, the function takes a `Subgraph` and a seed, and returns `Totals`. Otherwise it takes the oracle,
    the `Effort` and the seed, and is an algorithm that returns them."""

    def load(self) -> Any:
        return getattr(importlib.import_module(f"streamcc.estimators.{self.module}"), self.module)


ESTIMATORS = {
    "c4approx": Method(
        "c4approx",
        "choose it if the data can be read many times. It is the most accurate, and samples a lower bound.",
    ),
    "simple-sampling": Method(
        "simple_sampling", "choose it as a plain cross-check of c4approx's cost. It is noisier."
    ),
    "asw-pivot": Method(
        "asw_pivot",
        "choose it when the data can be read only once, deletions included, and its clusters are large.",
        one_pass=True,
    ),
    "asw-sdd": Method(
        "asw_sdd",
        "choose it to compare dense graphs in one pass, free of the luck of pivots. "
        "Its cost is a score that no clustering need have.",
        one_pass=True,
    ),
}
