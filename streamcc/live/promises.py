"""A user's own cluster ids, kept for each of their nodes until it arrives."""

import numpy as np
import pyarrow as pa

from streamcc.core.arrays import positions
from streamcc.core.ids import keys_of
from streamcc.core.jit import Array
from streamcc.live.naming import ClusterIds
from streamcc.live.slots import slotted


class Promises:
    def __init__(self, ids: ClusterIds) -> None:
        self._ids = ids
        self._keys, self._serials = np.empty(0, np.int64), np.empty(0, np.int64)
        self._born = np.empty(0, bool)
        """For each of the user's names, whether a cluster has had it. It is never given out twice."""
        self._unsaved: list[Array] = []

    @property
    def nbytes(self) -> int:
        return self._keys.nbytes + self._serials.nbytes + self._born.nbytes

    def make(self, nodes: pa.Array, clusters: pa.Array) -> None:
        """For these distinct nodes. It may be called once, before the first commit."""
        encoded, keys = clusters.dictionary_encode(), keys_of(nodes).view(np.int64)
        order = np.argsort(keys)
        self._keys, self._serials = keys[order], self._ids.reserve(encoded.dictionary)[encoded.indices][order]
        self._born = np.zeros(len(encoded.dictionary), bool)

    def keep(self, nodes: Array) -> tuple[Array, pa.Table | None]:
        """Put those of these new nodes that were promised a cluster into it, unless it has ended. Returns
        them, and the events of the clusters that this creates."""
        if not len(self._keys) or not len(nodes):
            return nodes[:0], None
        search = self._ids.search
        nodes = nodes[search.state.members["mate"][nodes] == nodes]  # the others are where their mates are
        places = positions(self._keys, search.graph.nodes.keys[nodes])
        known = np.flatnonzero(places >= 0)
        if not len(known):
            return nodes[:0], None
        known = known[np.argsort(self._serials[places[known]], kind="stable")]
        nodes, serials = nodes[known], self._serials[places[known]]
        labels, unborn = self._ids.labels_of(serials), ~self._born[-1 - serials]
        kept = unborn | (labels >= 0)
        nodes, serials, unborn = nodes[kept], serials[kept], unborn[kept]
        self._ids.assume(nodes, search.gather(nodes, np.where(unborn, serials, labels[kept])), serials)
        born, sizes = np.unique(serials[unborn], return_counts=True)
        self._born[-1 - born] = True
        self._unsaved.append(-1 - born)
        return nodes, self._ids.created(born, sizes)

    def forget(self) -> None:
        """Nodes that arrive from now on are like any other."""
        self._keys, self._serials = self._keys[:0].copy(), self._serials[:0].copy()

    def tables(self, whole: bool) -> dict[str, pa.Table]:
        names = np.arange(len(self._born)) if whole else np.concatenate([np.empty(0, int), *self._unsaved])
        rows, self._unsaved = np.arange(len(self._keys) * whole), []
        return {
            "names": slotted(names, name=self._ids.adopted.take(names), born=self._born[names]),
            "promises": slotted(rows, key=self._keys[rows], cluster=self._serials[rows]),
        }

    def restore(self, tables: dict[str, pa.Table]) -> None:
        self._ids.adopted, self._born = (
            tables["names"]["name"].combine_chunks(),
            np.array(tables["names"]["born"], bool),
        )
        self._keys, self._serials = (np.array(tables["promises"][name]) for name in ("key", "cluster"))
