"""`--keep`: which row of each cluster survives."""

from contextlib import suppress

import numpy as np
import pyarrow as pa

from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.formats.whole.cells import as_arrow, decoded
from streamcc.formats.whole.table import UserTable
from streamcc.tables.order import ranks_of, text_ranks
from streamcc.tables.values import is_text

_RULES = ("first", "longest", "central")


def column_of_rule(keep: str) -> str | None:
    """The column of `max:COLUMN`, or None for another rule."""
    if isinstance(keep, str) and keep.startswith("max:") and keep[4:]:
        return keep[4:]
    if keep not in _RULES:
        raise InputError(f"--keep must be {', '.join(_RULES)} or max:COLUMN, not {keep!r}")
    return None


def column_ranks(table: UserTable, name: str) -> Array:
    """Higher for a greater value, and lowest for a missing one."""
    table.require([name], "--keep")
    values, source = decoded(as_arrow(table.values(name))), f"the column {name!r}"
    if is_text(values.type) or values.null_count == len(values):
        return text_ranks(table.texts(name), source)
    with suppress(pa.ArrowException):
        if not pa.types.is_nested(values.type):
            return ranks_of(values)
    raise InputError(f"{source} holds values of the type {values.type}, which --keep can't compare")


def survivors_of(clusters: Array, merits: Array, matched: Array) -> Array:
    """For each row, the row of its cluster with the highest merit, or the earliest of those.

    A `matched` row is not kept, so it is chosen only if all in its cluster are such.
    """
    order = np.lexsort((-merits, matched, clusters))
    firsts = order[np.diff(clusters[order], prepend=-1) != 0]
    return firsts[np.searchsorted(clusters[firsts], clusters)]
