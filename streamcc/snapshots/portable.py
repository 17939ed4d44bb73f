"""Shards that another process can replay from the log itself, so that their data need not be sent to it."""

from dataclasses import dataclass

from streamcc.core.jit import Array
from streamcc.core.snapshot import Kind, Rejections, Shard
from streamcc.snapshots.edges import Streamed
from streamcc.snapshots.replay import Reread
from streamcc.snapshots.staging import Staging
from streamcc.snapshots.vectors import CheckedOnce
from streamcc.sources.checks import Checker, PartTally
from streamcc.sources.options import Reading
from streamcc.sources.records import Log, Part


@dataclass(frozen=True)
class PortableShard:
    name: str
    kind: Kind
    part: int
    rows: int | None = None
    """With `keep`, what resolving found. None if the part is taken as written, and checked as it is read."""
    keep: Array | None = None
    width: int | None = None
    nonzero: bool = False
    skips: bool = False

    def shard(self, part: Part, report: "Report") -> Shard:
        if self.rows is not None:
            return Reread(self.name, part, self.rows, self.keep, memos=None)
        reading = Reading(nonzero=self.nonzero, on_error="skip" if self.skips else "fail", spool=False)
        tally = _Reporting(Log(self.name, self.kind, [part]), report)
        if self.kind == "edges":
            return Streamed(0, reading, tally)
        return CheckedOnce(0, reading, tally, Staging(None), self.width, memos=None)


@dataclass
class Report:
    """What checking a part found, for the tally of the process that opened the log."""

    rejected: Rejections | None = None
    live: int = 0

    def enter(self, shard: Shard) -> None:
        if self.rejected is not None and isinstance(shard, CheckedOnce | Streamed):
            shard.tally.enter(shard.index, self.rejected, self.live)


class _Reporting(PartTally):
    def __init__(self, log: Log, report: Report) -> None:
        super().__init__(log, Rejections())
        self._report = report

    def enter(self, part: int, rejected: Rejections, live: int) -> None:
        self._report.rejected, self._report.live = rejected, live


def as_portable(shard: Shard, log: Log) -> PortableShard | None:
    """None for a shard that lies in this process's temporary files."""
    if isinstance(shard, Reread):
        part = next(i for i, each in enumerate(log.parts) if each is shard.part)
        return PortableShard(log.name, log.kind, part, shard.rows, shard.keep)
    if isinstance(shard, CheckedOnce | Streamed):
        width, skips = getattr(shard, "width", None), Checker(log, shard.reading).skips
        return PortableShard(
            log.name, log.kind, shard.index, width=width, nonzero=shard.reading.nonzero, skips=skips
        )
    return None
