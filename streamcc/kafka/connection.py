"""A connection to a cluster, and the few requests that we make of it.

These don't go through aiokafka's consumer, which creates a missing topic by asking about it, hides a dead
broker, and fetches past the end of a snapshot.
"""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import closing, contextmanager
from typing import Any, Literal, NamedTuple, Self, TypeVar

from aiokafka import errors
from aiokafka.protocol.admin import CreateTopicsRequest, DescribeConfigsRequest
from aiokafka.protocol.coordination import FindCoordinatorRequest
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.record.memory_records import MemoryRecords

from streamcc.core.errors import BrokerError, SnapshotError
from streamcc.core.results import OffsetRange
from streamcc.kafka.address import Address, Server
from streamcc.kafka.brokers import Brokers, Lane
from streamcc.kafka.loop import BackgroundLoop
from streamcc.kafka.refusals import UNAUTHORISED, NotAuthorisedError, NotYetError, check, explain, lacking
from streamcc.kafka.settings import Settings, load_settings

T = TypeVar("T")

logger = logging.getLogger(__name__)

Operation = Literal["Describe", "Read", "Write", "Create", "Delete", "Alter", "DescribeConfigs"]
"""What an ACL allows. Read, Write, Delete and Alter each include Describe."""

FETCH_BYTES = 4 << 20

_BACKOFF = 0.05
_NEWS_SECONDS = 1
"""How long one of several brokers may take to hear of a new topic."""
# Constants of Kafka's protocol.
_READ_UNCOMMITTED, _READ_COMMITTED = 0, 1
_EARLIEST, _LATEST = -2, -1
_TOPIC_RESOURCE = 2
_CONSUMER = _BROKER_DEFAULT = -1
_COORDINATED = {"group": 0, "transactional id": 1}


class Fetched(NamedTuple):
    batches: list[Any]
    """aiokafka's record batches, not yet unpacked or checked."""
    aborted: list[tuple[int, int]]
    """The producer and first offset of each aborted transaction that overlaps them."""


class TopicExtent(NamedTuple):
    """What a topic holds at one moment."""

    spans: list[OffsetRange]
    """What can be read: each partition up to its first open transaction."""
    withheld: list[OffsetRange]
    """From there to the end, for each partition that has one."""


class TopicConfig(NamedTuple):
    compacted: bool = False
    max_batch_bytes: int = 1_048_588
    known: bool = False
    """If not, the user lacks DescribeConfigs, and these are Kafka's defaults."""

    @property
    def batch_bytes(self) -> int:
        """A size for batches of small records that is safely within the limit."""
        return min(self.max_batch_bytes, 1 << 20) // 2


