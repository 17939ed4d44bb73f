"""A connection to a cluster, and the few requests that we make of it.

These go through aiokafka's client rather than its consumer, which creates a missing topic by asking about
it, hides a dead broker, and fetches past the end of a snapshot.
"""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import closing, contextmanager
from typing import Any, NamedTuple, TypeVar

from aiokafka import AIOKafkaClient, errors
from aiokafka.protocol.admin import CreateTopicsRequest, DescribeConfigsRequest
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.record.memory_records import MemoryRecords

from streamcc.core.errors import BrokerError, SnapshotError
from streamcc.core.results import OffsetRange
from streamcc.kafka.address import Address
from streamcc.kafka.handshake import first_to_answer
from streamcc.kafka.loop import BackgroundLoop
from streamcc.kafka.settings import Settings, load_settings

T = TypeVar("T")

FETCH_BYTES = 4 << 20

_BACKOFF = 0.05
# Constants of Kafka's protocol.
_READ_COMMITTED = 1
_EARLIEST, _LATEST = -2, -1
_TOPIC_RESOURCE = 2
_CONSUMER = _BROKER_DEFAULT = -1


class Fetched(NamedTuple):
    batches: list[Any]
    """aiokafka's record batches, not yet unpacked or checked."""
    aborted: list[tuple[int, int]]
    """The producer and first offset of each aborted transaction that overlaps them."""


class TopicConfig(NamedTuple):
    compacted: bool = False
    max_batch_bytes: int = 1_048_588


class _NothingYet(errors.KafkaError):  # type: ignore[misc]
    retriable = True


