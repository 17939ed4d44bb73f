"""A producer as brokers know it: its batches are numbered, so one that is sent again is stored once.

aiokafka's producer is not used, as a silent broker holds it up even after the leaders have moved.
"""

import asyncio
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import Any

from aiokafka import errors
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.protocol.transaction import AddPartitionsToTxnRequest, EndTxnRequest, InitProducerIdRequest
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from streamcc.core.errors import BrokerError
from streamcc.kafka.connection import Cluster
from streamcc.kafka.refusals import NotAuthorisedError, check, lacking

_IN_FLIGHT = 16
"""Batches that may await their acknowledgement."""
_TRANSACTION_MS = 900_000
"""After so long, brokers abort a transaction. It is the most that they allow by default, so that millions of
records fit in one. That of a killed writer holds up readers until then, or until its successor starts."""
# Constants of Kafka's protocol.
_MAGIC, _UNCOMPRESSED = 2, 0
_ALL_REPLICAS = _UNSET = -1
_SEQUENCES = 1 << 31
_INVALID_RECORD = 87
_FENCED = (47, 90)


class FencedError(BrokerError):
    """Another writer has taken over."""


class _TimeoutRefused(Exception):
    """The brokers allow no such long transactions."""


class BatchWriter:
    """Delivers batches to all replicas, in order within a partition. For use from one thread.

    After a failure it is of no more use, as it can't know what arrived: connect afresh.
    """

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._name: str | None = None
        self._identity: tuple[int, int] | None = None
        self._failure: Exception | None = None
        self._pending: deque[Future[None]] = deque()
        self._sequences: Counter[tuple[str, int]] = Counter()
        self._turns: defaultdict[tuple[str, int], asyncio.Lock] = defaultdict(asyncio.Lock)

    def new_batch(self, size: int) -> Any:
        """aiokafka's builder. It takes records up to this many bytes, and always the first."""
        transactional = self._name is not None
        return DefaultRecordBatchBuilder(_MAGIC, _UNCOMPRESSED, transactional, _UNSET, _UNSET, 0, size)

    def send(self, topic: str, partition: int, batch: Any, records: int, done: Callable[[int], None]) -> None:
        """Queue it, waiting while too many are unacknowledged. `done` gets its offset, or -1 if unknown."""
        self.settle(_IN_FLIGHT - 1)
        self._admit(topic, partition)
        self._pending.append(self._cluster.loop.submit(self._deliver(topic, partition, batch, records, done)))

    def settle(self, most: int = 0) -> None:
        """Wait until so few batches are unacknowledged."""
        while self._pending and (len(self._pending) > most or self._pending[0].done()):
            self._pending.popleft().result()
        if self._failure:
            raise self._failure

    def _admit(self, topic: str, partition: int) -> None:
        async def attempt() -> tuple[int, int]:
            response = await self._cluster.ask_any(InitProducerIdRequest(None, _TRANSACTION_MS))
            check(response.error_code)
            return response.producer_id, response.producer_epoch

        if self._identity is None:
            self._identity = self._cluster.loop.run(self._cluster.retrying(topic, "Write", attempt))

    async def _deliver(
        self, topic: str, partition: int, batch: Any, records: int, done: Callable[[int], None]
    ) -> None:
        cluster, place = self._cluster, (topic, partition)

        async def attempt() -> int:
            response = await cluster.ask_leader(topic, partition, request, "writing")
            _, code, offset, *_ = response.topics[0][1][0]
            if code == errors.DuplicateSequenceNumber.errno:
                return _UNSET
            self._check(code)
            return offset

        async with self._turns[place]:  # which is first come, first served
            if self._failure:
                return
            assert self._identity
            batch.set_producer_state(*self._identity, self._sequences[place] % _SEQUENCES)
            self._sequences[place] += records
            batches = [(topic, [(partition, batch.build())])]
            request = ProduceRequest(self._name, _ALL_REPLICAS, int(cluster.timeout * 1000), batches)
            try:
                done(await cluster.on_leaders(topic, "Write", attempt))
            except Exception as error:
                self._failure = self._failure or error
                raise

    def _check(self, code: int) -> None:
        if code == errors.MessageSizeTooLargeError.errno:
            raise errors.KafkaError(
                "a batch exceeds its max.message.bytes, which only a user with DescribeConfigs can keep to"
            )
        if code in (_INVALID_RECORD, errors.CorruptRecordException.errno):
            raise errors.KafkaError("it refuses the records. If it is compacted, use the json encoding")
        check(code)


class TransactionalWriter(BatchWriter):
    """Readers see what it sent, on any topics, all at once when it commits, or else never.

    Creating it shuts out any earlier writer of the same `name`, and aborts what that one left open. What is
    not committed when the connection closes is aborted too.
    """

    def __init__(self, cluster: Cluster, name: str) -> None:
        super().__init__(cluster)
        self._name = self._id = name
        self._enlisted: set[tuple[str, int]] = set()
        self._timeout_ms, response = _TRANSACTION_MS, None
        while response is None:
            try:
                response = cluster.loop.run(self._coordinate(InitProducerIdRequest(name, self._timeout_ms)))
            except _TimeoutRefused:
                self._timeout_ms //= 2
        self._identity = self._producer = response.producer_id, response.producer_epoch
        cluster.loop.on_close(self._abort)

    def enlist(self, topic: str, partitions: Iterable[int]) -> None:
        """Announce partitions that will be sent to. It saves the request that each would take."""
        if new := [partition for partition in partitions if (topic, partition) not in self._enlisted]:
            request = AddPartitionsToTxnRequest(self._id, *self._producer, [(topic, new)])
            self._run(self._coordinate(request, topic))
            self._enlisted.update((topic, partition) for partition in new)

    def commit(self) -> None:
        """End the transaction. The next batch begins another."""
        self.settle()
        if self._enlisted:
            self._enlisted.clear()  # if no answer comes, it may be committed all the same
            self._run(self._coordinate(EndTxnRequest(self._id, *self._producer, True)))

    async def _abort(self) -> None:
        self._failure = BrokerError("the connection to Kafka has been closed")
        if self._enlisted:
            await self._coordinate(EndTxnRequest(self._id, *self._producer, False))

    def _admit(self, topic: str, partition: int) -> None:
        self.enlist(topic, [partition])

    def _run(self, work: Any) -> None:
        try:
            self._cluster.loop.run(work)
        except BrokerError as error:
            self._failure = error
            raise

    async def _coordinate(self, request: Any, topic: str | None = None) -> Any:
        async def attempt() -> Any:
            response = await self._cluster.ask_coordinator("transactional id", self._id, request)
            codes = [code for _, code in response.errors[0][1]] if topic else [response.error_code]
            code = min(codes, key=lambda code: (code == errors.OperationNotAttempted.errno, not code))
            if code == errors.InvalidTransactionTimeout.errno and self._timeout_ms > 1:
                raise _TimeoutRefused
            if code == errors.TopicAuthorizationFailedError.errno:
                raise NotAuthorisedError(lacking(f"Write on topic {topic}"))
            self._check(code)
            return response

        return await self._cluster.retrying(self._id, "Write", attempt, "transactional id")

    def _check(self, code: int) -> None:
        if code in _FENCED:
            raise FencedError(
                f"another writer has taken the transactional id {self._id}, "
                f"or a transaction was open for over {self._timeout_ms / 1000:g} s"
            )
        super()._check(code)
