"""Arrow batches as records."""

from collections.abc import Generator, Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from uuid import UUID

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.jit import Array
from streamcc.sources import sizes
from streamcc.sources.options import Reading
from streamcc.sources.records import Records
from streamcc.tables.columns import read_ops, unknown_op
from streamcc.tables.layout import Layout
from streamcc.tables.matrix import as_vectors, row_places
from streamcc.tables.scores import Scores, numbers_of
from streamcc.tables.values import is_text


class BatchConverter:
    """Converts the batches of one reading of a part, which begins at row `start` of the source.

    Without ids, the source's row 0 has the number `first_row`. `unit` is what places count.
    """

    def __init__(
        self, source: str, layout: Layout, reading: Reading, first_row: int, start: int = 0, unit: str = "row"
    ) -> None:
        self._source, self._layout, self._first_row, self._start = source, layout, first_row, start
        self._unit = unit
        self._scores = layout.ends and Scores(layout.ends, reading)

    def all(self, batches: Iterable[pa.RecordBatch]) -> Generator[Records, None, None]:
        """Batches of any size, as blocks."""
        for batch in batches:
            block = block_rows(self._source, self._layout, batch[:64])
            for start in range(0, len(batch), block):
                yield from self.records(batch[start : start + block])

    def records(
        self,
        batch: pa.RecordBatch,
        numbers: Array | None = None,
        faults: dict[int, str] | None = None,
        nodes: Array | None = None,
    ) -> Iterator[Records]:
        """`faults` are the rows known to be bad. `nodes` marks those about one node of a graph."""
        batch = self._layout.flat(self._source, batch)
        layout, rows = self._layout, np.arange(self._start, self._start + len(batch))
        self._start += len(batch)
        unit, places = self._unit, rows if numbers is None else numbers
        deleted, found = self._faults(batch)
        faults, removed = found | (faults or {}), deleted & (False if nodes is None else nodes)
        broken = [f"{self._source}, {unit} {places[i]}: {faults[i]}" for i in sorted(faults)]
        if faults:
            good = np.delete(np.arange(len(batch)), list(faults))
            batch = batch.take(good)
            rows, places, deleted, removed = rows[good], places[good], deleted[good], removed[good]
        ids = pa.array(rows + self._first_row) if layout.ids is None else _ids(batch[layout.ids])
        place = row_places(self._source, places, unit)
        records = Records(ids, place, deleted=_if_any(deleted), broken=broken, costly=True)
        if self._scores:
            edges = replace(records, others=_ids(batch[layout.others]), removed=_if_any(removed))
            yield self._scores(edges, lambda position: batch[dict(layout.extra)[position]])
        elif layout.dimensions:
            columns = [as_vectors(_numbers(batch[name])) for name in layout.dimensions]
            yield replace(records, vectors=np.ascontiguousarray(np.array(columns).T))
        else:
            lists = _lists(batch[layout.vectors])
            for a, b in _runs(lists, deleted):
                yield Records(
                    ids[a:b],
                    row_places(self._source, places[a:b], unit),
                    vectors=_matrix(lists[a:b], deleted[a:b]),
                    deleted=_if_any(deleted[a:b]),
                    broken=broken if a == 0 else (),
                    costly=True,
                )

    def _faults(self, batch: pa.RecordBatch) -> tuple[Array, dict[int, str]]:
        """Which rows are deletions, and why some rows can't become records."""
        layout, deleted = self._layout, np.zeros(len(batch), bool)
        faults: dict[int, str] = {}
        if layout.op is not None:
            deleted, unknown = read_ops(batch[layout.op])
            faults = {int(i): unknown_op(batch[layout.op][i].as_py()) for i in np.flatnonzero(unknown)}
        for name in (layout.ids, layout.others, layout.vectors):
            if name is not None and batch[name].null_count:
                missing = np.asarray(batch[name].is_null())
                for i in np.flatnonzero(missing & ~deleted if name == layout.vectors else missing):
                    faults.setdefault(int(i), f"{name!r} is null")
        if layout.vectors is not None and is_text((text := batch[layout.vectors]).type):
            listed = pc.match_substring_regex(text.cast(pa.large_string()), r"^[\s\[({]*[-+.\d]")
            for i in np.flatnonzero(~np.asarray(listed.fill_null(True)) & ~deleted):
                faults.setdefault(int(i), f"{layout.vectors!r} doesn't hold lists of numbers")
        return deleted, faults


def block_rows(source: str, layout: Layout, head: pa.RecordBatch | None) -> int:
    """How many rows to convert at once, going by the first few."""
    if layout.ends is not None:
        return sizes.BLOCK_EDGES
    if layout.dimensions or head is None:
        return sizes.block_vectors(len(layout.dimensions))
    head = layout.flat(source, head)
    # Decoding a list takes several times the memory of its values.
    return max(1, sizes.block_vectors(int(_widths(_lists(head[layout.vectors])).max(initial=0))) // 4)


def _ids(column: pa.Array) -> pa.Array:
    if column.type == pa.uuid():
        return pa.array([str(UUID(bytes=each)) for each in column.storage.to_pylist()], pa.large_string())
    if pa.types.is_dictionary(column.type):
        column = column.dictionary.cast(pa.large_string()).take(column.indices)
    return column if pa.types.is_integer(column.type) else column.cast(pa.large_string())


def _numbers(column: pa.Array) -> Array:
    """A null becomes NaN."""
    return (column.cast(pa.int8()) if pa.types.is_boolean(column.type) else column).to_numpy(False)


def _lists(column: pa.Array) -> pa.Array:
    """Text such as "[0.1, 0.2]" is parsed. What is no number becomes NaN."""
    if not is_text(column.type):
        return getattr(column, "storage", column)
    inner = pc.ascii_trim(column.cast(pa.large_string()).fill_null(""), "[](){} \t\r\n")
    words = pc.split_pattern_regex(inner, r"\s*,\s*|\s+")
    return type(words).from_arrays(words.offsets, numbers_of(words.values))


def _if_any(flags: Array) -> Array | None:
    return flags if flags.any() else None


def _widths(lists: pa.Array) -> Array:
    return np.asarray(pc.list_value_length(lists).fill_null(0))


def _runs(lists: pa.Array, deleted: Array) -> Iterator[tuple[int, int]]:
    """Ranges of rows whose vectors have one width. A deletion fits any."""
    live = np.flatnonzero(~deleted)
    changes = live[1:][np.diff(_widths(lists)[live]) != 0]
    return pairwise([0, *changes.tolist(), len(lists)])


def _matrix(lists: pa.Array, deleted: Array) -> Array | None:
    if deleted.all():
        return None
    live = lists.filter(~deleted) if deleted.any() else lists
    values = _numbers(live.flatten())
    vectors = as_vectors(values.reshape(len(live), len(values) // len(live)))
    if len(live) == len(lists):
        return vectors
    padded = np.zeros((len(lists), vectors.shape[1]), np.float32)
    padded[~deleted] = vectors
    return padded
