"""A follower's topic as batches of records: decoded, in order, and within the window."""

import time
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from streamcc.core.errors import EmptyError, InputError, SnapshotError
from streamcc.core.results import OffsetRange
from streamcc.kafka.connection import Cluster
from streamcc.kafka.decoders.decoder import Decoder
from streamcc.kafka.decoders.discovery import discover
from streamcc.kafka.decoders.layout import NotFound
from streamcc.kafka.decoders.registry import SchemaRegistry
from streamcc.kafka.decoders.watch import TopicWatch
from streamcc.kafka.identity import identify
from streamcc.kafka.reader import TopicReader
from streamcc.kafka.tail import TopicTail
from streamcc.kafka.wire import ScoreField
from streamcc.kafka.wire.message import offsets_of, timestamps_of
from streamcc.live.topic_order import Decoded, merged
from streamcc.sources.options import Reading
from streamcc.sources.records import Records, inserted
from streamcc.sources.rules import account

_DECIDING = ("format", "id_column", "vector_column", "columns", "score_column")
"""The reading options from which a decoder follows."""


class InputProgress(NamedTuple):
    offsets: list[OffsetRange]
    """All that has been read, by this run and those before it."""
    unread: int
    withheld: int
    """Records beyond those, which an open transaction holds back."""
    batch_bytes: int


