"""How many rows each threshold would keep, from scored pairs alone."""

from collections.abc import Iterable

import numpy as np

from streamcc.core.hashing import ranks_of
from streamcc.core.jit import Array, Keys, kernel
from streamcc.report.review import EXTREME, KeptCurve, RowPairs

MOST_PAIRS = 10_000_000
_POINTS = 41


def pivot_curve(keys: Keys, blocks: Iterable[RowPairs], threshold: float, floor: float) -> KeptCurve | str:
    """The clusters that Pivot makes at each threshold. The pairs are complete from the score `floor` up."""
    parts, count = [], 0
    for block in blocks:
        parts.append(block)
        if (count := count + len(block.u)) > MOST_PAIRS:
            return f"There is no threshold curve for more than {MOST_PAIRS:,} pairs."
    if not count:
        return "There is no threshold curve, as no pair comes near the threshold."
    u, v, scores = map(np.concatenate, zip(*parts, strict=True))
    finite = np.r_[scores[np.abs(scores) < EXTREME], threshold]
    low, high = np.quantile(finite, [0.01, 0.99], method="nearest")  # a few outliers don't set the axis
    low, high = min(max(low, floor), threshold), max(high, threshold)
    steps = np.clip([float(f"{each:.3g}") for each in np.linspace(low, high, _POINTS)], low, high)
    thresholds = np.unique([low, threshold, high, *steps])
    ranks = ranks_of(keys, 0)
    first = np.where(ranks[u] < ranks[v], u, v)
    order = np.argsort(ranks[first])
    reached = np.searchsorted(thresholds, scores, "right")
    taken = _taken(len(keys), first[order], (u + v - first)[order], reached[order])
    kept = [len(keys) - int(np.count_nonzero(taken & (1 << bit))) for bit in range(len(thresholds))]
    return KeptCurve(
        thresholds.tolist(), kept, "Estimated by a quick clustering (Pivot), without constraints."
    )


@kernel
def _taken(nodes: int, first: Array, second: Array, reached: Array) -> Array:
    """For each node, a bit for each threshold at which an earlier pivot takes it. Pairs come by the rank of
    their first node, and each is similar at the `reached` lowest thresholds."""
    taken = np.zeros(nodes, np.int64)
    for i in range(len(first)):
        taken[second[i]] |= ~taken[first[i]] & ((1 << reached[i]) - 1)
    return taken
