"""The caller's side of the consumer group.

It writes a task for each shard and takes the first reply to each. Which worker gets a task, and who takes
over from one that fails, is left to Kafka.
"""

import logging
import time
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from streamcc.core.errors import BrokerError, InputError, SnapshotError, StreamccError
from streamcc.core.passes import Pass
from streamcc.core.progress import step
from streamcc.core.results import OffsetRange
from streamcc.core.snapshot import Shard, Snapshot
from streamcc.engines import tasks
from streamcc.engines.codec import Codec
from streamcc.engines.group_watch import GroupCluster, GroupWatch
from streamcc.engines.remote import Outcome, RemoteEngine, build
from streamcc.kafka import chunking
from streamcc.kafka.internal import InternalCluster
from streamcc.kafka.reader import TopicReader
from streamcc.sources.records import Log

logger = logging.getLogger("streamcc")


@contextmanager
def group_engine(servers: str, codec: Codec, log: Log, near: bool, owner: str) -> Iterator["GroupEngine"]:
    """`near`: the log is a topic of the same cluster. A later run by the `owner` cleans up after this one."""
    with GroupCluster.connect(tasks.tasks_at(servers)) as cluster:
        attendance = _Attendance(cluster)
        while not attendance.check():
            time.sleep(0.2)
        tasks.prepare(cluster)
        tasks.delete_abandoned(cluster, owner)
        engine = GroupEngine(codec, log, cluster, tasks.create_job(cluster, owner), near)
        try:
            yield engine
        finally:
            cluster.timeout = min(cluster.timeout, 2)  # the broker may be why we are leaving
            with suppress(BrokerError):
                cluster.delete(engine.topic)


class GroupEngine(RemoteEngine):
    def __init__(self, codec: Codec, log: Log, cluster: GroupCluster, topic: str, near: bool) -> None:
        super().__init__(codec, log)
        self.topic, self._cluster, self._near = topic, cluster, near
        self._inputs: dict[int, tuple[Snapshot, list[tuple[OffsetRange, int | None]]]] = {}
        cluster.exists(tasks.TASKS)  # looks its partitions up afresh
        self._partitions = len(cluster.offsets(tasks.TASKS))
        self._step = self._position = 0

    def fold(self, current: Pass[Any], snapshot: Snapshot, title: str = "") -> Any:
        if id(snapshot) not in self._inputs:
            self.codec.encode(current)  # so that a pass which can't be sent fails before the data is
            with step("handing out shards", len(snapshot.shards)) as advance:
                self._inputs[id(snapshot)] = snapshot, (inputs := [])
                for index, shard in enumerate(snapshot.shards):
                    inputs.append(self._hand_out(shard, tasks.INPUTS[index % len(tasks.INPUTS)]))
                    advance(1)
        return super().fold(current, snapshot, title)

    def outcomes(self, current: Pass[Any], snapshot: Snapshot) -> Generator[tuple[int, Outcome], None, None]:
        cluster, payload, self._step = self._cluster, self.codec.encode(current), self._step + 1
        work = chunking.send(cluster, self.topic, tasks.PASSES, payload)
        cluster.trim(
            self.topic, tasks.PASSES, work.start
        )  # which also tells workers that older tasks are done
        first = int(self.topic[-4:], 16)  # so that jobs of few shards don't all meet at the same workers
        places = {}
        for index, (span, blocks) in enumerate(self._inputs[id(snapshot)][1]):
            task = tasks.Task(
                build=build(),
                job=self.topic,
                step=self._step,
                shard=index,
                work=work,
                input=span,
                blocks=blocks,
            )
            partition = (first + index) % self._partitions
            offset = cluster.append(tasks.TASKS, partition, None, task.model_dump_json().encode())
            places[index] = partition, offset
        received = 0
        for index, data in self._replies(places):
            received += len(data)
            yield index, self.codec.decode(data)
        cluster.trim(self.topic, tasks.REPLIES, self._position)
        logger.debug("%s: sent %d bytes and received %d", current.describe(), len(payload), received)

    def _hand_out(self, shard: Shard, partition: int) -> tuple[OffsetRange, int | None]:
        if self._near and (reference := self.topic_shard(shard)):
            return chunking.send(self._cluster, self.topic, partition, self.codec.encode(reference)), None
        spans = [chunking.send(self._cluster, self.topic, partition, data) for data in self.encoded(shard)]
        start, end = (spans[0].start, spans[-1].end) if spans else (0, 0)
        return OffsetRange(partition=partition, start=start, end=end), len(spans)

    def _replies(self, waiting: dict[int, tuple[int, int]]) -> Iterator[tuple[int, bytes]]:
        """`waiting` has the partition and offset of each shard's task."""
        reader, assembler = TopicReader(self._cluster, self.topic), chunking.Assembler(self.topic)
        attendance, watch = _Attendance(self._cluster), GroupWatch(self._cluster, self.topic)
        while waiting:
            before = self._position
            chunks, self._position = reader.poll(tasks.REPLIES, before)
            for label, data in assembler.add(message for chunk in chunks for message in chunk):
                if label.get("step") == self._step and label.get("shard") in waiting:
                    if "error" in label:
                        raise _ERRORS.get(label["error"], SnapshotError)(data.decode(errors="replace"))
                    del waiting[label["shard"]]
                    yield label["shard"], data
                    watch.end()
            if self._position == before and attendance.check() and watch.wants_a_look():
                watch.look(waiting, self._position)


_ERRORS: dict[str, type[StreamccError]] = {"InputError": InputError, "BrokerError": BrokerError}


class _Attendance:
    """Fails once the group has been seen empty for as long as the timeout."""

    def __init__(self, cluster: InternalCluster) -> None:
        self._cluster = cluster
        self._empty_since: float | None = None

    def check(self) -> bool:
        if self._cluster.members(tasks.GROUP):
            self._empty_since = None
            return True
        self._empty_since = self._empty_since or time.monotonic()
        if time.monotonic() - self._empty_since > self._cluster.timeout:
            where = self._cluster.address.bootstrap
            raise BrokerError(
                f"there has been no worker at {where} for {self._cluster.timeout:g} s: "
                f"start one with `streamcc worker kafka://{where}`"
            )
        return False
