"""The bytes of a state's log.

A frame is one save: some JSON, and Arrow tables whose rows replace those of earlier frames by slot (see
`slotted`). A whole frame replaces all before it. The log is

    "streamcc state\\n", version (u8), sealed length (u64), CRC-32 of those (u32)
    each frame: length of the JSON (u64), of the tables (u64), CRC-32 of all else in it (u32), JSON, tables

in little-endian order, with each table an Arrow IPC stream. The sealed length is raised once a frame is on
disk. So a bad frame below it is damage, and one beyond it is a save that was cut short, which is dropped.
"""

import json
import os
import struct
import zlib
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa

from streamcc.core.errors import InputError, SnapshotError

VERSION = 1
_MAGIC = b"streamcc state\n"
_HEAD, _SIZES, _CRC = struct.Struct("<15sBQ"), struct.Struct("<QQ"), struct.Struct("<I")
_START = _HEAD.size + _CRC.size
_ALIGNMENT = 8
"""Of the tables, so that Arrow can read them where they are mapped."""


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


def is_log(path: Path) -> bool:
    with suppress(FileNotFoundError, IsADirectoryError), path.open("rb") as log:
        return log.read(len(_MAGIC)) == _MAGIC
    return False


def recover(path: Path, folder: str) -> list[Frame]:
    """The frames of a log, once a save that was cut short is dropped from it. `folder` is for messages."""

    def damaged(why: str) -> SnapshotError:
        return SnapshotError(
            f"{os.path.join(folder, path.name)} is damaged: {why}. Restore the folder from a copy, or start "
            "a new one with the last clusters as --init"
        )

    with pa.memory_map(str(path)) as mapped:
        data = memoryview(mapped.read_buffer())
    if len(data) < _START or bytes(data[: len(_MAGIC)]) != _MAGIC:
        raise damaged("it doesn't start as a state does")
    _, version, sealed = _HEAD.unpack_from(data)
    if _CRC.unpack_from(data, _HEAD.size)[0] != zlib.crc32(data[: _HEAD.size]):
        raise damaged("its header fails its checksum")
    if version != VERSION:
        raise InputError(
            f"{folder} holds a state of version {version}, and this streamcc reads version {VERSION}: "
            "upgrade it"
        )
    if len(data) < sealed:
        raise damaged(f"it has {len(data):,} of its {sealed:,} bytes")
    frames, end = [], _START
    while frame := _frame_at(data, end):
        frames.append(frame)
        end = frame.end
    if end < sealed:
        raise damaged(f"the save at byte {end:,} fails its checksum")
    if not sealed == end == len(data):
        with path.open("r+b", buffering=0) as log:
            os.fsync(log.fileno())
            cut(log, end)
    return frames


def write_first(partial: BinaryIO, frame: Frame, tables: dict[str, pa.Table]) -> Frame:
    partial.seek(_START)
    return write_frame(partial, frame, tables)


def read_tables(path: Path, frames: list[Frame]) -> dict[str, pa.Table]:
    first = max(i for i, frame in enumerate(frames) if frame.whole)
    parts = defaultdict(list)
    with pa.memory_map(str(path)) as log:
        for frame in frames[first:]:
            log.seek(frame.end - sum(frame.sizes.values()))
            for name, size in frame.sizes.items():
                parts[name].append(pa.ipc.open_stream(log.read_buffer(size)).read_all())
    return {name: _standing(pa.concat_tables(tables)) for name, tables in parts.items()}


def write_frame(log: BinaryIO, frame: Frame, tables: dict[str, pa.Table]) -> Frame:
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


def seal(log: BinaryIO, length: int) -> None:
    head = _HEAD.pack(_MAGIC, VERSION, length)
    os.pwrite(log.fileno(), head + _CRC.pack(zlib.crc32(head)), 0)


def cut(log: BinaryIO, length: int) -> None:
    """The seal comes first, as it may never lie beyond the end."""
    seal(log, length)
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
