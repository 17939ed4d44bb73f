"""A topic's first records, which show how to read the rest."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from streamcc.core.snapshot import Kind
from streamcc.kafka.decoders.envelopes import Envelope, change_of, envelope_of
from streamcc.kafka.decoders.registry import is_framed
from streamcc.kafka.decoders.values import NeedsRegistry, ValueParser
from streamcc.kafka.wire import blocks
from streamcc.kafka.wire.message import Malformed, Message, is_block
from streamcc.kafka.wire.rows import kind_of_fields

ROWS = 256
"""So many are kept, and as many again of those that have other fields."""


class SampledRow(NamedTuple):
    message: Message
    fields: dict[str, Any]


class TopicSample:
    def __init__(self, parser: ValueParser) -> None:
        self.parser = parser
        self.records = 0
        self.rows: list[SampledRow] = []
        """Insertions, without their envelopes."""
        self.tombstones: list[Message] = []
        self.votes: Counter[Kind] = Counter()
        """Of the records in our own format."""
        self.foreign = 0
        """Rows in any other."""
        self.named = 0
        """Those of them that have an `id`, and so would declare a node among our edges."""
        self.linked = 0
        """The rows that are our edges."""
        self.envelopes: Counter[Envelope] = Counter()
        self.encodings: Counter[str] = Counter()
        self.faults: Counter[str] = Counter()
        self.framed = 0
        """Records that can't be read without a registry."""
        self._shapes: set[frozenset[tuple[str, type]]] = set()

    def add(self, messages: Sequence[Message]) -> None:
        self.records += len(messages)
        for message in messages:
            if is_block(message):
                kind, rows = blocks.kind_of(message)
                # A block outweighs a stray JSON record, but a stray block must not outweigh a few.
                self._vote(kind, min(rows, 2), True)
            for value in self.parser.values([message], max(1, ROWS - len(self.rows)))[1]:
                try:
                    self._add(message, value)
                except Malformed as cause:
                    self.framed += isinstance(cause, NeedsRegistry)
                    self.faults[str(cause) if len(self.faults) < ROWS else "unreadable"] += 1

    def _add(self, message: Message, value: Any) -> None:
        if isinstance(value, Malformed):
            raise value
        change, envelope = change_of(value), envelope_of(message, value)
        if change.row is None:
            if change.action == "delete" and len(self.tombstones) < ROWS:
                self.tombstones.append(message)
            return
        self.envelopes[envelope] += 1
        if not is_block(message):
            self.encodings[self.parser.encoding_of(message) if len(self.rows) < ROWS else ""] += 1
            ours = envelope == "none" and not is_framed(message.value, message.headers, "value")
            kind = kind_of_fields(change.row) if ours else None
            if kind == "vectors" and not isinstance(change.row["vector"], list):
                kind = None
            telling = not (ours and change.row.keys() <= {"id", "op"})
            self._vote(kind, 1, telling)
            self.named += ours and telling and not kind and "id" in change.row
        self.linked += envelope == "none" and "u" in change.row and kind_of_fields(change.row) == "edges"
        if change.action in ("insert", "update"):
            shape = frozenset(zip(change.row, map(type, change.row.values()), strict=True))
            if len(self.rows) < ROWS or (shape not in self._shapes and len(self.rows) < 2 * ROWS):
                self._shapes.add(shape)
                self.rows.append(SampledRow(message, change.row))

    def _vote(self, kind: Kind | None, weight: int, telling: bool) -> None:
        if kind:
            self.votes[kind] += weight
        elif telling:
            self.foreign += weight
