"""The folder that holds live clusters: a lock, and a log of `frames`, which it keeps short."""

import fcntl
import logging
import os
import shutil
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa

from streamcc.core.errors import InputError, SnapshotError
from streamcc.core.threads import beside
from streamcc.live.frames import Frame, cut, is_log, read_tables, recover, seal, write_first, write_frame

logger = logging.getLogger("streamcc")

LOG, _LOCK, _PARTIAL = "state.log", "streamcc.lock", "state.partial"
_FRAME_COST = 1 << 16
"""Opening a frame takes as long as reading this many bytes."""
_SMALL_LOG = 1 << 22
"""One that costs less is not worth compacting."""
_ROOMY = 3
"""A disk with room for this many more logs takes both a compaction and the saves that go on beside it."""


class StateFolder:
    """It is locked until `close`, or until the process ends in any way."""

    def __init__(self, path: str | os.PathLike[str], create: bool = True) -> None:
        self.path = Path(os.path.expanduser(path)).absolute()
        self.name, self._log, self._partial = os.fspath(path), self.path / LOG, self.path / _PARTIAL
        self.frames: list[Frame] = []
        """Those that the log holds. Each but the first can be dropped."""
        self._retry_at = 0
        self._merging: tuple[BinaryIO, Future[Frame]] | None = None
        """A partial log, and the frames up to some number, which are being written to it as one."""
        try:
            self._lock = self._locked(create)
        except OSError as error:
            raise InputError(f"can't use {self.name} as a state folder: {error.strerror or error}") from None
        try:
            with self.blamed():
                self._partial.unlink(missing_ok=True)
                if self._log.exists():
                    self.frames = recover(self._log, self.name)
        except BaseException:
            self.close()
            raise

    @property
    def number(self) -> int:
        """Of the last frame, or 0."""
        return self.frames[-1].number if self.frames else 0

    @property
    def is_ours(self) -> bool:
        """False once it is closed, or someone has removed or replaced it."""
        return _is_at(self._lock, self.path / _LOCK)

    @property
    def stamp(self) -> tuple[int, ...] | None:
        """It differs after any save."""
        with suppress(OSError):
            status = self._log.stat()
            return self.number, status.st_ino, status.st_mtime_ns, status.st_size
        return None

    def close(self) -> None:
        with closing(self._lock):
            self._end_compaction()

    def tables(self) -> dict[str, pa.Table]:
        """The last row of each slot that is alive, in the order of the slots."""
        with self.blamed():
            return read_tables(self._log, self.frames)

    def append(
        self, tables: dict[str, pa.Table], whole: bool, facts: dict[str, Any], note: dict[str, Any]
    ) -> int:
        """Returns the frame's number once it is on disk. After an error the log is as it was."""
        if not self.is_ours:
            raise SnapshotError(f"can't save to {self.name}: it was removed or replaced while in use")
        kept = {name: table for name, table in tables.items() if whole or len(table)}
        frame = Frame(self.number + 1, whole, facts, note, {}, 0)
        with self.blamed():
            if not self.frames:
                with self._tidied(self._new_partial()) as partial:
                    self._switch(partial, [write_first(partial, frame, kept)])
                return self.number
            end = self.frames[-1].end
            with self._log.open("r+b", buffering=0) as log:
                try:
                    log.seek(end)
                    frame = write_frame(log, frame, kept)
                    os.fsync(log.fileno())
                    seal(log, frame.end)
                except BaseException:
                    with suppress(OSError):
                        cut(log, end)
                    raise
        self.frames.append(frame)
        return self.number

    def drop_after(self, number: int) -> None:
        """With 0, the folder is as new."""
        if number == self.number:
            return
        self._end_compaction()
        if number and number not in (frame.number for frame in self.frames):
            raise SnapshotError(f"{self.name} can't go back to save {number}: its last is {self.number}")
        kept = [frame for frame in self.frames if frame.number <= number]
        with self.blamed():
            if kept:
                with self._log.open("r+b", buffering=0) as log:
                    cut(log, kept[-1].end)
            else:
                self._log.unlink()
                self._sync()
        self.frames = kept

    def compact(self, waiting: bool = True) -> None:
        """Make one frame of all, if they take twice as long to read as the last whole one would. Without
        `waiting`, a thread does so while saves go on, and a later call or `close` takes up the result."""
        if not self._merging and len(frames := self.frames.copy()) > 1 and self.is_ours:
            base = next(frame for frame in reversed(frames) if frame.whole)
            if self._cost >= max(2 * sum(base.sizes.values()), _SMALL_LOG, self._retry_at):
                with self._compacting():
                    waiting |= shutil.disk_usage(self.path).free < _ROOMY * frames[-1].end
                    partial = self._new_partial()
                    self._merging = partial, beside(_merge, self._log, frames, partial)
        if self._merging and (waiting or self._merging[1].done()):
            self._end_compaction()

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Around any work on the folder's files."""
        try:
            yield
        except OSError as error:
            cause = error.strerror or error
            raise SnapshotError(
                f"can't use the state in {self.name}: {cause}. What was last saved is intact"
            ) from None

    def _locked(self, create: bool) -> BinaryIO:
        if not self.name:
            raise InputError("the name of the state folder is empty")
        if not create and not self._log.is_file():
            raise InputError(f"{self.name} holds no saved clusters")
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.name} is a file, and the state needs a folder")
        self.path.mkdir(parents=True, exist_ok=True)
        names = sorted(name for name in os.listdir(self.path) if name[0] != "." and name != "lost+found")
        if names and _LOCK not in names and not is_log(self._log):
            raise InputError(
                f"{self.name} is no state of streamcc, as it holds {names[0]!r}: name a new or empty folder"
            )
        lock = (self.path / _LOCK).open("ab")
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            lock.close()
            if isinstance(error, BlockingIOError):
                raise SnapshotError(f"{self.name} is in use by another `follow` or LiveClusters") from None
            raise
        return lock

    @property
    def _cost(self) -> int:
        """Of reading the log, in bytes."""
        return self.frames[-1].end + _FRAME_COST * len(self.frames)

    def _new_partial(self) -> BinaryIO:
        """A file of its own, so that no earlier thread can still write to it."""
        self._partial.unlink(missing_ok=True)
        return self._partial.open("xb")

    @contextmanager
    def _tidied(self, partial: BinaryIO) -> Iterator[BinaryIO]:
        """It is removed at the end, unless it has become the log."""
        try:
            yield partial
        finally:
            with suppress(OSError), partial:
                if _is_at(partial, self._partial):
                    self._partial.unlink()

    @contextmanager
    def _compacting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._retry_at = 2 * self._cost
            logger.warning("%s is saved, but can't be compacted: %s", self.name, error.strerror or error)

    def _end_compaction(self) -> None:
        if self._merging:
            partial, first = self._merging
            wait([first])
            self._merging, self._retry_at = None, 0
            with self._compacting(), self._tidied(partial):
                if self.is_ours:
                    self._switch(partial, self._caught_up(partial, first.result()))

    def _caught_up(self, partial: BinaryIO, first: Frame) -> list[Frame]:
        """The frames of the partial log, once those after its first are copied to it."""
        merged, *later = (frame for frame in self.frames if frame.number >= first.number)
        with self._log.open("rb") as log:
            log.seek(merged.end)
            shutil.copyfileobj(log, partial)
        return [first, *(frame._replace(end=frame.end - merged.end + first.end) for frame in later)]

    def _switch(self, partial: BinaryIO, frames: list[Frame]) -> None:
        """To the partial log, which holds these."""
        partial.flush()
        seal(partial, frames[-1].end)
        os.fsync(partial.fileno())
        self._sync()  # so that the files which it refers to are there first
        try:
            self._partial.replace(self._log)
        finally:  # dropping a large log is slow, and a Ctrl-C meanwhile is raised once it is gone
            if _is_at(partial, self._log):
                self.frames = frames
        self._sync()

    def _sync(self) -> None:
        descriptor = os.open(self.path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _is_at(file: BinaryIO, path: Path) -> bool:
    with suppress(OSError, ValueError):
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    return False


def _merge(log: Path, frames: list[Frame], partial: BinaryIO) -> Frame:
    try:
        first = write_first(partial, frames[-1]._replace(whole=True), read_tables(log, frames))
        os.fsync(partial.fileno())  # here, where no save waits for it
    except OSError:
        os.ftruncate(partial.fileno(), 0)  # the next save may need the room
        raise
    return first
