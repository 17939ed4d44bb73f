"""Writing a file whole or not at all."""

import os
import stat
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from streamcc.core.errors import InputError


def check_writable(path: str | os.PathLike[str]) -> None:
    """Learn before a long run that its result could not be written."""
    _check_place(path)
    if not _is_device(name := Path(os.path.expanduser(path))):
        try:
            tempfile.TemporaryFile(dir=_followed(path).parent).close()
        except OSError as error:
            raise InputError(f"can't write {name}: {error.strerror or error}") from None


def _check_place(path: str | os.PathLike[str]) -> None:
    name, target = Path(os.path.expanduser(path)), _followed(path)
    if os.path.isdir(target):
        raise InputError(f"can't write {name}: it is a folder")
    if os.path.islink(target):
        raise InputError(f"can't write {name}: its links form a loop")
    if not _is_device(name) and not os.path.isdir(target.parent):
        raise InputError(f"can't write {name}: there is no folder {target.parent}")


@contextmanager
def written_whole(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A link is followed, and a file that is replaced keeps its mode. A pipe or a device is just written."""
    _check_place(path := Path(os.path.expanduser(path)))
    try:
        with path.open("wb") if _is_device(path) else _replacing(_followed(path)) as stream:
            yield stream
    except OSError as error:
        raise InputError(f"can't write {path}: {error.strerror or error}") from None


@contextmanager
def _replacing(target: Path) -> Iterator[BinaryIO]:
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as stream:
            _inherit(partial, target)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _inherit(new: Path, old: Path) -> None:
    """The group, owner and mode, as far as the system allows."""
    if old.exists():
        status = old.stat()
        for owner in (-1, status.st_gid), (status.st_uid, -1):
            with suppress(OSError, AttributeError):
                os.chown(new, *owner)
        with suppress(OSError):
            new.chmod(stat.S_IMODE(status.st_mode))


def _followed(path: str | os.PathLike[str]) -> Path:
    path = os.path.expanduser(path)
    return Path(os.path.realpath(path) if os.path.islink(path) else path)


def _is_device(path: Path) -> bool:
    return os.path.exists(path) and not os.path.isfile(path)
