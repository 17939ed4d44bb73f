"""Arrow tables kept in temporary files."""

import itertools
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from streamcc.core.errors import SnapshotError
from streamcc.core.jit import Array


@dataclass(frozen=True, slots=True)
class Extent:
    """Where one table lies."""

    path: Path
    start: int
    stop: int

    def read(self) -> pa.Table:
        data = np.empty(self.stop - self.start, np.uint8)
        try:
            with self.path.open("rb") as stream:
                stream.seek(self.start)
                if stream.readinto(data.data) != len(data):
                    raise SnapshotError(f"the temporary file {self.path} was cut short during the run")
        except OSError as error:
            raise SnapshotError(f"can't read the temporary file {self.path}: {error.strerror}") from None
        return pa.ipc.open_stream(pa.py_buffer(data)).read_all()


class Staging:
    """A private temporary folder, made when it is first needed."""

    def __init__(self, parent: Path | None) -> None:
        self._parent = parent
        self._folder: Path | None = None
        self._numbers = itertools.count()
        self._lock = threading.Lock()

    def new_file(self, label: str) -> Path:
        with self._lock, _writing(self._parent or "the temporary folder"):
            if self._folder is None:
                if self._parent is not None:
                    self._parent.mkdir(parents=True, exist_ok=True)
                self._folder = Path(tempfile.mkdtemp(prefix="streamcc-", dir=self._parent)).absolute()
            return self._folder / f"{label}-{next(self._numbers)}.arrows"

    def close(self) -> None:
        if self._folder is not None:
            shutil.rmtree(self._folder, ignore_errors=True)


def append(path: Path, table: pa.Table) -> Extent:
    with _writing(path.parent.parent), path.open("ab") as stream:
        start = stream.tell()
        with pa.ipc.new_stream(stream, table.schema) as writer:
            writer.write_table(table)
        return Extent(path, start, stream.tell())


def append_bytes(path: Path, data: memoryview) -> None:
    with _writing(path.parent.parent), path.open("ab") as stream:
        stream.write(data)


@contextmanager
def _writing(folder: Path | str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SnapshotError(
            f"can't write temporary data in {folder}: {error.strerror or error}. "
            "Make room, or choose another folder with --spool-dir"
        ) from None


def joined(tables: list[pa.Table]) -> pa.Table:
    """One contiguous table. A column that only some of them have is null in the rows of the others."""
    return pa.concat_tables(tables, promote_options="default").combine_chunks()


def numbers(table: pa.Table, name: str, missing: int = 0) -> Array:
    """A column of integers, with `missing` for its nulls."""
    column = table[name]
    return (column.fill_null(missing) if column.null_count else column).to_numpy()


def evenly(
    tables: Iterable[pa.Table], size: int, weigh: Callable[[pa.Table], Array] | None = None
) -> Iterator[pa.Table]:
    """The same rows in tables of `size` rows, or of that weight. A heavier row stands alone."""
    pending: list[pa.Table] = []
    held = 0
    for table in tables:
        pending.append(table)
        held += int(weigh(table).sum()) if weigh else len(table)
        if held < size:
            continue
        rest = joined(pending)
        totals = np.cumsum(weigh(rest)) if weigh else np.arange(1, len(rest) + 1)
        start = done = 0
        while held - done >= size:
            stop = max(start + 1, int(np.searchsorted(totals, done + size, side="right")))
            yield rest.slice(start, stop - start)
            start, done = stop, int(totals[stop - 1])
        pending, held = [rest.slice(start)] if start < len(rest) else [], held - done
    if held:
        yield joined(pending)
