"""The .fbin, .u8bin and .i8bin files of big-ann-benchmarks: two counts, and then a matrix."""

from dataclasses import replace

import numpy as np

from streamcc.core.errors import InputError
from streamcc.formats.npy import StoredArray
from streamcc.sources.files import File
from streamcc.sources.options import Reading
from streamcc.sources.records import Log
from streamcc.tables.matrix import matrix_log

_TYPES = {"fbin": "<f4", "u8bin": "u1", "i8bin": "i1"}
_HEADER_BYTES = 8


def open_file(file: File, reading: Reading, first_row: int) -> Log:
    dtype = np.dtype(_TYPES[reading.format or "fbin"])
    with file.open() as stream:
        rows, width = (int.from_bytes(stream.read(4), "little") for _ in range(2))
    if (promised := _HEADER_BYTES + rows * width * dtype.itemsize) != file.size:
        raise InputError(
            f"{file.name}: damaged, truncated or not .{reading.format}: it has {file.size:,} bytes, but the "
            f"{rows:,} vectors of {width:,} dimensions that it claims take {promised:,}"
        )
    matrix = StoredArray(file, _HEADER_BYTES, (rows, width), dtype)
    log = matrix_log(file.name, matrix, reading.model_copy(update={"kind": "vectors"}), first_row)
    return replace(log, layout=f"{reading.format}, rows numbered")
