"""Rows with the same content are one node, unless a constraint keeps them apart.

Contents are numbered from 0, and a row without any has -1.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from streamcc.clusterers.constraints import linked_groups
from streamcc.core.constraints import NumberedConstraints
from streamcc.core.hashing import mix
from streamcc.core.jit import Array, Keys, kernel
from streamcc.joins.neighbours import NearPairs

_TRIED = 16
"""A row that is named in a link tries to join so many groups of its copies."""
_FEW, _REACH = 8, 32
"""See `RowNodes.pairs`."""


def number_contents(bounds: Array, *parts: Array, present: Array) -> tuple[Array, Array]:
    """The number of each row's content, and the first row with each. Row i is `bounds[i]` to `bounds[i + 1]`
    of each part, whose entries have 32 bits. Rows are told apart by a hash of 64 bits."""
    hashes = np.zeros(len(bounds) - 1, np.uint64)
    for part in parts:
        _hash_rows(bounds, part.view(np.uint32), hashes)
    return in_order_of_rows(hashes, present)


def in_order_of_rows(keys: Array, present: Array) -> tuple[Array, Array]:
    """A number for each row, shared by those with one key, or -1; and the first row with each number."""
    rows = np.flatnonzero(present)
    _, first, inverse = np.unique(keys[rows], return_index=True, return_inverse=True)
    numbers = np.full(len(keys), -1, np.int32)
    numbers[rows] = np.argsort(np.argsort(first))[inverse]
    return numbers, rows[np.sort(first)]


@kernel
def _hash_rows(bounds: Array, words: Array, hashes: Keys) -> None:
    for row in range(len(hashes)):
        for word in words[bounds[row] : bounds[row + 1]]:
            hashes[row] = mix(hashes[row] + np.uint64(word) + np.uint64(0x9E3779B97F4A7C15))


def ranks_among_equals(keys: Array) -> Array:
    """For each entry, how many equal ones come before it."""
    order = np.argsort(keys, kind="stable")
    ranks = np.empty(len(keys), np.int64)
    ranks[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return ranks


class RowNodes(NamedTuple):
    """Nodes are numbered in the order of their first rows."""

    of_row: Array
    first_rows: Array
    contents: Array

    @staticmethod
    def of(contents: Array, constraints: NumberedConstraints) -> "RowNodes":
        """The first copy in each source goes to one node, the second to another, and so on."""
        rows, sources = len(contents), constraints.values
        own = np.where(contents < 0, contents.max(initial=0) + 1 + np.arange(rows), contents).astype(np.int64)
        keys = own << 32
        if sources.max(initial=-1) >= 0:
            keys |= np.where(sources < 0, 0, ranks_among_equals(keys | sources + 1))
        if len(constraints.must_link) or len(constraints.cannot_link):
            keys = _regrouped(own, keys, constraints)
        of_row, first_rows = in_order_of_rows(keys, np.ones(rows, bool))
        return RowNodes(of_row, first_rows, contents[first_rows])

    def pairs(self, similar: NearPairs) -> NearPairs:
        """The pairs of nodes for these pairs of contents.

        Two nodes of one content can't share a cluster, so a node needs only a few of them to choose from. It
        gets `_REACH`, of the last ones, which have the fewest sources. If both contents have more than `_FEW`
        nodes, those are paired off in turn.
        """
        order = np.argsort(self.contents, kind="stable")[np.count_nonzero(self.contents < 0) :]
        counts = np.bincount(
            self.contents[order], minlength=max(similar.u.max(initial=0), similar.v.max(initial=0)) + 1
        )
        last = np.cumsum(counts) - 1
        similar = similar.take((counts[similar.u] > 0) & (counts[similar.v] > 0))
        if counts.max() <= 1:
            node = order.astype(np.int32)
            return NearPairs(node[last[similar.u]], node[last[similar.v]], similar.scores)
        swapped = counts[similar.u] < counts[similar.v]
        more, fewer = np.where(swapped, similar.v, similar.u), np.where(swapped, similar.u, similar.v)
        few = counts[fewer]
        width = np.where(few <= _FEW, few, 1)
        sizes = np.minimum(counts[more], _REACH * few) * width
        pair = np.repeat(np.arange(len(sizes)), sizes)
        place, shift = np.divmod(np.arange(len(pair)) - (np.cumsum(sizes) - sizes)[pair], width[pair])
        u, v = order[last[more[pair]] - place], order[last[fewer[pair]] - (place + shift) % few[pair]]
        return NearPairs(u.astype(np.int32), v.astype(np.int32), similar.scores[pair])


def _regrouped(contents: Array, keys: Array, constraints: NumberedConstraints) -> Array:
    """New keys, where each row that a link names starts alone, and joins the first copies that it may."""
    named = np.zeros(len(keys), bool)
    named[constraints.must_link] = named[constraints.cannot_link] = True
    touched = np.flatnonzero(np.isin(contents, contents[named]))
    units, firsts = in_order_of_rows(np.where(named, -1 - np.arange(len(keys)), keys)[touched], touched >= 0)
    unit_of = np.full(len(keys), -1)
    unit_of[touched] = units
    must, cannot = unit_of[constraints.must_link], unit_of[constraints.cannot_link]
    groups = linked_groups(NumberedConstraints(must, cannot, firsts)).tolist()
    # Two groups may not join if they share a mark: a source, or a cannot-link pair.
    marks: dict[int, set[int]] = defaultdict(set)
    for unit, source in zip(units.tolist(), constraints.values[touched].tolist(), strict=True):
        if source >= 0:
            marks[groups[unit]].add(source)
    for number, ends in enumerate(cannot.tolist()):
        for unit in ends:
            marks[groups[unit]].add(-1 - number)
    parents = list(range(len(groups)))

    def root(group: int) -> int:
        while parents[group] != group:
            parents[group] = parents[parents[group]]
            group = parents[group]
        return group

    leaders: dict[int, list[int]] = defaultdict(list)
    joined = np.arange(len(firsts))
    for unit, content in enumerate(contents[touched[firsts]].tolist()):
        own, earlier = root(groups[unit]), leaders[content]
        for leader in earlier[:_TRIED]:
            other = root(groups[leader])
            if other == own or marks[own].isdisjoint(marks[other]):
                small, large = sorted((own, other), key=lambda group: len(marks[group]))
                if small != large:
                    parents[small] = large
                    marks[large] |= marks.pop(small)
                joined[unit] = leader
                break
        else:
            earlier.append(unit)
    keys = keys.copy()
    keys[touched] = -1 - joined[units]
    return keys
