"""The vectors of live nodes, as rows in memory or in a mapped file.

A row that a save may refer to is never written again, until a later save that doesn't is final. So a new
vector always gets another row than the one that it replaces. The file is only read through its map. It is
written by system calls, which report a full disk as an OSError where a map would end the process.
"""

import mmap
import os
import re
import weakref
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from streamcc.core.arrays import roomy
from streamcc.core.errors import SnapshotError
from streamcc.core.jit import Array
from streamcc.live.slots import slotted

_NAME = re.compile(r"vectors-([0-9]+)\.f32")
_COPIED = 1 << 24
"""Bytes at a time."""


class RowFile:
    def __init__(self, path: Path, flags: int = 0) -> None:
        self.path, self._descriptor = path, os.open(path, os.O_RDWR | flags, 0o666)
        weakref.finalize(self, os.close, self._descriptor)
        self.size = self.synced_size = os.fstat(self._descriptor).st_size
        self._written = False

    @staticmethod
    def new(folder: Path) -> "RowFile":
        """Beside any others, as a save may refer to them."""
        folder.mkdir(parents=True, exist_ok=True)
        number = max(_files(folder), default=0) + 1
        return RowFile(folder / f"vectors-{number}.f32", os.O_CREAT | os.O_EXCL)

    def mapped(self, dimension: int) -> Array:
        rows = self.size // (4 * dimension)
        data = mmap.mmap(self._descriptor, self.size, access=mmap.ACCESS_READ) if rows else b""
        return np.frombuffer(data, np.float32, rows * dimension).reshape(rows, dimension)

    def resize(self, size: int) -> None:
        """What is added takes no space until it is written."""
        os.ftruncate(self._descriptor, size)
        self.size = size

    def write(self, row: int, vectors: Array) -> None:
        rest, place, self._written = vectors.data.cast("B"), 4 * row * vectors.shape[1], True
        while len(rest):
            count = os.pwrite(self._descriptor, rest, place)
            rest, place = rest[count:], place + count

    def sync(self) -> None:
        if self._written:
            os.fsync(self._descriptor)
        self.synced_size, self._written = self.size, False


