"""`streamcc.LiveClusters`."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pyarrow as pa

from streamcc.api.arguments import reading_of
from streamcc.api.batches import id_records, pair_records, vector_records
from streamcc.api.live_changes import LiveChanges
from streamcc.api.live_folders import FolderHolder, place_of
from streamcc.api.live_terms import LiveTerms, for_pairs, for_vectors
from streamcc.api.public import public
from streamcc.api.result import gap_of
from streamcc.api.terms import TableSource
from streamcc.core.errors import InputError, SnapshotError
from streamcc.core.results import plural
from streamcc.live.settings import LiveSettings
from streamcc.live.tracker import Tracker
from streamcc.sources.records import Records


@public()
class LiveClusters:
    """Clusters that take records batch by batch, and keep their ids.

    It holds either vectors (`add`) or pairs (`link`), whichever comes first. Ids are whole numbers or text,
    in a list or in an array of NumPy, pandas or Arrow, and come back as text: 7 and "7" are one node. A
    batch that is refused changes nothing. The clusters depend on the order and the sizes of the batches.
    Use one object from one thread at a time.

    Args:
        threshold: the least similarity of similar vectors, or the least score of a similar pair. Leave it
            out for pairs without scores.
        similarity: for vectors, "cosine" (the default), "dot" or "l2".
        distance: the scores of pairs are distances, so similar means at most the threshold.
        objective: "editing" counts the pairs that are wrong. "weighted" gives each pair its score less the
            threshold.
        records: a table of records, by `id`, which get clusters even without a pair or a vector.
        one_per: a column of the records. No cluster holds two with the same value in it. A node that is not
            among the records has no such limit.
        init: the user's own clusters, as a file, a mapping or a table of ids and clusters. Each node starts
            in its cluster when it arrives, and the cluster keeps its id. Give all that is known of these
            nodes in the first batch, or their clusters fall apart. The records wait for that batch too,
            or for a `save`.
        seed: the same seed and the same batches give the same clusters.
        memory_limit: bytes, or a size such as "4GB". Once more is held, `add` and `link` are refused.

    Raises:
        InputError: an argument is bad, or the constraints contradict each other.

    >>> live = LiveClusters(threshold=0.9)
    >>> live.add(["a", "b", "c"], [[1, 0], [1, 0.1], [0, 1]]).moved
    0
    >>> live
    <LiveClusters: 3 nodes in 2 clusters, cost 0>
    """

    def __init__(
        self,
        *,
        threshold: float | None = None,
        similarity: str | None = None,
        distance: bool = False,
        objective: str = "editing",
        unlisted: float | None = None,
        records: TableSource = None,
        one_per: str | None = None,
        must_link: TableSource = None,
        cannot_link: TableSource = None,
        init: Any = None,
        approximate: bool = False,
        seed: int = 0,
        memory_limit: int | str | None = None,
    ) -> None:
        terms = LiveTerms.of(
            threshold,
            similarity,
            objective,
            unlisted,
            records,
            one_per,
            must_link,
            cannot_link,
            init,
            approximate=approximate,
            seed=seed,
            memory_limit=memory_limit,
        )
        of_vectors = similarity is not None or approximate
        if of_vectors and distance:
            raise InputError("distance is for the scores of pairs. For vectors, use similarity='l2'")
        if threshold is None and (of_vectors or distance or objective == "weighted"):
            raise InputError("similarity, distance, approximate and the weighted objective need a threshold")
        settings = terms.asked
        if of_vectors or distance or threshold is None:
            settings = terms.settings(
                "it", "vectors" if of_vectors else "edges", bool(distance), bool(distance)
            )
        self._begin(Tracker(settings), terms)

    @classmethod
    def load(
        cls,
        folder: str | os.PathLike[str],
        *,
        records: TableSource = None,
        one_per: str | None = None,
        must_link: TableSource = None,
        cannot_link: TableSource = None,
        memory_limit: int | str | None = None,
    ) -> Self:
        """The clusters that `save` or `streamcc follow FILE` left in a folder, with their settings.

        The folder is locked until `close`. If another object of this process has it, that one gives it up
        and goes on in memory.

        Args:
            folder: the state folder.
            records, one_per: further records, whose values are added to the stored ones.
            must_link, cannot_link: each that is given replaces the stored pairs, at once.
            memory_limit: as for a new object. It is not stored.

        Returns:
            The clusters, ready for the next batch.

        Raises:
            InputError: the folder holds no clusters, or those of a topic.
            SnapshotError: another process has the folder, or a file in it is damaged.

        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     live = LiveClusters()
        ...     _ = live.link(["a"], ["b"])
        ...     live.save(folder)
        ...     LiveClusters.load(folder, cannot_link=[("a", "b")])
        <LiveClusters: 2 nodes in 2 clusters, cost 1>
        """
        terms = LiveTerms.of(
            records=records,
            one_per=one_per,
            must_link=must_link,
            cannot_link=cannot_link,
            memory_limit=memory_limit,
        )
        tracker, live = FolderHolder.open(folder), cls.__new__(cls)
        try:
            if topic := tracker.settings.topic:
                raise InputError(
                    f"{folder} follows the topic {topic}, so only `streamcc follow` may change it"
                )
            live._begin(tracker, terms)
        except BaseException:
            tracker.close()
            raise
        live._folders.hold(folder)
        return live

    def add(self, ids: Any, vectors: Any) -> LiveChanges:
        """Insert vectors, or replace those of ids that are held. Of an id's rows, the last counts.

        Args:
            ids: one for each vector.
            vectors: a matrix with a row for each id, or a column of lists.

        Returns:
            The changes. A vector that is held already makes none.

        Raises:
            InputError: an id is missing, a vector is not finite, has another length or is zero under
                cosine, or these clusters are of pairs.
            SnapshotError: the memory limit is reached, or the folder's disk is full.

        >>> live = LiveClusters(threshold=0.9)
        >>> _ = live.add([1], [[1, 0]])
        >>> live.add([2], [[1, 0.1]]).assignments.to_pylist()
        [{'id': '2', 'cluster': 'c1', 'previous': None}]
        """
        if ids is None:
            raise InputError("add needs an id for each vector")
        return self._insert(vector_records(ids, vectors), for_vectors(self._tracker.settings, "add"))

    def link(self, u: Any, v: Any, scores: Any = None) -> LiveChanges:
        """Insert pairs, or replace their scores. Of a pair's rows, the last counts.

        A score that misses the threshold makes its pair dissimilar, and both ends are nodes all the same. A
        pair of an id with itself only makes that id a node.

        Args:
            u, v: the two ends of each pair, in either order.
            scores: a number for each pair, if and only if there is a threshold.

        Returns:
            The changes.

        Raises:
            InputError: an id or a score is missing, or these clusters are of vectors.
            SnapshotError: the memory limit is reached.

        >>> live = LiveClusters(threshold=0.5)
        >>> _ = live.link(["a", "b"], ["b", "c"], [0.9, 0.1])
        >>> live
        <LiveClusters: 3 nodes in 2 clusters, cost 0>
        """
        settings = for_pairs(self._tracker.settings, "link")
        if settings.threshold is None and scores is not None:
            raise InputError("scores need a threshold, and these clusters were made without one")
        if settings.threshold is not None and scores is None:
            raise InputError(
                f"these clusters have the threshold {settings.threshold:g}, so link needs scores"
            )
        options = {"score_column": "score", "distance": settings.similarity == "distance"}
        reading = None
        if scores is not None:
            reading = reading_of(options, False, settings.threshold, settings.objective == "weighted")
        return self._insert(pair_records(u, v, scores, reading), settings)

    def unlink(self, u: Any, v: Any) -> LiveChanges:
        """Delete pairs. One that is not held is passed over.

        A node goes with its last pair, unless a record, a pair with itself or, under "editing", a score
        below the threshold has named it.

        Args:
            u, v: the two ends of each pair, in either order.

        Returns:
            The changes.

        Raises:
            InputError: an id is missing, or these clusters are of vectors.

        >>> live = LiveClusters()
        >>> _ = live.link(["a"], ["b"])
        >>> live.unlink(["b"], ["a"]).events["type"].to_pylist()
        ['retired']
        """
        settings, records = for_pairs(self._tracker.settings, "unlink"), pair_records(u, v)
        return self._apply(replace(records, deleted=np.ones(len(records), bool)), settings)

    def remove(self, ids: Any) -> LiveChanges:
        """Delete nodes, with their vectors and pairs. An id that is not held is passed over.

        Args:
            ids: of the nodes.

        Returns:
            The changes. The cluster of a node that goes keeps its id for as long as it has a member.

        Raises:
            InputError: an id is missing.

        >>> live = LiveClusters(threshold=0.9)
        >>> _ = live.add(["a", "b"], [[1, 0], [1, 0.1]])
        >>> live.remove(["a"]).assignments.to_pylist()
        [{'id': 'a', 'cluster': None, 'previous': 'c1'}]
        """
        records = id_records(ids)
        with self._changing() as tracker:
            nodes = tracker.state.graph.find(records.ids)
            tracker.remove(np.unique(nodes[nodes >= 0]))
            return LiveChanges(*tracker.commit()[:3])

    def match(self, vectors: Any) -> pa.Table:
        """Look vectors up, and add nothing.

        Args:
            vectors: a matrix with a row for each, or a column of lists.

        Returns:
            An Arrow table with a row for each vector: the `id` of the most similar node, its `cluster`, and
            their `score`, which under l2 is their distance. All three are null if no node is similar.

        Raises:
            InputError: a vector is bad, as for `add`, or these clusters are of pairs.

        >>> live = LiveClusters(threshold=0.9)
        >>> _ = live.add(["a"], [[1, 0]])
        >>> live.match([[2, 0], [0, 1]]).to_pydict()
        {'id': ['a', None], 'cluster': ['c1', None], 'score': [1.0, None]}
        """
        records = self._checked(vector_records(None, vectors), for_vectors(self._tracker.settings, "match"))
        assert records.vectors is not None
        return self._usable().nearest(records.vectors)

    @property
    def table(self) -> pa.Table:
        """An Arrow table of every node's `id` and `cluster`, both as text. It is made anew each time.

        >>> live = LiveClusters()
        >>> _ = live.link([1], [2])
        >>> live.table.to_pydict()
        {'id': ['1', '2'], 'cluster': ['c1', 'c1']}
        """
        return self._whole().state.table()

    @property
    def cost(self) -> int | float:
        """The exact cost: similar pairs split plus dissimilar pairs joined, or their weight.

        >>> live = LiveClusters()
        >>> _ = live.link(["a", "b"], ["b", "c"])
        >>> live.cost
        1
        """
        return self._whole().state.cost

    @property
    def lower_bound(self) -> int | float | None:
        """No clustering of what is held costs less. None once an index is in use.

        >>> live = LiveClusters()
        >>> _ = live.link(["a", "b"], ["b", "c"])
        >>> live.lower_bound
        1
        """
        return self._whole().result()["lower_bound"]

    @property
    def gap(self) -> float | None:
        """The cost is at most this share above the optimum. None without a bound, or if only that is 0.

        >>> live = LiveClusters()
        >>> _ = live.link(["a", "b"], ["b", "c"])
        >>> live.gap
        0.0
        """
        return gap_of(self.cost, self.lower_bound)

    @property
    def recall(self) -> float | None:
        """The share of the similar pairs that the index finds, as measured. None while all are compared.

        >>> LiveClusters(threshold=0.9).recall is None
        True
        """
        return self._whole().recall

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Store everything, whole or not at all. The folder is then locked until `close`.

        Saving again to the folder that was last saved to or loaded from writes only what has changed.
        Saving to another leaves the first as it was last saved, and unlocks it.

        Args:
            folder: one that is new or empty, or is as this object left it. No other is overwritten.

        Raises:
            InputError: the folder holds something else.
            SnapshotError: another process has the folder, or the disk is full. The last save is intact, and
                this one can be tried again.

        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder, LiveClusters() as live:
        ...     _ = live.link(["a"], ["b"])
        ...     live.save(folder)
        """
        tracker = self._usable()
        place_of(folder)  # a refusal changes nothing
        if self._waiting:
            with self._changing():
                self._declare()
                tracker.commit()
        self._folders.save(folder)

    def close(self) -> None:
        """Unlock the folder, without saving. Only the table and the figures can be read afterwards.

        The end of a `with` block does this too, and so does the end of the object or of the process.

        >>> LiveClusters().close()
        """
        self._closed = True
        self._folders.release()
        self._tracker.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> Any:
        raise TypeError("LiveClusters can't be pickled or copied: use save and load")

    def __repr__(self) -> str:
        state = self._tracker.state
        held = f"{plural(len(state.graph.nodes), 'node')} in {plural(state.ids.count, 'cluster')}"
        return f"<LiveClusters: {held}, cost {state.cost:,.10g}>"

    def _begin(self, tracker: Tracker, terms: LiveTerms) -> None:
        self._tracker, self._folders, self._memory_limit = tracker, FolderHolder(tracker), terms.memory_limit
        self._closed = self._torn = False
        terms.prepare(tracker)
        self._waiting: LiveTerms | None = terms
        """Those whose records are no nodes yet. Alone, they would leave the clusters of `init`."""
        if not terms.init:
            self._declare()
        tracker.commit()

    def _declare(self) -> None:
        if self._waiting:
            self._waiting.declare(self._tracker)
        self._waiting = None

    def _whole(self) -> Tracker:
        if self._torn:
            raise InputError("a batch was cut short, so these clusters are not whole: load the last save")
        return self._tracker

    def _usable(self) -> Tracker:
        if self._closed:
            raise InputError("these clusters are closed: load them again")
        return self._whole()

    @contextmanager
    def _changing(self) -> Iterator[Tracker]:
        tracker, self._torn = self._usable(), True
        yield tracker
        self._torn = False

    def _checked(self, records: Records, settings: LiveSettings) -> Records:
        good, rejected = self._usable().checked(records, settings.similarity)
        if rejected.count:
            raise InputError(rejected.examples[0])
        return good

    def _insert(self, records: Records, settings: LiveSettings) -> LiveChanges:
        self._usable().check_memory(self._memory_limit)
        return self._apply(records, settings)

    def _apply(self, records: Records, settings: LiveSettings) -> LiveChanges:
        records = self._checked(records, settings)
        with self._changing() as tracker:
            if len(records) and settings.similarity:
                tracker.settle(settings.similarity)
                try:
                    tracker.apply(records)
                except SnapshotError:  # no room for the vectors, so their new nodes go again
                    tracker.commit()
                    self._torn = False
                    raise
                self._declare()
            return LiveChanges(*tracker.commit()[:3])
