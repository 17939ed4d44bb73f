"""The topics between callers and the group of workers.

Tasks go on one topic that all jobs share. All else goes on a topic of the job's own, which it deletes.
"""

import re
import time
from contextlib import suppress

from pydantic import BaseModel, Field

from streamcc.core.errors import BrokerError, SnapshotError
from streamcc.core.results import OffsetRange
from streamcc.kafka.address import Address, parse_address
from streamcc.kafka.internal import InternalCluster
from streamcc.kafka.reader import TopicReader

GROUP = "streamcc-workers"
TASKS = "streamcc.tasks"
PASSES, REPLIES = 0, 1
INPUTS = range(2, 8)
"""The partitions of a job's topic."""

ABANDONED_SECONDS = 24 * 3600

_JOB = r"^streamcc\.job\.([0-9]{1,15})\.([0-9a-f]{16})$"
_TASK_PARTITIONS = 24
_NOTE_LENGTH = 1000  # brokers take 4,096 by default


class Envelope(BaseModel):
    """What a task has in every version, so that a worker of another one can say so."""

    build: str
    job: str = Field(pattern=_JOB)
    step: int
    shard: int


class Task(Envelope):
    work: OffsetRange
    """The pass."""
    input: OffsetRange
    blocks: int | None
    """How many the input holds. None if it only says where the shard lies in the source's topic."""


def refusal_note(job: str, cause: str) -> str:
    """For a commit, which is the one thing left to a worker that may not write."""
    return f"{job} {cause}"[:_NOTE_LENGTH]


def refusal_in(note: str, job: str) -> str:
    named, _, cause = note.partition(" ")
    return cause if named == job else ""


def tasks_at(servers: str) -> Address:
    return parse_address(f"kafka://{servers}/{TASKS}")


def prepare(cluster: InternalCluster) -> None:
    cluster.ensure(TASKS, _TASK_PARTITIONS, _expiring(ABANDONED_SECONDS))
    cluster.widen(TASKS, _TASK_PARTITIONS)  # if it was deleted, a worker's consumer has created it anew


def create_job(cluster: InternalCluster, owner: str) -> str:
    topic = f"streamcc.job.{time.time_ns() // 1_000_000}.{owner}"
    cluster.ensure(topic, INPUTS.stop, _expiring(30 * ABANDONED_SECONDS))
    return topic


def delete_abandoned(cluster: InternalCluster, owner: str | None = None) -> None:
    """The topics of killed callers: those long silent, and those of the run that this owner resumes."""
    cutoff = (time.time() - ABANDONED_SECONDS) * 1000
    for topic in cluster.topics():
        if match := re.match(_JOB, topic):
            with suppress(BrokerError, SnapshotError):  # another process may be at it too
                if match[2] == owner or (int(match[1]) < cutoff and _last_written(cluster, topic) < cutoff):
                    cluster.delete(topic)


def _last_written(cluster: InternalCluster, topic: str) -> int:
    ends = [
        span.model_copy(update={"start": span.end - 1})
        for span in cluster.offsets(topic)
        if span.start < span.end
    ]
    return max(
        (chunk[-1].timestamp for end in ends for chunk in TopicReader(cluster, topic).read(end)), default=0
    )


def _expiring(seconds: int) -> dict[str, str]:
    """Whatever the broker's defaults are."""
    kept = {"retention.ms": str(seconds * 1000), "retention.bytes": "-1", "segment.bytes": str(128 << 20)}
    return kept | {"cleanup.policy": "delete", "max.message.bytes": "1048588"}
