"""Passes on a Dask cluster: a task for each shard."""

import pickle
import uuid
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from distributed.protocol.pickle import dumps

from streamcc.core.errors import InputError, SnapshotError
from streamcc.core.passes import Pass
from streamcc.core.rounds import Program, RoundEngine
from streamcc.core.snapshot import Shard, Snapshot
from streamcc.engines.codec import Codec
from streamcc.engines.dask_link import Link, LostError
from streamcc.engines.dask_rounds import DaskMachines
from streamcc.engines.remote import Outcome, RemoteEngine, TopicShard, decoded, fold_shard
from streamcc.formats.open import open_log
from streamcc.kafka.address import parse_address
from streamcc.kafka.connection import connect
from streamcc.kafka.settings import load_settings
from streamcc.snapshots.portable import PortableShard, Report, as_portable
from streamcc.sources.files import find_files
from streamcc.sources.options import Reading
from streamcc.sources.records import Log

R = TypeVar("R")

Marks = tuple[tuple[int, int], ...]
"""The size and the time of each file."""


@contextmanager
def dask_engine(
    address: str, codec: Codec, log: Log, path: str | None, reading: Reading
) -> Iterator["DaskEngine"]:
    """`path` is where the log's files are, if it has any."""
    with closing(Link(address, load_settings().timeout)) as link:
        link.check_builds()
        files = None
        if path and (marks := _marks(path)):
            seen = link.ask_workers(_marks, path).values()
            if all(isinstance(each, Sequence) and tuple(map(tuple, each)) == marks for each in seen):
                files = _Files(path, marks, reading, uuid.uuid4().hex)
        yield DaskEngine(link, codec, log, files)


@dataclass(frozen=True)
class _Files:
    path: str
    marks: Marks
    reading: Reading
    job: str


@dataclass(frozen=True)
class _FileShard:
    files: _Files
    portable: PortableShard


class DaskEngine(RemoteEngine, RoundEngine):
    """Workers read a topic themselves, and files if they all see them. Other shards are sent to them once."""

    def __init__(self, link: Link, codec: Codec, log: Log, files: _Files | None) -> None:
        super().__init__(codec, log)
        self._link, self._files = link, files
        self._inputs: dict[int, tuple[Shard, Any]] = {}

    def outcomes(self, current: Pass[Any], snapshot: Snapshot) -> Generator[tuple[int, Outcome], None, None]:
        foreign: list[Any] = []
        payload, waiting = self.codec.encode(current, foreign), set(range(len(snapshot.shards)))
        for _ in self._link.attempts():
            with suppress(LostError):
                work = self._link.scatter((self.codec, payload, _pickled(foreign)))
                futures = {
                    self._link.submit(_fold, work, self._input(snapshot.shards[index])): index
                    for index in sorted(waiting)
                }
                for future in self._link.finished(futures):
                    index = futures.pop(future)
                    with suppress(LostError):
                        outcome = self.codec.decode(self._link.result(future))
                        waiting.remove(index)
                        yield index, outcome
            if not waiting:
                return

    def run_rounds(self, program: Program[R], snapshot: Snapshot) -> R:
        self.passes += 1
        for _ in self._link.attempts():
            with suppress(LostError):
                result = program(DaskMachines(self._link, self.codec, snapshot))
                break
        return result

    def _input(self, shard: Shard) -> Any:
        """A description is part of the task, so that any worker may take it. Data stays where it was sent."""
        if reference := self.topic_shard(shard):
            return reference
        if self._files and (portable := as_portable(shard, self.log)):
            return _FileShard(self._files, portable)
        _, sent = self._inputs.get(id(shard), (None, None))
        if sent is None or sent.status != "finished":
            sent = self._link.scatter(list(self.encoded(shard)))
            self._inputs[id(shard)] = shard, sent
        return sent


def _pickled(foreign: list[Any]) -> bytes:
    try:
        return dumps(foreign)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"your function can't be sent to the Dask workers: {error}") from None


def _fold(work: tuple[Codec, bytes, bytes], source: TopicShard | _FileShard | Sequence[bytes]) -> bytes:
    codec, payload, pickled = work
    try:
        foreign = pickle.loads(pickled)
    except (ImportError, AttributeError) as error:
        raise InputError(f"a Dask worker can't load your function: {error}. Install it there too") from None
    current = codec.decode(payload, foreign)
    if isinstance(source, TopicShard):
        with connect(parse_address(source.portable.name)) as cluster:
            return codec.encode(source.fold(current, cluster, 1))
    if isinstance(source, _FileShard):
        report = Report()
        shard = source.portable.shard(_opened(source.files).parts[source.portable.part], report)
        return codec.encode(Outcome(fold_shard(current, shard, 1), report))
    return codec.encode(Outcome(fold_shard(current, lambda: decoded(iter(source), codec), 1)))


@lru_cache(maxsize=1)
def _opened(files: _Files) -> Log:
    """Once for a job, not for each of its tasks. The log itself notices a later change."""
    log = open_log(files.path, files.reading)
    if _marks(files.path) != files.marks:
        raise SnapshotError(f"{files.path} changed during the run")
    return log


def _marks(path: str) -> Marks:
    """Empty for what can't be read again."""
    if Path(path).is_fifo():
        return ()
    try:
        return tuple((file.size, file.modified) for file in find_files(path))
    except InputError:
        return ()
