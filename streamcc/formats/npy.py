"""NumPy's .npy files. They are read, not mapped, because mapped pages count as the process's memory."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from io import BufferedReader
from itertools import chain
from tokenize import TokenError
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
from numpy.lib import format as npy

from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.sources.files import File
from streamcc.sources.options import Reading
from streamcc.sources.records import Log
from streamcc.tables.matrix import matrix_log

DAMAGE = (ValueError, SyntaxError, TypeError, TokenError, OverflowError, RecursionError, IndexError)
"""What NumPy raises on a corrupt header."""


def open_file(file: File, reading: Reading, first_row: int) -> Log:
    return matrix_log(file.name, stored_array(file), reading, first_row)


def write(tables: Iterator[pa.Table], stream: BinaryIO) -> None:
    def header(shape: tuple[int, int]) -> None:  # NumPy pads it, so that the rows can grow in place
        stream.seek(0)
        npy.write_array_header_1_0(stream, {"descr": "<f4", "fortran_order": False, "shape": shape})

    first = next(tables)
    rows, width = 0, first["vector"].type.list_size
    header((rows, width))
    for table in chain([first], tables):
        stream.write(table["vector"].combine_chunks().flatten().to_numpy().astype("<f4").tobytes())
        rows += len(table)
    header((rows, width))


def header_of(stream: Any) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """The shape, whether it is stored by column, and the type."""
    major, _ = npy.read_magic(stream)
    with warnings.catch_warnings(action="ignore"):  # about headers that Python 2 wrote
        return (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(stream)


def stored_array(file: File) -> "StoredArray":
    with file.open(*DAMAGE) as stream:
        shape, by_column, dtype = header_of(stream)
        offset = stream.tell()
    if dtype.hasobject:
        raise InputError(
            f"{file.name} holds object values, which are never unpickled, as that could run code: "
            "save numbers, or text with .astype(str)"
        )
    promised = offset + math.prod(shape) * dtype.itemsize
    if promised != file.size or min(shape, default=0) < 0 or not dtype.itemsize or dtype.shape:
        raise InputError(
            f"{file.name}: {'truncated' if file.size < promised else 'damaged'}: it has "
            f"{file.size:,} bytes, but a {dtype.name} matrix of shape {shape} takes {promised:,}"
        )
    return StoredArray(file, offset, shape, dtype, by_column)


@dataclass(frozen=True)
class StoredArray:
    """An array in a file. A slice of its rows is read when it is asked for."""

    file: File
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    by_column: bool = False

    def __getitem__(self, rows: slice) -> Array:
        start, stop, _ = rows.indices(self.shape[0])
        with self.file.open(EOFError) as stream:
            if not self.by_column or len(self.shape) == 1:
                values = np.empty((stop - start, *self.shape[1:]), self.dtype)
                self._fill(stream, values.reshape(-1), start * math.prod(self.shape[1:]))
                return values
            columns = np.empty((self.shape[1], stop - start), self.dtype)
            for j, column in enumerate(columns):
                self._fill(stream, column, j * self.shape[0] + start)
            return columns.T

    def _fill(self, stream: BufferedReader, values: Array, first: int) -> None:
        stream.seek(self.offset + first * self.dtype.itemsize)
        if stream.readinto(values.view(np.uint8).data) != values.nbytes:
            raise EOFError("the data ends early")
