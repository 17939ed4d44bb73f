"""Vectors in a file of named arrays, which take the place of columns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.sources.options import Reading
from streamcc.sources.records import Log, Records
from streamcc.sources.rules import account, in_prose, only_reading
from streamcc.tables.columns import ID_NAMES, one_column, plain
from streamcc.tables.matrix import Sliced, as_arrow, matrix_log


@dataclass(frozen=True)
class LazyArray:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[slice], Array]

    def __getitem__(self, rows: slice) -> Array:
        return self.read(rows)


def arrays_log(
    source: str, arrays: Mapping[str, LazyArray], reading: Reading, first_row: int, usual: str | None = None
) -> Log:
    """`usual` is the array that the file's layout gives the vectors."""
    names = list(arrays)
    matrices = {
        repr(name): name for name, x in arrays.items() if len(x.shape) == 2 and x.dtype.kind in "fiub"
    }
    if not matrices:
        raise InputError(
            f"{source} has no matrix of numbers; it has {in_prose([*map(repr, names)] or ['nothing'])}"
        )
    vectors = one_column(
        source, names, "--vector-column", reading.vector_column or usual, []
    ) or only_reading(source, "the vectors", matrices, "Choose one with --vector-column")
    known = [name for name in names if plain(name) in ID_NAMES]
    ids = one_column(source, names, "--id-column", reading.id_column, known)
    if (others := [repr(name) for name in names if name not in (vectors, ids)]) and not reading.vector_column:
        advice = "--vector-column and --id-column choose the arrays"
        account(source, f"read {vectors!r}, and left out {in_prose(others)}", advice)
    log = array_log(source, vectors, arrays[vectors], bool(ids), reading, first_row)
    if ids is None or log.kind == "edges":
        return log
    if arrays[ids].shape != arrays[vectors].shape[:1] or arrays[ids].dtype.kind not in "iuO":
        raise InputError(f"{source}: {ids!r} doesn't hold an integer or a text for each row of {vectors!r}")
    return with_ids(log, source, ids, arrays[ids])


def array_log(source: str, name: str, matrix: Sliced, has_ids: bool, reading: Reading, first_row: int) -> Log:
    """Of the matrix with this name. If another array has its ids, pass the log to `with_ids`."""
    kind = reading.kind or ("vectors" if reading.vector_column or has_ids else None)
    unnamed = reading.model_copy(update={"id_column": None, "vector_column": None, "kind": kind})
    log = matrix_log(source, matrix, unnamed, 0 if has_ids else first_row)
    return replace(log, layout=f"{log.layout} in {name!r}")


def with_ids(log: Log, source: str, name: str, ids: Sliced) -> Log:
    """With the array of this name in place of the numbers of the rows."""

    def named(records: Records) -> Records:
        start = records.ids[0].as_py()
        return replace(records, ids=_as_ids(source, ids[start : start + len(records)]))

    return replace(log.mapped(named), distinct=False, layout=f"{log.layout}, ids in {name!r}")


def _as_ids(source: str, ids: Array) -> pa.Array:
    if ids.dtype.kind in "iu":
        return as_arrow(ids)
    try:
        return pa.array(ids.astype(ids.dtype.newbyteorder("="))).cast(pa.large_string())
    except (pa.ArrowException, UnicodeError):
        raise InputError(f"{source} holds an id that is not valid Unicode") from None
