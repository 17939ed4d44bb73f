"""A member of the consumer group that runs passes.

It replies to a task before it commits the task's offset, so a task is done at least once. The work runs on
the calling thread, while the consumer keeps its membership on the connection's own.

A task that the broker won't let it answer is committed too, with the cause as the commit's note.
"""

import logging
import socket
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial
from typing import Any, NoReturn, TypeVar

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition, errors
from pydantic import ValidationError

from streamcc.core.errors import BrokerError, InputError, SnapshotError, StreamccError
from streamcc.core.passes import Pass
from streamcc.core.results import OffsetRange
from streamcc.engines import tasks
from streamcc.engines.codec import Codec
from streamcc.engines.remote import Outcome, TopicShard, build, decoded, fold_shard
from streamcc.kafka import chunking
from streamcc.kafka.internal import InternalCluster
from streamcc.kafka.refusals import explain, lacking

T = TypeVar("T")

logger = logging.getLogger("streamcc")

_ATTEMPTS = 3
_TIDYING_SECONDS = 600


def work(servers: str, codec: Codec, threads: int | None) -> NoReturn:
    with InternalCluster.connect(tasks.tasks_at(servers)) as cluster:
        tasks.prepare(cluster)
        worker, member = _Worker(cluster, codec, threads), _Member(cluster)
        tidied = -float("inf")
        while True:
            record = None
            try:
                if (record := member.next()) is not None:
                    worker.handle(record)
                    member.commit(record, worker.note)
                elif time.monotonic() - tidied > _TIDYING_SECONDS:
                    tidied, worker.latest = time.monotonic(), None
                    tasks.delete_abandoned(cluster)
            except BrokerError as error:
                logger.warning("%s. Trying again", error)
                if record is not None:
                    member.rewind(record)
                time.sleep(1)


class _Member(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, cluster: InternalCluster) -> None:
        self._loop = cluster.loop
        self._consumer = self._run(self._start(cluster))

    def next(self) -> Any:
        batches = self._run(self._consumer.getmany(timeout_ms=1000, max_records=1))
        return next((record for records in batches.values() for record in records), None)

    def commit(self, record: Any, note: str) -> None:
        """If the partition has gone to another worker meanwhile, that one does the task again."""
        offsets = {TopicPartition(record.topic, record.partition): (record.offset + 1, note)}
        self._loop.submit(self._consumer.commit(offsets))

    def rewind(self, record: Any) -> None:
        async def seek() -> None:
            with suppress(errors.KafkaError):
                self._consumer.seek(TopicPartition(record.topic, record.partition), record.offset)

        self._loop.run(seek())

    def on_partitions_revoked(self, revoked: Collection[Any]) -> None:
        pass

    def on_partitions_assigned(self, assigned: Collection[Any]) -> None:
        logger.info("streamcc %s is waiting for tasks on %d partitions", build(), len(assigned))

    async def _start(self, cluster: InternalCluster) -> Any:
        session = max(6000, int(cluster.timeout * 1000 * 2 / 3))  # brokers accept no less by default
        consumer = AIOKafkaConsumer(
            **cluster.settings.client_options() | {"request_timeout_ms": session + 5000},
            bootstrap_servers=list(map(str, cluster.brokers.servers)),
            group_id=tasks.GROUP,
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            session_timeout_ms=session,
            heartbeat_interval_ms=1000,
            max_poll_interval_ms=tasks.ABANDONED_SECONDS * 1000,
            fetch_max_wait_ms=100,
            metadata_max_age_ms=5000,  # how soon it learns of added partitions
        )
        self._loop.on_close(consumer.stop)
        consumer.subscribe([tasks.TASKS], listener=self)
        await consumer.start()
        return consumer

    def _run(self, request: Any) -> Any:
        try:
            return self._loop.run(request)
        except errors.GroupAuthorizationFailedError:
            raise InputError(lacking(f"Read on group {tasks.GROUP}")) from None
        except errors.TopicAuthorizationFailedError:
            raise InputError(lacking(f"Read on topic {tasks.TASKS}")) from None
        except errors.InvalidSessionTimeoutError as error:
            raise InputError(f"can't join the group {tasks.GROUP}: {explain(error)}") from None
        except errors.KafkaError as error:
            raise BrokerError(f"group {tasks.GROUP}: {explain(error)}") from None


class _RefusedError(Exception):
    """The broker is up, and yet keeps failing a request."""


