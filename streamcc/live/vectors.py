"""The vectors of live nodes, and the similar pairs that new ones bring.

A save goes `flush`, then `tables` and `facts`, and `release` once it can no longer be dropped. Trouble with
the folder, such as a full disk, is an OSError that leaves everything as it was.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from streamcc.core.blas import one_blas_thread
from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.live.held import HeldVectors
from streamcc.live.index import GrowingIndex
from streamcc.live.matches import FullScan
from streamcc.oracles.vectors import VectorOracle

_STEP = 4096
"""The vectors that are worked on at once, which bounds the memory beside the pairs that are returned."""


class LiveVectors:
    def __init__(self, oracle: VectorOracle, approximate: bool, seed: int, folder: Path | None) -> None:
        """The oracle's threshold is the least score that is wanted. Nodes are slots, and vectors have passed
        the checks of any source."""
        self.needs_whole = False
        """Something has changed that only `tables(whole=True)` gives."""
        self._oracle, self._held = oracle, HeldVectors(folder)
        self._index = GrowingIndex(oracle, self._held, seed) if approximate else None
        self._finder = self._index or FullScan(oracle, self._held)

    def __len__(self) -> int:
        return len(self._held)

    @property
    def dimension(self) -> int:
        """0 until there has been a vector."""
        return self._held.dimension

    @property
    def recall(self) -> float | None:
        """The estimated share of the similar pairs that `put` has found. None without an index."""
        return self._index.audit.recall if self._index else None

    @property
    def nbytes(self) -> int:
        """Without the vectors in a folder, whose pages the system can drop."""
        return self._held.nbytes + (self._index.nbytes if self._index else 0)

    def changed(self, nodes: Array, vectors: Array) -> Array:
        """False where the node holds exactly this vector."""
        vectors, changed = self._fitting(vectors), ~self._held.holds(nodes)
        held = np.flatnonzero(~changed)
        for start in range(0, len(held), _STEP):
            rows = held[start : start + _STEP]
            changed[rows] = (self._held.take(nodes[rows]) != vectors[rows]).any(axis=1)
        return changed

    def put(
        self, nodes: Array, vectors: Array, scored: bool, watch: Callable[[int], None] = lambda pairs: None
    ) -> tuple[Array, Array, Array | None]:
        """Give these distinct nodes these vectors. Returns each similar pair with one of them, once. A
        distance is negated, as in any score. `watch` is told how many there are as they pile up. If it
        raises an error, only the last save is of any use."""
        u, v, scores, pairs = [np.empty(0, np.int32)], [np.empty(0, np.int32)], [np.empty(0)], 0
        if len(nodes):
            nodes, vectors = nodes.astype(np.int32), self._fitting(vectors)
            rows = self._held.write(vectors)
            self.remove(nodes)
        with self._threads():
            for start in range(0, len(nodes), _STEP):
                some, values = nodes[start : start + _STEP], vectors[start : start + _STEP]
                self._held.assign(some, rows[start : start + _STEP])
                for matches in self._finder.add(some, values):
                    watch(pairs := pairs + len(matches.rows))
                    u.append(some[matches.rows])
                    v.append(matches.nodes)
                    if scored:
                        scores.append(matches.scores(self._oracle, values, self._held))
        return _joined(u), _joined(v), _joined(scores) if scored else None

    def remove(self, nodes: Array) -> None:
        """The vectors of those that have one."""
        if len(nodes := np.unique(nodes[self._held.holds(nodes)]).astype(np.int32)):
            self._held.remove(nodes)
            if self._index:
                with self._threads():
                    self._index.remove(nodes)

    def search(self, vectors: Array) -> tuple[Array, Array, Array]:
        """Rows of these, held nodes that are similar to them, and the scores. Nothing changes."""
        vectors = self._fitting(vectors)
        rows, nodes, scores = [np.empty(0, np.int32)], [np.empty(0, np.int32)], [np.empty(0)]
        with self._threads():
            for start in range(0, len(vectors) if len(self) else 0, _STEP):
                for matches in self._finder.search(values := vectors[start : start + _STEP]):
                    rows.append(start + matches.rows)
                    nodes.append(matches.nodes)
                    scores.append(matches.scores(self._oracle, values, self._held))
        return _joined(rows), _joined(nodes), _joined(scores)

    def move_to(self, folder: Path | None) -> None:
        """Go on with a copy in this folder, or in memory. What is saved in either folder stays as it is,
        until the `release` of a save in the new one."""
        self._held.move_to(folder)
        self.needs_whole = True

    def flush(self) -> None:
        self._held.flush()

    def release(self) -> None:
        """The last save is final, so the space of what only earlier ones held can be used again."""
        self._held.release()

    def facts(self) -> dict[str, Any]:
        return self._held.facts() | (self._index.facts() if self._index else {})

    def tables(self, whole: bool) -> dict[str, pa.Table]:
        """All rows, or those that have changed since the last call. See `slotted`."""
        self.needs_whole &= not whole
        return {"rows": self._held.table(whole)} | (self._index.tables(whole) if self._index else {})

    @staticmethod
    def restored(
        oracle: VectorOracle,
        approximate: bool,
        seed: int,
        folder: Path,
        facts: dict[str, Any],
        tables: dict[str, pa.Table],
    ) -> "LiveVectors":
        """From a save that is final. No vector is read."""
        vectors = LiveVectors(oracle, approximate, seed, folder)
        vectors._held.restore(facts, tables["rows"])
        if vectors._index:
            with vectors._threads():
                vectors._index.restore(facts, tables)
        return vectors

    def _fitting(self, vectors: Array) -> Array:
        if len(vectors) and self.dimension not in (0, vectors.shape[1]):
            raise InputError(
                f"the vectors have {vectors.shape[1]} numbers, and those held have {self.dimension}"
            )
        return np.require(vectors, np.float32, ["C", "W", "A", "E"])

    def _threads(self) -> AbstractContextManager[Any]:
        """An index's products are small, and more threads would only spin between them."""
        return one_blas_thread() if self._index else nullcontext()


def _joined(parts: list[Array]) -> Array:
    """Each part is let go once it is copied, as the pairs of a dense batch may fill much of the memory."""
    end = sum(map(len, parts))
    joined = np.empty(end, parts[0].dtype)
    while parts:
        part = parts.pop()
        joined[end - len(part) : end], end = part, end - len(part)
    return joined
