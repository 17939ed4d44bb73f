"""What makes a record bad, and what happens to it. Every source and the producer check here."""

import logging
import threading
from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.errors import EmptyError, InputError
from streamcc.core.jit import Array
from streamcc.core.snapshot import Rejections
from streamcc.sources import sizes
from streamcc.sources.options import Reading
from streamcc.sources.records import Log, Part, Records, inserted, only

logger = logging.getLogger("streamcc")

LARGEST = np.float32(1e15)
"""Sums of squares of such components still fit in float32."""
EXAMPLES = 5
PEEK_ROWS = 1000


class Checker:
    """Checks one reading of one part. A bad record raises an InputError, or is counted in `rejected`."""

    def __init__(self, log: Log, reading: Reading, width: int | None = None) -> None:
        self.skips = reading.on_error == "skip" if reading.on_error else log.skips_errors
        self.nonzero = reading.nonzero
        self.width = width
        self.rejected = Rejections()

    def good(self, records: Records) -> Array:
        """A boolean for each row."""
        self.reject(len(records.broken), records.broken)
        good = np.ones(len(records), bool)
        faults = [(rows, cause) for rows, cause in self._faults(records) if rows.any()]
        for rows, _ in faults:
            good &= ~rows
        bad = np.flatnonzero(~good)
        causes = (next(cause for rows, cause in faults if rows[row]) for row in bad)
        self.reject(len(bad), (f"{records.place(int(i))}: {why}" for i, why in zip(bad, causes, strict=True)))
        return good

    def reject(self, count: int, examples: Iterable[str]) -> None:
        """Only the first few examples are ever formatted."""
        self.rejected.count += count
        for example in examples:
            if not self.skips:
                raise InputError(f"{example} (--on-error skip leaves bad records out)")
            if len(self.rejected.examples) == EXAMPLES:
                break
            self.rejected.examples.append(example)

    def _faults(self, records: Records) -> Iterator[tuple[Array, str]]:
        for ids in (records.ids, records.others):
            if ids is not None and len(ids) and not pa.types.is_integer(ids.type):
                lengths = np.asarray(pc.binary_length(ids))
                yield lengths == 0, "an id is empty"
                yield lengths > sizes.ID_BYTES, f"an id has more than {sizes.ID_BYTES:,} bytes"
        if records.vectors is None:
            return
        live = inserted(records)
        width = records.vectors.shape[1]
        if width == 0:
            yield live, "the vector is empty"
        elif width > sizes.MOST_DIMENSIONS:
            yield live, _too_wide(width)
        elif self.width not in (None, width):
            yield live, wrong_width(width, self.width)
        else:
            size = np.maximum(records.vectors.max(axis=1), -records.vectors.min(axis=1))
            yield live & np.isnan(size), "the vector holds NaN"
            yield live & (size > LARGEST), "the vector holds infinity or a value beyond ±1e15"
            if self.nonzero:
                yield live & (size == 0), "the vector is zero, so it has no cosine with any other"


class PartTally:
    """Counts each part once, however often it is read, and notices when the whole log is empty."""

    def __init__(self, log: Log, rejections: Rejections) -> None:
        self.log = log
        self.rejections = rejections
        self._live: dict[int, int] = {}
        self._lock = threading.Lock()

    def enter(self, part: int, rejected: Rejections, live: int) -> None:
        """Record a part that was read to its end, and had `live` good records that count."""
        with self._lock:
            if part not in self._live:
                self._live[part] = live
                self._add(rejected)
            if len(self._live) == len(self.log.parts) and sum(self._live.values()) <= 0:
                raise self.empty(deleted=any(self._live.values()))

    def add(self, rejected: Rejections) -> None:
        """Record rejections that no single part accounts for."""
        with self._lock:
            self._add(rejected)

    def empty(self, deleted: bool = False) -> EmptyError:
        name, rejections = self.log.name, self.rejections
        if deleted:
            return EmptyError(f"{name} is empty: everything in it was deleted", rejections.count)
        if rejections.count:
            return EmptyError(
                f"{name} is empty but for bad records ({rejections.count:,}): {rejections.examples[0]}",
                rejections.count,
            )
        return EmptyError(f"{name} is empty")

    def _add(self, rejected: Rejections) -> None:
        self.rejections.count += rejected.count
        for example in rejected.examples[: EXAMPLES - len(self.rejections.examples)]:
            self.rejections.examples.append(example)
            logger.warning("Skipped %s", example)


def checked(log: Log, reading: Reading, rejections: Rejections) -> Log:
    """The log without its bad records. Updates and deletions stay as they were written.

    A part's rejections are added when it is first read to its end. A log without a good record
    raises an InputError, at the latest when its last part ends.
    """
    tally = PartTally(log, rejections)
    if not log.parts:
        raise tally.empty()
    width = leading_width(log, reading) if log.kind == "vectors" else None
    parts = [_Checked(part, index, tally, reading, width) for index, part in enumerate(log.parts)]
    return replace(log, parts=parts, rows=None if Checker(log, reading).skips else log.rows)


def leading_width(log: Log, reading: Reading) -> int | None:
    """The commonest width among the first good vectors, for a log that is not scanned beforehand."""
    checker = Checker(log, reading)
    widths: Counter[int] = Counter()
    with closing(log.batches()) as batches:
        for records in batches:
            count = int(np.count_nonzero(checker.good(records) & inserted(records)))
            if count and records.vectors is not None:
                widths[records.vectors.shape[1]] += min(count, PEEK_ROWS - widths.total())
            if widths.total() == PEEK_ROWS:
                return widths.most_common(1)[0][0]
    return widths.most_common(1)[0][0] if widths else None


def refuse_truncation(source: str, records: Records) -> None:
    """For a log that is taken as written."""
    if records.truncation:
        raise InputError(
            f"{source}: the truncation at offset {records.truncation.offset} needs the stream resolved, "
            "so leave out --assume-clean"
        )


def wrong_width(width: int, expected: int | None) -> str:
    return f"the vector has {width} dimensions, not {expected}"


def check_dimension(source: str, width: int) -> None:
    """For a header's claim, before any memory is set aside for it."""
    if width > sizes.MOST_DIMENSIONS:
        raise InputError(f"{source}: {_too_wide(width)}")


def _too_wide(width: int) -> str:
    return f"a vector may have at most {sizes.MOST_DIMENSIONS:,} dimensions, not {width:,}"


@dataclass(frozen=True)
class _Checked:
    part: Part
    index: int
    tally: PartTally
    reading: Reading
    width: int | None

    def __call__(self) -> Generator[Records, None, None]:
        checker = Checker(self.tally.log, self.reading, self.width)
        count = 0
        with closing(self.part()) as batches:
            for batch in batches:
                records = only(batch, checker.good(batch))
                count += len(records)
                if len(records):
                    # Deletions may have come with the rejected vectors of another width.
                    yield records if inserted(records).any() else replace(records, vectors=None)
        self.tally.enter(self.index, checker.rejected, count)
