"""Est-EA (Algorithm 4 of Liu, Villalobos and Zhang), without its bias.

The paper uses the same hits to call a node heavy and to estimate its degree. Here the hits only weight a
sample, and the next pass counts that sample's degrees exactly.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamcc.core.blocks import Nodes
from streamcc.core.hashing import LAST, hash_key, hash_keys, salt
from streamcc.core.jit import Array, Keys, kernel
from streamcc.core.oracle import Tile
from streamcc.core.passes import Pass
from streamcc.estimators.reference import OPEN, Reference
from streamcc.estimators.statistics import Totals
from streamcc.sketches.samples import Sample, priorities

_HIT = 1 << 16  # weights are integers, so that their sum doesn't depend on the order


class Rungs(NamedTuple):
    """What is found at each rung of a ladder."""

    totals: list[Totals]
    degrees: list[Array]
    """Of one sample of nodes."""
    factors: Array
    """How many nodes each of those stands for."""


class Weighed(NamedTuple):
    sample: Sample
    """Its notes are each node's weight, and then its label at each rung."""
    total_weight: int
    sizes: Array
    """At each rung, of the cluster of each reference node."""


@dataclass(frozen=True)
class WeighNodes(Pass[Weighed]):
    """Draws a sample that favours nodes with many mismatches. Several rungs have an equal say in it."""

    title = "weighing nodes"

    reference: Reference
    bases: Array
    """The weight of a node without hits: lower in sparse data, so that its few hubs are surely sampled."""
    scales: Array
    size: int

    @staticmethod
    def fitted(reference: Reference, sample: Nodes, size: int) -> "WeighNodes":
        tiles = reference.ladder.tiles(sample, reference.nodes)
        hits = np.sum([[len(tile.columns) for tile in rungs] for rungs in tiles], axis=0)
        bases = 1 + (_HIT * np.minimum(0.5, 2 * (hits + 1) / len(sample))).astype(np.int64)
        typical = bases + _HIT * hits / len(sample)
        return WeighNodes(reference, bases, typical[len(typical) // 2] / typical, size)

    def start(self) -> Weighed:
        return Weighed(Sample.empty(), 0, np.zeros_like(self.reference.labels))

    def scan(self, block: Nodes) -> Weighed:
        reference = self.reference
        members = cluster_sizes(reference.labels, len(reference.nodes))
        notes = np.zeros((1 + len(members), len(block)), np.int64)
        for tiles, labels in reference.labelled(block):
            notes[1:, tiles[0].rows] = labels
            for rung, tile in enumerate(tiles):
                weights = _weigh(tile, labels[rung], reference.labels[rung], members[rung], self.bases[rung])
                notes[0, tile.rows] += np.ceil(weights * self.scales[rung]).astype(np.int64)
        order = priorities(block.keys, notes[0], reference.seed, "weighed sample")
        sizes = cluster_sizes(notes[1:], len(reference.nodes))
        nodes = Nodes.bare(block.keys) if reference.ladder.rungs[0].by_key else block
        return Weighed(Sample(nodes, order, notes.T), int(notes[0].sum()), sizes)

    def merge(self, state: Weighed, other: Weighed) -> Weighed:
        sample = state.sample.merged(other.sample, self.size)
        return Weighed(sample, state.total_weight + other.total_weight, state.sizes + other.sizes)

    def gathers(self) -> int:
        return self.size


def cluster_sizes(labels: Array, clusters: int) -> Array:
    return np.array([np.bincount(rung[rung >= 0], minlength=clusters) for rung in labels])


@kernel
def _weigh(tile: Tile, labels: Array, reference_labels: Array, members: Array, base: int) -> Array:
    """Any positive weights give an unbiased total. These make it steady, by guessing a node's mismatches
    from those with the reference set. Agreeing edges count half, for the sake of the edge count."""
    weights = np.empty(len(labels), np.int64)
    for row, label in enumerate(labels):
        hits = tile.columns[tile.bounds[row] : tile.bounds[row + 1]]
        inside = joined = 0
        if label >= 0:
            for column in hits:
                inside += reference_labels[column] == label
            joined = members[label] - inside
        evidence = len(hits) + joined - inside / 2
        # A first hit may be luck; only more of them show a high degree.
        weights[row] = base * (1 + 2 * min(evidence, 1)) + _HIT * max(evidence - 1, 0)
    return weights


class Degrees(NamedTuple):
    """Neighbours of each sampled node."""

    all: Array
    inside: Array
    """In its own cluster, if that is in A."""
    open: Array
    """In B, if it is in B too."""
    hashes: Keys
    picks: Keys
    """Two columns: a random one of all its neighbours, and of the open ones. They have those hashes."""

    @staticmethod
    def zero(size: int) -> "Degrees":
        counts = np.zeros((3, size), np.int64)
        return Degrees(*counts, hashes=np.full((size, 2), LAST), picks=np.zeros((size, 2), np.uint64))  # type: ignore[misc]

    def mismatches(self, labels: Array, sizes: Array) -> Array:
        """Each node's degree in the graph of mismatches that touch A."""
        joined = np.where(labels >= 0, sizes[np.maximum(labels, 0)] - 1 - self.inside, 0)
        return self.all - self.inside - self.open + joined

    def merged(self, other: "Degrees") -> "Degrees":
        return Degrees(
            self.all + other.all,
            self.inside + other.inside,
            self.open + other.open,
            np.minimum(self.hashes, other.hashes),
            np.where(other.hashes < self.hashes, other.picks, self.picks),
        )


@dataclass(frozen=True)
class CountDegrees(Pass[list[Degrees]]):
    title = "counting mismatches"

    reference: Reference
    sample: Nodes
    labels: Array

    def start(self) -> list[Degrees]:
        return [Degrees.zero(len(self.sample)) for _ in self.labels]

    def scan(self, block: Nodes) -> list[Degrees]:
        degrees = self.start()
        for tiles in self.reference.ladder.tiles(block, self.sample):
            # Only rows with a sampled neighbour need a label, and in sparse data those are few.
            loosest = tiles[0]
            hit = np.flatnonzero(np.diff(loosest.bounds))
            labels = np.full((len(tiles), len(loosest.bounds) - 1), OPEN)
            labels[:, hit] = self.reference.label(block.take(hit + loosest.start))
            self.count(degrees, tiles, block.keys[loosest.rows], labels)
        return degrees

    def count(self, degrees: list[Degrees], tiles: Sequence[Tile], keys: Keys, labels: Array) -> None:
        """Add the tiles of rows that have these keys and labels."""
        for rung, tile in enumerate(tiles):
            _count(degrees[rung], tile, keys, labels[rung], self._salts, self.labels[rung])

    @cached_property
    def _salts(self) -> Keys:
        return hash_keys(self.sample.keys, salt(self.reference.seed, "neighbour"))

    def merge(self, state: list[Degrees], other: list[Degrees]) -> list[Degrees]:
        return [a.merged(b) for a, b in zip(state, other, strict=True)]


@kernel
def _count(degrees: Degrees, tile: Tile, keys: Keys, labels: Array, salts: Keys, held_labels: Array) -> None:
    every, inside, open_, hashes, picks = degrees
    for row, label in enumerate(labels):
        for column in tile.columns[tile.bounds[row] : tile.bounds[row + 1]]:
            same = label == held_labels[column]
            both_open = same and label == OPEN
            every[column] += 1
            inside[column] += same and label >= 0
            open_[column] += both_open
            draw = hash_key(keys[row], salts[column])
            for kind in range(1 + both_open):
                if draw < hashes[column, kind]:
                    hashes[column, kind], picks[column, kind] = draw, keys[row]
