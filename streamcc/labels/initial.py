"""A user's own labels as the start of refinement, and the names that outlive it."""

import logging
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.census import Census
from streamcc.core.jit import Array
from streamcc.core.partition import Partition
from streamcc.core.results import plural
from streamcc.labels.compare import cluster_numbers
from streamcc.labels.read import Labels

logger = logging.getLogger("streamcc")


@dataclass
class Initial:
    labels: Labels
    name: str

    def numbers(self, census: Census) -> Array:
        """A cluster number for each node. One that is new since the labels were made starts alone."""
        given, _ = self._given(census)
        if new := int((given < 0).sum()):
            logger.warning("%s has no label for %s: each starts alone", self.name, plural(new, "node"))
        return np.unique(np.where(given < 0, -1 - np.arange(len(given)), given), return_inverse=True)[1]

    def names(self, result: Partition) -> pa.Array:
        """Each node's cluster. It keeps an old name if it and that old cluster overlap each other most."""
        (given, old_names), centres = self._given(result.census), result.centres()
        named = (given >= 0) & ~pc.starts_with(old_names, "noise:").to_numpy(False)[given]
        pairs, sizes = np.unique(given[named] * len(given) + centres[named], return_counts=True)
        old, new = np.divmod(pairs[np.argsort(-sizes, kind="stable")], len(given))
        mutual = np.intersect1d(np.unique(old, return_index=True)[1], np.unique(new, return_index=True)[1])
        heir = np.full(len(given), -1)
        heir[new[mutual]] = old[mutual]
        names = result.census.ids
        if pc.is_in(names.take(centres[heir[centres] < 0]), old_names).true_count:
            prefix = "new:"  # so that no old name comes to mean another cluster
            while pc.starts_with(old_names, prefix).true_count:
                prefix += ":"
            names = pc.utf8_replace_slice(names, 0, 0, prefix)
        return pc.coalesce(old_names.take(pa.array(heir, mask=heir < 0)), names).take(centres)

    def _given(self, census: Census) -> tuple[Array, pa.Array]:
        """For each node, a place in the names that are returned, or -1."""
        known = np.isin(census.keys, self.labels.keys, assume_unique=True)
        if self.labels.numbered or not known.any():
            known[:] = True  # so that the labels refuse the nodes they lack
        clusters = self.labels.of(Census(census.keys[known], census.ids.filter(known), known), self.name)
        given = np.full(len(known), -1)
        given[known], names = cluster_numbers(clusters)
        return given, names
