"""Which threshold of a sweep to suggest, without labels.

A threshold's score is its clarity (how far its lower bound is below that of a random graph with as many
edges), times how evenly its edges cover the nodes, times the squared share of pairs that are dissimilar.
The suggestion is the loosest threshold with nearly the best score, among the clear ones if there are any.

Pivot's cost plays no part: it varies with the ranks, and it favours the crumbs of a strict threshold.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from streamcc.core.jit import Array
from streamcc.core.results import Interval

_LEAST_LINKED = 0.01
_MOST_DENSITY = 0.5
_CLEAR = 0.5
_SLACK = 0.2
"""How far below the best score is still nearly the best, at clarity 0. At clarity 1 nothing is."""


class RungFigures(NamedTuple):
    """What a sweep finds at one threshold."""

    nodes: int
    edges: Interval
    cost: Interval
    lower_bound: Interval
    degrees: Array
    """Of a weighted sample of nodes, the same at every step."""
    factors: Array
    """How many nodes each of them stands for."""


class Suggestion(NamedTuple):
    index: int | None  # type: ignore[assignment]
    """Of the suggested step; None if every step is a trivial end."""
    clear: bool


def suggest(steps: Sequence[RungFigures]) -> Suggestion:
    """The steps run from the loosest threshold to the strictest."""
    proper = [index for index, step in enumerate(steps) if not _trivial(step)]
    if not proper:
        return Suggestion(None, False)
    clear = [index for index in proper if _clear(steps[index])]
    steadied = dict(zip(proper, _steadied([steps[index] for index in proper]), strict=True))
    scores = {index: steadied[index] for index in clear or proper}
    best = max(scores, key=scores.__getitem__)
    # Vague clusters are found best on the loose side of the peak: clustering drops stray edges more easily
    # than it joins the pieces of a cluster that lacks most of its own.
    enough = scores[best] * (1 - _SLACK * (1 - _clarity(steps[best], steps[best].lower_bound.value)))
    return Suggestion(next(index for index, score in scores.items() if score >= enough), bool(clear))


def _trivial(step: RungFigures) -> bool:
    if not step.edges.value:
        return True
    return _mean(step, step.degrees > 0) < _LEAST_LINKED or _density(step) > _MOST_DENSITY


def _steadied(steps: Sequence[RungFigures]) -> list[float]:
    """Each score averaged with its two neighbours, as far as its sampling error allows."""
    scores = [_score(step, step.lower_bound.value) for step in steps]
    padded = [scores[0], *scores, scores[-1]]
    return [
        min(
            max(sum(padded[i : i + 3]) / 3, _score(step, step.lower_bound.high)),
            _score(step, step.lower_bound.low),
        )
        for i, step in enumerate(steps)
    ]


def _score(step: RungFigures, bound: int) -> float:
    # Vectors fall into a few huge parts cheaply whether or not they have clusters, hence the last factor.
    return _clarity(step, bound) * _coverage(step) * (1 - _density(step)) ** 2


def _clarity(step: RungFigures, bound: int) -> float:
    """1 for disjoint cliques, and 0 for a graph that is no better than a random one."""
    return max(0.0, 1 - bound / _chance(step))


def _clear(step: RungFigures) -> bool:
    """With margins for the sampling error, and for the luck of a random graph that has few wedges."""
    chance = _chance(step)
    return step.lower_bound.high + math.sqrt(chance) <= (1 - _CLEAR) * chance


def _chance(step: RungFigures) -> float:
    """About the wedge bound of a random graph with as many nodes and edges.

    At a low mean degree, its edges × degree wedges hardly overlap and all count. At a high one, two edges
    pay for one mistake. The formula joins those two limits.
    """
    degree = 2 * step.edges.value / step.nodes
    return step.edges.value * degree / (1 + 2 * degree)


def _coverage(step: RungFigures) -> float:
    """The share of nodes linked if their degrees are equal, and less the more these differ.

    Square roots keep a few hubs from deciding it.
    """
    return _mean(step, step.degrees**0.5) ** 2 / _mean(step, step.degrees)


def _density(step: RungFigures) -> float:
    return step.edges.value / math.comb(step.nodes, 2)


def _mean(step: RungFigures, values: Array) -> float:
    """Over all nodes, from the values of the sampled ones."""
    return math.fsum(values * step.factors) / math.fsum(step.factors)
