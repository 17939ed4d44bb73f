"""From weighted samples to totals with intervals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcc.core.jit import Array, Keys
from streamcc.core.results import Interval, Range
from streamcc.sketches.samples import priorities

Z = 1.959964


class Total(NamedTuple):
    """An estimate of a sum of non-negative terms."""

    value: float
    variance: float = 0.0
    step: float = 0.0
    """How much one more sampled term could add. It keeps an interval open when all terms were alike."""

    def interval(self) -> Interval:
        """Fay and Feuer's gamma interval for weighted counts, which allows for their skew."""
        variance = self.variance + self.step**2
        low, high = (
            _gamma_quantile(self.value, variance, -Z),
            _gamma_quantile(self.value + self.step, variance, Z),
        )
        value = round(self.value)
        return Interval(value=value, low=min(value, math.floor(low)), high=max(value, math.ceil(high)))

    @staticmethod
    def mean(totals: Sequence["Total"]) -> "Total":
        """Of independent estimates of one sum."""
        values, variances, steps = zip(*totals, strict=True)
        return Total(sum(values) / len(totals), sum(variances) / len(totals) ** 2, max(steps) / len(totals))


def _gamma_quantile(mean: float, variance: float, z: float) -> float:
    """By the approximation of Wilson and Hilferty."""
    if mean <= 0:
        return 0.0
    c = min(variance / (9 * mean * mean), 0.5)
    return mean * max(1 - c + z * math.sqrt(c), 0.0) ** 3


def expansion(weights: Array, total_weight: float) -> Array:
    """The inverse inclusion probability of each member of a priority sample.

    Members too heavy to be missed stand for themselves. The others share the rest of the known total
    weight equally, which removes the noise that a random cut-off priority would add.
    """
    descending = np.sort(weights)[::-1]
    rest = total_weight - np.cumsum(descending) + descending
    shares = rest / np.arange(len(weights), 0, -1)
    light = np.flatnonzero(descending < shares)
    return np.maximum(1.0, shares[light[0]] / weights) if len(light) else np.ones(len(weights))


def total(values: Array, factors: Array) -> Total:
    """The sum over all nodes, from the values of a sample with these expansion factors."""
    terms = values * factors
    random = factors > 1
    if not random.any():
        return Total(math.fsum(terms))
    spread = terms[random] - terms[random].mean()
    variance = math.fsum((1 - 1 / factors[random]) * spread**2) * len(spread) / max(len(spread) - 1, 1)
    return Total(math.fsum(terms), variance, max(factors.max(), spread.max()))


class EdgeSample(NamedTuple):
    """Edges drawn by picking a node in proportion to its degree, and then one of its neighbours."""

    u: Keys
    v: Keys
    degrees: Array
    """Of each u, in the graph that the edges are drawn from."""
    factors: Array
    """How many edges each one stands for."""

    @staticmethod
    def draw(
        u: Keys, v: Keys, degrees: Array, factors: Array, size: int, seed: int, purpose: str
    ) -> "EdgeSample":
        """At most `size` edges from a sample of nodes `u`, each with a random neighbour `v`."""
        linked = np.flatnonzero(degrees)
        weights = degrees[linked] * factors[linked] / 2
        chosen = np.argsort(priorities(u[linked], weights, seed, purpose), kind="stable")[:size]
        stands_for = weights[chosen] * expansion(weights[chosen], math.fsum(weights))
        rows = linked[chosen]
        return EdgeSample(u[rows], v[rows], degrees[rows], stands_for)

    def mean(self, values: Array) -> tuple[float, Total]:
        """The mean of a value over all edges, and the error that it brings to their sum (a total of 0)."""
        if not len(values):
            return 0.0, Total(0.0)
        mean = math.fsum(values * self.factors) / math.fsum(self.factors)
        spread = (values - mean) * self.factors
        variance = math.fsum(spread**2) * len(values) / max(len(values) - 1, 1)
        return mean, Total(0.0, variance, max(self.factors.max(), spread.max()))


def with_error(estimate: Total, error: Total) -> Total:
    return Total(estimate.value, estimate.variance + error.variance, max(estimate.step, error.step))


class Totals(NamedTuple):
    """What one run of an estimator finds."""

    edges: Total
    cost: Total
    lower_bound: Total | None
    attained: bool = True
    """Whether some clustering has this cost, so that it bounds the optimum from above."""
    clusterability: Range | None = None
    """As far as balls or the whole graph show it, before the cost and the bound narrow it."""
