"""NumPy's archives: a matrix with or without ids, or a sparse matrix as SciPy saves it."""

import zipfile
from typing import BinaryIO, cast

import numpy as np

from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.formats.arrays import array_log, with_ids
from streamcc.formats.members import opened_zip
from streamcc.formats.npy import DAMAGE, StoredArray, header_of, stored_array
from streamcc.formats.sparse import Sparse, sparse_log
from streamcc.sources import sizes
from streamcc.sources.files import File
from streamcc.sources.options import Reading
from streamcc.sources.records import Log
from streamcc.tables.columns import ID_NAMES, listed, one_column, plain

_INDICES = {"csr": ("indptr", "indices"), "csc": ("indptr", "indices"), "coo": ("row", "col")}


def open_file(file: File, reading: Reading, first_row: int) -> Log:
    with opened_zip(file, *DAMAGE) as zipped:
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
    log = array_log(file.name, vectors, matrix, labels is not None, reading, first_row)
    if ids is None or labels is None or log.kind == "edges":
        return log
    if labels.shape != matrix.shape[:1] or labels.dtype.kind not in "iuUS":
        raise InputError(
            f"{labels.file.name} holds {labels.dtype} values of shape {labels.shape}, not an integer or a "
            f"text for each of {matrix.shape[0]:,} vectors"
        )
    if labels.dtype.itemsize > 4 * sizes.ID_BYTES:
        raise InputError(f"{labels.file.name}: an id may have at most {sizes.ID_BYTES:,} bytes")
    return with_ids(log, labels.file.name, ids, labels)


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
