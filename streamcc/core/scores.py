"""Scores beside a threshold."""

import numpy as np

from streamcc.core.jit import Array


def snapped(scores: Array, threshold: float) -> Array:
    """The scores, with the threshold in place of its float32 form. A stored 0.9 must reach 0.9, though as a
    float32 it is less."""
    with np.errstate(over="ignore"):
        return np.where(scores == np.float32(threshold), threshold, scores)
