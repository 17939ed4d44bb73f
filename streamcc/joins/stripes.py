"""What the exact and the probed join share. Each puts the nodes in an order and cuts it into stripes. A pass
holds one stripe, and its state is the similar pairs that the stripe's nodes are responsible for."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from streamcc.core.blocks import Edges, Nodes
from streamcc.core.jit import Array
from streamcc.core.oracle import Oracle, Scored
from streamcc.core.passes import Pass
from streamcc.core.snapshot import Snapshot

MOST_PAIRS = 1 << 22
"""In one state, which is then about 100 MB. A stripe that has more is cut into smaller ones."""
STRIPE_BYTES = 48 << 20
"""The most vectors that a pass holds."""


class FoundPairs(NamedTuple):
    total: int
    blocks: list[Edges] | None
    """In no particular order. None if there are too many."""


@dataclass(frozen=True)
class StripePass(Pass[FoundPairs]):
    title = "comparing vectors"

    oracle: Oracle
    held: Nodes
    scorer: Scored | None
    """Gives each pair its score, if those are wanted."""

    @abstractmethod
    def pairs(self, block: Any) -> Iterator[Edges]:
        """Those of this block, a bounded number at a time."""

    def start(self) -> FoundPairs:
        return FoundPairs(0, [])

    def scan(self, block: Any) -> FoundPairs:
        found = self.start()
        for edges in filter(len, self.pairs(block)):
            found = self.merge(found, FoundPairs(len(edges), [edges]))
        return found

    def merge(self, state: FoundPairs, other: FoundPairs) -> FoundPairs:
        total = state.total + other.total
        if state.blocks is None or other.blocks is None or (total > MOST_PAIRS and len(self.held) > 1):
            return FoundPairs(total, None)
        state.blocks.extend(other.blocks)
        return FoundPairs(total, state.blocks)

    def edges(self, a: Nodes, rows: Array, b: Nodes, columns: Array) -> Edges:
        scores = self.scorer.pair_scores(a.values, rows, b.values, columns) if self.scorer else None
        return Edges(a.keys[rows], b.keys[columns], scores=scores)


class Stripes(NamedTuple):
    """How one join is cut up."""

    size: int
    """The nodes in a stripe that make it quickest."""
    stripe: Callable[[int, int], StripePass]
    """The pass for the nodes from one place in the order up to another."""
    share: Callable[[int], float]
    """Of the work, that is done once the stripes have reached this place."""
    own: Snapshot
    """What the passes read in this process."""
    sent: Snapshot
    """The same, for workers."""
