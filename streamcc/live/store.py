"""The folder that holds live clusters: a lock, and a log of frames.

A frame is one save: some JSON, and Arrow tables whose rows replace those of earlier frames by slot (see
`slotted`). A whole frame replaces all before it. The log is

    "streamcc state\\n", version (u8), sealed length (u64), CRC-32 of those (u32)
    each frame: length of the JSON (u64), of the tables (u64), CRC-32 of all else in it (u32), JSON, tables

in little-endian order, with each table an Arrow IPC stream. The sealed length is raised once a frame is on
disk. So a bad frame below it is damage, and one beyond it is a save that was cut short, which is dropped.
"""

import fcntl
import json
import logging
import os
import shutil
import struct
import zlib
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa

from streamcc.core.errors import InputError, SnapshotError
from streamcc.core.threads import beside

logger = logging.getLogger("streamcc")

VERSION = 1
LOG, _LOCK, _PARTIAL = "state.log", "streamcc.lock", "state.partial"
_MAGIC = b"streamcc state\n"
_HEAD, _SIZES, _CRC = struct.Struct("<15sBQ"), struct.Struct("<QQ"), struct.Struct("<I")
_START = _HEAD.size + _CRC.size
_ALIGNMENT = 8
"""Of the tables, so that Arrow can read them where they are mapped."""
_FRAME_COST = 1 << 16
"""Opening a frame takes as long as reading this many bytes."""
_SMALL_LOG = 1 << 22
"""One that costs less is not worth compacting."""
_ROOMY = 3
"""A disk with room for this many more logs takes both a compaction and the saves that go on beside it."""


class Frame(NamedTuple):
    number: int
    """From 1."""
    whole: bool
    facts: dict[str, Any]
    note: dict[str, Any]
    sizes: dict[str, int]
    """Of its tables, in bytes."""
    end: int
    """In the log."""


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
                    self.frames = self._scan()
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
            return _merged(self._log, self.frames)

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
                    self._switch(partial, [_begin(partial, frame, kept)])
                return self.number
            end = self.frames[-1].end
            with self._log.open("r+b", buffering=0) as log:
                try:
                    log.seek(end)
                    frame = _write(log, frame, kept)
                    os.fsync(log.fileno())
                    _seal(log, frame.end)
                except BaseException:
                    with suppress(OSError):
                        _cut(log, end)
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
                    _cut(log, kept[-1].end)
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
        if names and _LOCK not in names and not self._has_our_log():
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

    def _has_our_log(self) -> bool:
        with suppress(FileNotFoundError, IsADirectoryError), self._log.open("rb") as log:
            return log.read(len(_MAGIC)) == _MAGIC
        return False

    def _scan(self) -> list[Frame]:
        with pa.memory_map(str(self._log)) as mapped:
            data = memoryview(mapped.read_buffer())
        if len(data) < _START or bytes(data[: len(_MAGIC)]) != _MAGIC:
            raise self._damaged("it doesn't start as a state does")
        _, version, sealed = _HEAD.unpack_from(data)
        if _CRC.unpack_from(data, _HEAD.size)[0] != zlib.crc32(data[: _HEAD.size]):
            raise self._damaged("its header fails its checksum")
        if version != VERSION:
            raise InputError(
                f"{self.name} holds a state of version {version}, and this streamcc reads version {VERSION}: "
                "upgrade it"
            )
        if len(data) < sealed:
            raise self._damaged(f"it has {len(data):,} of its {sealed:,} bytes")
        frames, end = [], _START
        while frame := _frame_at(data, end):
            frames.append(frame)
            end = frame.end
        if end < sealed:
            raise self._damaged(f"the save at byte {end:,} fails its checksum")
        if not sealed == end == len(data):
            with self._log.open("r+b", buffering=0) as log:
                os.fsync(log.fileno())
                _cut(log, end)
        return frames

    def _damaged(self, why: str) -> SnapshotError:
        return SnapshotError(
            f"{os.path.join(self.name, LOG)} is damaged: {why}. Restore the folder from a copy, or start a "
            "new one with the last clusters as --init"
        )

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
        _seal(partial, frames[-1].end)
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
        first = _begin(partial, frames[-1]._replace(whole=True), _merged(log, frames))
        os.fsync(partial.fileno())  # here, where no save waits for it
    except OSError:
        os.ftruncate(partial.fileno(), 0)  # the next save may need the room
        raise
    return first


def _begin(partial: BinaryIO, frame: Frame, tables: dict[str, pa.Table]) -> Frame:
    partial.seek(_START)
    return _write(partial, frame, tables)


def _merged(path: Path, frames: list[Frame]) -> dict[str, pa.Table]:
    first = max(i for i, frame in enumerate(frames) if frame.whole)
    parts = defaultdict(list)
    with pa.memory_map(str(path)) as log:
        for frame in frames[first:]:
            log.seek(frame.end - sum(frame.sizes.values()))
            for name, size in frame.sizes.items():
                parts[name].append(pa.ipc.open_stream(log.read_buffer(size)).read_all())
    return {name: _standing(pa.concat_tables(tables)) for name, tables in parts.items()}


def _write(log: BinaryIO, frame: Frame, tables: dict[str, pa.Table]) -> Frame:
    streams = {name: _stream(table) for name, table in tables.items()}
    sizes = {name: len(stream) for name, stream in streams.items()}
    text = json.dumps({**frame._asdict(), "sizes": sizes, "end": None}).encode()
    text += b" " * (-(log.tell() + _SIZES.size + _CRC.size + len(text)) % _ALIGNMENT)
    lengths = _SIZES.pack(len(text), sum(sizes.values()))
    checksum = zlib.crc32(lengths + text)
    for stream in streams.values():
        checksum = zlib.crc32(stream, checksum)
    for piece in lengths + _CRC.pack(checksum) + text, *streams.values():
        rest = memoryview(piece)
        while len(rest):
            rest = rest[log.write(rest) :]
    return Frame(**json.loads(text) | {"end": log.tell()})


def _stream(table: pa.Table) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue()


def _frame_at(data: memoryview, start: int) -> Frame | None:
    """None unless it is complete."""
    text = start + _SIZES.size + _CRC.size
    if text > len(data):
        return None
    length, body = _SIZES.unpack_from(data, start)
    end, (checksum,) = text + length + body, _CRC.unpack_from(data, start + _SIZES.size)
    if end > len(data) or zlib.crc32(data[text:end], zlib.crc32(_SIZES.pack(length, body))) != checksum:
        return None
    return Frame(**json.loads(bytes(data[text : text + length])) | {"end": end})


def _seal(log: BinaryIO, length: int) -> None:
    head = _HEAD.pack(_MAGIC, VERSION, length)
    os.pwrite(log.fileno(), head + _CRC.pack(zlib.crc32(head)), 0)


def _cut(log: BinaryIO, length: int) -> None:
    """The seal comes first, as it may never lie beyond the end."""
    _seal(log, length)
    os.fsync(log.fileno())
    log.truncate(length)
    os.fsync(log.fileno())


def _standing(rows: pa.Table) -> pa.Table:
    slots = rows["slot"].to_numpy()
    last = np.full(slots.max(initial=-1) + 1, -1)
    np.maximum.at(last, slots, np.arange(len(slots)))
    last = last[last >= 0]
    last = last[rows["alive"].to_numpy()[last]]
    return rows if np.array_equal(last, np.arange(len(rows))) else rows.take(last)