class Cluster:
    """Every method may be called from any thread, and ends within the timeout of the settings."""

    def __init__(self, address: Address, settings: Settings, loop: BackgroundLoop) -> None:
        self.address = address
        self.timeout = settings.timeout
        self.loop = loop
        self.client_options = settings.client_options()
        self._leaders: dict[str, dict[int, int]] = {}
        self._client = loop.run(self._start(settings))

    def exists(self, topic: str) -> bool:
        """Asking never creates it."""
        return self.loop.run(self._retrying(topic, lambda: self._look_up(topic)))

    def offsets(self, topic: str, since: float | None = None) -> list[OffsetRange]:
        """What each partition holds now, up to its first open transaction.

        With `since`, in seconds since 1970, each starts at its first record from that time on.
        """

        async def attempt() -> list[OffsetRange]:
            starts = await self._list_offsets(topic, _EARLIEST)
            ends = await self._list_offsets(topic, _LATEST)
            if since is not None:
                recent = await self._list_offsets(topic, max(0, int(1000 * since)))
                starts = {p: recent[p] if 0 <= recent[p] < end else end for p, end in ends.items()}
            return [OffsetRange(partition=p, start=starts[p], end=ends[p]) for p in sorted(starts)]

        return self.loop.run(self._on_leaders(topic, attempt))

    def config(self, topic: str) -> TopicConfig:
        """Kafka's defaults stand in when this user may not read the topic's own."""

        async def attempt() -> TopicConfig:
            resource = (_TOPIC_RESOURCE, topic, ["cleanup.policy", "max.message.bytes"])
            code, *_, entries = (await self._ask_any(DescribeConfigsRequest([resource]))).resources[0]
            if code == errors.TopicAuthorizationFailedError.errno:
                return TopicConfig()
            check(code)
            values = {name: value for name, value, *_ in entries}
            return TopicConfig(
                "compact" in values.get("cleanup.policy", ""),
                int(values.get("max.message.bytes", TopicConfig().max_batch_bytes)),
            )

        return self.loop.run(self._retrying(topic, attempt))

    def ensure(self, topic: str, partitions: int, config: Mapping[str, str]) -> None:
        """Create the topic unless it exists."""

        async def attempt() -> None:
            if await self._look_up(topic):
                return
            request = CreateTopicsRequest(
                [(topic, partitions, _BROKER_DEFAULT, [], list(config.items()))],
                timeout=int(self.timeout * 1000),
                validate_only=False,
            )
            _, code, detail = (await self._ask_any(request)).topic_errors[0]
            if code != errors.TopicAlreadyExistsError.errno:
                check(code, f"can't create it: {detail}")
            while not await self._look_up(topic):
                await asyncio.sleep(_BACKOFF)

        self.loop.run(self._retrying(topic, attempt))

    def fetch(self, topic: str, partition: int, offset: int, end: int | None) -> Future[Fetched]:
        """Start reading committed batches at `offset`.

        Below a known `end` there is at least one. With no end, there is none if a short wait brings none.
        """
        wait_ms = int(1000 * min(0.25, self.timeout / 4))
        wanted = [(topic, [(partition, offset, FETCH_BYTES)])]
        place = f"{topic}, partition {partition}"

        async def attempt() -> Fetched:
            leader = self._leaders[topic].get(partition)
            if leader is None:
                raise SnapshotError(f"{place} is gone: the topic was recreated while it was being read")
            request = FetchRequest(wait_ms, 1, FETCH_BYTES, _READ_COMMITTED, wanted)
            response = await self._client.send(leader, request)
            if not response.topics:  # a quota was exceeded
                raise _NothingYet
            _, code, high_watermark, *middle, data = response.topics[0][1][0]
            if code == errors.OffsetOutOfRangeError.errno:
                raise SnapshotError(
                    f"{place} no longer holds offset {offset}: "
                    "retention removed it, or the topic was recreated, while it was being read"
                )
            check(code)
            batches = list(iter(MemoryRecords(data or b"").next_batch, None))
            if end is not None and not batches:
                if high_watermark < end:
                    raise SnapshotError(
                        f"{place} has shrunk: the topic was recreated while it was being read"
                    )
                raise _NothingYet
            aborted = middle[-2] if response.API_VERSION >= 11 else middle[-1]
            return Fetched(batches, aborted or [])

        return self.loop.submit(self._on_leaders(topic, attempt))

    async def _start(self, settings: Settings) -> Any:
        server = await first_to_answer(self.address.servers, settings, self.client_options)
        self.client_options["bootstrap_servers"] = str(server)
        client = AIOKafkaClient(**self.client_options)
        self.loop.on_close(client.close)
        await self._retrying(self.address.topic, client.bootstrap)
        return client

    async def _ask_any(self, request: Any) -> Any:
        return await self._client.send(self._client.get_random_node(), request)

    async def _look_up(self, topic: str) -> bool:
        """Learn who leads each partition; False if there is no such topic."""
        response = await self._ask_any(MetadataRequest([topic], allow_auto_topic_creation=False))
        code, *_, partitions = response.topics[0]
        if code == errors.UnknownTopicOrPartitionError.errno:
            return False
        check(code)
        self._client.cluster.update_metadata(response)
        self._leaders[topic] = {partition: leader for _, partition, leader, *_ in partitions}
        return True

    async def _list_offsets(self, topic: str, which: int) -> dict[int, int]:
        led = defaultdict(list)
        for partition, leader in self._leaders[topic].items():
            led[leader].append((partition, which))
        offsets = {}
        for leader, wanted in led.items():
            request = OffsetRequest(_CONSUMER, _READ_COMMITTED, [(topic, wanted)])
            for partition, code, _, offset in (await self._client.send(leader, request)).topics[0][1]:
                check(code)
                offsets[partition] = offset
        return offsets

    async def _on_leaders(self, topic: str, attempt: Callable[[], Awaitable[T]]) -> T:
        """Retry a request to partition leaders, looking them up afresh after each failure."""
        stale = topic not in self._leaders

        async def routed() -> T:
            nonlocal stale
            if stale and not await self._look_up(topic):
                raise SnapshotError(f"topic {topic} was deleted while it was in use")
            stale = True
            return await attempt()

        return await self._retrying(topic, routed)

    async def _retrying(self, topic: str, attempt: Callable[[], Awaitable[T]]) -> T:
        """Ride out a restart or an election, but no more than the timeout."""
        hint = ""
        try:
            async with asyncio.timeout(self.timeout):
                while True:
                    try:
                        return await attempt()
                    except errors.KafkaError as error:
                        if not error.retriable:
                            raise BrokerError(f"topic {topic}: {explain(error)}") from None
                        hint = self._hint(error)
                    await asyncio.sleep(_BACKOFF)
        except TimeoutError:
            raise BrokerError(
                f"Kafka at {self.address.bootstrap} did not serve topic {topic} for {self.timeout:g} s{hint}"
            ) from None

    def _hint(self, error: Exception) -> str:
        if isinstance(error, errors.NodeNotReadyError):
            advertised = ", ".join(sorted(f"{b.host}:{b.port}" for b in self._client.cluster.brokers()))
            return f" (no connection to a broker it advertises: {advertised})"
        return f" ({explain(error)})" if isinstance(error, errors.BrokerResponseError) else ""


@contextmanager
def connect(address: Address) -> Iterator[Cluster]:
    settings = load_settings()
    with closing(BackgroundLoop()) as loop:
        yield Cluster(address, settings, loop)


def explain(error: Exception) -> str:
    """One of aiokafka's errors, for people."""
    if isinstance(error, errors.TopicAuthorizationFailedError | errors.ClusterAuthorizationFailedError):
        return "this user is not authorised"
    if isinstance(error, errors.BrokerResponseError):
        return ": ".join([error.message.lower().replace("_", " "), *map(str, error.args)])
    return str(error)


def check(code: int, *detail: str) -> None:
    if code:
        raise errors.for_code(code)(*detail)
