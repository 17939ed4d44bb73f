"""Reads a topic once, as it grows, into a sample.

When deletions or the window have emptied half of the sample, the monitor reads the topic again to fill it.
"""

import logging
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import islice

import numpy as np

from streamcc.core.results import OffsetRange
from streamcc.kafka.decoders.watch import TopicWatch
from streamcc.kafka.reader import TopicReader
from streamcc.monitor.plan import MonitorOptions
from streamcc.monitor.sample import LiveSample
from streamcc.sources.checks import Checker, wrong_width
from streamcc.sources.options import Reading
from streamcc.sources.records import Log, Records, inserted

logger = logging.getLogger(__name__)

_TURN = 8
"""Chunks that a partition gives before it is the next one's turn."""
_REASONS = 20


class TopicSampler:
    def __init__(self, plan: MonitorOptions, sample: LiveSample | None = None) -> None:
        self.sample = sample or LiveSample(plan.sample_size, plan.seed)
        self.spans: dict[int, OffsetRange] = {}
        """What the sample covers."""
        self.rows = 0
        self.rejected = 0
        self.rejections: deque[str] = deque(maxlen=_REASONS)
        self._topic, self._decoder = plan.address.topic, plan.decoder
        self._watch = None if sample else TopicWatch(plan.decoder, plan.forgets)
        log = Log(self._topic, plan.holds, [], skips_errors=True)
        self._checker = Checker(log, Reading(nonzero=plan.metric == "cosine"))
        self._widths: Counter[int] = Counter()
        self._places: dict[int, str] = {}

    def precedes(self, spans: Sequence[OffsetRange]) -> bool:
        """Whether reading on leads to these. It doesn't once the topic was recreated."""
        return len(self.spans) <= len(spans) and all(
            mine.start <= spans[p].start and mine.end <= spans[p].end for p, mine in self.spans.items()
        )

    def lag(self, spans: Sequence[OffsetRange]) -> int:
        return sum(max(0, span.end - self._position(span)) for span in spans)

    def advance(self, reader: TopicReader, spans: Sequence[OffsetRange]) -> Iterator[int]:
        """Make the sample cover just these. Yields the rows of each chunk, and can resume after an error."""
        for span in spans:
            self.spans[span.partition] = span.model_copy(update={"end": self._position(span)})
        self.sample.settle(spans)  # first, so that what has expired takes no room
        while behind := [span for span in spans if self._position(span) < span.end]:
            for span in behind:
                yield from self._take_turn(reader, span)
        self.sample.settle()
        self._reject_stray_widths()
        for warning in self._watch.warnings() if self._watch else ():
            logger.warning("topic %s: %s", self._topic, warning)

    def _position(self, span: OffsetRange) -> int:
        mine = self.spans.get(span.partition)
        return max(span.start, mine.end if mine else 0)

    def _take_turn(self, reader: TopicReader, span: OffsetRange) -> Iterator[int]:
        place, taken = f"{self._topic}, partition {span.partition}", 0
        with closing(reader.read(span.model_copy(update={"start": self._position(span)}))) as chunks:
            for messages in islice(chunks, _TURN):
                before, taken = self.rows, taken + 1
                # Decoded first, so that a chunk which fails half way is not counted at each retry.
                for records in list(self._decoder.decode(messages, place)):
                    if self._watch:
                        self._watch.see(messages, records)
                    self._add(records, span.partition)
                self.spans[span.partition] = span.model_copy(update={"end": messages[-1].offset + 1})
                yield self.rows - before
        if taken < _TURN:
            self.spans[span.partition] = span

    def _add(self, records: Records, partition: int) -> None:
        good, found = self._checker.good(records), self._checker.rejected
        self.rejected += found.count
        self.rejections.extend(found.examples)
        found.count, found.examples = 0, []
        if not (good.any() or records.truncation):
            return
        self.rows += int(good.sum())
        if records.vectors is not None and len(live := np.flatnonzero(good & inserted(records))):
            self._widths[records.vectors.shape[1]] += len(live)
            self._places[records.vectors.shape[1]] = records.place(int(live[-1]))
        self.sample.add(records, good, partition)
        if records.truncation:
            self._widths.clear()

    def _reject_stray_widths(self) -> None:
        for width, count in self._widths.items():
            if self.sample.width not in (0, width):
                self.rejected += count
                self.rejections.append(f"{self._places[width]}: {wrong_width(width, self.sample.width)}")
        self._widths.clear()
        self._places.clear()
