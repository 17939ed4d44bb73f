"""Vectors in a file of named arrays, which take the place of columns."""

from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.sources.options import Reading
from streamcc.sources.records import Log, Part, Records
from streamcc.sources.rules import account, listed, only_reading
from streamcc.tables.columns import ID_NAMES, one_column, plain
from streamcc.tables.matrix import as_arrow, matrix_log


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
            f"{source} has no matrix of numbers; it has {listed([*map(repr, names)] or ['nothing'])}"
        )
    vectors = one_column(
        source, names, "--vector-column", reading.vector_column or usual, []
    ) or only_reading(source, "the vectors", matrices, "Choose one with --vector-column")
    known = [name for name in names if plain(name) in ID_NAMES]
    ids = one_column(source, names, "--id-column", reading.id_column, known)
    if (others := [repr(name) for name in names if name not in (vectors, ids)]) and not reading.vector_column:
        advice = "--vector-column and --id-column choose the arrays"
        account(source, f"read {vectors!r}, and left out {listed(others)}", advice)
    kind = reading.kind or ("vectors" if reading.vector_column or ids else None)
    unnamed = reading.model_copy(update={"id_column": None, "vector_column": None, "kind": kind})
    log = matrix_log(source, arrays[vectors], unnamed, 0 if ids else first_row)
    log = replace(log, layout=f"{log.layout} in {vectors!r}")
    if ids is None or log.kind == "edges":
        return log
    if arrays[ids].shape != arrays[vectors].shape[:1] or arrays[ids].dtype.kind not in "iuO":
        raise InputError(f"{source}: {ids!r} doesn't hold an integer or a text for each row of {vectors!r}")
    parts = [partial(_named, part, arrays[ids]) for part in log.parts]
    return replace(log, parts=parts, distinct=False, layout=f"{log.layout}, ids in {ids!r}")


def _named(part: Part, ids: LazyArray) -> Generator[Records, None, None]:
    with closing(part()) as batches:
        for records in batches:
            start = records.ids[0].as_py()
            names = ids[start : start + len(records)]
            text = names.dtype.kind == "O"
            yield replace(records, ids=pa.array(names, pa.large_string()) if text else as_arrow(names))