class Cluster:
    """Plain methods may be called from any thread, and end within the timeout of the settings.

    The coroutines are for further requests, which run on `loop`.
    """

    def __init__(self, address: Address, settings: Settings, loop: BackgroundLoop) -> None:
        self.address = address
        self.settings = settings
        self.timeout = settings.timeout
        self.loop = loop
        self.brokers = Brokers(address.servers, settings)
        self._leaders: dict[str, dict[int, int]] = {}
        self._copies: dict[str, int] = {}
        loop.on_close(self.brokers.close)
        loop.run(self._start())

    @classmethod
    @contextmanager
    def connect(cls, address: Address) -> Iterator[Self]:
        settings = load_settings()
        with closing(BackgroundLoop()) as loop:
            yield cls(address, settings, loop)

    def exists(self, topic: str, to: Operation = "Read") -> bool:
        """Asking never creates it. A user who may not even ask is told of the right that is needed next."""
        return self.loop.run(self.retrying(topic, to, lambda: self._look_up(topic)))

    @property
    def id(self) -> str | None:
        """The same under any of its addresses."""
        asking = self.retrying(self.address.topic, "Describe", lambda: self.brokers.metadata([]))
        return self.loop.run(asking).cluster_id

    def partitions(self, topic: str) -> int:
        """How many it had when it was last looked up."""
        return len(self._leaders[topic])

    def offsets(self, topic: str, since: float | None = None) -> list[OffsetRange]:
        """What each partition holds now, up to its first open transaction.

        With `since`, in seconds since 1970, each starts at its first record from that time on.
        """
        return self.loop.run(self.on_leaders(topic, "Read", lambda: self._spans(topic, since)))

    def extent(self, topic: str, since: float | None = None) -> TopicExtent:
        """`offsets`, and what open transactions keep out of them."""

        async def attempt() -> TopicExtent:
            # Asked first, so that records which merely arrive in between don't count.
            heads = await self._list_offsets(topic, _LATEST, _READ_UNCOMMITTED)
            spans = await self._spans(topic, since)
            rest = [OffsetRange(partition=s.partition, start=s.end, end=heads[s.partition]) for s in spans]
            return TopicExtent(spans, [span for span in rest if span.start < span.end])

        return self.loop.run(self.on_leaders(topic, "Read", attempt))

    def config(self, topic: str) -> TopicConfig:
        async def attempt() -> TopicConfig:
            resource = (_TOPIC_RESOURCE, topic, ["cleanup.policy", "max.message.bytes"])
            code, *_, entries = (await self.ask_any(DescribeConfigsRequest([resource]))).resources[0]
            check(code)
            values = {name: value for name, value, *_ in entries}
            return TopicConfig(
                "compact" in values.get("cleanup.policy", ""),
                int(values.get("max.message.bytes", TopicConfig().max_batch_bytes)),
                known=True,
            )

        try:
            return self.loop.run(self.retrying(topic, "DescribeConfigs", attempt))
        except NotAuthorisedError:
            return TopicConfig()

    def ensure(self, topic: str, partitions: int, config: Mapping[str, str]) -> bool:
        """Create the topic unless it exists, and say whether it was missing."""
        if self.exists(topic, "Write"):
            return False
        copies = self.settings.replication_factor
        wanted: tuple[Any, ...] = (topic, partitions, copies or _BROKER_DEFAULT, [], list(config.items()))

        async def create() -> None:
            request = CreateTopicsRequest([wanted], timeout=int(self.timeout * 1000), validate_only=False)
            _, code, detail = (await self.ask_any(request)).topic_errors[0]
            if code == errors.InvalidReplicationFactorError.errno:
                detail = f"{detail} STREAMCC_REPLICATION_FACTOR sets the number of copies"
            if code != errors.TopicAlreadyExistsError.errno:
                check(code, f"can't create it: {detail}")
            while not await self._look_up(topic):
                await asyncio.sleep(_BACKOFF)

        try:
            self.loop.run(self.retrying(topic, "Create", create))
        except NotAuthorisedError as error:
            raise NotAuthorisedError(f"{error}, which does not exist yet") from None
        self.offsets(topic)  # waits until every leader has heard of it
        if self._copies[topic] == 1 and (brokers := len(self.brokers.servers)) > 1:
            logger.warning(
                f"topic {topic} was created with a single copy, although there are {brokers} brokers: it is "
                "out of reach while one is down. STREAMCC_REPLICATION_FACTOR sets the copies of new topics"
            )
        return True

    def fetch(self, topic: str, partition: int, offset: int, end: int | None) -> Future[Fetched]:
        """Start reading committed batches at `offset`.

        Below a known `end` there is at least one. With no end, there is none if a short wait brings none.
        """
        wait_ms = int(1000 * min(0.25, self.timeout / 4))
        wanted = [(topic, [(partition, offset, FETCH_BYTES)])]
        place = f"{topic}, partition {partition}"

        async def attempt() -> Fetched:
            if partition not in self._leaders[topic]:
                raise SnapshotError(f"{place} is gone: the topic was recreated while it was being read")
            request = FetchRequest(wait_ms, 1, FETCH_BYTES, _READ_COMMITTED, wanted)
            response = await self.ask_leader(topic, partition, request)
            if not response.topics:  # a quota was exceeded
                raise NotYetError
            _, code, high_watermark, *middle, data = response.topics[0][1][0]
            if code == errors.OffsetOutOfRangeError.errno:
                raise SnapshotError(
                    f"{place} no longer holds offset {offset}: "
                    "retention removed it, or the topic was recreated, while it was being read"
                )
            check(code)
            batches = list(iter(MemoryRecords(data or b"").next_batch, None))
            if end is not None and not batches:
                # A new leader's watermark lags for a moment, during which it refuses to list offsets.
                if high_watermark < end and await self._head(topic, partition) < end:
                    raise SnapshotError(
                        f"{place} has shrunk: the topic was recreated while it was being read"
                    )
                raise NotYetError
            aborted = middle[-2] if response.API_VERSION >= 11 else middle[-1]
            return Fetched(batches, aborted or [])

        return self.loop.submit(self.on_leaders(topic, "Read", attempt))

    async def ask_any(self, request: Any) -> Any:
        return await self.brokers.ask(None, request)

    async def ask_leader(self, topic: str, partition: int, request: Any, lane: Lane = "reading") -> Any:
        """Within `on_leaders`."""
        if partition not in self._leaders[topic]:
            raise errors.UnknownTopicOrPartitionError
        return await self.brokers.ask(self._leaders[topic][partition], request, lane)

    async def ask_coordinator(self, of: Literal["group", "transactional id"], name: str, request: Any) -> Any:
        found = await self.brokers.ask(None, FindCoordinatorRequest(name, _COORDINATED[of]), "metadata")
        check(found.error_code)
        if not self.brokers.knows(found.coordinator_id, Server(found.host, found.port)):
            await self.brokers.metadata([])  # it has come back, or moved, since we last asked
        return await self.brokers.ask(found.coordinator_id, request, "writing")

    async def on_leaders(self, topic: str, needs: Operation, attempt: Callable[[], Awaitable[T]]) -> T:
        """Retry a request to partition leaders, looking them up afresh after each failure."""
        stale, missed = topic not in self._leaders, 0.0

        async def routed() -> T:
            nonlocal stale, missed
            if stale and not await self._look_up(topic):
                missed = missed or time.monotonic()
                if len(self.brokers.servers) > 1 and time.monotonic() - missed < _NEWS_SECONDS:
                    raise errors.UnknownTopicOrPartitionError
                raise SnapshotError(f"topic {topic} was deleted while it was in use")
            stale = True
            return await attempt()

        return await self.retrying(topic, needs, routed)

    async def retrying(
        self, name: str, needs: Operation, attempt: Callable[[], Awaitable[T]], of: str = "topic"
    ) -> T:
        """Ride out a restart or an election, but no more than the timeout.

        The attempt concerns the topic, or other resource, of this name, and `needs` that right to it.
        """
        hint = ""
        try:
            async with asyncio.timeout(self.timeout):
                while True:
                    first = self.brokers.servers[:1]
                    try:
                        return await attempt()
                    except UNAUTHORISED:
                        raise NotAuthorisedError(lacking(f"{needs} on {of} {name}")) from None
                    except errors.KafkaError as error:
                        if not error.retriable:
                            raise BrokerError(f"{of} {name}: {explain(error)}") from None
                        hint = self._hint(error)
                    if first:  # one that is cut off from the others repeats old news
                        self.brokers.pass_over(*first)
                    await asyncio.sleep(_BACKOFF)
        except TimeoutError:
            raise BrokerError(
                f"Kafka at {self.address.bootstrap} did not serve {of} {name} for {self.timeout:g} s{hint}"
            ) from None

    async def _start(self) -> None:
        await self.brokers.greet()
        # A cluster that advertises addresses which we can't reach fails now, before any long work.
        brokers = self.brokers
        await self.retrying(self.address.topic, "Describe", lambda: brokers.metadata([], brokers.servers))

    async def _look_up(self, topic: str) -> bool:
        """Learn who leads each partition; False if there is no such topic."""
        code, *_, partitions = (await self.brokers.metadata([topic])).topics[0]
        if code == errors.UnknownTopicOrPartitionError.errno:
            return False
        check(code)
        self._leaders[topic] = {partition: leader for _, partition, leader, *_ in partitions}
        self._copies[topic] = max((len(replicas) for _, _, _, replicas, *_ in partitions), default=0)
        return True

    async def _spans(self, topic: str, since: float | None) -> list[OffsetRange]:
        starts = await self._list_offsets(topic, _EARLIEST)
        ends = await self._list_offsets(topic, _LATEST)
        if since is not None:
            recent = await self._list_offsets(topic, max(0, int(1000 * since)))
            starts = {p: recent[p] if 0 <= recent[p] < end else end for p, end in ends.items()}
        return [OffsetRange(partition=p, start=starts[p], end=ends[p]) for p in sorted(starts)]

    async def _head(self, topic: str, partition: int) -> int:
        return (await self._list_offsets(topic, _LATEST, _READ_UNCOMMITTED))[partition]

    async def _list_offsets(self, topic: str, which: int, isolation: int = _READ_COMMITTED) -> dict[int, int]:
        led = defaultdict(list)
        for partition, leader in self._leaders[topic].items():
            led[leader].append((partition, which))
        offsets = {}
        for leader, wanted in led.items():
            request = OffsetRequest(_CONSUMER, isolation, [(topic, wanted)])
            for partition, code, _, offset in (await self.brokers.ask(leader, request)).topics[0][1]:
                check(code)
                offsets[partition] = offset
        return offsets

    def _hint(self, error: Exception) -> str:
        if isinstance(error, errors.NodeNotReadyError):
            advertised = ", ".join(sorted(map(str, self.brokers.servers)))
            return f" (no connection to a broker it advertises: {advertised})"
        said = isinstance(error, errors.BrokerResponseError) or (
            isinstance(error, NotYetError) and error.args
        )
        return f" ({explain(error)})" if said else ""


connect = Cluster.connect
