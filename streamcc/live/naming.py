"""Cluster ids that last, and the events that tell of them.

At a commit, old and new clusters are matched by falling overlap, so in a merge the larger cluster keeps its
id, and in a split the larger part. Only nodes that have moved are looked at. Each id begins in one event,
`created` or `split`, and ends in one, `merged` or `retired`.

An id is held as a serial: n from 1 for "cn", and -1 - i for the user's own name number i.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.arrays import grown, positions
from streamcc.core.jit import Array, bare_kernel
from streamcc.live.search import LiveSearch

EVENT_TYPES = ("created", "split", "merged", "retired")
_CREATED, _SPLIT, _MERGED, _RETIRED = range(4)
_NONE = 0
_OWN_FORM = r"^c[1-9][0-9]{0,17}$"


class Renamed(NamedTuple):
    nodes: Array
    """Those that are new or have another id now."""
    before: Array
    """The serial that each had, or 0."""
    events: pa.Table
    """`type`, `cluster`, `others` and `size`, in an order in which they can be replayed."""


class ClusterIds:
    def __init__(self, search: LiveSearch) -> None:
        self.search, self.next_serial, self.count = search, 1, 0
        self.adopted = pa.array([], pa.large_string())
        self._homes = np.empty(0, np.int32)
        """Each node's label at the last commit, or -1."""
        self._serials, self._sizes = np.empty(0, np.int64), np.empty(0, np.int32)
        """Each label's, at the last commit."""

    @property
    def nbytes(self) -> int:
        return self._homes.nbytes + self._serials.nbytes + self._sizes.nbytes + self.adopted.nbytes

    def serials(self, nodes: Array) -> Array:
        """As of the last commit, with 0 for a node that is newer."""
        self._grow()
        return np.where(self._homes[nodes] >= 0, self._serials[self._homes[nodes]], _NONE)

    def names(self, serials: Array) -> pa.Array:
        """Null for 0."""
        own = pc.utf8_replace_slice(pa.array(serials, mask=serials <= 0).cast(pa.large_string()), 0, 0, "c")
        if (serials >= 0).all():
            return own
        return pc.coalesce(own, self.adopted.take(pa.array(-1 - serials, mask=serials >= 0)))

    def largest(self, count: int) -> tuple[Array, Array]:
        """The labels and sizes of the largest clusters."""
        labels = (
            np.argpartition(-self._sizes, count)[:count]
            if len(self._sizes) > count
            else np.arange(len(self._sizes))
        )
        labels = labels[np.argsort(-self._sizes[labels], kind="stable")]
        return labels[self._sizes[labels] > 0], self._sizes[labels[self._sizes[labels] > 0]]

    def reserve(self, names: pa.Array) -> Array:
        """The serials of these distinct names of the user's, which no other cluster will get."""
        names, known = names.cast(pa.large_string()), len(self.adopted)
        alike = pc.utf8_slice_codeunits(names.filter(pc.match_substring_regex(names, _OWN_FORM)), 1)
        self.next_serial = max(self.next_serial, (pc.max(alike.cast(pa.int64())).as_py() or 0) + 1)
        self.adopted = pa.concat_arrays([self.adopted, names])
        return -1 - known - np.arange(len(names))

    def assume(self, nodes: Array, labels: Array, serials: Array) -> None:
        """Act as if these new nodes had been in these clusters, with these ids, at the last commit."""
        self._grow()
        distinct, counts = np.unique(labels, return_counts=True)
        self.count += int(np.count_nonzero(self._sizes[distinct] == 0))
        self._homes[nodes], self._serials[labels] = labels, serials
        self._sizes[distinct] += counts.astype(np.int32)

    def labels_of(self, serials: Array) -> Array:
        """As of the last commit, or -1. It looks at every cluster."""
        labels = np.flatnonzero((self._sizes > 0) & np.isin(self._serials, serials))
        labels = labels[np.argsort(self._serials[labels])]
        return np.r_[labels, -1][positions(self._serials[labels], serials)]

    def commit(self) -> Renamed:
        self._grow()
        search, nodes = self.search, self.search.take_stirred()
        nodes = nodes[self._homes[nodes] != search.labels[nodes]]
        homes, labels = self._homes[nodes], search.labels[nodes]
        before = self.serials(nodes)
        # From here on, clusters are numbered among those that have changed. The first is "none".
        touched, numbers = np.unique(np.r_[-1, homes, labels], return_inverse=True)
        old_sizes, sizes = (np.r_[0, each[touched[1:]]] for each in (self._sizes, search.sizes))
        old_serials = np.r_[_NONE, self._serials[touched[1:]]] * (old_sizes > 0)
        old, new = _overlaps(numbers[1 : 1 + len(nodes)], numbers[1 + len(nodes) :], old_sizes, old_serials)
        parents, heirs = np.zeros((2, len(touched)), np.int64)
        _match(old, new, parents, heirs)
        serials, born = old_serials[parents], np.flatnonzero((parents == 0) & (sizes > 0))
        serials[born] = self.next_serial + np.arange(len(born))
        ended = np.flatnonzero((heirs == 0) & (old_sizes > 0))
        self.next_serial, self.count = self.next_serial + len(born), self.count + len(born) - len(ended)

        # Those that stayed behind under a label get another id too, if the old one went elsewhere.
        staying = search.members(touched[(serials != old_serials) & (old_sizes > 0)])
        staying = staying[self._homes[staying] == search.labels[staying]]
        nodes, before = np.r_[nodes, staying], np.r_[before, self.serials(staying)]
        self._homes[nodes] = search.labels[nodes]
        self._serials[touched[1:]], self._sizes[touched[1:]] = serials[1:], sizes[1:]
        changed = (self.serials(nodes) != before) & (self._homes[nodes] >= 0)

        sources, sinks = (
            heirs[_first_of(new, old, len(touched))[born]],
            _first_of(old, new, len(touched))[ended],
        )
        parts = (
            _lone_events(_CREATED, serials[born[sources == 0]], sizes[born[sources == 0]]),
            _joint_events(_SPLIT, sources, serials[born], serials, sizes),
            _joint_events(_MERGED, sinks, old_serials[ended], serials, sizes),
            _lone_events(_RETIRED, old_serials[ended[sinks == 0]], 0),
        )
        return Renamed(nodes[changed], before[changed], self._events(*parts))

    def created(self, serials: Array, sizes: Array) -> pa.Table:
        return self._events(_lone_events(_CREATED, serials, sizes))

    def _events(self, *parts: "_Events") -> pa.Table:
        types, clusters, sizes, counts, others = (
            np.concatenate(column) for column in zip(*parts, strict=True)
        )
        lists = pa.LargeListArray.from_arrays(np.r_[0, np.cumsum(counts)], self.names(others))
        columns = pa.array(EVENT_TYPES).take(types), self.names(clusters), lists, sizes.astype(np.int64)
        return pa.table(columns, ["type", "cluster", "others", "size"])

    def _grow(self) -> None:
        length = len(self.search.labels)
        self._homes = grown(self._homes, length, -1)
        self._serials, self._sizes = grown(self._serials, length), grown(self._sizes, length)