class _Worker:
    def __init__(self, cluster: InternalCluster, codec: Codec, threads: int | None) -> None:
        self._cluster, self._codec, self._threads = cluster, codec, threads
        self._ended = ""
        self.note = ""
        """The last refusal. Later commits repeat it, as they may come before its caller has looked."""
        self.latest: tuple[tuple[str, int], Pass[Any]] | None = None
        """The pass of the last task, which the next ones probably share."""

    def handle(self, record: Any) -> None:
        try:
            envelope = tasks.Envelope.model_validate_json(record.value or b"")
        except ValidationError:
            logger.warning(
                "%s, partition %d, offset %d is not a task", record.topic, record.partition, record.offset
            )
            return
        try:
            self._answer(envelope, record.value)
        except _RefusedError as error:
            cause = f"the worker on {socket.gethostname()} can't reply: {error}"
            logger.warning("dropping a task, as %s", cause)
            self.note = tasks.refusal_note(envelope.job, cause)

    def _answer(self, envelope: tasks.Envelope, value: bytes) -> None:
        if self._insist(partial(self._has_ended, envelope.job)):
            return
        with suppress(SnapshotError):  # the job ends meanwhile
            label: dict[str, Any] = {"step": envelope.step, "shard": envelope.shard}
            for attempts_left in reversed(range(_ATTEMPTS)):
                # If even this fails, the broker is down, and the task waits for it without using an attempt.
                oldest = self._insist(partial(self._cluster.offsets, envelope.job))[tasks.PASSES].start
                try:
                    data = self._fold(_task_of(envelope, value), oldest)
                except Exception as error:  # no task may end a worker that other jobs rely on
                    if isinstance(error, BrokerError) and attempts_left:
                        continue  # a worker that was paused wakes to find its requests overdue
                    cause = str(error) if isinstance(error, StreamccError) else f"a worker failed: {error!r}"
                    kind = BrokerError if isinstance(error, BrokerError) else type(error)
                    data, label["error"] = cause.encode(), kind.__name__
                    logger.info(
                        "%s, pass %d, shard %d: %s", envelope.job, envelope.step, envelope.shard, cause
                    )
                if data is not None:
                    self._insist(
                        partial(chunking.send, self._cluster, envelope.job, tasks.REPLIES, data, **label)
                    )
                return

    def _insist(self, request: Callable[[], T]) -> T:
        for _ in range(_ATTEMPTS):
            try:
                return request()
            except BrokerError as error:
                cause = str(error)
            self._cluster.exists(tasks.TASKS)  # fails if the broker is down, and then the task waits for it
            time.sleep(0.2)
        raise _RefusedError(cause)

    def _has_ended(self, job: str) -> bool:
        """A broker that has not heard of a new topic yet gets a moment, so that no task is dropped."""
        for _ in range(1 if job == self._ended else 8):
            if self._cluster.exists(job):
                return False
            time.sleep(0 if job == self._ended else 0.1)
        self._ended = job
        return True

    def _fold(self, task: tasks.Task, oldest: int) -> bytes | None:
        cluster, codec = self._cluster, self._codec
        if task.work.start < oldest:
            return None  # the caller has gone on to a later pass
        if self.latest is None or self.latest[0] != (task.job, task.step):
            self.latest = (task.job, task.step), self._only(task, task.work, Pass)
        current = self.latest[1]
        logger.info("%s, pass %d, shard %d: %s", task.job, task.step, task.shard, current.describe())
        if (count := task.blocks) is None:
            return codec.encode(
                self._only(task, task.input, TopicShard).fold(current, cluster, self._threads)
            )
        state = fold_shard(
            current,
            lambda: decoded(chunking.read(cluster, task.job, task.input, count), codec),
            self._threads,
        )
        return codec.encode(Outcome(state))

    def _only(self, task: tasks.Task, span: OffsetRange, kind: type) -> Any:
        (value,) = map(self._codec.decode, chunking.read(self._cluster, task.job, span, 1))
        if not isinstance(value, kind):
            raise SnapshotError(f"a task holds a {type(value).__name__} where a {kind.__name__} belongs")
        return value


def _task_of(envelope: tasks.Envelope, value: bytes) -> tasks.Task:
    if envelope.build != build():
        raise BrokerError(
            f"the worker on {socket.gethostname()} runs streamcc {build()}, but the caller runs "
            f"{envelope.build}: install the same version on both"
        )
    return tasks.Task.model_validate_json(value)
