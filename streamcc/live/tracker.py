"""Live clusters with their vectors, settings and folder: what Python, files and topics all work through."""

import logging
import os
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pyarrow as pa

from streamcc.core.errors import SnapshotError
from streamcc.core.jit import Array
from streamcc.core.results import plural
from streamcc.core.snapshot import Rejections
from streamcc.core.threads import beside
from streamcc.live import state_tables
from streamcc.live.graph import UNDECLARED, codes_of
from streamcc.live.settings import LiveSettings
from streamcc.live.slots import last_rows
from streamcc.live.state import Committed, LiveState
from streamcc.live.store import StateFolder
from streamcc.sources.checks import Checker
from streamcc.sources.options import Reading
from streamcc.sources.records import Log, Records, inserted, only

if TYPE_CHECKING:
    from streamcc.live.vectors import LiveVectors

logger = logging.getLogger("streamcc")

_FOREVER = np.iinfo(np.int64).max
"""The time of what no record of the stream stands for, and so never expires."""
_PAIR_BYTES = 40
"""No pair takes fewer in the graph."""
_SKIPPING = Log("", "edges", (), skips_errors=True)


class Tracker:
    def __init__(self, settings: LiveSettings, folder: StateFolder | None = None) -> None:
        """An empty one."""
        self.settings, self.folder = settings, folder
        self.state = LiveState(settings.scale(), settings.seed)
        self.vectors = self._vectors() if settings.kind == "vectors" else None
        self.remembered: dict[str, Any] = {}
        """JSON that is stored with every save, for whoever must know it in a later run."""
        self._whole_due = True
        self._checking = Reading(nonzero=True), Reading()

    @staticmethod
    def open(
        folder: StateFolder | str | os.PathLike[str], settings: LiveSettings | None, upto: int | None = None
    ) -> "Tracker":
        """Without settings, the folder must hold a state, and has them. With `upto`, the frames after that
        number are dropped: open a `StateFolder` first to see the notes of its `frames`. The last frame that
        stays is final. After an error the folder is closed."""
        if not isinstance(folder, StateFolder):
            folder = StateFolder(folder, create=settings is not None)
        try:
            if folder.frames and settings:
                settings.check(LiveSettings(**folder.frames[-1].facts["settings"]), folder.name)
            if upto is not None:
                folder.drop_after(upto)
            with folder.blamed():
                if not folder.frames:
                    return Tracker(cast(LiveSettings, settings), folder)
                tracker = Tracker._restored(folder)
                if settings and settings.similarity:
                    tracker.settle(settings.similarity)
                return tracker
        except BaseException:
            folder.close()
            raise

    @property
    def is_new(self) -> bool:
        """Nothing has been saved."""
        return not (self.folder and self.folder.frames)

    @property
    def nbytes(self) -> int:
        return self.state.nbytes + (0 if self.vectors is None else self.vectors.nbytes)

    @property
    def recall(self) -> float | None:
        return None if self.vectors is None else self.vectors.recall

    def close(self) -> None:
        if self.folder:
            self.folder.close()

    def move(self, folder: StateFolder | None) -> None:
        """Go on in this folder, or in memory. The old one keeps what was saved there, and is unlocked."""
        if self.vectors is not None:
            with folder.blamed() if folder else self._blamed():
                self.vectors.move_to(folder.path if folder else None)
        self.close()
        self.folder, self._whole_due = folder, True

    def settle(self, similarity: str) -> None:
        """If the settings have left it open."""
        if self.settings.similarity is None:
            self.settings = replace(self.settings, similarity=similarity)
            self.state.scale, self._whole_due = self.settings.scale(), True
            self.vectors = self._vectors() if self.settings.kind == "vectors" else None

    def check_memory(self, limit: int | None) -> None:
        if limit is not None and self.nbytes > limit:
            graph = self.state.graph
            held = f"{plural(len(graph.nodes), 'node')} and {plural(len(graph.pairs), 'pair')}"
            raise self._over(limit, f"{held} take {self.nbytes:,}")

    def checked(self, records: Records, similarity: str | None = None) -> tuple[Records, Rejections]:
        """The good rows, and an account of the others. `similarity` is for settings that have none yet."""
        cosine = (similarity or self.settings.similarity) == "cosine"
        width = None if self.vectors is None else self.vectors.dimension or None
        checker, scale = Checker(_SKIPPING, self._checking[not cosine], width), self.state.scale
        good = only(records, checker.good(records))
        if scale and good.scores is not None and (heavy := scale.too_heavy(good.scores)).any():
            cause = (
                f"the score is more than {scale.heaviest(good.scores):g} from the threshold, which is too "
                "far for the scale that the first scores set"
            )
            rows = np.flatnonzero(heavy)
            checker.reject(len(rows), (f"{good.place(int(row))}: {cause}" for row in rows))
            return only(good, ~heavy), checker.rejected
        return good, checker.rejected

    def apply(self, records: Records, memory_limit: int | None = None) -> Rejections:
        """In their order, with the bad ones left out. Under the editing objective, the reader has applied
        the threshold to pairs. A truncation ends all that was applied before it. Vectors whose pairs
        alone would pass the limit are given up halfway, and then only the last save is of any use."""
        good, rejected = self.checked(records)
        if len(good):
            times = np.zeros(len(good), np.int64) if good.times is None else good.times
            if self.vectors is None:
                self._apply_pairs(good, times)
            else:
                self._apply_vectors(good, times, memory_limit)
        if records.truncation:
            self.expire(_FOREVER)
        return rejected

    def declare(self, ids: pa.Array) -> None:
        """These are nodes until they are removed, even without a pair or a vector."""
        nodes = self.state.nodes(ids)
        if self.vectors is not None:  # a vector expires by its node's time
            nodes = nodes[self.state.graph.declared[nodes] == UNDECLARED]
        self.state.declare(nodes, _FOREVER)

    def remove(self, nodes: Array) -> None:
        """These distinct slots, with their pairs and vectors."""
        self.state.isolate(nodes)
        self.state.withdraw(nodes)
        if self.vectors is not None and len(nodes):
            self.vectors.remove(nodes)

    def expire(self, before: int) -> None:
        """End the records that are older, in milliseconds."""
        old = self.state.expire(before)
        if self.vectors is not None:
            self.remove(old)

    def commit(self, polish: int = 0) -> Committed:
        self.state.bounded = self.recall is None
        return self.state.commit(polish)

    def polish(self, work: int) -> bool:
        return self.state.polish(work)

    def nearest(self, vectors: Array) -> pa.Table:
        """For each good vector, the `id`, `cluster` and `score` of the most similar node, or nulls."""
        rows, nodes, scores = np.empty(0, int), np.empty(0, np.int32), np.empty(0)
        if self.vectors is not None and len(self.vectors) and len(vectors):
            rows, nodes, scores = self.vectors.search(vectors)
        order = np.lexsort((nodes, -scores, rows))
        best = order[np.unique(rows[order], return_index=True)[1]]
        if self.state.scale:  # the search goes below the threshold
            best = best[scores[best] >= self.state.scale.threshold]
        places = np.full(len(vectors), -1)
        places[rows[best]] = np.arange(len(best))
        shown = np.abs(scores[best]) if self.settings.similarity == "l2" else scores[best]
        found = self.state.table(nodes[best]).append_column("score", pa.array(shown, pa.float64()))
        return found.take(pa.array(places, mask=places < 0))

    def result(self, **fields: Any) -> dict[str, Any]:
        """The fields of a clustering's result as of the last commit, with these added."""
        state, settings = self.state, self.settings
        return {
            "method": "live",
            **{name: getattr(settings, name) for name in ("similarity", "threshold", "seed", "objective")},
            "topic": settings.topic,
            "nodes": len(state.graph.nodes),
            "edges": state.edges,
            "clusters": state.ids.count,
            "cost": state.cost,
            "lower_bound": state.lower_bound if self.recall is None else None,
            "unlisted": state.unlisted,
            "recall": self.recall,
            "passes": 1,
        } | fields

    def save(self, note: dict[str, Any] | None = None) -> int:
        """Right after a commit. Returns the number of the frame, which is on disk, yet can be dropped until
        `confirm`. If neither the state nor the note has changed, that is the last frame."""
        folder, vectors = self.folder, self.vectors
        assert folder is not None
        whole = self._whole_due or self.state.needs_whole or (vectors is not None and vectors.needs_whole)
        self._whole_due = True  # should this fail, what has changed is forgotten
        tables, note = state_tables.tables_of(self.state, whole), note or {}
        facts = {"settings": asdict(self.settings), "state": state_tables.facts_of(self.state)}
        facts["remembered"] = dict(self.remembered)
        if vectors is not None:
            with folder.blamed():
                vectors.flush()
                tables |= {f"vectors.{name}": table for name, table in vectors.tables(whole).items()}
            facts["vectors"] = vectors.facts()
        last = None if whole or any(map(len, tables.values())) else folder.frames[-1]
        if last is None or (last.facts, last.note) != (facts, note):
            folder.append(tables, whole, facts, note)
        self._whole_due = False
        return folder.number

    def confirm(self, waiting: bool = True) -> None:
        """The last frame is final. No vector may have been removed or replaced since it was saved. See
        `StateFolder.compact` for `waiting`."""
        assert self.folder is not None
        if self.vectors is not None:
            self.vectors.release()
        self.folder.compact(waiting)

    @staticmethod
    def _restored(folder: StateFolder) -> "Tracker":
        facts, tables = folder.frames[-1].facts, folder.tables()
        settings = LiveSettings(**facts["settings"])
        tracker = Tracker(replace(settings, similarity=None), folder)
        tracker.settings, tracker.remembered, tracker._whole_due = settings, dict(facts["remembered"]), False
        state = beside(state_tables.restored, facts["state"], tables)
        if settings.kind == "vectors":
            own = {name.removeprefix("vectors."): t for name, t in tables.items() if "." in name}
            tracker.vectors = tracker._vectors(facts["vectors"], own)
        tracker.state = state.result()
        return tracker

    def _vectors(self, *stored: Any) -> "LiveVectors":
        from streamcc.live.vectors import LiveVectors  # FAISS is loaded only for vectors
        from streamcc.oracles.vectors import Metric, VectorOracle

        settings = self.settings
        oracle = VectorOracle(cast(Metric, settings.similarity), settings.least_wanted)
        arguments = oracle, settings.approximate, settings.seed, cast(Path, self.folder and self.folder.path)
        return LiveVectors.restored(*arguments, *stored) if stored else LiveVectors(*arguments)

    def _apply_pairs(self, records: Records, times: Array) -> None:
        state, listed = self.state, inserted(records)
        u, v = state.nodes(records.ids), state.nodes(records.others)
        pairs = u != v
        if records.removed is not None:
            rows = np.flatnonzero(records.removed)
            rows = rows[last_rows(u[rows])]
            state.isolate(removed := u[rows])
            for end in u, v:
                places = np.searchsorted(removed, end).clip(max=len(removed) - 1)
                pairs &= (removed[places] != end) | (rows[places] < np.arange(len(end)))
        if len(loops := np.flatnonzero(u == v)):
            loops = loops[last_rows(u[loops])]
            renewed = loops[listed[loops] & (state.graph.declared[u[loops]] != _FOREVER)]
            state.declare(u[renewed], times[renewed])
            state.withdraw(u[loops[~listed[loops]]])
        if pairs.any():
            scores = None if records.scores is None else records.scores[pairs]
            state.set_pairs(u[pairs], v[pairs], listed[pairs], scores, times[pairs])

    def _apply_vectors(self, records: Records, times: Array, limit: int | None) -> None:
        def watch(pairs: int) -> None:
            if limit is not None and _PAIR_BYTES * pairs > limit:
                raise self._over(limit, f"the pairs of one batch take more than {_PAIR_BYTES * pairs:,}")

        state, vectors = self.state, self.vectors
        assert vectors is not None
        slots = state.nodes(records.ids)
        rows, live = np.sort(last_rows(slots)), inserted(records)
        self.remove(slots[rows[~live[rows]]])
        if not len(rows := rows[live[rows]]):
            return
        assert records.vectors is not None
        nodes, values = slots[rows], records.vectors if len(rows) == len(slots) else records.vectors[rows]
        if not (changed := vectors.changed(nodes, values)).all():
            nodes, values = nodes[changed], values[changed]
        with self._blamed():
            u, v, scores = vectors.put(nodes, values, state.scale is not None, watch)
        state.declare(slots[rows], times[rows])  # only now, so that a full disk leaves no node behind
        old = state.graph.pairs_at(nodes)
        state.unlist(old[~np.isin(state.graph.pairs.keys[old], codes_of(u, v))])
        if state.scale and scores is not None and (heavy := state.scale.too_heavy(scores)).any():
            logger.warning(
                "%s too far from the threshold for the scale that the first scores set, and given its "
                "heaviest weight",
                plural(int(heavy.sum()), "score is", "scores are"),
            )
        if len(u):
            state.set_pairs(u, v, True, scores, _FOREVER)

    def _over(self, limit: int, taken: str) -> SnapshotError:
        return SnapshotError(
            f"{taken} bytes, over the memory limit of {limit:,}. Raise --memory-limit to go on"
            + ": what was last saved is intact" * (not self.is_new)
        )

    def _blamed(self) -> AbstractContextManager[None]:
        return self.folder.blamed() if self.folder else nullcontext()