class TopicInput:
    """After a `BrokerError`, from Kafka or from a schema registry, any call may be made again."""

    progress: InputProgress
    """As of the last `look` or `read`."""

    def __init__(self, cluster: Cluster, reading: Reading, window: float | None) -> None:
        """Of the cluster's own topic, which exists. The window is in seconds."""
        self.topic = cluster.address.topic
        self.id, self.source = identify(cluster, self.topic).id, f"topic {self.topic}"
        self.decoder: Decoder | None = None
        self._cluster, self._reading, self._window = cluster, reading, window
        self._flags = {name: _spelled(getattr(reading, name)) for name in _DECIDING}
        self._examined: tuple[list[OffsetRange], InputError] | None = None
        self._starts: dict[int, int] = {}
        self._watch: TopicWatch | None = None
        self._forgets, self._threads = True, ThreadPoolExecutor(1)
        self._ahead: Future[list[Records]] | None = None

    def oldest_wanted(self) -> int | None:
        """As a timestamp."""
        return None if self._window is None else round(1000 * (time.time() - self._window))

    def note(self) -> dict[str, Any]:
        """For the state, so that it reads the topic in one way for life."""
        assert self.decoder
        return {"decoder": self.decoder.to_json(), "flags": self._flags}

    def recall(self, note: Mapping[str, Any], folder: str) -> None:
        """Flags that are left out are taken from the note. A registry may move."""
        for name, value in self._flags.items():
            if value not in (None, stored := note["flags"][name]):
                flag = "--" + name.replace("_", "-")
                was = f"without {flag}" if stored is None else f"with {flag} {stored}"
                raise InputError(
                    f"{folder} has read {self.source} {was}, and can't change to {value}. Give the same as "
                    "before, or remove the folder to build it again, with the published ids"
                )
        decoder, self._flags = Decoder.from_json(note["decoder"]), note["flags"]
        url = self._reading.schema_registry or self._cluster.settings.schema_registry
        self.decoder = replace(decoder, registry=SchemaRegistry(url).url if url else decoder.registry)

    def discover(self) -> InputError | None:
        """Find the decoder, or return why the records so far don't show it."""
        if self.decoder:
            return None
        self._check_identity()
        spans, reader = self._cluster.offsets(self.topic), TopicReader(self._cluster, self.topic)
        if self._examined is None or self._examined[0] != spans:
            try:
                with closing(chunk for span in spans for chunk in reader.read(span)) as chunks:
                    decoder = discover(self.source, chunks, self._reading).decoder
                self.decoder = replace(decoder, score=ScoreField.of(self._reading, self.source))
                return None
            except (EmptyError, NotFound) as error:
                self._examined = spans, error
        return self._examined[1]

    def resume(self, offsets: list[OffsetRange]) -> None:
        """After these."""
        self._starts = {span.partition: span.start for span in offsets}
        self._follow({span.partition: span.end for span in offsets})

    def begin(self, earlier: list[OffsetRange] | None) -> None:
        """At the topic's start. What an `earlier` state had read must all be there still."""
        spans = self._cluster.offsets(self.topic)
        for span in earlier or ():
            if span.partition < len(spans) and span.start < (start := spans[span.partition].start):
                self._check_loss(span.model_copy(update={"end": start}), "that the lost state had read")
        if earlier is None and self._window is None and (lost := sum(span.start for span in spans)):
            account(self.source, f"its oldest records ({lost:,} offsets) are gone, so the clusters lack them")
        self._starts = {span.partition: span.start for span in self._wanted()}
        self._forgets = any(self._starts.values()) or self._cluster.config(self.topic).compacted
        self._follow(self._starts)

    def look(self) -> None:
        """Learn how far the topic reaches now. A reading ahead has done so itself."""
        if self._ahead is None:
            self._look()
            self.progress = self._progress()

    def read(self, most: int, width: int) -> list[Records]:
        """About so many bytes of what the last look found. Vectors must be of this width, unless it is 0."""
        ahead, self._ahead = self._ahead, None
        batches = ahead.result() if ahead else self._read(most, width)
        self.progress = self._progress()
        return batches

    def read_ahead(self, most: int, width: int, look: bool) -> None:
        """Begin the next `read` on another thread, which runs while kernels do."""

        def work() -> list[Records]:
            if look:
                self._look()
            return self._read(most, width)

        self._ahead = self._threads.submit(work)

    def warn(self) -> None:
        """Of what shows only once all partitions have been read."""
        for warning in self._watch.warnings() if self._watch else ():
            account(self.source, warning)

    def close(self) -> None:
        self._threads.shutdown(wait=False)

    def _look(self) -> None:
        self._check_identity()
        self._tail.look()

    def _progress(self) -> InputProgress:
        tail = self._tail
        offsets = [
            OffsetRange(partition=partition, start=self._starts.get(partition, 0), end=end)
            for partition, end in tail.positions.items()
        ]
        return InputProgress(offsets, tail.lag, tail.withheld, tail.taken_bytes)

    def _read(self, most: int, width: int) -> list[Records]:
        assert self.decoder
        self._tail.take(most)
        if not self._tail.taken:
            return []
        self._check_identity()
        taken = [
            (messages, list(self.decoder.decode(messages, f"{self.topic}, partition {partition}")))
            for partition, messages in sorted(self._tail.taken.items())
        ]
        self._tail.taken.clear()
        self._watch = self._watch or TopicWatch(self.decoder, self._forgets)
        partitions = []
        for messages, batches in taken:
            offsets, stamps = offsets_of(messages), timestamps_of(messages)
            for records in batches:
                self._watch.see(messages, records)
            rows = (
                np.searchsorted(offsets, () if each.offsets is None else each.offsets) for each in batches
            )
            partitions.append([Decoded(each, stamps[own]) for each, own in zip(batches, rows, strict=True)])
        return [self._within_window(records) for records in merged(partitions, width)]

    def _follow(self, positions: dict[int, int]) -> None:
        def overtaken(lost: OffsetRange) -> None:
            self._check_loss(lost, "that the follower had yet to read")

        self._tail = TopicTail(self._cluster, self.topic, positions, overtaken)
        self.look()

    def _wanted(self) -> list[OffsetRange]:
        oldest = self.oldest_wanted()
        return self._cluster.offsets(self.topic, None if oldest is None else oldest / 1000)

    def _check_loss(self, lost: OffsetRange, which: str) -> None:
        if self._window is not None and self._wanted()[lost.partition].start > lost.end:
            return  # even the record after them has left the window
        what = f"retention has removed offsets {lost.start} to {lost.end - 1} of partition {lost.partition}"
        if self._reading.on_error != "skip":
            raise SnapshotError(
                f"{self.source}: {what}, records {which}. Nothing has been changed. With --on-error skip "
                "it goes on without them"
            )
        account(self.source, f"{what}, records {which}", "The clusters go on without them")

    def _check_identity(self) -> None:
        if identify(self._cluster, self.topic).id != self.id:
            raise recreated(self.topic)

    def _within_window(self, records: Records) -> Records:
        """A record that is too old still replaces those before it."""
        oldest = self.oldest_wanted()
        if oldest is None or records.times is None or not (old := records.times < oldest).any():
            return records
        return replace(records, deleted=old | ~inserted(records))


def recreated(topic: str) -> SnapshotError:
    return SnapshotError(
        f"topic {topic} was deleted and created again, so the state is of other records. Remove the state "
        "folder to build it from the new topic, with the published ids"
    )


def _spelled(value: object) -> str | None:
    if isinstance(value, tuple):
        return ",".join(map(str, value))
    return None if value is None else str(value)
