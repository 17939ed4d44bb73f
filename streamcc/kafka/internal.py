"""The further requests that internal topics need. None of them creates a topic that has been deleted."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from aiokafka import errors
from aiokafka.protocol.admin import (
    CreatePartitionsRequest,
    DeleteRecordsRequest,
    DeleteTopicsRequest,
    DescribeGroupsRequest,
)
from aiokafka.protocol.coordination import FindCoordinatorRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from streamcc.kafka.address import Address
from streamcc.kafka.connection import Cluster, check
from streamcc.kafka.loop import BackgroundLoop
from streamcc.kafka.settings import load_settings

_ALL_REPLICAS = _NO_PRODUCER = -1
_MAGIC, _GROUP = 2, 0


class InternalCluster(Cluster):
    def append(self, topic: str, partition: int, key: bytes | None, value: bytes) -> int:
        """Write one record, and return its offset. After a retry it may also be there at an earlier one."""
        builder = DefaultRecordBatchBuilder(_MAGIC, 0, False, _NO_PRODUCER, _NO_PRODUCER, 0, 1 << 30)
        builder.append(0, time.time_ns() // 1_000_000, key, value, [])
        batches = [(topic, [(partition, bytes(builder.build()))])]

        async def attempt() -> int:
            request = ProduceRequest(None, _ALL_REPLICAS, int(self.timeout * 1000), batches)
            _, code, offset, *_ = (await self._ask_leader(topic, partition, request)).topics[0][1][0]
            check(code)
            return offset

        return self.loop.run(self._on_leaders(topic, attempt))

    def widen(self, topic: str, partitions: int) -> None:
        """Add partitions, if it has fewer and the broker lets us."""
        if len(self.offsets(topic)) < partitions:
            request = CreatePartitionsRequest([(topic, (partitions, None))], int(self.timeout * 1000), False)
            self.loop.run(self._retrying(topic, lambda: self._ask_any(request)))

    def trim(self, topic: str, partition: int, offset: int) -> None:
        """Delete the records before `offset`, if the broker lets us."""
        request = DeleteRecordsRequest([(topic, [(partition, offset)])], int(self.timeout * 1000))
        self.loop.run(self._on_leaders(topic, lambda: self._ask_leader(topic, partition, request)))

    def delete(self, topic: str) -> None:
        async def attempt() -> None:
            response = await self._ask_any(DeleteTopicsRequest([topic], int(self.timeout * 1000)))
            if (code := response.topic_error_codes[0][1]) != errors.UnknownTopicOrPartitionError.errno:
                check(code)

        self.loop.run(self._retrying(topic, attempt))

    def topics(self) -> list[str]:
        response = self.loop.run(
            self._retrying(self.address.topic, lambda: self._ask_any(MetadataRequest(None)))
        )
        return [name for _, name, *_ in response.topics]

    def members(self, group: str) -> int:
        async def attempt() -> int:
            found = await self._ask_any(FindCoordinatorRequest(group, _GROUP))
            check(found.error_code)
            response = await self._client.send(found.coordinator_id, DescribeGroupsRequest([group]))
            code, _, _, _, _, members, *_ = response.groups[0]
            check(code)
            return len(members)

        return self.loop.run(self._retrying(self.address.topic, attempt))

    async def _ask_leader(self, topic: str, partition: int, request: Any) -> Any:
        if partition not in self._leaders[topic]:
            raise errors.UnknownTopicOrPartitionError
        return await self._client.send(self._leaders[topic][partition], request)


@contextmanager
def connect_internal(address: Address) -> Iterator[InternalCluster]:
    settings = load_settings()
    with closing(BackgroundLoop()) as loop:
        yield InternalCluster(address, settings, loop)
