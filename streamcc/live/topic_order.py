"""The rows of several partitions as one stream, in the order in which they take effect.

That is each partition's own order, and between partitions the order of time, as in `snapshots/resolve.py`.
It matters even where keys stay put: a node's removal ends its edges in all partitions, and so does a
truncation.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamcc.core.jit import Array
from streamcc.kafka.tail import ascending
from streamcc.sources.checks import EXAMPLES, wrong_width
from streamcc.sources.records import Records, inserted, only, taken


class Decoded(NamedTuple):
    records: Records
    timestamps: Array
    """Kafka's, for each row. The records' own times may come from a database."""


def merged(partitions: Sequence[Sequence[Decoded]], width: int) -> Iterator[Records]:
    """One batch, and one more for each truncation. Their times are Kafka's timestamps.

    Vectors of another width than this, or if it is 0 than the commonest, are reported as broken.
    """
    width = width or _commonest_width([piece.records for pieces in partitions for piece in pieces])
    parts, broken, clocks, rows = list[Records](), list[str](), list[Array](), list[Array]()
    truncations, count = [], 0
    for pieces in partitions:
        times = [np.empty(0, np.int64)]
        for records, timestamps in pieces:
            fits = np.ones(len(records), bool)
            if records.vectors is not None and records.vectors.shape[1] != width:
                fits, cause = ~inserted(records), wrong_width(records.vectors.shape[1], width)
                strays = np.flatnonzero(~fits).tolist()
                broken += [f"{records.place(row)}: {cause}" for row in strays[:EXAMPLES]]
                broken += [cause] * (len(strays) - EXAMPLES)
                records = replace(records, vectors=None)
            broken += records.broken
            if fits.any():
                assert records.times is not None
                parts.append(only(replace(records, times=timestamps), fits))
                times.append(records.times[fits])
                rows.append(np.arange(count, count := count + len(parts[-1])))
            if records.truncation:  # it takes part as a row with a negative number
                truncations.append(records.truncation)
                times.append(np.array([records.truncation.time]))
                rows.append(np.array([-len(truncations)]))
        clocks.append(ascending(np.concatenate(times)))
    if not rows:
        yield Records(pa.array([], pa.int64()), str, broken=broken)
        return
    order, start = np.concatenate(rows)[np.argsort(np.concatenate(clocks), kind="stable")], 0
    whole = _concatenated(parts, width)
    for stop in [*np.flatnonzero(order < 0).tolist(), len(order)]:
        truncation = truncations[-1 - order[stop]] if stop < len(order) else None
        yield replace(taken(whole, order[start:stop]), broken=broken, truncation=truncation)
        start, broken = stop + 1, []


def _commonest_width(batches: Sequence[Records]) -> int:
    widths: Counter[int] = Counter({0: 0})
    for records in batches:
        if records.vectors is not None and records.vectors.shape[1]:
            widths[records.vectors.shape[1]] += int(inserted(records).sum())
    return widths.most_common(1)[0][0]


def _concatenated(parts: Sequence[Records], width: int) -> Records:
    if len(parts) < 2:
        return parts[0] if parts else Records(pa.array([], pa.int64()), str)
    starts = np.cumsum([0, *map(len, parts)])

    def place(row: int) -> str:
        part = int(np.searchsorted(starts, row, "right")) - 1
        return parts[part].place(row - int(starts[part]))

    def ids(name: str) -> pa.Array:
        arrays = [getattr(part, name) for part in parts]
        mixed = len({array.type for array in arrays}) > 1
        return pa.concat_arrays([array.cast(pa.large_string()) if mixed else array for array in arrays])

    def column(name: str, kind: type, *shape: int) -> Array | None:
        arrays = [getattr(part, name) for part in parts]
        if all(array is None for array in arrays):
            return None
        whole = np.zeros((starts[-1], *shape), kind)
        for start, array in zip(starts, arrays, strict=False):
            if array is not None:
                whole[start : start + len(array)] = array
        return whole

    return Records(
        ids("ids"),
        place,
        others=None if parts[0].others is None else ids("others"),
        vectors=column("vectors", np.float32, width),
        deleted=column("deleted", bool),
        removed=column("removed", bool),
        times=column("times", np.int64),
        scores=column("scores", np.float64),
    )
