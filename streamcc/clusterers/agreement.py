"""Components of the edges whose ends have nearly the same neighbours, in three passes.

Cohen-Addad et al., "Correlation Clustering in Constant Many Parallel Rounds", Algorithm 1 and Section 3.3.
A node's sample is its top-ranked neighbours, which needs no pass for the degrees first. Union-find takes the
place of Algorithm 3, whose four rounds are too few unless 5β + 2λ < 1.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamcc.clusterers.cm import TopNeighbours
from streamcc.core.blocks import Edges
from streamcc.core.errors import InputError
from streamcc.core.hashing import ranks_of
from streamcc.core.jit import Array, Keys, kernel
from streamcc.core.partition import CensusPass, Partition
from streamcc.core.passes import Algorithm, Pass
from streamcc.refinement.combine import root

BETA, LAMBDA, SAMPLE = 0.2, 0.2, 32


def agreement(
    seed: int, beta: float = BETA, lambda_: float = LAMBDA, sample: int = SAMPLE
) -> Algorithm[Partition]:
    """With a sample no smaller than the largest degree, this is exactly Algorithm 1."""
    census, samples = (yield SampleNeighbours(sample, seed)).finish()
    known = census.keys, ranks_of(census.keys, seed), census.degrees, samples, float(beta)
    heavy = is_heavy(census.degrees, (yield CountAgreeing(*known)), lambda_)
    return Partition(census, _labels((yield JoinAgreeing(*known, heavy))))


def is_heavy(degrees: Array, kept: Array, lambda_: float) -> Array:
    """A node is its own neighbour. Quotients, unlike products, round as the decimals β and λ do."""
    return (degrees - kept) / (degrees + 1) <= lambda_


def refuse_deletions(block: Edges) -> None:
    if block.deletes:
        raise InputError(
            "the stream deletes edges, which the samples of agreement can't follow: "
            "run without --assume-clean"
        )


def components(nodes: int, u: Array, v: Array) -> Array:
    """The least node of each node's component."""
    parents = np.arange(nodes, dtype=np.int32)
    _join(parents, u.astype(np.int32), v.astype(np.int32))
    return _labels(parents)


@dataclass(frozen=True)
class SampleNeighbours(TopNeighbours):
    title = "sampling neighbourhoods"

    def scan(self, block: Edges) -> Any:
        refuse_deletions(block)
        return super().scan(block)


@dataclass(frozen=True)
class AgreementPass(CensusPass):
    ranks: Keys
    degrees: Array
    samples: Keys
    beta: float

    def agreeing(self, u: Array, v: Array) -> tuple[Array, Array]:
        agrees = agree(u, v, self.ranks, self.degrees, self.samples, self.beta)
        return u[agrees], v[agrees]


@dataclass(frozen=True)
class CountAgreeing(AgreementPass, Pass[Array]):
    title = "finding light nodes"

    def start(self) -> Array:
        return np.zeros(len(self.keys), np.int64)

    def scan(self, block: Edges) -> Array:
        return np.concatenate(self.agreeing(*self.numbered(block)[:2]))

    def update(self, state: Array, scanned: Array) -> Array:
        np.add.at(state, scanned, 1)
        return state

    def merge(self, state: Array, other: Array) -> Array:
        return state + other


@dataclass(frozen=True)
class JoinAgreeing(AgreementPass, Pass[Array]):
    """The state is a forest. Its shape depends on the order of edges, but each root is its tree's least."""

    title = "joining nodes that agree"

    heavy: Array

    def start(self) -> Array:
        return np.arange(len(self.keys), dtype=np.int32)

    def scan(self, block: Edges) -> tuple[Array, Array]:
        u, v, _ = self.numbered(block)
        stays = self.heavy[u] | self.heavy[v]
        return self.agreeing(u[stays], v[stays])

    def update(self, state: Array, scanned: tuple[Array, Array]) -> Array:
        _join(state, *scanned)
        return state

    def merge(self, state: Array, other: Array) -> Array:
        return self.update(state, (self.start(), other))


@kernel
def agree(u: Array, v: Array, ranks: Keys, degrees: Array, samples: Keys, beta: float) -> Array:
    """Algorithm 2. Up to the rank where a partial sample ends, both samples are complete, and the share of
    unmatched entries there estimates that among all neighbours. The two ends are in both neighbourhoods."""
    size = samples.shape[1]
    agrees = np.zeros(len(u), np.bool_)
    for edge in range(len(u)):
        a, b = u[edge], v[edge]
        larger = max(degrees[a], degrees[b]) + 1
        if abs(degrees[a] - degrees[b]) / larger >= beta:
            continue
        i = j = seen = common = 0
        while (i < size or degrees[a] <= size) and (j < size or degrees[b] <= size):
            more_a, more_b = i < degrees[a], j < degrees[b]
            if more_a and more_b and samples[a, i] == samples[b, j]:
                i, j, seen, common = i + 1, j + 1, seen + 2, common + 2
            elif more_a and (not more_b or samples[a, i] < samples[b, j]):
                seen += samples[a, i] != ranks[b]
                i += 1
            elif more_b:
                seen += samples[b, j] != ranks[a]
                j += 1
            else:
                break
        others = degrees[a] + degrees[b] - 2
        agrees[edge] = (seen - common) * others / (max(seen, 1) * larger) < beta
    return agrees


@kernel
def _join(parents: Array, u: Array, v: Array) -> None:
    for i in range(len(u)):
        a, b = root(parents, u[i]), root(parents, v[i])
        parents[max(a, b)] = min(a, b)


@kernel
def _labels(parents: Array) -> Array:
    return np.array([np.int64(root(parents, node)) for node in range(len(parents))])
