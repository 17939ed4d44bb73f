"""Why the group sends no reply, from the offsets that its workers have committed.

A worker replies before it commits. So a task that is committed and has no reply will never get one.
"""

from collections.abc import Iterable, Mapping

from aiokafka.protocol.commit import OffsetFetchRequest

from streamcc.core.errors import BrokerError, SnapshotError
from streamcc.engines import tasks
from streamcc.engines.stall import Stall
from streamcc.kafka.internal import InternalCluster
from streamcc.kafka.refusals import check


class GroupCluster(InternalCluster):
    def committed(self, partitions: Iterable[int]) -> dict[int, tuple[int, str]]:
        """The workers' offset in each of these partitions of the tasks, or -1, and its note."""
        wanted = [(tasks.TASKS, sorted(partitions))]

        async def attempt() -> dict[int, tuple[int, str]]:
            response = await self.ask_coordinator(
                "group", tasks.GROUP, OffsetFetchRequest(tasks.GROUP, wanted)
            )
            check(getattr(response, "error_code", 0))
            commits = {}
            for partition, offset, *_, note, code in response.topics[0][1]:
                check(code)
                commits[partition] = offset, note or ""
            return commits

        return self.loop.run(self.retrying(tasks.GROUP, "Describe", attempt, "group"))


class GroupWatch(Stall):
    def __init__(self, cluster: GroupCluster, job: str) -> None:
        super().__init__(cluster.timeout)
        self._cluster, self._job = cluster, job

    def look(self, waiting: Mapping[int, tuple[int, int]], position: int) -> None:
        """`waiting` has the partition and offset of each shard's task. Replies are read up to `position`."""
        cluster, ends = self._cluster, self._ends()
        if any(ends.get(partition, 0) <= offset for partition, offset in waiting.values()):
            raise BrokerError(f"topic {tasks.TASKS} was deleted in mid-pass, with this job's tasks")
        commits = cluster.committed({partition for partition, _ in waiting.values()})
        if cluster.offsets(self._job)[tasks.REPLIES].end > position:  # asked last, so that none is missed
            return
        queued = 0
        for shard, (partition, offset) in waiting.items():
            done, note = commits[partition]
            if offset < done <= ends[partition]:  # one beyond the end is left from a deleted topic
                cause = tasks.refusal_in(note, self._job) or "the workers' logs may say why"
                raise BrokerError(f"the task for shard {shard} was dropped without a reply: {cause}")
            queued += 0 <= done < offset
        self.explain(
            f"the workers at {cluster.address.bootstrap}",
            f"they are alive and owe {len(waiting):,} of its shards, {queued:,} queued behind other tasks",
        )

    def _ends(self) -> dict[int, int]:
        try:
            spans = self._cluster.offsets(tasks.TASKS) if self._cluster.exists(tasks.TASKS) else []
        except SnapshotError:  # it has just gone
            return {}
        return {span.partition: span.end for span in spans}
