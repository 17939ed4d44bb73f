"""Estimates of a topic's data, as JSON on `TOPIC.estimates`."""

import logging
import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from typing import Annotated

from pydantic import Field, TypeAdapter, ValidationError

from streamcc.core.errors import BrokerError, StreamccError, UnpublishedError
from streamcc.core.results import Estimate, LiveEstimate, OffsetRange, Result
from streamcc.kafka.address import Address, parse_address
from streamcc.kafka.connection import Cluster, connect
from streamcc.kafka.reader import TopicReader
from streamcc.kafka.refusals import NotAuthorisedError
from streamcc.kafka.sender import Outgoing, Sender
from streamcc.kafka.wire import Message

logger = logging.getLogger("streamcc")

SUFFIX = ".estimates"

_LOOK_AGAIN = 0.25
_EITHER: TypeAdapter[Estimate] = TypeAdapter(
    Annotated[LiveEstimate | Estimate, Field(union_mode="left_to_right")]
)


class Publisher:
    """Appends to the estimates of a connection's topic, whose own topic the first one creates."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._topic = cluster.address.topic + SUFFIX
        self._sender: Sender | None = None

    def publish(self, results: Iterable[Result]) -> None:
        """Returns once the broker has acknowledged them."""
        if self._sender is None:
            self._cluster.ensure(self._topic, 1, {})
            self._sender = Sender(self._cluster, self._topic)
        key = self._cluster.address.topic.encode()
        self._sender.send(0, [Outgoing(key, result.model_dump_json().encode()) for result in results])
        self._sender.flush()

    def recent(self, most: int) -> Iterator[Estimate]:
        """The estimates among the last records, oldest first."""
        if not self._cluster.exists(self._topic):
            return
        span = self._cluster.offsets(self._topic)[0]
        tail = span.model_copy(update={"start": max(span.start, span.end - most)})
        for _, estimate in _estimates(TopicReader(self._cluster, self._topic).read(tail), self._topic, 0):
            yield estimate


def publish(url: str, result: Result) -> None:
    """Append `result` to the estimates of the topic at `url`, and wait for the acknowledgement."""
    address = parse_address(url)
    try:
        with connect(address) as cluster:
            Publisher(cluster).publish([result])
    except StreamccError as error:
        raise UnpublishedError(f"the estimate could not be published: {error}", result) from None


def subscribe(url: str, *, from_start: bool = False) -> Generator[Estimate, None, None]:
    """The latest estimate of the topic at `url`, or all of them so far, and then each new one.

    It connects when the first is asked for, and ends only when it is closed or the broker fails.
    """
    return _follow(parse_address(url), from_start)


def _follow(address: Address, from_start: bool) -> Generator[Estimate, None, None]:
    with connect(address) as cluster:
        topic, is_new = _await_topic(cluster, address)
        reader = TopicReader(cluster, topic)
        spans = cluster.offsets(topic)
        positions = {span.partition: span.start if from_start or is_new else span.end for span in spans}
        if not (from_start or is_new):
            latest = [found for span in spans if (found := _latest(reader, topic, span))]
            if latest:
                yield max(latest, key=lambda found: found[0])[1]
        while True:
            for partition, position in positions.items():
                chunks, positions[partition] = reader.poll(partition, position)
                for _, estimate in _estimates(chunks, topic, partition):
                    yield estimate


def _await_topic(cluster: Cluster, address: Address) -> tuple[str, bool]:
    """The topic of estimates, and whether it had to be waited for."""
    topic = address.topic + SUFFIX
    waited = False
    while not _exists(cluster, topic):
        if not cluster.exists(address.topic, "Read" if address.topic.endswith(SUFFIX) else "Describe"):
            raise BrokerError(f"neither topic {address.topic} nor {topic} exists at {address.bootstrap}")
        if address.topic.endswith(SUFFIX):
            return address.topic, False
        if not waited:
            logger.info(f"waiting for the first estimate on {topic}")
        waited = True
        time.sleep(_LOOK_AGAIN)
    return topic, waited


def _exists(cluster: Cluster, topic: str) -> bool:
    """A URL may name the topic of estimates itself, and its user need have no right to any other."""
    try:
        return cluster.exists(topic)
    except NotAuthorisedError:
        if topic.endswith(2 * SUFFIX):
            return False
        raise


def _latest(reader: TopicReader, topic: str, span: OffsetRange) -> tuple[int, Estimate] | None:
    for chunks in reader.backwards(span):
        if last := deque(_estimates(chunks, topic, span.partition), maxlen=1):
            return last[0]
    return None


def _estimates(chunks: Iterable[list[Message]], topic: str, partition: int) -> Iterator[tuple[int, Estimate]]:
    """Each estimate with its timestamp."""
    for chunk in chunks:
        for message in chunk:
            try:
                estimate = _EITHER.validate_json(message.value or b"")
            except ValidationError:
                logger.warning(
                    f"{topic}, partition {partition}, offset {message.offset}: not an estimate, skipped"
                )
            else:
                yield message.timestamp, estimate
