"""Records for one topic: packed into batches, stamped, and counted as they are acknowledged."""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

from streamcc.core.errors import BrokerError
from streamcc.core.results import OffsetRange
from streamcc.kafka.connection import Cluster
from streamcc.kafka.refusals import NotAuthorisedError
from streamcc.kafka.writer import BatchWriter, TransactionalWriter

BATCH_BYTES = 1_000_000


class Outgoing(NamedTuple):
    key: bytes | None
    value: bytes | None
    rows: int = 1
    headers: Sequence[tuple[str, bytes]] = ()


class Sender:
    """Sends to one existing topic, from one thread. Counts cover only what the broker acknowledged.

    Senders that are given the same `transactions` are committed together, by its `commit`.
    """

    def __init__(
        self,
        cluster: Cluster,
        topic: str,
        batch_bytes: int = BATCH_BYTES,
        transactions: TransactionalWriter | None = None,
    ) -> None:
        self.rows = 0
        self.records = 0
        self._topic, self._batch_bytes = topic, batch_bytes
        self._writer = transactions or BatchWriter(cluster)
        self._spans: dict[int, OffsetRange] = {}
        self._timestamp = 0

    @property
    def offsets(self) -> list[OffsetRange]:
        return [span for _, span in sorted(self._spans.items())]

    def send(self, partition: int, messages: Iterable[Outgoing]) -> None:
        """Queue these in order, waiting while too many earlier ones are unacknowledged."""
        self._timestamp = max(self._timestamp, time.time_ns() // 1_000_000)
        batch, records, rows = self._writer.new_batch(self._batch_bytes), 0, 0
        for key, value, count, headers in messages:
            while batch.append(records, self._timestamp, key, value, list(headers)) is None:
                self._queue(partition, batch, records, rows)
                batch, records, rows = self._writer.new_batch(self._batch_bytes), 0, 0
            records += 1
            rows += count
        if records:
            self._queue(partition, batch, records, rows)

    def flush(self) -> None:
        """Wait for every acknowledgement, and for the clock to move on.

        Whatever is sent afterwards has a later timestamp, so it counts as later in any partition.
        """
        with self._accounting():
            self._writer.settle()
        time.sleep(0.001)
        self._timestamp += 1

    def _queue(self, partition: int, batch: Any, records: int, rows: int) -> None:
        with self._accounting():
            self._writer.send(
                self._topic, partition, batch, records, partial(self._count, partition, records, rows)
            )

    def _count(self, partition: int, records: int, rows: int, offset: int) -> None:
        self.rows += rows
        self.records += records
        if offset >= 0:  # the broker may acknowledge a retried batch without saying where it went
            start = self._spans[partition].start if partition in self._spans else offset
            self._spans[partition] = OffsetRange(partition=partition, start=start, end=offset + records)

    @contextmanager
    def _accounting(self) -> Iterator[None]:
        """Adds to a failure how far we had come."""
        try:
            yield
        except BrokerError as error:
            refused = isinstance(error, NotAuthorisedError) and not self.records
            if refused or isinstance(self._writer, TransactionalWriter):
                raise
            raise type(error)(
                f"{error}. It had acknowledged {self.rows:,} rows in {self.records:,} records; "
                "more may have arrived, and sending everything again is safe"
            ) from None
