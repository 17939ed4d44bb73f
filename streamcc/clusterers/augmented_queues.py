"""The queues B(u) of Algorithm 7, from a stream that has only the positive edges.

A pass keeps each node's k top-ranked edges that survive rounding. The non-edges come from the predictor
afterwards. That leaves the contrary pairs, which are in the rounded graph only if they are not edges. So the
pass also keeps each node's top-ranked contrary edges: down to the last of those, a contrary pair that is not
listed is no edge. The rare pair that lies further down and matters is looked up in one more pass.
"""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from streamcc.clusterers.augmented_rounding import Rounding, among, code, ends, verdicts
from streamcc.clusterers.cm import Queues, TopNeighbours
from streamcc.clusterers.predictors.kinds import PairPredictor
from streamcc.core.blocks import Edges
from streamcc.core.census import Census, TakeCensus
from streamcc.core.hashing import ranks_of
from streamcc.core.jit import Array
from streamcc.core.partition import CensusPass
from streamcc.core.passes import Algorithm, Pass, Together
from streamcc.core.table import KeyTable

logger = logging.getLogger("streamcc")


@dataclass(frozen=True)
class RoundEdges(Together):
    """Its states: the queues of the edges that stay, those of the contrary edges, and a roll of the edges
    that the predictor could not be asked about, as their block lacked their ids."""

    predictor: PairPredictor
    seed: int
    names: pa.Array | None

    @staticmethod
    def of(predictor: PairPredictor, seed: int, k: int, names: pa.Array | None = None) -> "RoundEdges":
        passes: list[Pass[Any]] = [TopNeighbours(k, seed), TopNeighbours(2 * k, seed), TakeCensus()]
        return RoundEdges(passes, predictor, seed, names)

    def scan(self, block: Edges) -> list[Any]:
        return [each.scan(part) for each, part in zip(self.passes, self._parts(block), strict=True)]

    def _parts(self, block: Edges) -> list[Edges]:
        real = block.u != block.v
        u, v, none = block.u[real], block.v[real], Edges(block.u[:0], block.v[:0])
        names = block.names if self.names is None else self.names
        handles = self.predictor.handles(np.concatenate([u, v]), names)
        if handles is None:
            return [none, none, Edges(u, v)]
        stays, otherwise = verdicts(self.predictor, self.seed, u, v, handles[: len(u)], handles[len(u) :])
        contrary = otherwise & ~stays
        return [Edges(u[stays], v[stays]), Edges(u[contrary], v[contrary]), none]


def predicted_labels(
    census: Census, state: list[Any], rounding: RoundEdges, k: int, single_pass: bool
) -> Algorithm[Array]:
    """Algorithm 10, from the state of `rounding`."""
    predictor, seed = rounding.predictor, rounding.seed
    sweep = Rounding.start(census, predictor, seed, k)
    if len(state[2]):
        state = yield RoundEdges.of(predictor, seed, k, census.ids)
    (staying, _), (contrary, horizon) = _listed(state[0], sweep), _listed(state[1], sweep)
    guessed = False
    for turns, pairs in sweep.batches():
        if_edge, otherwise = sweep.verdicts(pairs)
        unlisted = pairs[otherwise & ~if_edge]
        unlisted = unlisted[~among(unlisted, contrary)]
        first, second = ends(unlisted)
        known, doubtful = unlisted[first < horizon[second]], np.sort(unlisted[first >= horizon[second]])
        start, stop = np.searchsorted(staying, [turns[0] << 32, (turns[-1] + 1) << 32])
        links = np.concatenate([staying[start:stop], pairs[otherwise & if_edge], known])
        if sweep.advance(turns, links, doubtful):
            continue
        if single_pass:
            guessed = True
        else:
            links = np.concatenate([links, doubtful[~(yield FindEdges(sweep.keys, doubtful))]])
        sweep.advance(turns, links)
    if guessed:
        logger.warning(
            "the predictor contradicts more edges than one pass can remember, so the predicted clustering "
            "leaves out some of its suggestions; --no-single-pass follows them all"
        )
    return sweep.labels()


def _listed(queues: Queues, sweep: Rounding) -> tuple[Array, Array]:
    """The ascending pairs (earlier neighbour, node), and for each node the first that its queue may lack."""
    nodes = len(sweep.keys)
    owners = KeyTable(sweep.keys).find(queues.roll.table.keys)
    ranks = queues.ranks[: len(owners)]
    members = KeyTable(ranks_of(sweep.keys, sweep.seed)).find(ranks.ravel()).reshape(ranks.shape)
    horizon = np.full(nodes, nodes)
    horizon[owners] = np.where(members[:, -1] < 0, nodes, members[:, -1])
    rows, columns = np.nonzero((members >= 0) & (members < owners[:, None]))
    return np.sort(code(members[rows, columns], owners[rows])), horizon


@dataclass(frozen=True)
class FindEdges(CensusPass, Pass[Array]):
    """Which of these ascending pairs are edges."""

    title = "looking up predicted pairs"

    pairs: Array

    def start(self) -> Array:
        return np.zeros(len(self.pairs), bool)

    def scan(self, block: Edges) -> Array:
        u, v, _ = self.numbered(block)
        pairs = code(np.minimum(u, v), np.maximum(u, v))
        return np.searchsorted(self.pairs, pairs[among(pairs, self.pairs)])

    def update(self, state: Array, scanned: Array) -> Array:
        state[scanned] = True
        return state

    def merge(self, state: Array, other: Array) -> Array:
        return np.asarray(state | other)
