"""NumPy's archives: a matrix with or without ids, or a sparse matrix as SciPy saves it."""

import lzma
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from typing import BinaryIO, cast

import numpy as np
import pyarrow as pa

from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.formats.npy import DAMAGE, StoredArray, header_of, stored_array
from streamcc.formats.sparse import Sparse, sparse_log
from streamcc.sources import sizes
from streamcc.sources.files import File
from streamcc.sources.options import Reading
from streamcc.sources.records import Log, Part, Records
from streamcc.tables.columns import ID_NAMES, listed, one_column, plain
from streamcc.tables.matrix import as_arrow, matrix_log

_INDICES = {"csr": ("indptr", "indices"), "csc": ("indptr", "indices"), "coo": ("row", "col")}


def open_file(file: File, reading: Reading, first_row: int) -> Log:
    with _opened(file) as zipped:
        archive = _Archive(file, zipped, reading)
        if not archive.names:
            raise InputError(
                f"{file.name} is a zip archive or a workbook; unpack it, or save the sheet as CSV"
            )
        if {"format", "shape", "data"} <= {*archive.names}:
            return sparse_log(_sparse(archive), reading, first_row)
        names, matrices = archive.names, [name for name in archive.names if archive.is_matrix(name)]
        vectors = one_column(file.name, names, "--vector-column", reading.vector_column, matrices)
        if vectors is None:
            raise InputError(f"{file.name} has no matrix of numbers; it has {listed(names)}")
        known = [name for name in names if plain(name) in ID_NAMES]
        ids = one_column(file.name, names, "--id-column", reading.id_column, known)
        matrix, labels = archive.array(vectors), None if ids is None else archive.array(ids)
    kind = reading.kind or ("vectors" if reading.vector_column or labels else None)
    unnamed = reading.model_copy(update={"id_column": None, "vector_column": None, "kind": kind})
    log = matrix_log(file.name, matrix, unnamed, 0 if labels else first_row)
    log = replace(log, layout=f"{log.layout} in {vectors!r}")
    if labels is None or log.kind == "edges":
        return log
    if labels.shape != matrix.shape[:1] or labels.dtype.kind not in "iuUS":
        raise InputError(
            f"{labels.file.name} holds {labels.dtype} values of shape {labels.shape}, not an integer or a "
            f"text for each of {matrix.shape[0]:,} vectors"
        )
    if labels.dtype.itemsize > 4 * sizes.ID_BYTES:
        raise InputError(f"{labels.file.name}: an id may have at most {sizes.ID_BYTES:,} bytes")
    parts = [_NamedRows(part, labels) for part in log.parts]
    return replace(log, parts=parts, distinct=False, layout=f"{log.layout}, ids in {ids!r}")


@contextmanager
def _opened(file: File) -> Iterator[zipfile.ZipFile]:
    damage = (*DAMAGE, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError)
    with file.open(*damage) as stream, zipfile.ZipFile(stream) as zipped:
        yield zipped


class _Archive:
    def __init__(self, file: File, zipped: zipfile.ZipFile, reading: Reading) -> None:
        self.file, self._zipped, self._folder = file, zipped, reading.spool_dir
        self.names = [name.removesuffix(".npy") for name in zipped.namelist() if name.endswith(".npy")]

    def is_matrix(self, name: str) -> bool:
        with self._zipped.open(f"{name}.npy") as member:
            shape, _, dtype = header_of(member)
        return len(shape) == 2 and dtype.kind in "fiub"

    def array(self, name: str) -> StoredArray:
        """Unpacked into a temporary file, which checks its CRC and lets any rows be read."""
        if name not in self.names:
            raise InputError(f"{self.file.name}: damaged: it lacks the array {name!r}")
        with self._zipped.open(f"{name}.npy") as member:
            copy = File.spool(f"{self.file.name}, array {name!r}", cast(BinaryIO, member), self._folder)
        return stored_array(copy)

    def small(self, name: str) -> Array:
        stored = self.array(name)
        if stored.file.size > 1024:
            raise InputError(f"{stored.file.name} is not what scipy.sparse.save_npz writes")
        return np.load(stored.file.path, allow_pickle=False)


def _sparse(archive: _Archive) -> Sparse:
    name, storage, shape = archive.file.name, str(archive.small("format").astype(str)), archive.small("shape")
    if storage not in _INDICES:
        raise InputError(f"{name} is a sparse matrix stored as {storage!r}: save .tocsr()")
    if shape.shape != (2,) or shape.dtype.kind not in "iu" or shape.min() < 0:
        raise InputError(f"{name} has the shape {shape.tolist()}, which is not a matrix's")
    major, minor = map(archive.array, _INDICES[storage])
    return Sparse(name, storage, (int(shape[0]), int(shape[1])), major, minor, archive.array("data"))


@dataclass(frozen=True)
class _NamedRows:
    """A part whose rows are numbered from 0, with ids in place of the numbers."""

    part: Part
    ids: StoredArray

    def __call__(self) -> Generator[Records, None, None]:
        with closing(self.part()) as batches:
            for records in batches:
                start = records.ids[0].as_py()
                yield replace(records, ids=self._arrow(self.ids[start : start + len(records)]))

    def _arrow(self, ids: Array) -> pa.Array:
        if ids.dtype.kind in "iu":
            return as_arrow(ids)
        try:
            return pa.array(ids.astype(ids.dtype.newbyteorder("="))).cast(pa.large_string())
        except (pa.ArrowException, UnicodeError):
            raise InputError(f"{self.ids.file.name} holds an id that is not valid Unicode") from None
