"""How many cells a new vector must probe, and what share of the similar pairs has been found.

A sample of the new vectors is also looked for in every cell. What that finds beyond their probes estimates
what all have missed. The probes were chosen before, so the estimate is fair.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from streamcc.core.hashing import hash_keys, salt, uniform
from streamcc.core.jit import Array
from streamcc.joins.plan import AIM

_PROBES = np.unique(np.rint(1.15 ** np.arange(80))).astype(int)
"""The numbers to choose from. They grow by 15%, so that few must be tallied. States hold the tallies."""
_CHEAP = 4000
"""Scanning this many codes takes as long as finding a vector's cells, so no vector scans fewer."""
_SHARE = 0.25
"""Of the scanning, what the sample may add."""
_MEMORY = 400
"""A sampled vector counts 1/e as much once this many later ones have had neighbours."""


@dataclass
class RecallAudit:
    seen: int = 0
    found: float = 0.0
    missed: float = 0.0
    """Estimated, of the pairs that are alive."""
    needs: list[list[float]] = field(default_factory=lambda: [[0.0] * len(_PROBES)] * 2)
    """The sample's pairs, by the fewest of `_PROBES` that reach them. In the second list, all pairs of a
    vector together count as one, so that a crowd of duplicates can't speak for everyone."""

    @property
    def recall(self) -> float:
        return self.found / (self.found + self.missed) if self.missed else 1.0

    def probes(self, cells: int, held: int) -> int:
        """With a margin for the sample's luck. All cells, while there is too little to go by."""
        reached = np.cumsum(self.needs, axis=1)
        missed = reached[:, -1:] - reached
        enough = (missed + np.sqrt(missed) + 1 <= (1 - AIM) * reached[:, -1:]).all(axis=0)
        chosen = int(_PROBES[enough.argmax()]) if enough.any() else cells
        return min(cells, max(chosen, math.ceil(cells * _CHEAP / max(held, 1))))

    def sample(self, count: int, share_probed: float, held: int, seed: int) -> tuple[Array, float]:
        """Some rows of the next vectors, and the chance of each."""
        chance = min(_SHARE, max(_SHARE * share_probed, _CHEAP / held))
        keys = np.arange(self.seen, self.seen + count, dtype=np.uint64)
        self.seen += count
        return np.flatnonzero(uniform(hash_keys(keys, salt(seed, "audit"))) <= chance), chance

    def learn(self, needs: Array, renewed: float) -> None:
        """`needs` has a row of `tally` for each sampled vector. `renewed` is the share of the held vectors
        that came with them. It too ages what is known, as the cells change with it."""
        needs = needs[needs.any(axis=1)]
        latest = [needs.sum(axis=0), (needs / needs.sum(axis=1, keepdims=True)).sum(axis=0)]
        self.needs = (np.array(self.needs) * math.exp(-len(needs) / _MEMORY - 2 * renewed) + latest).tolist()

    def forget(self, share: float) -> None:
        """This share of the vectors has gone."""
        self.found, self.missed = self.found * (1 - share), self.missed * (1 - share)


def tally(count: int, rows: Array, ranks: Array) -> Array:
    """For each of `count` vectors, its pairs by the probes they need. A rank of 0 is the nearest cell's."""
    steps = np.searchsorted(_PROBES, ranks + 1).clip(max=len(_PROBES) - 1)
    return np.bincount(rows * len(_PROBES) + steps, minlength=count * len(_PROBES)).reshape(-1, len(_PROBES))
