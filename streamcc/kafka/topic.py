"""A topic as a source: its records between offsets frozen on opening, read again for each pass."""

import logging
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace

from streamcc.core.errors import BrokerError, EmptyError, SnapshotError
from streamcc.core.results import OffsetRange
from streamcc.kafka.address import parse_address
from streamcc.kafka.connection import connect
from streamcc.kafka.decoders.decoder import Decoder
from streamcc.kafka.decoders.discovery import check_reading, discover
from streamcc.kafka.decoders.watch import TopicWatch
from streamcc.kafka.reader import Fingerprint, TopicReader, frozen_offsets
from streamcc.kafka.wire import ScoreField
from streamcc.sources.options import Reading
from streamcc.sources.records import Log, Records
from streamcc.sources.rules import account

logger = logging.getLogger("streamcc")


@dataclass(frozen=True)
class Topic:
    name: str
    log: Log
    offsets: list[OffsetRange]
    decoder: Decoder
    forgets: bool
    """It is compacted, or these offsets leave out its oldest records."""


@contextmanager
def open_topic(
    url: str,
    reading: Reading | None = None,
    offsets: Sequence[OffsetRange] | None = None,
    decoder: Decoder | None = None,
) -> Iterator[Topic]:
    """Freeze what the topic holds now, or these offsets of it. Its log can be read until the context ends.

    Its records are read by `decoder`, or else by the one that `reading` and the first records call for.
    """
    address = parse_address(url)
    name, source, reading = address.topic, f"topic {address.topic}", reading or Reading()
    check_reading(reading, source)
    with connect(address) as cluster:
        if not cluster.exists(name):
            raise BrokerError(f"topic {name} does not exist at {address.bootstrap}")
        compacted = cluster.config(name).compacted
        lost = 0
        if offsets is None:
            offsets = frozen_offsets(cluster, name)
            lost = sum(span.start for span in offsets)
        if lost:
            logger.warning(
                f"topic {name} has lost its oldest records ({lost:,} offsets) to retention or deletion; "
                "the result covers the rest"
            )
        if all(span.start >= span.end for span in offsets):
            raise EmptyError(f"topic {name} is empty: it holds no committed record")
        reader = TopicReader(cluster, name)
        layout = ""
        if decoder is None:
            with closing(chunk for span in offsets for chunk in reader.read(span)) as chunks:
                decoder, layout = discover(source, chunks, reading)
        decoder = replace(decoder, score=ScoreField.of(reading, source))
        forgets = compacted or any(span.start for span in offsets)
        first = _FirstReading(source, TopicWatch(decoder, forgets), {span.partition for span in offsets})
        parts = [TopicPart(reader, name, span, decoder, compacted, first) for span in offsets]
        log = Log(str(address), decoder.kind, parts, skips_errors=True, layout=layout)
        yield Topic(name, log, list(offsets), decoder, forgets)


@dataclass
class _FirstReading:
    """Of all the partitions, after which it is known whether the tombstones match."""

    source: str
    watch: TopicWatch
    unread: set[int]

    def finish(self, partition: int) -> None:
        self.unread.discard(partition)
        for warning in () if self.unread else self.watch.warnings():
            account(self.source, warning)


@dataclass
class TopicPart:
    """A `Part` of the log. Each complete reading must equal the first."""

    reader: TopicReader
    topic: str
    span: OffsetRange
    decoder: Decoder
    compacted: bool = False
    reading: _FirstReading | None = None
    first: Fingerprint | None = None

    @property
    def _place(self) -> str:
        return f"{self.topic}, partition {self.span.partition}"

    def __call__(self) -> Generator[Records, None, None]:
        seen, reading = Fingerprint(), None if self.first else self.reading
        with closing(self.reader.read(self.span, seen)) as chunks:
            for messages in chunks:
                for records in self.decoder.decode(messages, self._place):
                    if reading:
                        reading.watch.see(messages, records)
                    yield replace(records, costly=True) if self.compacted else records
        self.confirm(seen)
        if reading:
            reading.finish(self.span.partition)

    def confirm(self, seen: Fingerprint) -> None:
        """Take note of a complete reading, by this process or by a worker."""
        self.first = self.first or seen
        if seen != self.first:
            raise SnapshotError(
                f"{self._place} changed between passes ({self.first.records:,} records then, "
                f"{seen.records:,} now, with another checksum): the topic was compacted or recreated"
            )
