"""Reads a topic as it grows, all partitions together, in the order of the records' timestamps."""

from collections import defaultdict
from collections.abc import Callable, Generator, Mapping

import numpy as np

from streamcc.core.errors import SnapshotError
from streamcc.core.jit import Array
from streamcc.core.results import OffsetRange
from streamcc.kafka.connection import Cluster
from streamcc.kafka.reader import TopicReader
from streamcc.kafka.wire import Message
from streamcc.kafka.wire.message import timestamps_of

_OVERHEAD = 32
"""Bytes that a record counts for besides its value, so that tombstones weigh something."""


def ascending(times: Array) -> Array:
    """Times that keep a partition's own order: none is later than that of a record behind it."""
    return np.minimum.accumulate(times[::-1])[::-1]


class _Cursor:
    def __init__(self, partition: int, offset: int) -> None:
        self.partition, self.unfetched, self.until = partition, offset, offset
        self.chunks: Generator[list[Message], None, None] | None = None
        self.hold([])

    @property
    def position(self) -> int:
        return self.messages[0].offset if self.messages else self.unfetched

    def hold(self, messages: list[Message]) -> None:
        self.messages, self.times = messages, ascending(timestamps_of(messages))
        self.sizes = np.array([len(message.value or b"") for message in messages], np.int64) + _OVERHEAD

    def give(self, count: int) -> list[Message]:
        given, self.messages = self.messages[:count], self.messages[count:]
        self.times, self.sizes = self.times[count:], self.sizes[count:]
        return given


class TopicTail:
    """After a `BrokerError`, any call may be made again, and no record is lost."""

    def __init__(
        self,
        cluster: Cluster,
        topic: str,
        positions: Mapping[int, int],
        overtaken: Callable[[OffsetRange], None],
    ) -> None:
        """Other partitions are read from offset 0. `overtaken` hears of offsets that were removed before
        they were read, and unless it raises, they are passed over."""
        self._cluster, self._topic, self._overtaken = cluster, topic, overtaken
        self._reader = TopicReader(cluster, topic)
        self._cursors = {partition: _Cursor(partition, offset) for partition, offset in positions.items()}
        self.spans: list[OffsetRange] = []
        """What there was to read at the last `look`."""
        self.withheld = 0
        """The records behind those that an open transaction held back."""
        self.taken: defaultdict[int, list[Message]] = defaultdict(list)
        """By partition, what `take` has gathered. The caller empties it."""
        self.taken_bytes = 0

    @property
    def positions(self) -> dict[int, int]:
        """The offset that follows what was taken."""
        return {partition: cursor.position for partition, cursor in sorted(self._cursors.items())}

    @property
    def lag(self) -> int:
        return sum(span.end - self._cursors[span.partition].position for span in self.spans)

    def look(self) -> None:
        spans, withheld = self._cluster.extent(self._topic)
        ends = {span.partition: span.end for span in spans}
        for partition in ends.keys() - self._cursors.keys():
            self._cursors[partition] = _Cursor(partition, 0)
        for partition, cursor in self._cursors.items():
            if ends.get(partition, 0) < cursor.unfetched:
                raise SnapshotError(
                    f"{self._topic}, partition {partition} ends before offset {cursor.unfetched}, up to "
                    "which it was read: the topic was recreated, or has lost records. Remove the state "
                    "folder to build it again from the topic, with the published ids"
                )
        self.spans, self.withheld = spans, sum(span.end - span.start for span in withheld)

    def take(self, most: int) -> None:
        """Gather the earliest records, until they pass this many bytes or reach the last `look`'s ends."""
        if not self.taken:
            self.taken_bytes = 0
        while self.taken_bytes < most and (waiting := [span for span in self.spans if self._fill(span)]):
            cursors = [self._cursors[span.partition] for span in waiting]
            counts = np.array([len(cursor.messages) for cursor in cursors])
            owners = np.repeat(np.arange(len(cursors)), counts)
            order = np.argsort(np.concatenate([cursor.times for cursor in cursors]), kind="stable")
            sizes = np.cumsum(np.concatenate([cursor.sizes for cursor in cursors])[order])
            # What a partition has yet to fetch may come right after the last record that it holds.
            more = [cursor.unfetched < span.end for cursor, span in zip(cursors, waiting, strict=True)]
            stops = np.isin(order, np.cumsum(counts)[more] - 1) | (sizes >= most - self.taken_bytes)
            count = int(stops.argmax()) + 1 if stops.any() else len(order)
            self.taken_bytes += int(sizes[count - 1])
            for cursor, given in zip(cursors, np.bincount(owners[order[:count]]), strict=False):
                if given:
                    self.taken[cursor.partition] += cursor.give(given)

    def _fill(self, span: OffsetRange) -> bool:
        """Whether the partition has a record at hand."""
        cursor, start = self._cursors[span.partition], span.start
        while not cursor.messages and cursor.unfetched < span.end:
            if cursor.chunks is None:
                if cursor.unfetched < start:
                    self._overtaken(OffsetRange(partition=span.partition, start=cursor.unfetched, end=start))
                    cursor.unfetched = min(start, span.end)
                rest = span.model_copy(update={"start": cursor.unfetched})
                cursor.chunks, cursor.until = self._reader.read(rest), span.end
            chunks, cursor.chunks = cursor.chunks, None  # one that has failed is of no more use
            try:
                messages = next(chunks, None)
            except SnapshotError:
                starts = {each.partition: each.start for each in self._cluster.offsets(self._topic)}
                if (start := starts.get(span.partition, 0)) <= cursor.unfetched:
                    raise
                continue
            if messages:
                cursor.hold(messages)
                cursor.unfetched = messages[-1].offset + 1
                cursor.chunks = chunks if cursor.unfetched < cursor.until else None
            else:
                cursor.unfetched = cursor.until
        return bool(cursor.messages)
