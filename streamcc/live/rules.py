"""Constraints in the form that a live search checks, for nodes that may not have arrived yet.

Must-linked nodes share a group, which moves as one. All else is tokens, of which no cluster holds two
alike: a value under one-per is a token, and so is a cannot-link pair, held by both of its ends.
"""

from typing import NamedTuple

import numpy as np

from streamcc.core.arrays import positions
from streamcc.core.constraints import Constraints
from streamcc.core.jit import Array, bare_kernel, wide


class Rules(NamedTuple):
    """Rule i is about the node with `keys[i]`. Its tokens, `tokens[bounds[i]:bounds[i + 1]]`, ascend."""

    keys: Array
    groups: Array
    """-1 for a node without a must-link."""
    bounds: Array
    tokens: Array

    @staticmethod
    def none() -> "Rules":
        return Rules(
            np.empty(0, np.uint64), np.empty(0, np.int32), np.zeros(1, np.int64), np.empty(0, np.int32)
        )

    @staticmethod
    def of(constraints: Constraints) -> "Rules":
        """They must not contradict each other."""
        valued = [constraints.one_per.keys] if constraints.one_per else []
        keys = np.unique(
            np.concatenate([constraints.must_link.ravel(), constraints.cannot_link.ravel(), *valued])
        )
        if not len(keys):
            return Rules.none()
        must, cannot, values = numbered = constraints.numbered(keys)
        groups = np.full(len(keys), -1, np.int32)
        if len(must):
            from streamcc.clusterers.constraints import linked_groups  # it loads SciPy

            groups[must] = linked_groups(numbered)[must]
        holders = np.r_[cannot.ravel(), np.flatnonzero(values >= 0)]
        tokens = np.r_[np.arange(cannot.size) // 2, len(cannot) + values[values >= 0]].astype(np.int32)
        bounds = np.r_[0, np.cumsum(np.bincount(holders, minlength=len(keys)))]
        return Rules(keys, groups, bounds, tokens[np.lexsort((tokens, holders))])

    def about(self, keys: Array) -> Array:
        """The rule of each key, or -1."""
        return positions(self.keys, keys.view(np.uint64))


@bare_kernel
def forbid(rules: Rules, a: int, b: int) -> bool:
    """Whether these two rules, either of which may be -1, keep their nodes apart."""
    if a < 0 or b < 0:
        return False
    i, j = rules.bounds[a], rules.bounds[b]
    while i < rules.bounds[a + 1] and j < rules.bounds[b + 1]:
        if rules.tokens[i] == rules.tokens[j]:
            return True
        if rules.tokens[i] < rules.tokens[j]:
            i += 1
        else:
            j += 1
    return False


@bare_kernel
def forbid_all(rules: Rules, a: Array, b: Array, forbidden: Array) -> None:
    for i in range(len(a)):
        forbidden[i] = forbid(rules, wide(a[i]), wide(b[i]))
