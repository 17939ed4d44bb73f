"""The further requests that internal topics need. None of them creates a topic that has been deleted."""

import logging
import time

from aiokafka import errors
from aiokafka.protocol.admin import (
    CreatePartitionsRequest,
    DeleteRecordsRequest,
    DeleteTopicsRequest,
    DescribeGroupsRequest,
)
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from streamcc.kafka.connection import Cluster
from streamcc.kafka.refusals import NotAuthorisedError, check

logger = logging.getLogger("streamcc")

_ALL_REPLICAS = _NO_PRODUCER = -1
_MAGIC = 2


class InternalCluster(Cluster):
    def append(self, topic: str, partition: int, key: bytes | None, value: bytes) -> int:
        """Write one record, and return its offset. After a retry it may also be there at an earlier one."""
        builder = DefaultRecordBatchBuilder(_MAGIC, 0, False, _NO_PRODUCER, _NO_PRODUCER, 0, 1 << 30)
        builder.append(0, time.time_ns() // 1_000_000, key, value, [])
        batches = [(topic, [(partition, bytes(builder.build()))])]

        async def attempt() -> int:
            request = ProduceRequest(None, _ALL_REPLICAS, int(self.timeout * 1000), batches)
            response = await self.ask_leader(topic, partition, request, "writing")
            _, code, offset, *_ = response.topics[0][1][0]
            check(code)
            return offset

        return self.loop.run(self.on_leaders(topic, "Write", attempt))

    def widen(self, topic: str, partitions: int) -> None:
        """Add partitions, if it has fewer and the broker lets us."""
        if len(self.offsets(topic)) < partitions:
            request = CreatePartitionsRequest([(topic, (partitions, None))], int(self.timeout * 1000), False)
            self.loop.run(self.retrying(topic, "Alter", lambda: self.ask_any(request)))

    def trim(self, topic: str, partition: int, offset: int) -> None:
        """Delete the records before `offset`, if the broker lets us."""
        request = DeleteRecordsRequest([(topic, [(partition, offset)])], int(self.timeout * 1000))
        self.loop.run(self.on_leaders(topic, "Delete", lambda: self.ask_leader(topic, partition, request)))

    def delete(self, topic: str) -> None:
        async def attempt() -> None:
            response = await self.ask_any(DeleteTopicsRequest([topic], int(self.timeout * 1000)))
            if (code := response.topic_error_codes[0][1]) != errors.UnknownTopicOrPartitionError.errno:
                check(code)

        try:
            self.loop.run(self.retrying(topic, "Delete", attempt))
        except NotAuthorisedError as error:
            logger.warning("a finished job's topic is left behind: %s", error)

    def topics(self) -> list[str]:
        """Those that this user may describe."""
        listing = self.retrying(self.address.topic, "Describe", lambda: self.brokers.metadata(None))
        return [name for _, name, *_ in self.loop.run(listing).topics]

    def members(self, group: str) -> int:
        async def attempt() -> int:
            response = await self.ask_coordinator("group", group, DescribeGroupsRequest([group]))
            code, _, _, _, _, members, *_ = response.groups[0]
            check(code)
            return len(members)

        return self.loop.run(self.retrying(group, "Describe", attempt, "group"))
