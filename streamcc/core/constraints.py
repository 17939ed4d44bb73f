"""What a user has decided about some nodes, whatever their scores say."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamcc.core.arrays import positions
from streamcc.core.jit import Array, Keys


class OnePer(NamedTuple):
    """No cluster may hold two nodes with the same value. A node that is not listed has none."""

    column: str
    keys: Keys
    values: pa.Array
    """The text of each node's value."""


class NumberedConstraints(NamedTuple):
    """By the numbers of a graph's nodes."""

    must_link: Array
    cannot_link: Array
    values: Array
    """A number from 0 for each node, or -1."""

    @staticmethod
    def none(nodes: int) -> "NumberedConstraints":
        pairs = np.empty((0, 2), np.int32)
        return NumberedConstraints(pairs, pairs, np.full(nodes, -1, np.int32))

    def violations(self, labels: Array) -> int:
        """The pairs that these clusters treat against a constraint."""
        must, cannot = labels[self.must_link], labels[self.cannot_link]
        valued = self.values >= 0
        codes = labels[valued].astype(np.int64) * len(labels) + self.values[valued]
        sizes = np.unique(codes, return_counts=True)[1]
        linked = np.count_nonzero(must[:, 0] != must[:, 1]) + np.count_nonzero(cannot[:, 0] == cannot[:, 1])
        return int(linked + (sizes * (sizes - 1) // 2).sum())


def _no_pairs() -> Keys:
    return np.empty((0, 2), np.uint64)


@dataclass(frozen=True)
class Constraints:
    must_link: Keys = field(default_factory=_no_pairs)
    """A row for each pair."""
    cannot_link: Keys = field(default_factory=_no_pairs)
    one_per: OnePer | None = None

    def numbered(self, keys: Keys) -> NumberedConstraints:
        """For the nodes with these ascending keys. What concerns other nodes is left out."""
        must, cannot = (
            np.unique(np.sort(pairs[(pairs >= 0).all(axis=1)], axis=1), axis=0)
            for pairs in (positions(keys, self.must_link), positions(keys, self.cannot_link))
        )
        values = np.full(len(keys), -1, np.int32)
        if self.one_per:
            nodes = positions(keys, self.one_per.keys)
            values[nodes[nodes >= 0]] = self.one_per.values.filter(nodes >= 0).dictionary_encode().indices
        return NumberedConstraints(must, cannot, values)
