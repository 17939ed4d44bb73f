"""The safetensors files of Hugging Face."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from streamcc.core.extras import require
from streamcc.core.jit import Array
from streamcc.formats.arrays import LazyArray, arrays_log
from streamcc.sources.files import File
from streamcc.sources.options import Reading
from streamcc.sources.records import Log

_TYPES = {"BF16": "float32", "BOOL": "bool"} | {
    f"{kind[0].upper()}{bits}": f"{kind}{bits}"
    for kind in ("float", "int", "uint")
    for bits in (8, 16, 32, 64)
    if (kind, bits) != ("float", 8)
}


def open_file(file: File, reading: Reading, first_row: int) -> Log:
    for module in "safetensors", "ml_dtypes":
        require(module, "safetensors", file.name)
    importlib.import_module("ml_dtypes")  # which gives NumPy bfloat16
    arrays = {}
    with _opened(file) as tensors:
        for name in sorted(tensors.keys()):
            tensor = tensors.get_slice(name)
            dtype = np.dtype(_TYPES.get(tensor.get_dtype(), "V1"))
            arrays[name] = LazyArray(tuple(tensor.get_shape()), dtype, partial(_rows, file, name, dtype))
    return arrays_log(file.name, arrays, reading, first_row)


def _rows(file: File, name: str, dtype: np.dtype[Any], rows: slice) -> Array:
    with _opened(file) as tensors:
        return tensors.get_slice(name)[rows].astype(dtype, copy=False)


@contextmanager
def _opened(file: File) -> Iterator[Any]:
    from safetensors import SafetensorError, safe_open

    with file.open(SafetensorError), safe_open(file.path, "numpy") as tensors:
        yield tensors
