"""Arrays that grow, and look-ups in sorted ones."""

from typing import Any

import numpy as np

from streamcc.core.jit import Array


def grown(array: Array, length: int, fill: Any = None) -> Array:
    """The array itself if it is long enough. New items are zero, unless `fill` is given."""
    if len(array) >= length:
        return array
    longer = np.zeros((length, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    if fill is not None:
        longer[len(array) :] = fill
    return longer


def roomy(array: Array, length: int, fill: Any = None) -> Array:
    """As `grown`, but by half at least, for an array that grows in many small steps."""
    return array if len(array) >= length else grown(array, max(length, len(array) * 3 // 2), fill)


def positions(ascending: Array, wanted: Array) -> Array:
    """Where each wanted value stands, or -1."""
    if not len(ascending):
        return np.full(wanted.shape, -1, np.int32)
    found = np.searchsorted(ascending, wanted).astype(np.int32)
    return np.where(ascending.take(found, mode="clip") == wanted, found, np.int32(-1))
