"""The .fvecs, .ivecs and .bvecs files of nearest-neighbour benchmarks: each vector follows its length."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.formats.npy import StoredArray
from streamcc.sources import sizes
from streamcc.sources.files import File
from streamcc.sources.options import Reading
from streamcc.sources.records import Log
from streamcc.tables.matrix import matrix_log

_TYPES = {"fvecs": "<f4", "ivecs": "<i4", "bvecs": "u1"}


def open_file(file: File, reading: Reading, first_row: int) -> Log:
    dtype = np.dtype(_TYPES[reading.format or "fvecs"])
    with file.open() as stream:
        width = int.from_bytes(stream.read(4), "little", signed=True)
    if not 0 < width <= sizes.MOST_DIMENSIONS:
        raise InputError(
            f"{file.name}: damaged, or not .{reading.format}: its first vector claims {width:,} dimensions, "
            f"and the limit is {sizes.MOST_DIMENSIONS:,}"
        )
    row = np.dtype([("width", "<i4"), ("values", dtype, (width,))])
    rows, spare = divmod(file.size, row.itemsize)
    if spare:
        raise InputError(
            f"{file.name}: damaged or truncated: {file.size:,} bytes are no whole number of vectors of "
            f"{width} dimensions"
        )
    vectors = _StoredVectors(StoredArray(file, 0, (rows,), row), (rows, width), dtype)
    log = matrix_log(file.name, vectors, reading.model_copy(update={"kind": "vectors"}), first_row)
    return replace(log, layout=f"{reading.format}, rows numbered")


@dataclass(frozen=True)
class _StoredVectors:
    stored: StoredArray
    shape: tuple[int, int]
    dtype: np.dtype[Any]

    def __getitem__(self, rows: slice) -> Array:
        block = self.stored[rows]
        if len(odd := np.flatnonzero(block["width"] != self.shape[1])):
            raise InputError(
                f"{self.stored.file.name}, row {rows.start + odd[0]}: damaged: the vector claims "
                f"{block['width'][odd[0]]} dimensions, not {self.shape[1]}"
            )
        return block["values"]
