"""Bytes of any size, as records that are checked and put together again.

A record's key says which chunk of which payload it holds. Payloads may interleave, chunks may be repeated,
and a payload whose sender died stays incomplete.
"""

import uuid
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

from pydantic import Field, ValidationError

from streamcc.core.errors import SnapshotError
from streamcc.core.results import Model, OffsetRange
from streamcc.kafka.internal import InternalCluster
from streamcc.kafka.reader import TopicReader
from streamcc.kafka.wire import Message

CHUNK_BYTES = 900_000


class Chunk(Model):
    payload: str = Field(alias="parcel")
    """Under its released name, so that a worker of another version can still say that it is one."""
    index: int = Field(ge=0)
    count: int = Field(ge=1)
    crc: int
    """Of the whole payload."""
    label: dict[str, Any]


def send(cluster: InternalCluster, topic: str, partition: int, data: bytes, **label: Any) -> OffsetRange:
    starts, name, crc = range(0, len(data) or 1, CHUNK_BYTES), uuid.uuid4().hex, zlib.crc32(data)
    offsets = []
    for index, start in enumerate(starts):
        key = Chunk(payload=name, index=index, count=len(starts), crc=crc, label=label).model_dump_json()
        offsets.append(cluster.append(topic, partition, key.encode(), data[start : start + CHUNK_BYTES]))
    return OffsetRange(partition=partition, start=offsets[0], end=offsets[-1] + 1)


def read(cluster: InternalCluster, topic: str, span: OffsetRange, count: int) -> Iterator[bytes]:
    """The payloads in these offsets, which must be `count`."""
    assembler = Assembler(topic)
    for messages in TopicReader(cluster, topic).read(span):
        for _, data in assembler.add(messages):
            count -= 1
            yield data
    if count:
        raise SnapshotError(f"{topic}, partition {span.partition} has lost some of its records")


class Assembler:
    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._open: dict[str, dict[int, bytes]] = {}
        self._done: set[str] = set()

    def add(self, messages: Iterable[Message]) -> Iterator[tuple[dict[str, Any], bytes]]:
        """The label and bytes of each payload that these records complete. Other records are ignored."""
        for message in messages:
            try:
                chunk = Chunk.model_validate_json(message.key or b"")
            except ValidationError:
                continue
            if chunk.payload in self._done:
                continue
            parts = self._open.setdefault(chunk.payload, {})
            parts[chunk.index] = message.value or b""
            if len(parts) == chunk.count:
                data = b"".join(part for _, part in sorted(self._open.pop(chunk.payload).items()))
                if zlib.crc32(data) != chunk.crc:
                    raise SnapshotError(
                        f"{self._topic}, offset {message.offset}: a payload fails its checksum"
                    )
                self._done.add(chunk.payload)
                yield chunk.label, data
