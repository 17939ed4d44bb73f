"""Predictors: guesses at how dissimilar two nodes are, from 0 (together) to 1 (apart).

Beyond the size at which all pairs are asked about, a predictor names its candidates: the pairs with one
label, or the embeddings within `NEVER`, by an exact search whose time is quadratic. A function is asked about
a pair in one direction only. A zero vector predicts nothing.
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from streamcc.core.blocks import Nodes
from streamcc.core.census import Census
from streamcc.core.errors import InputError
from streamcc.core.ids import HASHED, ids_of, keys_of
from streamcc.core.jit import Array, Keys, kernel
from streamcc.core.table import KeyTable

PairFunction = Callable[[Array, Array], Any]

ALWAYS, NEVER = 0.19, 0.5095
"""The dissimilarities below which rounding always keeps an edge, and above which it never does (a and b)."""

_ASKED = 1 << 16  # pairs in one call
_SEARCHED = 8192  # rows of one range search
_ONE_CALLER = threading.Lock()  # a user's function need not be safe for threads


class PairPredictor(ABC):
    """It refers to nodes by handles of its own, so that ids are looked up once a node, not once a pair."""

    @abstractmethod
    def handles(self, keys: Keys, names: pa.Array | None) -> Array | None:
        """One for each key. None if that takes the text of an id which `names` lacks."""

    def handles_of(self, census: Census) -> Array:
        """Those of all the stream's nodes."""
        handles = self.handles(census.keys, census.ids)
        assert handles is not None
        return handles

    def dissimilarities(self, a: Array, b: Array) -> Array:
        """Of each pair of handles, in which a is that of the smaller key. NaN stands for no prediction."""
        found = np.empty(len(a))
        for start in range(0, len(a), _ASKED):
            part = slice(start, start + _ASKED)
            found[part] = self._ask(a[part], b[part])
        return found

    @abstractmethod
    def _ask(self, a: Array, b: Array) -> Array: ...

    def near(self, rows: Array, columns: Array, limit: int) -> tuple[int, Array, Array]:
        """Candidates: as many leading rows as have about `limit` together, and the places of those pairs in
        `rows` and `columns`. An opaque predictor proposes none."""
        return len(rows), np.empty(0, np.int64), np.empty(0, np.int64)


@dataclass(frozen=True)
class Function(PairPredictor):
    """Its handles are the ids."""

    function: PairFunction

    def handles(self, keys: Keys, names: pa.Array | None) -> Array | None:
        table = KeyTable()
        places = table.add(keys)
        hashed = table.keys[table.keys >= HASHED]
        if len(hashed) and (names is None or not np.isin(hashed, keys_of(names)).all()):
            return None
        return ids_of(table.keys, names).to_numpy(zero_copy_only=False)[places]

    def _ask(self, a: Array, b: Array) -> Array:
        with _ONE_CALLER:
            answer = self.function(a.copy(), b.copy())
        try:
            found = np.asarray(answer)
        except ValueError:
            found = np.array(None)
        if found.dtype.kind not in "biuf":
            raise InputError(f"the predictor must return an array of numbers, not {answer!r:.60}")
        if found.shape != a.shape:
            raise InputError(
                f"the predictor returned shape {found.shape} for {len(a)} pairs; "
                f"it must return one dissimilarity a pair, in shape {a.shape}"
            )
        for i in np.flatnonzero(~((found >= 0) & (found <= 1)))[:1]:
            raise InputError(
                f"the predictor returned {found[i]} for the nodes {a[i]!r} and {b[i]!r}; "
                "a dissimilarity must lie in [0, 1]"
            )
        return found


