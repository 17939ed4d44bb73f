"""The records' further columns, kept as they were read, for a page that shows a few of their cells."""

import numbers
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from streamcc.core.jit import Array

_LONGEST_LIST = 16
"""Of numbers. A longer one is a vector, which nobody can read."""


class CellBatch(NamedTuple):
    rows: int
    columns: Mapping[str, Any]
    """By name: anything that a row's number indexes, or None for a column that was not read."""


class RecordCells:
    def __init__(self, batches: Sequence[CellBatch], rows: Array) -> None:
        """`rows` has each record's row among those of all the batches."""
        self.names = list(dict.fromkeys(name for batch in batches for name in batch.columns))
        self._batches, self._rows = batches, rows
        self._starts = [0, *accumulate(batch.rows for batch in batches)]

    def text(self, record: int, column: int) -> str:
        """Empty for the record -1."""
        if record < 0:
            return ""
        row = int(self._rows[record])
        batch = bisect_right(self._starts, row) - 1
        values = self._batches[batch].columns.get(self.names[column])
        return "" if values is None else _text(values[row - self._starts[batch]])


def _text(value: Any) -> str:
    if isinstance(value, pa.Scalar):
        try:
            value = value.as_py()
        except (ValueError, OverflowError):  # such as a time that Python can't hold
            value = value.cast(pa.string()).as_py()
    if isinstance(value, bytes):
        return f"[{len(value):,} bytes]"
    listing = isinstance(value, list) or (isinstance(value, np.ndarray) and value.ndim > 0)
    if listing and len(value) > _LONGEST_LIST and isinstance(value[0], numbers.Number):
        return f"[{len(value):,} numbers]"
    text = "" if value is None else str(value)
    return "" if text in ("nan", "NaT", "<NA>") and not isinstance(value, str) else text
