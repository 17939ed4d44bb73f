"""The committed records of a partition between two offsets, fetched one step ahead of the caller."""

import logging
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

from aiokafka.record.control_record import ABORT_MARKER, ControlRecord

from streamcc.core.errors import BrokerError
from streamcc.core.results import OffsetRange, plural
from streamcc.kafka.connection import Cluster, Fetched
from streamcc.kafka.wire import Message

logger = logging.getLogger("streamcc")

_PREFETCHES = 4
"""Fetches that may wait for their readers at once, however many partitions are being read."""
_CHUNK_BYTES = 4 << 20
_CHUNK_RECORDS = 32_768
_LOOK_BACK = 16


@dataclass
class Fingerprint:
    """Tells two readings apart, at no cost per byte: each batch carries a CRC of its contents."""

    records: int = 0
    checksum: int = 0

    def add(self, batch: Any, records: int) -> None:
        self.records += records
        # Batches in the formats of Kafka 0.10 and before don't show their CRC.
        self.checksum = hash((self.checksum, batch.next_offset, getattr(batch, "crc", 0)))


class TopicReader:
    """Reads one topic. Any number of threads may read ranges of it at once."""

    def __init__(self, cluster: Cluster, topic: str) -> None:
        self._cluster = cluster
        self._topic = topic
        self._prefetches = threading.Semaphore(_PREFETCHES)

    def read(
        self, span: OffsetRange, seen: Fingerprint | None = None
    ) -> Generator[list[Message], None, None]:
        """The records in order, in chunks of bounded size. They are added to `seen`."""
        position = span.start
        ahead: Future[Fetched] | None = None
        try:
            while position < span.end:
                fetched = (ahead or self._fetch(span, position)).result()
                if ahead:
                    ahead = None
                    self._prefetches.release()
                # Markers and compaction leave gaps, so only batches tell how far we have come.
                start, position = position, fetched.batches[-1].next_offset
                if position < span.end and self._prefetches.acquire(blocking=False):
                    ahead = self._fetch(span, position)
                yield from self._chunks(fetched, span.partition, start, span.end, seen or Fingerprint())
        finally:
            if ahead:
                self._prefetches.release()

    def backwards(self, span: OffsetRange) -> Iterator[Iterator[list[Message]]]:
        """Ever longer stretches, from the end to the start, each in order. The last offsets may hold only
        markers or aborted records."""
        end, length = span.end, _LOOK_BACK
        while end > span.start:
            start = max(span.start, end - length)
            yield self.read(OffsetRange(partition=span.partition, start=start, end=end))
            end, length = start, 4 * length

    def poll(self, partition: int, position: int) -> tuple[Iterator[list[Message]], int]:
        """The records that follow `position`, if a short wait brings any, and the position after them."""
        fetched = self._cluster.fetch(self._topic, partition, position, None).result()
        end = fetched.batches[-1].next_offset if fetched.batches else position
        return self._chunks(fetched, partition, position, end, Fingerprint()), end

    def _fetch(self, span: OffsetRange, position: int) -> Future[Fetched]:
        return self._cluster.fetch(self._topic, span.partition, position, span.end)

    def _chunks(
        self, fetched: Fetched, partition: int, start: int, end: int, seen: Fingerprint
    ) -> Iterator[list[Message]]:
        """Unpack batch by batch, since a compressed fetch may be many times its size."""
        chunk: list[Message] = []
        size = 0
        for batch in _committed(fetched):
            if not batch.validate_crc():
                place = f"{self._topic}, partition {partition}, offset {batch.next_offset - 1}"
                raise BrokerError(f"{place}: the broker sent a corrupt batch")
            messages = list(batch)
            if messages and not start <= messages[0].offset <= messages[-1].offset < end:
                messages = [message for message in messages if start <= message.offset < end]
            if messages:
                seen.add(batch, len(messages))
                chunk += messages
                size += sum([len(message.value or b"") for message in messages])
            if size >= _CHUNK_BYTES or len(chunk) >= _CHUNK_RECORDS:
                yield chunk
                chunk, size = [], 0
            if batch.next_offset >= end:
                break
        if chunk:
            yield chunk


def frozen_offsets(cluster: Cluster, topic: str) -> list[OffsetRange]:
    """What a user's topic holds now, with a warning if an open transaction keeps some of it from us."""
    spans, withheld = cluster.extent(topic)
    if withheld:
        logger.warning(f"{held_back(topic, withheld)}. They are left out until it is committed or aborted")
    return spans


def held_back(topic: str, withheld: list[OffsetRange]) -> str:
    first, records = withheld[0], sum(span.end - span.start for span in withheld)
    others = f", and in {plural(len(withheld) - 1, 'other partition')}" if len(withheld) > 1 else ""
    return (
        f"an open transaction holds back {plural(records, 'record')} of topic {topic} "
        f"(from offset {first.start} of partition {first.partition}{others})"
    )


def _committed(fetched: Fetched) -> Iterator[Any]:
    """The batches that hold data and were not aborted. Kafka leaves this to its clients."""
    upcoming = sorted(fetched.aborted, key=lambda transaction: transaction[1], reverse=True)
    aborting = set()
    for batch in fetched.batches:
        while upcoming and upcoming[-1][1] < batch.next_offset:
            aborting.add(upcoming.pop()[0])
        if batch.is_control_batch:
            if any(ControlRecord.parse(marker.key) == ABORT_MARKER for marker in batch):
                aborting.discard(batch.producer_id)
        elif not (batch.is_transactional and batch.producer_id in aborting):
            yield batch
