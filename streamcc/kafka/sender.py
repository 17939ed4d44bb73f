"""Delivery of record batches: idempotent, acknowledged by all replicas, and counted."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

from aiokafka import AIOKafkaProducer, errors

from streamcc.core.errors import BrokerError
from streamcc.core.results import OffsetRange
from streamcc.kafka.connection import Cluster, explain

T = TypeVar("T")

BATCH_BYTES = 1_000_000
_IN_FLIGHT = 16
"""Batches that may await their acknowledgement."""


class Outgoing(NamedTuple):
    key: bytes | None
    value: bytes
    rows: int = 1
    headers: Sequence[tuple[str, bytes]] = ()


class Sender:
    """Sends to one existing topic, from one thread. Counts cover only what the broker acknowledged."""

    def __init__(self, cluster: Cluster, topic: str, batch_bytes: int = BATCH_BYTES) -> None:
        self.rows = 0
        self.records = 0
        self._cluster = cluster
        self._topic = topic
        self._spans: dict[int, OffsetRange] = {}
        self._pending: deque[asyncio.Future[Any]] = deque()
        self._timestamp = 0
        self._producer = cluster.loop.run(self._start(batch_bytes))

    @property
    def offsets(self) -> list[OffsetRange]:
        return [span for _, span in sorted(self._spans.items())]

    def send(self, partition: int, messages: Iterable[Outgoing]) -> None:
        """Queue these in order, waiting while too many earlier ones are unacknowledged."""
        self._timestamp = max(self._timestamp, time.time_ns() // 1_000_000)
        batch, rows = self._producer.create_batch(), 0
        for key, value, count, headers in messages:
            while not batch.append(timestamp=self._timestamp, key=key, value=value, headers=list(headers)):
                self._cluster.loop.run(self._queue(batch, partition, rows))
                batch, rows = self._producer.create_batch(), 0
            rows += count
        if batch.record_count():
            self._cluster.loop.run(self._queue(batch, partition, rows))

    def flush(self) -> None:
        """Wait for every acknowledgement, and for the clock to move on.

        Whatever is sent afterwards has a later timestamp, so it counts as later in any partition.
        """
        self._cluster.loop.run(self._settle(0))
        time.sleep(0.001)
        self._timestamp += 1

    async def _start(self, batch_bytes: int) -> Any:
        producer = AIOKafkaProducer(
            **self._cluster.client_options, enable_idempotence=True, acks="all", max_batch_size=batch_bytes
        )
        self._cluster.loop.on_close(producer.client.close)
        self._cluster.loop.on_close(producer.stop)
        await self._in_time(producer.start())
        return producer

    async def _queue(self, batch: Any, partition: int, rows: int) -> None:
        await self._settle(_IN_FLIGHT - 1)
        batch.close()
        delivery = await self._in_time(self._producer.send_batch(batch, self._topic, partition=partition))
        records = batch.record_count()
        delivery.add_done_callback(lambda done: self._count(done, partition, records, rows))
        self._pending.append(delivery)

    async def _settle(self, most: int) -> None:
        while self._pending and (len(self._pending) > most or self._pending[0].done()):
            await self._in_time(asyncio.shield(self._pending.popleft()))
        await asyncio.sleep(0)  # lets the last delivery be counted

    def _count(self, delivery: asyncio.Future[Any], partition: int, records: int, rows: int) -> None:
        if delivery.cancelled() or delivery.exception():
            return
        self.rows += rows
        self.records += records
        offset = delivery.result().offset
        if offset >= 0:  # the broker may acknowledge a retried batch without saying where it went
            start = self._spans[partition].start if partition in self._spans else offset
            self._spans[partition] = OffsetRange(partition=partition, start=start, end=offset + records)

    async def _in_time(self, work: Awaitable[T]) -> T:
        """An idempotent producer retries for ever, so the deadline is ours to keep."""
        try:
            async with asyncio.timeout(self._cluster.timeout):
                return await work
        except TimeoutError:
            cause = f"did not answer for {self._cluster.timeout:g} s"
        except errors.KafkaError as error:
            cause = f"failed ({explain(error)})"
        raise BrokerError(
            f"Kafka at {self._cluster.address.bootstrap} {cause} while writing to topic {self._topic}. "
            f"It had acknowledged {self.rows:,} rows in {self.records:,} records; more may have arrived, "
            "and sending everything again is safe"
        )
