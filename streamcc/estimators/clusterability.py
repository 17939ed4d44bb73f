"""Clusterability, 1 − optimum / edges, from sampled balls and from bounds on the optimum."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcc.core.budget import SpareRoom
from streamcc.core.hashing import hash_keys, salt, uniform
from streamcc.core.jit import Array, Keys
from streamcc.core.oracle import Oracle
from streamcc.core.passes import Algorithm
from streamcc.core.results import Interval, Range
from streamcc.estimators.ball_passes import SIZE
from streamcc.estimators.ball_solver import centre_shares
from streamcc.estimators.balls import FEWEST_BALLS, NEIGHBOURS, Ball, grow_balls
from streamcc.estimators.statistics import Total, Totals, Z

MOST_BALLS = 256
"""Their sampling error is then below what `_BIAS` allows for."""
_NODES_PER_BALL = 39
"""Of the budget, so that the balls take about as many passes at any budget."""
_LEAST_TRIED = 40
"""With a small budget, the passes may run out before all of them are done."""
_BIAS = 0.04
"""What the limited view of a ball may add or take away. docs/benchmarks.md has the measured errors."""
_GOLDEN = (math.sqrt(5) - 1) / 2


class NodeSample(NamedTuple):
    """The nodes that centres are drawn from."""

    keys: Keys
    degrees: Array
    factors: Array
    """How many nodes each stands for."""
    rate: float = 1.0
    """The share of all nodes that the balls can grow among, and that the degrees count."""


def balls_for(budget: int, rungs: int = 1) -> int:
    """For each rung. A sweep has twice as many in all as one estimate."""
    share = budget * min(rungs, 2) // (rungs * _NODES_PER_BALL)
    return min(MOST_BALLS, max(share, _LEAST_TRIED)) if budget >= SIZE else 0


def sampled_clusterability(
    oracles: Sequence[Oracle], samples: Sequence[NodeSample], count: int, room: SpareRoom, seed: int
) -> Algorithm[list[Range | None]]:
    """From up to `count` balls for each oracle. None where too few were solved."""
    drawn = [_draw_centres(sample, count, seed) for sample in samples]
    centres = [sample.keys[rows] for sample, (rows, _) in zip(samples, drawn, strict=True)]
    balls = yield from grow_balls(oracles, centres, room, seed)
    return [
        _summary(found, sample, rows[: len(found)], positions[: len(found)])
        if len(found) >= FEWEST_BALLS
        else None
        for found, sample, (rows, positions) in zip(balls, samples, drawn, strict=True)
    ]


def _draw_centres(sample: NodeSample, count: int, seed: int) -> tuple[Array, Array]:
    """Rows drawn in proportion to degree, and where each stands from the lowest degree to the highest.

    Steps of the golden ratio spread the first few of them, however many, evenly over the degrees.
    """
    key = salt(seed, "centres")
    order = np.lexsort((hash_keys(sample.keys, key), sample.degrees))
    ends = np.cumsum((sample.degrees * sample.factors)[order])
    positions = 1 - (uniform(np.array([key]))[0] + _GOLDEN * np.arange(count if ends[-1] else 0)) % 1
    return order[np.searchsorted(ends, positions * ends[-1])], positions


def _summary(balls: Sequence[Ball], sample: NodeSample, rows: Array, positions: Array) -> Range:
    rates = sample.rate * np.minimum(1, NEIGHBOURS / sample.degrees[rows])
    links, sizes, salts = map(np.array, zip(*balls, strict=True))
    shares, rises = centre_shares(links, sizes, salts, rates < 1)
    # Fewer nodes have more lucky groups. Halving them once more shows how much: if luck falls as 1 / degree,
    # as in sparse noise, the thinning has added as much again. In dense noise it falls as 1 / √degree.
    luck = rises * (1 - np.sqrt(rates))
    further_luck = math.sqrt(2) * max(luck.mean(), 0)
    values = (shares - luck)[np.argsort(positions)]

    among_alike = np.mean(np.diff(values) ** 2) / 2
    weights = sample.degrees * sample.factors
    drawn_nodes = np.sum(weights**2 * (1 - sample.rate / sample.factors)) / weights.sum() ** 2
    if sample.rate < 1:
        drawn_nodes *= 4  # both ends of a pair were drawn
    variance = among_alike / len(values) + values.var(ddof=1) * drawn_nodes
    variance += (1 / len(values) + drawn_nodes) ** 2  # one more might have been unlike all these
    above = math.hypot(Z * math.sqrt(variance), _BIAS)
    value = float(np.clip(values.mean(), 0, 1))
    return Range(value=value, low=value - math.hypot(above, further_luck), high=value + above)


def averaged(repeats: Sequence[Range | None]) -> Range | None:
    """Of independent samples. Their sampling errors partly cancel, but their bias doesn't."""
    found = [each for each in repeats if each]
    if len(found) <= 1:
        return found[0] if found else None
    value = sum(each.value for each in found) / len(found)
    squares = np.mean(
        [[(each.value - each.low) ** 2, (each.high - each.value) ** 2] for each in found], axis=0
    )
    sampling = max(squares[1] - _BIAS**2, 0)
    under, over = np.sqrt(np.maximum(squares - sampling * (1 - 1 / len(found)), 0))
    return Range(value=value, low=value - under, high=value + over)


def tightened(proven: Range, totals: Totals) -> Range:
    """By the figures of an exact run that are exact too: a quick search can do worse than they."""
    edges, bound = totals.edges.value, totals.lower_bound
    value = max(proven.value, 1 - totals.cost.value / edges)
    high = min(proven.high, 1 - bound.value / edges) if bound and bound == Total(bound.value) else proven.high
    return Range(value=value, low=value, high=high, proven=True)


def within_bounds(found: Range | None, edges: Interval, cost: Interval, bound: Interval | None) -> Range:
    """What the cost of some clustering and a lower bound leave of the range that was `found`.

    With nothing found it is all that they allow, sampling errors included, and the value is the middle.
    """
    low = max(0.0, 1 - cost.high / edges.low) if edges.low else 0.0
    high = max(low, 1 - bound.low / edges.high) if bound else 1.0
    if found is None:
        return Range(value=(low + high) / 2, low=low, high=high)
    value = min(max(found.value, low), high)
    shift = value - found.value
    return Range(value=value, low=max(low, found.low + shift), high=min(high, found.high + shift))
