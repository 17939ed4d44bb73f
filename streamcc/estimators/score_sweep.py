"""A sweep of scored pairs: the estimate of the graph that each threshold leaves.

The pairs are staged on disk and cheap to read, so the thresholds take turns and each has the whole budget.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from streamcc.core.blocks import Nodes
from streamcc.core.budget import Budget
from streamcc.core.errors import InputError
from streamcc.core.hashing import hash_keys, salt
from streamcc.core.jit import Array
from streamcc.core.oracle import Separate
from streamcc.core.passes import Algorithm, Pass, with_passes
from streamcc.core.scores import snapped
from streamcc.estimators.methods import Effort, most_passes
from streamcc.estimators.sweep import Swept, check_room, climb, suggested_from
from streamcc.estimators.thresholds import EXAMPLES, Example, named_examples, round_values
from streamcc.oracles.adjacency import AdjacencyOracle

_PAIRS = 4096
_SAMPLED = np.dtype([("draw", "<u8"), ("u", "<u8"), ("v", "<u8"), ("score", "<f8")])


def score_sweep(
    sign: int, thresholds: Sequence[float] | None, nodes: int, budget: Budget, k: int, seed: int
) -> Algorithm[Swept]:
    """`sign` is -1 for distances, which the blocks hold negated."""
    effort = Effort(budget.of(nodes), k, most_passes(k))
    check_room(effort.nodes, nodes, 1)
    pairs = yield SampleScores(seed)
    thresholds = sorted(thresholds or _choose(pairs["score"], sign), reverse=sign < 0)
    found, ladder = [], Separate([AdjacencyOracle(by_key=True)])
    for threshold in thresholds:
        found += yield from with_passes(
            partial(FromScore, least=sign * threshold), climb(ladder, nodes, effort, seed)
        )
    swept = suggested_from(thresholds, found)
    if swept.suggested is None:
        return swept
    return swept._replace(examples=(yield from _examples(pairs, swept.suggested, sign)))


def _choose(scores: Array, sign: int) -> list[float]:
    scores = scores[np.isfinite(scores)]
    if not len(scores) or scores.min() == scores.max():
        raise InputError("the sampled pairs all have one score, so no threshold tells them apart")
    low, high = np.quantile(scores, [0.01, 0.99])
    return round_values(*((low, high) if low < high else (scores.min(), scores.max())), sign)


def _examples(pairs: Array, threshold: float, sign: int) -> Algorithm[list[Example]]:
    pairs = pairs[np.argsort(-pairs["score"], kind="stable")]
    similar = _reaches(pairs["score"], sign * threshold)
    rows = np.r_[np.flatnonzero(similar)[-EXAMPLES:], np.flatnonzero(~similar)[:EXAMPLES]]
    keys = np.stack([pairs["u"][rows], pairs["v"][rows]], axis=1)
    return (yield from named_examples(keys, (sign * pairs["score"][rows]).tolist(), similar[rows].tolist()))


def _reaches(scores: Array, least: float) -> Array:
    return snapped(scores, least) >= least


def reaching(block: Nodes, least: float) -> Nodes:
    """With only the neighbours that have at least this score."""
    assert block.scores is not None
    kept = _reaches(block.scores, least)
    offsets = np.r_[0, np.cumsum(kept)][block.offsets]
    return replace(block, values=block.values[kept], offsets=offsets, scores=None)


@dataclass(frozen=True)
class FromScore(Pass[Any]):
    """A pass that sees only the neighbours with at least this score."""

    inner: Pass[Any]
    least: float

    def start(self) -> Any:
        return self.inner.start()

    def scan(self, block: Nodes) -> Any:
        return self.inner.scan(reaching(block, self.least))

    def update(self, state: Any, scanned: Any) -> Any:
        return self.inner.update(state, scanned)

    def merge(self, state: Any, other: Any) -> Any:
        return self.inner.merge(state, other)

    def describe(self) -> str:
        return self.inner.describe()


@dataclass(frozen=True)
class SampleScores(Pass[Array]):
    title = "sampling scores"

    seed: int

    def start(self) -> Array:
        return np.empty(0, _SAMPLED)

    def scan(self, block: Nodes) -> Array:
        assert block.scores is not None
        assert block.offsets is not None
        u, key = np.repeat(block.keys, np.diff(block.offsets)), salt(self.seed, "scores")
        once = u < block.values
        pairs = np.empty(np.count_nonzero(once), _SAMPLED)
        pairs["u"], pairs["v"], pairs["score"] = u[once], block.values[once], block.scores[once]
        pairs["draw"] = hash_keys(hash_keys(u[once], key) + block.values[once], key)
        return pairs

    def merge(self, state: Array, other: Array) -> Array:
        both = np.concatenate([state, other])
        return both[np.argsort(both["draw"])[:_PAIRS]]
