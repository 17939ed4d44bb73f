"""A topic as a source: its records between offsets frozen on opening, read again for each pass."""

import logging
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from itertools import islice

from streamcc.core.errors import BrokerError, EmptyError, InputError, SnapshotError
from streamcc.core.results import OffsetRange
from streamcc.core.snapshot import Kind
from streamcc.kafka import wire
from streamcc.kafka.address import parse_address
from streamcc.kafka.connection import connect
from streamcc.kafka.reader import Fingerprint, TopicReader
from streamcc.sources.records import Log, Records
from streamcc.sources.rules import listed

logger = logging.getLogger("streamcc")

_DECISIVE_LEAD = 32
_MOST_EXAMINED = 20_000
_MOST_FIELDS = 100


@dataclass(frozen=True)
class Topic:
    name: str
    log: Log
    offsets: list[OffsetRange]


@contextmanager
def open_topic(
    url: str,
    kind: Kind | None = None,
    offsets: Sequence[OffsetRange] | None = None,
    score: wire.ScoreField | None = None,
) -> Iterator[Topic]:
    """Freeze what the topic holds now, or these offsets of it. Its log can be read until the context ends."""
    address = parse_address(url)
    name = address.topic
    with connect(address) as cluster:
        if not cluster.exists(name):
            raise BrokerError(f"topic {name} does not exist at {address.bootstrap}")
        compacted = cluster.config(name).compacted
        lost = 0
        if offsets is None:
            offsets = cluster.offsets(name)
            lost = sum(span.start for span in offsets)
        if lost:
            logger.warning(
                f"topic {name} has lost its oldest records ({lost:,} offsets) to retention or deletion; "
                "the result covers the rest"
            )
        if all(span.start >= span.end for span in offsets):
            raise EmptyError(f"topic {name} is empty")
        reader = TopicReader(cluster, name)
        kind = kind or _detect_kind(reader, name, offsets)
        if score and kind == "vectors":
            raise InputError(f"topic {name} holds vectors, but --score-column is for pairs")
        if score:
            _find_field(reader, name, offsets, score.name)
        parts = [TopicPart(reader, name, span, kind, compacted, score) for span in offsets]
        yield Topic(name, Log(str(address), kind, parts, skips_errors=True), list(offsets))


@dataclass
class TopicPart:
    """A `Part` of the log. Each complete reading must equal the first."""

    reader: TopicReader
    topic: str
    span: OffsetRange
    kind: Kind
    compacted: bool
    score: wire.ScoreField | None = None
    first: Fingerprint | None = None

    @property
    def _place(self) -> str:
        return f"{self.topic}, partition {self.span.partition}"

    def __call__(self) -> Generator[Records, None, None]:
        seen = Fingerprint()
        with closing(self.reader.read(self.span, seen)) as chunks:
            for messages in chunks:
                for records in wire.decode(messages, self.kind, self._place, self.score):
                    yield replace(records, costly=True) if self.compacted else records
        self.confirm(seen)

    def confirm(self, seen: Fingerprint) -> None:
        """Take note of a complete reading, by this process or by a worker."""
        self.first = self.first or seen
        if seen != self.first:
            raise SnapshotError(
                f"{self._place} changed between passes ({self.first.records:,} records then, "
                f"{seen.records:,} now, with another checksum): the topic was compacted or recreated"
            )


def _find_field(reader: TopicReader, name: str, offsets: Sequence[OffsetRange], field: str) -> None:
    """Or else every pair would be skipped as bad, and the declared nodes would pass for the graph."""
    others: dict[str, None] = {}
    messages = (message for span in offsets for chunk in reader.read(span) for message in chunk)
    with closing(messages):
        for fields in map(wire.fields_of, messages):
            if field in fields:
                return
            if len(others) < _MOST_FIELDS:
                others |= dict.fromkeys(repr(each[:40]) for each in fields)
    found = f", only {listed(list(others))}" if others else ""
    raise InputError(
        f"--score-column: no record of topic {name} has a field {field!r}{found}. "
        "`streamcc produce --scores` writes the field 'score'"
    )


def _detect_kind(reader: TopicReader, name: str, offsets: Sequence[OffsetRange]) -> Kind:
    """Let the first records vote, until one kind is far ahead."""
    votes: Counter[Kind | None] = Counter()
    messages = (message for span in offsets for chunk in reader.read(span) for message in chunk)
    with closing(messages):
        for message in islice(messages, _MOST_EXAMINED):
            kind, rows = wire.kind_of(message)
            # A block outweighs a stray JSON record, but a stray block must not outweigh a few.
            votes[kind] += min(rows, 2)
            if abs(votes["vectors"] - votes["edges"]) >= _DECISIVE_LEAD:
                break
    if votes["vectors"] != votes["edges"]:
        return "vectors" if votes["vectors"] > votes["edges"] else "edges"
    if not votes.total():
        raise EmptyError(f"topic {name} is empty: it holds no committed record")
    if votes["vectors"]:
        raise InputError(f"topic {name} holds both vectors and edges: choose with --kind")
    raise InputError(
        f"found no vector or edge in the first {votes.total():,} records of topic {name}: expected JSON like "
        '{"id": "a", "vector": [0.1, 0.2]} or {"u": "a", "v": "b"}, or Arrow blocks; --kind reads it anyway'
    )
