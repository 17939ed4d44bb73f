"""Python's values as Arrow columns, and what a column's type holds."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from streamcc.core.errors import InputError

UNCONVERTED = (pa.ArrowException, OverflowError, TypeError, ValueError)
"""What Arrow raises for values that no one type holds."""


def arrow_column(name: str, values: Any) -> pa.Array:
    """Values of mixed types become text, as do integers beyond 64 bits."""
    with suppress(*UNCONVERTED):
        return pa.array(values, from_pandas=True)
    with suppress(*UNCONVERTED):  # vectors of several types
        return pa.array([None if is_missing(value) else _vector(value) for value in values])
    try:
        return pa.array([None if is_missing(value) else str(value) for value in values], pa.large_string())
    except UnicodeError:
        raise InputError(f"column {name!r} holds text that is not valid Unicode") from None


def _vector(value: Any) -> Any:
    if np.ndim(value) != 1:
        raise TypeError("not a vector")
    return np.asarray(value, np.float64)


def is_missing(value: Any) -> bool:
    return (
        value is None
        or (isinstance(value, float) and value != value)
        or type(value).__name__ in ("NAType", "NaTType")
    )


def is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def by_key(rows: Iterable[Mapping[Any, Any]]) -> dict[str, list[Any]]:
    """Rows as columns."""
    keys = dict.fromkeys(key for row in rows for key in row)
    return {str(key): [row.get(key) for row in rows] for key in keys}