class _Events(NamedTuple):
    types: Array
    clusters: Array
    sizes: Array
    counts: Array
    """Of each event's others."""
    others: Array


def _lone_events(kind: int, clusters: Array, sizes: Array | int) -> _Events:
    zeros = np.zeros(len(clusters), np.int64)
    return _Events(zeros + kind, clusters, zeros + sizes, zeros, zeros[:0])


def _joint_events(kind: int, partners: Array, others: Array, serials: Array, sizes: Array) -> _Events:
    """One for each living cluster that is the partner of some others."""
    order = np.argsort(partners, kind="stable")[np.count_nonzero(partners == 0) :]
    clusters, counts = np.unique(partners[order], return_counts=True)
    return _Events(np.full(len(clusters), kind), serials[clusters], sizes[clusters], counts, others[order])


def _overlaps(homes: Array, labels: Array, old_sizes: Array, old_serials: Array) -> tuple[Array, Array]:
    """The old and new clusters that share nodes, those that share most first. Ties go to the old cluster
    that was larger, and then to the older one, so to a user's own name before any of ours."""
    count = len(old_sizes)
    codes, shared = np.unique((homes * count + labels)[(homes > 0) & (labels > 0)], return_counts=True)
    stayed = old_sizes - np.bincount(homes, minlength=count)
    kept = np.flatnonzero(stayed > 0)
    old, new, shared = np.r_[kept, codes // count], np.r_[kept, codes % count], np.r_[stayed[kept], shared]
    order = np.lexsort((old_serials[old], -old_sizes[old], -shared))
    return old[order], new[order]


def _first_of(keys: Array, values: Array, count: int) -> Array:
    """For each number below `count`, the value at its first place among the keys, or 0."""
    distinct, places = np.unique(keys, return_index=True)
    firsts = np.zeros(count, np.int64)
    firsts[distinct] = values[places]
    return firsts


@bare_kernel
def _match(old: Array, new: Array, parents: Array, heirs: Array) -> None:
    for i in range(len(old)):
        if not heirs[old[i]] and not parents[new[i]]:
            heirs[old[i]], parents[new[i]] = new[i], old[i]
