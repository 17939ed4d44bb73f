"""HDF5 files. Those of ann-benchmarks have their vectors in `train`."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from streamcc.core.errors import InputError
from streamcc.core.extras import require
from streamcc.core.jit import Array
from streamcc.formats.arrays import LazyArray, arrays_log
from streamcc.sources.files import File
from streamcc.sources.options import Reading
from streamcc.sources.records import Log


def open_file(file: File, reading: Reading, first_row: int) -> Log:
    require("h5py", "hdf5", file.name)
    import h5py

    arrays: dict[str, LazyArray] = {}

    def add(name: str, item: Any) -> None:
        if "pandas_type" in item.attrs:
            raise InputError(f"{file.name} is a store of pandas, which splits a table up; save it as Parquet")
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            if item.external or item.is_virtual:
                raise InputError(f"{file.name}: the values of {name!r} lie in other files; give those")
            text = h5py.check_string_dtype(item.dtype) is not None
            dtype = np.dtype(object if text else "V1" if item.dtype.hasobject else item.dtype)
            arrays[name] = LazyArray(item.shape, dtype, partial(_rows, file, name, text))

    with _opened(file) as root:
        root.visititems(add)
    usual = "train" if {"train", "test", "neighbors"} <= arrays.keys() else None
    return arrays_log(file.name, arrays, reading, first_row, usual)


def _rows(file: File, name: str, text: bool, rows: slice) -> Array:
    with _opened(file) as root:
        return (root[name].asstr("utf-8") if text else root[name])[rows]


@contextmanager
def _opened(file: File) -> Iterator[Any]:
    import h5py

    damage = (KeyError, RuntimeError, ValueError, TypeError, OverflowError)
    with file.open(*damage), h5py.File(file.path, "r", locking=False) as root:
        yield root
