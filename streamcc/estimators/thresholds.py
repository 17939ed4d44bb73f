"""Which thresholds a sweep tries, and pairs that show what one of them means."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple, cast

import numpy as np
import pyarrow as pa

from streamcc.core.blocks import Nodes
from streamcc.core.errors import InputError
from streamcc.core.ids import HASHED, ids_of, keys_of
from streamcc.core.jit import Array, Keys
from streamcc.core.oracle import Ladder, Scored
from streamcc.core.passes import Algorithm, Pass
from streamcc.sketches.samples import TopRanked

MOST_THRESHOLDS = 100
_QUERIES = 256
EXAMPLES = 3


class Scale(NamedTuple):
    """A similarity before it has a threshold."""

    scores: Callable[[Array, Array], Array]
    sign: int
    """1 if a higher score is more similar; -1 for a distance."""
    ladder: Callable[[Sequence[float]], Ladder]


def choose_thresholds(scale: Scale, sample: Nodes, nodes: int) -> list[float]:
    """Round values, from where a quarter of all pairs are similar to where a tenth of nodes are linked."""
    queries, every, nearest = sample.values[:1024], [], []
    for start in range(0, len(sample), 1024):
        scores = scale.sign * scale.scores(queries, sample.values[start : start + 1024])
        if not start:
            every = scores[np.triu_indices(len(scores), 1)].tolist()
            np.fill_diagonal(scores, -np.inf)
        nearest.append(scores.max(axis=1))
    if not every:
        raise InputError("a sweep needs at least two vectors")
    # A node's nearest neighbour is in the sample only as often as any other node is.
    share = max(0.1 * len(sample) / nodes, min(0.1, 5 / len(queries)))
    low, high = np.quantile(every, 0.75), np.quantile(np.max(nearest, axis=0), 1 - share)
    if high - low <= 1e-6 * abs(high):  # a quarter of all pairs are alike
        low = min(every)
    if not math.isfinite(high - low) or high - low <= 1e-6 * abs(high):
        raise InputError("the sampled vectors are all equally similar, so no threshold tells them apart")
    return round_values(low, high, scale.sign)


def round_values(low: float, high: float, sign: int) -> list[float]:
    """Up to 21 from `low` to `high`, times `sign`."""
    unit = Decimal(10) ** math.floor(math.log10((high - low) / 20))
    step = next(
        unit * each
        for each in map(Decimal, ("1", "2", "2.5", "5", "10"))
        if (high - low) / float(unit * each) <= 20
    )
    first, last = math.ceil(low / float(step) - 1e-6), math.floor(high / float(step) + 1e-6)
    return [float(sign * i * step) for i in range(first, last + 1)]


class Example(NamedTuple):
    u: str
    v: str
    score: float
    similar: bool


def examples(scale: Scale, threshold: float, budget: int, seed: int) -> Algorithm[list[Example]]:
    """Among the pairs of some sampled nodes, those nearest to the threshold on either side."""
    held = (yield TopRanked(min(budget, _QUERIES), seed)).nodes
    (oracle,) = scale.ladder([threshold]).rungs
    pairs = yield NearestPairs(cast(Scored, oracle), threshold, held)
    keys = np.array([pair[2:4] for pair in pairs], np.uint64)
    found = yield from named_examples(keys, [pair.score for pair in pairs], [pair.similar for pair in pairs])
    return sorted(found, key=lambda example: (not example.similar, -scale.sign * example.score))


def named_examples(ends: Keys, scores: Sequence[float], similar: Sequence[bool]) -> Algorithm[list[Example]]:
    keys = ends.ravel()
    names = (yield FindNames(keys)) if (keys >= HASHED).any() else []
    ids = ids_of(keys, pa.concat_arrays(names) if names else None).to_pylist()
    return list(map(Example, ids[::2], ids[1::2], scores, similar))


class Pair(NamedTuple):
    similar: bool
    distance: float
    u: int
    v: int
    score: float


@dataclass(frozen=True)
class NearestPairs(Pass[list[Pair]]):
    title = "finding example pairs"

    oracle: Scored
    threshold: float
    held: Nodes

    def start(self) -> list[Pair]:
        return []

    def scan(self, block: Nodes) -> list[Pair]:
        similar = np.zeros((len(block), len(self.held)), bool)
        for tile in self.oracle.tiles(block, self.held):
            similar[np.repeat(np.arange(len(block))[tile.rows], np.diff(tile.bounds)), tile.columns] = True
        # In float32, so that the last digits of a sum, which depend on the block, decide nothing.
        scores = self.oracle.scores(block.values, self.held.values).astype(np.float32)
        distances, pairs = np.abs(scores - np.float32(self.threshold)), []
        allowed = block.keys[:, None] != self.held.keys
        for side in (True, False):
            rows, columns = _smallest(distances, allowed & (similar == side))
            ends = np.sort([block.keys[rows], self.held.keys[columns]], axis=0)
            for i in np.lexsort((ends[1], ends[0], distances[rows, columns]))[: 2 * EXAMPLES]:
                at = rows[i], columns[i]
                pairs.append(Pair(side, distances[at].item(), *ends[:, i].tolist(), float(str(scores[at]))))  # type: ignore[call-arg]
        return pairs

    def merge(self, state: list[Pair], other: list[Pair]) -> list[Pair]:
        pairs = sorted({pair[2:4]: pair for pair in state + other}.values())
        return [pair for side in (True, False) for pair in [p for p in pairs if p.similar == side][:EXAMPLES]]


def _smallest(values: Array, allowed: Array) -> tuple[Array, ...]:
    """The places of a few of the smallest values, with all their ties. A pair may be there from both ends."""
    least = np.sort(values.min(axis=1, where=allowed, initial=np.inf))[: 2 * EXAMPLES]
    return np.nonzero(allowed & (values <= (least[-1] if len(least) == 2 * EXAMPLES else np.inf)))


@dataclass(frozen=True)
class FindNames(Pass[list[pa.Array]]):
    title = "finding ids"

    keys: Keys

    def start(self) -> list[pa.Array]:
        return []

    def scan(self, block: Nodes) -> list[pa.Array]:
        if block.names is None or not np.isin(block.keys, self.keys).any():
            return []
        return [block.names.filter(np.isin(keys_of(block.names), self.keys))]

    def merge(self, state: list[pa.Array], other: list[pa.Array]) -> list[pa.Array]:
        return state + other
