"""The scores of the pairs that a join finds, and how far below the threshold it looks for them."""

from collections.abc import Callable

import numpy as np

from streamcc.core.blocks import Edges, Nodes
from streamcc.core.jit import Array, Keys

Scorer = Callable[[Array, Array, Array, Array], Array]
"""Of `a, rows, b, columns`: the float64 score of each `a[rows[i]]` with `b[columns[i]]`."""

_MARGIN = 0.05


def margin_below(threshold: float, similarity: str) -> float:
    """Small, because the number of pairs grows steeply as the threshold falls. Only a cosine has a scale of
    its own, so any other takes that of its threshold."""
    return min((1 - threshold) / 4, _MARGIN) if similarity == "cosine" else _MARGIN * abs(threshold)


def loops_of(nodes: Nodes, scorer: Scorer | None) -> Edges:
    keys = nodes.keys.copy()
    return Edges(keys, keys, names=nodes.names, scores=None if scorer is None else np.zeros(len(keys)))


def pairs_of(u: Keys, block: Nodes, v: Keys, held: Nodes, scorer: Scorer | None) -> Edges:
    """`u` are nodes of `block`, and `v` of `held`."""
    if scorer is None:
        return Edges(u, v)
    return Edges(u, v, scores=scorer(block.values, block.find(u), held.values, held.find(v)))
