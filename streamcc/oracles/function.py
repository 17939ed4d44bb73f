"""The user's own similarity function."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from streamcc.core.blocks import Nodes
from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.core.oracle import Tile
from streamcc.oracles.marks import marked_pairs, new_marks

SimilarityFunction = Callable[[Array, Array], Any]

_SIDE = 256  # of the matrices asked for: small, as a function may broadcast over the dimensions too


@dataclass(frozen=True)
class FunctionOracle:
    """`function(a, b)` gives a len(a) × len(b) matrix: of verdicts, or of scores to hold against the
    threshold. It must be symmetric, and give a pair the same answer in any batch."""

    by_key: ClassVar[bool] = False

    function: SimilarityFunction
    threshold: float | None

    def tiles(self, block: Nodes, held: Nodes) -> Iterator[Tile]:
        for start in range(0, len(block), _SIDE):
            rows = block.values[start : start + _SIDE]
            marks = new_marks(len(rows), len(held))
            for first in range(0, len(held), _SIDE):
                columns = held.values[first : first + _SIDE]
                marks[:, first : first + len(columns)] = self._verdicts(rows, columns)
            yield Tile(start, *marked_pairs(marks, block.keys[start:], held.keys))

    def tuned(self, sample: Nodes) -> "FunctionOracle":
        verdicts = self._verdicts(sample.values[:_SIDE], sample.values[:_SIDE])
        if (verdicts != verdicts.T).any():
            raise InputError("the similarity function is not symmetric: f(a, b) and f(b, a) disagree")
        return self

    def scores(self, a: Array, b: Array) -> Array:
        parts = [self._answer(a, b[first : first + _SIDE]) for first in range(0, len(b), _SIDE)]
        if parts[0].dtype == bool:
            raise InputError("the similarity function returns verdicts, so it has no threshold to choose")
        return np.hstack(parts).astype(np.float64)

    def pair_scores(self, a: Array, rows: Array, b: Array, columns: Array) -> Array:
        """For the pairs of one tile. A score reaches the threshold in float64 just if its pair is similar."""
        scores = np.empty(len(rows))
        (left, rows), (right, columns) = (np.unique(each, return_inverse=True) for each in (rows, columns))
        for first in range(0, len(right), _SIDE):
            pairs = np.flatnonzero((columns >= first) & (columns < first + _SIDE))
            answer = self._answer(a[left], b[right[first : first + _SIDE]])
            scores[pairs] = self._widened(answer[rows[pairs], columns[pairs] - first])
        return scores

    def _widened(self, answer: Array) -> Array:
        """A float32 0.9 reaches the threshold 0.9, though it is less."""
        if answer.dtype == bool or self.threshold is None:
            raise InputError("the similarity function returns verdicts, but weights need scores")
        if not np.isfinite(answer).all():
            raise InputError("the similarity function returned infinity, which can't be a weight")
        scores = answer.astype(np.float64)
        return np.where(answer >= self.threshold, np.maximum(scores, self.threshold), scores)

    def _verdicts(self, a: Array, b: Array) -> Array:
        answer = self._answer(a, b)
        if answer.dtype == bool:
            return answer
        if self.threshold is None:
            raise InputError("the similarity function returns scores, so a threshold is needed")
        return answer >= self.threshold

    def _answer(self, a: Array, b: Array) -> Array:
        answer = np.asarray(self.function(a.copy(), b.copy()))  # it may normalise them in place
        if answer.shape != (len(a), len(b)):
            raise InputError(
                f"the similarity function returned shape {answer.shape} for {len(a)} and {len(b)} vectors; "
                f"it must return a matrix of shape {(len(a), len(b))}"
            )
        if answer.dtype.kind not in "biuf" or np.isnan(answer).any():
            raise InputError("the similarity function returned NaN or something that is not a number")
        return answer