@dataclass(frozen=True, eq=False)
class Listed(PairPredictor):
    """Knows the nodes of a list. Its handles are their places there, and -1 for any other."""

    name: str
    keys: Keys
    allow_unknown: bool

    @cached_property
    def _table(self) -> KeyTable:
        return KeyTable(self.keys)

    def handles(self, keys: Keys, names: pa.Array | None) -> Array:
        return self._table.find(keys)

    def handles_of(self, census: Census) -> Array:
        handles = self.handles(census.keys, None)
        unknown = np.flatnonzero(handles < 0)
        if len(unknown) and (not self.allow_unknown or len(unknown) == len(handles)):
            advice = (
                "do both use the same ids?"
                if len(unknown) == len(handles)
                else "to cluster them without a prediction, pass --allow-unknown"
            )
            raise InputError(
                f"the predictor from {self.name} lacks {len(unknown):,} of the stream's {len(handles):,} "
                f"nodes, such as {census.ids[int(unknown[0])].as_py()!r}: {advice}"
            )
        return handles

    def dissimilarities(self, a: Array, b: Array) -> Array:
        known, found = (a >= 0) & (b >= 0), np.full(len(a), np.nan)
        found[known] = super().dissimilarities(a[known], b[known])
        return found


@dataclass(frozen=True, eq=False)
class Groups(Listed):
    """The paper's noisy predictor."""

    groups: Array
    """A number for each node."""
    noise: float  # ε₀

    def _ask(self, a: Array, b: Array) -> Array:
        return np.where(self.groups[a] == self.groups[b], self.noise, 1 - self.noise)

    def near(self, rows: Array, columns: Array, limit: int) -> tuple[int, Array, Array]:
        wanted = np.where(rows < 0, -1, self.groups[rows])
        offered = np.where(columns < 0, -2, self.groups[columns])
        order = np.argsort(offered)
        starts, stops = (np.searchsorted(offered[order], wanted, side) for side in ("left", "right"))
        ends = np.cumsum(stops - starts)
        taken = max(1, int(np.searchsorted(ends, limit, "right")))
        i = np.repeat(np.arange(taken), (stops - starts)[:taken])
        return taken, i, order[np.arange(len(i)) + (stops - ends)[i]]


@dataclass(frozen=True, eq=False)
class Embeddings(Listed):
    """One minus the cosine, at most 1. A zero vector predicts nothing."""

    vectors: Array

    def _ask(self, a: Array, b: Array) -> Array:
        return np.clip(1 - _cosines(self.vectors, a, b), 0, 1)

    def near(self, rows: Array, columns: Array, limit: int) -> tuple[int, Array, Array]:
        from streamcc.oracles.vectors import VectorOracle  # FAISS is loaded only for vectors

        rows = rows[:_SEARCHED]
        (i, block), (j, held) = self._nodes(rows), self._nodes(columns)
        taken, found, pairs = len(rows), 0, [(i[:0], j[:0])]
        if len(block) and len(held):
            for tile in VectorOracle("cosine", 1 - NEVER).tuned(held).tiles(block, held):
                if found >= limit:
                    taken = int(i[tile.start])
                    break
                pairs.append((np.repeat(i[tile.rows], np.diff(tile.bounds)), j[tile.columns]))
                found += len(tile.columns)
        return taken, np.concatenate([a for a, _ in pairs]), np.concatenate([b for _, b in pairs])

    def _nodes(self, handles: Array) -> tuple[Array, Nodes]:
        places = np.flatnonzero((handles >= 0) & self._nonzero[handles])
        return places, Nodes(self.keys[handles[places]], self.vectors[handles[places]])

    @cached_property
    def _nonzero(self) -> Array:
        return np.asarray(self.vectors.any(axis=1))


@kernel
def _cosines(vectors: Array, a: Array, b: Array) -> Array:
    """Summed in a fixed order, so that a pair has one value in any batch."""
    cosines = np.full(len(a), np.nan)
    for i in range(len(a)):
        xy = xx = yy = 0.0
        for j in range(vectors.shape[1]):
            x, y = np.float64(vectors[a[i], j]), np.float64(vectors[b[i], j])
            xy, xx, yy = xy + x * y, xx + x * x, yy + y * y
        if xx > 0 and yy > 0:
            cosines[i] = xy / np.sqrt(xx * yy)
    return cosines
