"""What algorithms may ask about similarity."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from streamcc.core.blocks import Nodes
from streamcc.core.jit import Array

TILE_PAIRS = 1 << 22
"""About the most pairs in one tile, so that a threshold that links everything can't exhaust memory."""


class Tile(NamedTuple):
    """The similar pairs of some consecutive rows of a block.

    Row `start + i` is similar to the held nodes `columns[bounds[i]:bounds[i + 1]]`, in ascending order.
    """

    start: int
    bounds: Array  # int64
    columns: Array  # int32

    @property
    def rows(self) -> slice:
        return slice(self.start, self.start + len(self.bounds) - 1)


class Oracle(Protocol):
    """Gives each pair one verdict, in any batch and direction. No node is similar to itself."""

    @property
    def by_key(self) -> bool:
        """Whether a held node's key is all that `tiles` needs of it, so that it need not be fetched."""

    def tiles(self, block: Nodes, held: Nodes) -> Iterator[Tile]:
        """Compare every row of `block` with every held node. The tiles cover the rows in order."""

    def tuned(self, sample: Nodes) -> "Oracle":
        """An oracle with the same verdicts, made ready for data like this sample."""


class Scored(Oracle, Protocol):
    """An oracle that holds a score against a threshold."""

    def scores(self, a: Array, b: Array) -> Array:
        """A matrix of float64, to choose and to show thresholds by."""

    def pair_scores(self, a: Array, rows: Array, b: Array, columns: Array) -> Array:
        """The float64 score of each `a[rows[i]]` with `b[columns[i]]`. Higher is more similar."""


class Ladder(Protocol):
    """Oracles for several thresholds, from the loosest to the strictest, that share their work."""

    @property
    def rungs(self) -> Sequence[Oracle]: ...

    def tiles(self, block: Nodes, held: Nodes) -> Iterator[Sequence[Tile]]:
        """Each rung's tile of the same rows."""

    def tuned(self, sample: Nodes) -> "Ladder": ...


@dataclass(frozen=True)
class Separate:
    """A ladder that shares nothing, such as that of a single oracle."""

    rungs: Sequence[Oracle]

    def tiles(self, block: Nodes, held: Nodes) -> Iterator[Sequence[Tile]]:
        return zip(*(rung.tiles(block, held) for rung in self.rungs), strict=True)

    def tuned(self, sample: Nodes) -> "Separate":
        return Separate([rung.tuned(sample) for rung in self.rungs])


def tile_rows(held: int) -> int:
    """How many rows to compare with this many held nodes at once."""
    return min(4096, max(16, TILE_PAIRS // max(held, 1)))