class HeldVectors:
    def __init__(self, folder: Path | None) -> None:
        self.folder, self.dimension = folder, 0
        self.rows = np.empty(0, np.int32)
        """By node, or -1."""
        self._matrix = np.empty((0, 0), np.float32)
        self._file: RowFile | None = None
        self._count = self._used = self._spare = 0
        self._free = np.empty(0, np.int32)
        """A stack of `_spare` rows."""
        self._unsaved, self._flushed = np.empty(0, bool), np.empty(0, bool)
        """By node: it has changed since its row was last stored, and a save may refer to its row."""
        self._ended: list[Array] = []
        """Rows that the last save refers to, and no node does."""
        self._waiting: list[Array] = []
        """Rows that only earlier saves refer to."""
        self._tidy = False

    def __len__(self) -> int:
        return self._count

    @property
    def matrix(self) -> Array:
        """Only the rows of nodes may be read."""
        view = self._matrix.view()
        view.flags.writeable = False  # as a map is, so that kernels are compiled once for both
        return view

    @property
    def nbytes(self) -> int:
        """Without a file's pages, which the system can drop."""
        arrays = self.rows, self._free, self._unsaved, self._flushed, *self._ended, *self._waiting
        return sum(array.nbytes for array in arrays) + (0 if self._file else 4 * self.dimension * self._used)

    def nodes(self) -> Array:
        return np.flatnonzero(self.rows >= 0).astype(np.int32)

    def holds(self, nodes: Array) -> Array:
        held = nodes < len(self.rows)
        held[held] = self.rows[nodes[held]] >= 0
        return held

    def take(self, nodes: Array) -> Array:
        return self._matrix.take(self.rows[nodes], axis=0)

    def write(self, vectors: Array) -> Array:
        """Returns their rows, which are to be assigned. After an error nothing has changed."""
        reused, dimension = min(len(vectors), self._spare), vectors.shape[1]
        used, spare = self._used + len(vectors) - reused, self._spare - reused
        rows = np.r_[np.sort(self._free[spare : self._spare]), self._used : used].astype(np.int32)
        if not self.dimension:
            self._matrix = np.empty((0, dimension), np.float32)
        if self.folder is None:
            self._matrix = roomy(self._matrix, used)
            self._matrix[rows] = vectors
        else:
            self._file = self._file or RowFile.new(self.folder)
            if used > len(self._matrix):
                self._file.resize(4 * dimension * (used + used // 4))
                self._matrix = self._file.mapped(dimension)
            for start, stop in pairwise([0, *(np.flatnonzero(np.diff(rows) != 1) + 1).tolist(), len(rows)]):
                self._file.write(int(rows[start]), vectors[start:stop])
        self.dimension, self._used, self._spare = dimension, used, spare
        return rows

    def assign(self, nodes: Array, rows: Array) -> None:
        """To nodes that have none."""
        self.rows = roomy(self.rows, int(nodes.max(initial=-1)) + 1, -1)
        self._unsaved, self._flushed = (roomy(a, len(self.rows)) for a in (self._unsaved, self._flushed))
        self.rows[nodes], self._unsaved[nodes] = rows, True
        self._count += len(nodes)

    def remove(self, nodes: Array) -> None:
        """Distinct ones that are held."""
        rows, flushed = self.rows[nodes], self._flushed[nodes]
        self._reuse(rows[~flushed])
        if flushed.any():
            self._ended.append(rows[flushed])
        self.rows[nodes], self._unsaved[nodes], self._flushed[nodes] = -1, True, False
        self._count -= len(nodes)

    def flush(self) -> None:
        if self._file:
            self._file.sync()
            np.greater_equal(self.rows, 0, out=self._flushed[: len(self.rows)])
            self._waiting, self._ended = self._waiting + self._ended, []

    def release(self) -> None:
        while self._waiting:
            self._reuse(self._waiting.pop())
        if self.folder and not self._tidy:
            with suppress(OSError):  # they only take space
                for path in _files(self.folder).values():
                    if not self._file or path != self._file.path:
                        path.unlink()
            self._tidy = True

    def move_to(self, folder: Path | None) -> None:
        """After an error nothing has changed."""
        left, matrix = self._file, self._matrix[: self._used]
        if folder is None or not self._used:
            self._file, self._matrix = None, matrix.copy()
        else:
            file = RowFile.new(folder)
            try:
                file.resize(matrix.nbytes)
                for start in range(0, len(matrix), step := max(1, _COPIED // (4 * self.dimension))):
                    file.write(start, matrix[start : start + step])
                self._file, self._matrix = file, file.mapped(self.dimension)
            except BaseException:
                file.path.unlink()
                raise
        self.folder, self._tidy, self._flushed[:] = folder, False, False
        self._waiting, self._ended = [], []
        self._find_free()
        if left and left.size > left.synced_size:
            with suppress(OSError):
                left.resize(left.synced_size)

    def facts(self) -> dict[str, Any]:
        return {"dimension": self.dimension, "file": self._file and self._file.path.name, "rows": self._used}

    def table(self, whole: bool) -> pa.Table:
        nodes = self.nodes() if whole else np.flatnonzero(self._unsaved)
        self._unsaved[:] = False
        return slotted(nodes, self.rows[nodes] >= 0, row=self.rows[nodes])

    def restore(self, facts: dict[str, Any], table: pa.Table) -> None:
        if self.folder and facts["rows"]:
            self.dimension, self._used, path = facts["dimension"], facts["rows"], self.folder / facts["file"]
            if not _NAME.fullmatch(facts["file"]) or not path.is_file():
                raise SnapshotError(f"{path} is missing. Restore the folder from a copy")
            self._file, size = RowFile(path), 4 * self.dimension * self._used
            if self._file.size < size:
                raise SnapshotError(
                    f"{path} is damaged: it has {self._file.size:,} of its {size:,} bytes. Restore the "
                    "folder from a copy"
                )
            self._matrix = self._file.mapped(self.dimension)
            self.assign(table["slot"].to_numpy(), table["row"].to_numpy())
            self._unsaved[:] = False
            self._find_free()
            self.flush()

    def _find_free(self) -> None:
        free = np.ones(self._used, bool)
        free[self.rows[self.rows >= 0]], self._spare = False, 0
        self._reuse(np.flatnonzero(free)[::-1])

    def _reuse(self, rows: Array) -> None:
        self._free = roomy(self._free, self._spare + len(rows))
        self._free[self._spare : self._spare + len(rows)] = rows
        self._spare += len(rows)


def _files(folder: Path) -> dict[int, Path]:
    return {int(found[1]): path for path in folder.iterdir() if (found := _NAME.fullmatch(path.name))}
