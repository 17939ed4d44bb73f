"""Files pinned as they were when the source was opened."""

import glob
import os
import re
import shutil
import stat
import sys
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from io import BufferedReader
from pathlib import Path
from typing import BinaryIO

from streamcc.core.errors import InputError, SnapshotError


class _Temporary:
    """A private file that lasts as long as this object, and never longer than the process."""

    def __init__(self, folder: Path | None) -> None:
        if folder is not None:
            folder.mkdir(parents=True, exist_ok=True)
        descriptor, name = tempfile.mkstemp(prefix="streamcc-", dir=folder)
        os.close(descriptor)
        self.path = Path(name)
        self.remove = weakref.finalize(self, self.path.unlink, missing_ok=True)


@dataclass(frozen=True)
class File:
    name: str
    """The path as the user gave it."""
    path: Path
    size: int
    modified: int
    inode: int
    temporary: _Temporary | None = field(default=None, compare=False)

    @staticmethod
    def pin(path: Path) -> "File":
        try:
            status = path.stat()
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: not a regular file or a pipe")
        return File(str(path), path.absolute(), status.st_size, status.st_mtime_ns, status.st_ino)

    @staticmethod
    def spool(name: str, stream: BinaryIO, folder: Path | None = None) -> "File":
        """A copy of what can be read only once. It is removed when nothing refers to it any more."""
        try:
            copy = _Temporary(folder)
            try:
                with copy.path.open("wb") as target:
                    shutil.copyfileobj(stream, target, 1 << 20)
            except BaseException:
                copy.remove()
                raise
        except OSError as error:
            if error.errno is None:  # not the disk's, but a decoder's
                raise
            where = folder or "the temporary folder"
            raise SnapshotError(f"can't copy {name} to {where}: {error.strerror}; see --spool-dir") from None
        return replace(File.pin(copy.path), name=name, temporary=copy)

    def verify(self) -> None:
        """Call this after reading and before using what was read."""
        try:
            now = self.path.stat()
        except OSError:
            raise SnapshotError(f"{self.name} was removed during the run") from None
        if (now.st_size, now.st_mtime_ns, now.st_ino) != (self.size, self.modified, self.inode):
            raise SnapshotError(f"{self.name} changed during the run")

    @contextmanager
    def open(self, *damage: type[Exception]) -> Iterator[BufferedReader]:
        """Open for reading. `damage` lists what the format's decoder raises on a corrupt file."""
        failures: tuple[type[Exception], ...] = (OSError, *damage)
        self.verify()
        try:
            with self.path.open("rb") as stream:
                yield stream
        except InputError:
            self.verify()
            raise
        except failures as error:
            self.verify()
            what = "out of memory, or damaged" if isinstance(error, MemoryError) else "damaged or truncated"
            cause = getattr(error, "strerror", None) or f"{what} ({str(error).strip()})"
            raise InputError(f"{self.name}: {cause}") from None
        self.verify()


def find_files(source: str, spool_dir: Path | None = None) -> list[File]:
    """The file, the files under the folder, or the matches of the glob, in natural order.

    Standard input, which is "-", and a pipe are read to their end here, into a temporary file.
    """
    if source == "-":
        if not hasattr(sys.stdin, "buffer") or sys.stdin.isatty():
            raise InputError("'-' means standard input, but nothing is piped in")
        return [File.spool("standard input", sys.stdin.buffer, spool_dir)]
    path = os.path.expanduser(source)
    if os.path.exists(path) and stat.S_ISFIFO(os.stat(path).st_mode):
        try:
            with open(path, "rb") as pipe:
                return [File.spool(source, pipe, spool_dir)]
        except OSError as error:
            raise InputError(f"{source}: {error.strerror}") from None
    return [File.pin(file) for file in paths_of(source)]


def paths_of(source: str) -> list[Path]:
    """What a path, a folder or a glob stands for. Nothing is opened."""
    path = os.path.expanduser(source)
    if os.path.exists(path):
        matches = [path]
    elif re.search(r"[*?[]", path):
        matches = glob.glob(path, recursive=True)
    else:
        raise InputError(f"{source}: no such file or folder")
    paths = {file for match in matches for file in _files_under(Path(match))}
    if not paths:
        raise InputError(f"{source}: no files found")
    return sorted(paths, key=_natural)


def _files_under(path: Path) -> Iterator[Path]:
    if not path.is_dir():
        yield path
        return
    try:
        children = list(path.iterdir())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    for child in children:
        if not child.name.startswith((".", "_")):  # such as .DS_Store and Spark's _SUCCESS
            yield from _files_under(child)


def _natural(path: Path) -> tuple[list[int | str], str]:
    """Sorts part-2 before part-10."""
    pieces = re.split(r"([0-9]+)", str(path))
    return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)], str(path)
