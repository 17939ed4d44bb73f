"""What the engines with workers share: a worker folds one shard, and the caller merges the states."""

import hashlib
from abc import abstractmethod
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

from streamcc.core.blocks import Block
from streamcc.core.passes import Pass
from streamcc.core.progress import step
from streamcc.core.results import OffsetRange
from streamcc.core.snapshot import Shard, Snapshot
from streamcc.engines.base import Engine
from streamcc.engines.codec import ALGORITHM_PACKAGES, Codec
from streamcc.engines.local import LocalEngine
from streamcc.kafka.connection import Cluster
from streamcc.kafka.decoders.decoder import Decoder
from streamcc.kafka.reader import Fingerprint, TopicReader
from streamcc.kafka.topic import TopicPart
from streamcc.snapshots.portable import PortableShard, Report, as_portable
from streamcc.sources.records import Log

S = TypeVar("S")

_READING_PACKAGES = "sources", "tables", "formats", "snapshots", "kafka"


@cache
def build() -> str:
    """Names this very code. A pass means the same to two processes only if they agree on it."""
    digest, root = hashlib.sha256(), Path(__file__).parents[1]
    for package in *ALGORITHM_PACKAGES, *_READING_PACKAGES, "engines":
        for path in sorted((root / package).rglob("*.py")):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{version('streamcc')} ({digest.hexdigest()[:8]})"


@dataclass
class Outcome:
    """Of one shard."""

    state: Any = None
    report: Report = field(default_factory=Report)
    seen: Fingerprint | None = None


@dataclass(frozen=True)
class TopicShard:
    topic: str
    partition: int
    start: int
    end: int
    portable: PortableShard
    decoder: str
    """As JSON."""

    def fold(self, current: Pass[Any], cluster: Cluster, threads: int | None) -> Outcome:
        cluster.exists(self.topic)  # a worker may remember it with fewer partitions
        span = OffsetRange(partition=self.partition, start=self.start, end=self.end)
        part = TopicPart(TopicReader(cluster, self.topic), self.topic, span, Decoder.from_json(self.decoder))
        report = Report()
        return Outcome(fold_shard(current, self.portable.shard(part, report), threads), report, part.first)


MESSAGES = (Fingerprint, Outcome, PortableShard, Report, TopicShard)
"""What travels besides passes, states and blocks."""


def fold_shard(current: Pass[S], shard: Shard, threads: int | None) -> S:
    return LocalEngine(threads).fold(current, Snapshot("a shard", [shard]))


def decoded(payloads: Iterator[bytes], codec: Codec) -> Generator[Block, None, None]:
    yield from map(codec.decode, payloads)


class RemoteEngine(Engine):
    has_workers = True

    def __init__(self, codec: Codec, log: Log) -> None:
        self.codec, self.log = codec, log

    def in_process(self) -> Engine:
        return LocalEngine()

    def fold(self, current: Pass[S], snapshot: Snapshot, title: str = "") -> S:
        state = current.start()
        with (
            closing(self.outcomes(current, snapshot)) as outcomes,
            step(title, len(snapshot.shards)) as advance,
        ):
            for index, outcome in outcomes:
                shard = snapshot.shards[index]
                if outcome.seen and (found := self._partition_of(shard)):
                    found[0].confirm(outcome.seen)
                outcome.report.enter(shard)
                state = current.merge(state, outcome.state)
                advance(1)
        return state

    @abstractmethod
    def outcomes(self, current: Pass[Any], snapshot: Snapshot) -> Generator[tuple[int, Outcome], None, None]:
        """Each shard's number and outcome, exactly once, in any order."""

    def topic_shard(self, shard: Shard) -> TopicShard | None:
        """If a worker can read it from the source's own topic."""
        if not (found := self._partition_of(shard)):
            return None
        part, portable = found
        return TopicShard(
            part.topic, part.span.partition, part.span.start, part.span.end, portable, part.decoder.to_json()
        )

    def encoded(self, shard: Shard) -> Iterator[bytes]:
        with closing(shard()) as blocks:
            yield from map(self.codec.encode, blocks)

    def _partition_of(self, shard: Shard) -> tuple[TopicPart, PortableShard] | None:
        portable = as_portable(shard, self.log)
        if portable and isinstance(part := self.log.parts[portable.part], TopicPart):
            return part, portable
        return None
