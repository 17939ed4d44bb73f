"""Weights as whole numbers, when the scores to come are not known. The first ones set the scale."""

import math
from dataclasses import dataclass

import numpy as np

from streamcc.core.jit import Array
from streamcc.core.scores import snapped
from streamcc.core.weights import real_weight, whole_weights

_DIGITS = 6
"""That the largest of the first scores keeps after its leading one."""
_HEAVIEST = 1 << 38
"""Two million pairs of this weight still add up exactly."""


@dataclass
class WeightScale:
    threshold: float
    """On a scale where higher is more similar."""
    unlisted: float | None = None
    """None while the data chooses it."""
    exponent: int | None = None
    """A weight of 1 stands for 10 ** -exponent."""

    def too_heavy(self, scores: Array) -> Array:
        """Which scores are finite, yet too far from the threshold for the scale."""
        return np.isfinite(scores) & (np.abs(scores - self.threshold) > self.heaviest(scores))

    def heaviest(self, scores: Array) -> float:
        return _HEAVIEST / 10.0 ** self._exponent(scores)

    def weights(self, scores: Array) -> Array:
        """An infinite score gets the heaviest weight."""
        if len(scores):
            self.exponent = self._exponent(scores)
        return whole_weights(snapped(scores, self.threshold) - self.threshold, self.exponent or 0, _HEAVIEST)

    def fixed(self, weight: float) -> int:
        return round(weight * 10.0 ** (self.exponent or 0))

    def real(self, weight: int) -> int | float:
        return real_weight(weight, self.exponent or 0)

    def _exponent(self, scores: Array) -> int:
        if self.exponent is not None:
            return self.exponent
        largest = np.abs(scores[np.isfinite(scores)]).max(
            initial=max(abs(self.threshold), self.unlisted or 0)
        )
        return min(300, _DIGITS - math.floor(math.log10(largest or 1)))
