"""The join of all pairs. A stripe is responsible for its nodes' pairs with all nodes of a higher rank."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamcc.core.blocks import Edges, Nodes
from streamcc.core.jit import Keys
from streamcc.core.oracle import Oracle, Scored
from streamcc.core.snapshot import Snapshot
from streamcc.joins.staged import StagedVectors, join_ranks
from streamcc.joins.stripes import StripePass, Stripes

_ROW_COMPARISONS = 800
"""Reading a row and making it ready costs about as much as this many comparisons."""


def exact_stripes(staged: StagedVectors, source: Snapshot, oracle: Oracle, scorer: Scored | None) -> Stripes:
    def stripe(start: int, stop: int) -> StripePass:
        return _CompareAll(oracle, staged.take(staged.by_rank[start:stop]), scorer)

    # Small stripes read each row more often, and large ones compare more pairs within themselves twice.
    size = math.isqrt(_ROW_COMPARISONS * len(staged))
    return Stripes(size, stripe, lambda place: 1 - (1 - place / len(staged)) ** 2, staged.snapshot(), source)


@dataclass(frozen=True)
class _CompareAll(StripePass):
    @cached_property
    def _ranks(self) -> Keys:
        return join_ranks(self.held.keys)

    def pairs(self, block: Nodes) -> Iterator[Edges]:
        ranks = join_ranks(block.keys)
        later = np.flatnonzero(ranks > self._ranks[0])
        if not len(later):
            return
        block, ranks = block.take(later), ranks[later]
        for tile in self.oracle.tiles(block, self.held):
            rows = np.repeat(np.arange(tile.rows.start, tile.rows.stop), np.diff(tile.bounds))
            ours = ranks[rows] > self._ranks[tile.columns]
            yield self.edges(block, rows[ours], self.held, tile.columns[ours])
