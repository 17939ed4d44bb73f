"""Choosing a threshold without labels, from a sample of rows that was compared with all rows.

`sweep` looks for clusters that cover the data, but most rows of a table may have no duplicate. So these rules
ask only where the similar pairs part from the rest.

The scores here lie on a scale from 0, that of two unrelated rows, to 1. Some models give unrelated texts a
cosine of 0.7.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamcc.core.jit import Array
from streamcc.joins.neighbours import BINS, Nearest, NearPairs

_STEPS = np.arange(30, 91) / 100
STRICT = 0.8
"""Where nothing stands out, only rows that are nearly the same count as duplicates."""
_FEW_ROWS = 5
"""A table of about so many rows says little about what is typical."""

_WINDOW = 0.05
_PRIOR_ROWS, _PRIOR = 4, ((0.3, 0.55, 0.6, 0.9), (0.0, 0.68, 0.7, 0.6))
"""Imagined rows, and their steadiness at some thresholds. They decide in a table with few similar pairs."""
_CLEAR = (0.15, 0.45), (0.65, 0.42)
"""Shares of rows with `_GROUP` or more neighbours, and the steadiness that is then no accident."""
_ONE_WORD = 0.38
"""Groups below this score may share no more than a word, so their size proves nothing."""
_GROUP, _TOPIC = 4, 1000
"""A row with `_TOPIC` neighbours counts as half as steady: they more likely share a template."""

MOST_SOURCES, NEIGHBOURS = 16, 32
"""The rule for sources needs a row's best match in each to be among its nearest neighbours."""
_LOW_SHARES = (0.05, 0.1, 0.2, 0.4)
_LEAST_F1, _NEARLY_BEST = 0.5, 0.003


class CosineScale(NamedTuple):
    unrelated: float

    @staticmethod
    def of(sample: Nearest) -> "CosineScale":
        """By the lower quartile of all scores."""
        counts = np.cumsum(sample.histograms.sum(axis=0))
        others = counts[-1] / max(len(sample.queries), 1)
        quartile = np.searchsorted(counts, counts[-1] / 4) / BINS
        return CosineScale(float(min(quartile * others / (others + _FEW_ROWS), 0.9)))

    def cosine(self, score: float) -> float:
        return self.unrelated + (1 - self.unrelated) * float(score)

    def threshold(self, score: float) -> float:
        return round(self.cosine(score), 2)


def steadiest_threshold(
    sample: Nearest, scale: CosineScale, scores: Callable[[Array, Array], Array]
) -> float:
    """The threshold at which a small change matters least.

    A row's steadiness is the share of its neighbours at a slightly lower threshold that it still has at a
    slightly higher one, averaged over the rows that have any. Ann Lee's neighbours are steady too if they are
    all the Anns and all the Lees, so it is scaled by the squared share of them that are like each other.
    """
    others, listed = sample.histograms[:1].sum(), sample.rows[:, 1:] >= 0
    to_nearer = np.zeros(listed.shape)
    nearer = sample.rows[
        :, np.arange(1, sample.rows.shape[1]) // 2
    ]  # for each neighbour, one of half its rank
    to_nearer[listed] = scores(nearer[listed], sample.rows[:, 1:][listed])
    steadiness, grouped = np.empty(len(_STEPS)), np.empty(len(_STEPS))
    for i, step in enumerate(_STEPS):
        loose, strict = (sample.degrees(scale.cosine(step + side)) for side in (-_WINDOW, _WINDOW))
        near = sample.scores[:, 1:] >= scale.cosine(step)
        unlike = (near & (to_nearer < scale.cosine(step / 2))).sum(axis=1) / np.maximum(near.sum(axis=1), 1)
        steady = strict / np.maximum(loose, 1) * (1 - unlike) ** 2 / (1 + loose / _TOPIC)
        steady[loose > others / 3 + _FEW_ROWS] = 0  # at a low enough threshold, all rows are neighbours
        rows = np.count_nonzero(loose) + _PRIOR_ROWS
        steadiness[i] = (steady.sum() + _PRIOR_ROWS * np.interp(step, *_PRIOR)) / rows
        grouped[i] = np.count_nonzero(strict >= _GROUP) / rows
    best = _middle_of_best(steadiness)
    if steadiness[best] < np.interp(grouped[best] * (_STEPS[best] >= _ONE_WORD), *_CLEAR):
        return scale.threshold(_STEPS[_middle_of_best(np.where(_STEPS >= STRICT, steadiness, -1))])
    # A row joins a group by its mean score with it, which evens out stray pairs. So groups can go lower.
    return scale.threshold(_STEPS[best] - _WINDOW * grouped[best])


def linking_threshold(
    sample: Nearest, scale: CosineScale, sources: Array, nearest: Callable[[Array], Nearest]
) -> float:
    """The threshold with the best estimated F1, when no source repeats itself.

    Take the pairs of rows that are each other's best match in their sources. Those within one source are
    false, so they show how false matches score. The lowest matches between sources are false too, and show
    how many there are.
    """
    best = _best_in_each_source(sample, sources)
    back = _best_in_each_source(nearest(np.unique(best.v)), sources)
    mutual = best.take(
        np.isin(best.v.astype(np.int64) << 32 | best.u, back.u.astype(np.int64) << 32 | back.v)
    )
    within = sources[mutual.u] == sources[mutual.v]
    matches, decoys = np.sort(mutual.scores[~within]), np.sort(mutual.scores[within])
    rate = 1.0
    if len(decoys):
        lows = np.quantile(decoys, _LOW_SHARES)
        below, decoys_below = (np.searchsorted(each, lows, "right") for each in (matches, decoys))
        rate = float(((below + 2 * np.sqrt(below) + 1) / decoys_below).min())  # erring on the high side
    cosines = [scale.cosine(step) for step in _STEPS]
    found, decoyed = (len(each) - np.searchsorted(each, cosines) for each in (matches, decoys))
    # Low scores are suspect even in a table that is too small to show it.
    true = found - rate * decoyed - _PRIOR_ROWS * np.exp((_STEPS[0] - _STEPS) / (2 * _WINDOW))
    noise = np.sqrt(2 * rate * (1 + rate) * decoyed)  # a pair may be counted from both ends
    quality = 2 * true / (found + max(true.max(), 1))
    if (true - 2 * noise).max() < 1 or quality.max() < _LEAST_F1:
        return scale.threshold(STRICT)
    return scale.threshold(_STEPS[_middle_of_best(quality)])


def _best_in_each_source(nearest: Nearest, sources: Array) -> NearPairs:
    queries = np.repeat(nearest.queries, nearest.rows.shape[1])
    pairs = NearPairs(queries, nearest.rows.ravel(), nearest.scores.ravel())
    pairs = pairs.take((pairs.v >= 0) & (sources[pairs.u] >= 0) & (sources[pairs.v] >= 0))
    return pairs.take(np.unique(pairs.u.astype(np.int64) << 32 | sources[pairs.v], return_index=True)[1])


def _middle_of_best(values: Array) -> int:
    good = np.flatnonzero(values >= values.max() - _NEARLY_BEST)
    return int(good[len(good) // 2])
