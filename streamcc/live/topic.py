"""Follows a topic: reads a batch, applies it, saves the state and publishes what has changed."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from streamcc.core.errors import BrokerError, EmptyError, InputError
from streamcc.core.jit import Array
from streamcc.core.results import OffsetRange, plural
from streamcc.kafka.commits import Commit
from streamcc.kafka.connection import Cluster, connect
from streamcc.kafka.reader import frozen_offsets
from streamcc.kafka.refusals import NotAuthorisedError
from streamcc.kafka.writer import FencedError
from streamcc.live.given import check_arrivals
from streamcc.live.state import Committed
from streamcc.live.store import StateFolder
from streamcc.live.topic_input import TopicInput
from streamcc.live.topic_output import Publication, TopicOutput
from streamcc.live.topic_pace import BatchSize, Polisher
from streamcc.live.topic_start import TopicJob, check_folder, recall_input, recover
from streamcc.live.topic_view import FollowStatus, FollowView, PublishedIds, assigned
from streamcc.sources.checks import EXAMPLES

T = TypeVar("T")

logger = logging.getLogger("streamcc")

# In seconds.
_LOOK_EVERY = 0.1
"""Once it has caught up. A commit costs much the same for one record as for a thousand."""
_RETRY = 0.5
_CLAIM_EVERY = 2.0
"""An idle follower writes nothing, so it must look to learn that another has taken over."""
_UNSAVED_FOR = 30.0
"""How long a better bound may wait for a commit that something else calls for."""
_EXPIRY_EVERY = 1.0, 60.0
"""A hundredth of the window, within these limits. Expiring looks at every pair."""
_FIGURES = ("nodes", "edges", "clusters", "cost", "lower_bound", "recall")


class Halted(Exception):
    """Unwinds a follower that was told to stop while it waited."""


class TopicFollower:
    def __init__(self, job: TopicJob) -> None:
        self.job, self.stopping = job, threading.Event()
        rule = {"similarity": job.settings.similarity, "threshold": job.settings.threshold}
        limits = {"window": job.window, "memory_limit": job.memory_limit}
        self.view = FollowView(
            FollowStatus(topic=job.address.topic, output=job.output.topic, **rule, **limits)
        )
        self._resources, self._size, self._polisher = ExitStack(), BatchSize(), Polisher()
        self._published: dict[int, int] = {}
        """By partition, the offset up to which the output reaches."""
        self._at_start: tuple[Array, Array] | None = None
        self._claim_due = self._expiry_due = 0.0
        self._save_due, self._has_caught_up = np.inf, False

    def close(self) -> None:
        self._resources.close()

    def lock(self) -> None:
        """First of all."""
        self._folder = self._resources.enter_context(closing(StateFolder(self.job.state)))
        check_folder(self.job, self._folder)

    def run(self) -> None:
        """Until `stopping` is set, or the job's end."""
        with suppress(Halted):
            self.start()
            while not self.stopping.is_set() and not self._at_end():
                started = time.monotonic()
                if not self.step():
                    self.stopping.wait(started + _LOOK_EVERY - time.monotonic())
            if self._save_due < np.inf:
                self._publish(self.tracker.commit())

    def start(self) -> None:
        """Take over the output, and make the first commit."""
        job = self.job
        cluster = self._resources.enter_context(connect(job.address))
        _check_same_cluster(cluster, job)
        missing = BrokerError(f"topic {job.address.topic} does not exist at {job.address.bootstrap}")
        self._await(lambda: None if cluster.exists(job.address.topic) else missing)
        self._input = source = TopicInput(cluster, job.reading, job.window)
        self._resources.callback(source.close)
        recall_input(self._folder, source)
        self._discover()
        self._output = TopicOutput(cluster, job.output.topic)
        self.tracker, self._base, adopting = recover(job, self._folder, source, self._output)
        self.tracker.state.hurried = True
        if job.until_end:
            frozen_offsets(cluster, source.topic)  # for its warning
        self._published = _ends(source.progress.offsets)
        if self._base and self._base.topic_ids.get(source.topic) == source.id:
            self._published |= _ends(self._base.offsets)

        def obstacle() -> InputError | None:
            self._output.check_claim()
            return self._discover()

        try:
            self._await(obstacle)
        except EmptyError:
            if adopting:
                raise
            return
        self._look()
        if (declared := job.decisions.declared(False)) is not None:
            self.tracker.declare(declared)
        if adopting is not None or (job.init and self.tracker.is_new):
            self._load(adopting)
        self._expire()
        self._commit_first()

    def step(self) -> bool:
        """One batch, and idle work if it leaves time. Returns whether more is waiting."""
        source, started = self._input, time.monotonic()
        if not self.job.until_end:
            self._look()
        if busy := self._apply_batch() | self._expire():
            self._publish(self._commit())
            self._size.learn(source.progress.batch_bytes, time.monotonic() - started)
            self._polisher.hear_news()
            if not source.progress.unread:
                source.warn()
        overdue = busy and time.monotonic() > started + _LOOK_EVERY
        if not (source.progress.unread or self.job.until_end or overdue):
            self._use_idle_time()
        self.view.rank(self.tracker.state)
        if not (source.progress.unread or self._has_caught_up or self.job.until_end):
            status, self._has_caught_up = self.view.status, True
            held = f"{plural(status.nodes, 'node')} in {plural(status.clusters, 'cluster')}"
            logger.info("caught up, with %s on %s. Following until you stop it", held, status.output)
        self.view.show(state="catching up" if source.progress.unread else "live", message=None)
        return source.progress.unread > 0

    def result(self) -> dict[str, Any]:
        """The figures as of the last commit."""
        moved = self.view.ids.moved_since(*self._at_start) if self.view.ids and self._at_start else 0
        return self.tracker.result(
            moved=moved, rejected=self.view.status.rejected, offsets=self._input.progress.offsets
        )

    def _publish(self, committed: Committed) -> None:
        """The commit order, on which all promises rest:

        1. The state is saved, with the commit in its note. It can still go back to the save before.
        2. One transaction writes the assignments, the events and that commit, which has the input offsets.
        3. The save is confirmed. Only now may the space of the one before be used again.

        A follower that starts first fences, which settles any open transaction, and then reads the last
        commit. If it was killed before the end of 2, that names the save before: the last is dropped, and its
        records are read again. Nobody has seen its ids. If it was killed later, the commit names the last.
        """
        source, output, tracker = self._input, self._output, self.tracker
        offsets = source.progress.offsets
        commit = Commit(
            run=output.run,
            number=self._base.number + 1 if self._base else 1,
            topic=source.topic,
            offsets=offsets,
            output=output.clusters,
            partitions=output.partitions,
            topic_ids={source.topic: source.id} | output.ids,
            next_serial=tracker.state.ids.next_serial,
            init=tracker.remembered.get("init"),
        )
        spans = (
            span.model_copy(update={"start": self._published.get(span.partition, 0)}) for span in offsets
        )
        covered: list[OffsetRange] = [span for span in spans if span.start < span.end]
        publication = Publication(commit, committed.assignments, committed.events, covered)

        tracker.save({"commit": commit.model_dump(), **source.note()})
        self._patiently(lambda: output.publish(publication))
        tracker.confirm(self.job.until_end)

        self._base, self._published, self._save_due = commit, _ends(offsets), np.inf
        self._claim_due = time.monotonic() + _CLAIM_EVERY
        if self.view.ids:
            self.view.ids.update(committed.assignments["id"].combine_chunks())
        self.view.count_published(committed.events, committed.moved)
        self._show_figures()

    def _commit_first(self) -> None:
        """An output topic that is new to the state is told all that holds."""
        state, output = self.tracker.state, self._output
        self._at_start = assigned(state)
        committed = self._commit()
        if len(self._at_start[0]) and not output.has_seen(output.events):
            committed = committed._replace(events=_created(state.table()))
        if not (self.tracker.is_new or output.has_seen(output.clusters)):
            committed = committed._replace(assignments=state.table())
        self._publish(committed)
        self.view.ids = PublishedIds(state)
        if not self.job.until_end:
            self._at_start = None

    def _commit(self) -> Committed:
        tracker, decisions = self.tracker, self.job.decisions
        if tracker.state.next_decided.column is not None:
            arrivals = tracker.state.graph.ids(tracker.state.arrivals)
            check_arrivals(tracker, arrivals, decisions, False, self._input.source)
        committed = tracker.commit()
        self._check_memory()
        return committed

    def _load(self, adopting: pa.Table | None) -> None:
        """All that the topic holds comes before the first commit, or half a cluster would split it."""
        while self._input.progress.unread:
            self.view.show(state="catching up", message="reading the topic before the first commit")
            if self.stopping.is_set():
                raise Halted
            started = time.monotonic()
            self._apply_batch(look=False)
            self._size.learn(self._input.progress.batch_bytes, time.monotonic() - started)
        self._size = BatchSize()
        self._expire()
        if adopting:
            self.tracker.state.adopt(*(column.combine_chunks() for column in adopting.columns))

    def _apply_batch(self, look: bool = True) -> bool:
        """Returns whether the offsets have advanced. Without `look`, the topic ends where it last did."""
        tracker, source, before = self.tracker, self._input, self._input.progress.offsets

        def wanted() -> tuple[int, int]:
            return self._size.bytes, 0 if tracker.vectors is None else tracker.vectors.dimension

        batches = self._patiently(lambda: source.read(*wanted()))
        self._show_lag()
        if source.progress.unread and (tracker.vectors is None or tracker.vectors.dimension):
            source.read_ahead(*wanted(), look and not self.job.until_end)
        for records in batches:
            rejected = tracker.apply(records, self.job.memory_limit)
            if rejected.count and self.job.reading.on_error == "fail":
                raise InputError(f"{rejected.examples[0]} (--on-error skip leaves bad records out)")
            for example in rejected.examples[: max(0, EXAMPLES - self.view.status.rejected)]:
                logger.warning("Skipped %s", example)
            self.view.count_read(len(records) + len(records.broken) - rejected.count, rejected)
            self._check_memory()
        return source.progress.offsets != before

    def _expire(self) -> bool:
        """Returns whether anything has left the window."""
        oldest, state = self._input.oldest_wanted(), self.tracker.state
        if oldest is None or self.job.window is None or time.monotonic() < self._expiry_due:
            return False
        self._expiry_due = time.monotonic() + np.clip(self.job.window / 100, *_EXPIRY_EVERY)
        pairs, declared = len(state.graph.pairs), state.graph.declared.copy()
        self.tracker.expire(oldest)
        return len(state.graph.pairs) != pairs or not np.array_equal(state.graph.declared, declared)

    def _use_idle_time(self) -> None:
        if self._polisher.due(self.tracker):
            gained, committed = self._polisher.polish(self.tracker), self.tracker.commit()
            if len(committed.assignments):
                self._publish(committed)
            elif gained:
                self._save_due = min(self._save_due, time.monotonic() + _UNSAVED_FOR)
                self._show_figures()
        if time.monotonic() > self._save_due:
            self._publish(self.tracker.commit())
        if time.monotonic() > self._claim_due:
            self._patiently(self._output.check_claim)
            self._claim_due = time.monotonic() + _CLAIM_EVERY

    def _discover(self) -> InputError | None:
        unknown = self._input.discover()
        if self._input.decoder and self._input.decoder.kind != self.job.settings.kind:
            self.job.check_kind(self._input.decoder.kind)
            raise InputError(f"{self._input.source} holds {self._input.decoder.kind}, and the flags disagree")
        return unknown

    def _at_end(self) -> bool:
        return self.job.until_end and not (self._input.decoder and self._input.progress.unread)

    def _look(self) -> None:
        self._patiently(self._input.look)
        self._show_lag()

    def _show_lag(self) -> None:
        offsets, unread, withheld, _ = self._input.progress
        unpublished = sum(max(0, span.end - self._published.get(span.partition, 0)) for span in offsets)
        self.view.show(lag=unpublished + unread + withheld, withheld=withheld)

    def _show_figures(self) -> None:
        figures = self.tracker.result()
        self.view.show(**{name: figures[name] for name in _FIGURES}, memory=self.tracker.nbytes)
        self._show_lag()

    def _check_memory(self) -> None:
        self.tracker.check_memory(self.job.memory_limit)

    def _await(self, obstacle: Callable[[], Exception | None]) -> None:
        """Until there is none. A job that ends doesn't wait."""
        while found := self._patiently(obstacle):
            if self.job.until_end:
                raise found
            self._say("waiting", f"waiting, as {found}", logging.INFO)
            if self.stopping.wait(_RETRY):
                raise Halted

    def _patiently(self, action: Callable[[], T]) -> T:
        """Sit out an outage of Kafka or of a schema registry, unless the job is one that ends."""
        while True:
            try:
                outcome = action()
            except BrokerError as error:
                if self.job.until_end or isinstance(error, NotAuthorisedError | FencedError):
                    raise
                self._say("failing", f"{error}. Trying again", logging.WARNING)
                if self.stopping.wait(_RETRY):
                    raise Halted from None
                continue
            if self.view.status.state == "failing":
                logger.info("working again")
                self.view.show(state="catching up", message=None)
            return outcome

    def _say(self, state: str, message: str, level: int) -> None:
        if message != self.view.status.message:
            logger.log(level, "%s", message)
        self.view.show(state=state, message=message)


def _check_same_cluster(cluster: Cluster, job: TopicJob) -> None:
    if job.output.servers != job.address.servers:
        with connect(job.output) as other:
            if other.id != cluster.id:
                raise InputError(
                    f"{job.output.bootstrap} is another Kafka cluster than {job.address.bootstrap}, and one "
                    "transaction can't write clusters to one and events to the other"
                )


def _ends(offsets: list[OffsetRange]) -> dict[int, int]:
    return {span.partition: span.end for span in offsets}


def _created(table: pa.Table) -> pa.Table:
    """An event for each cluster of these assignments."""
    names, sizes = table["cluster"].value_counts().flatten()
    nothing = pa.LargeListArray.from_arrays(np.zeros(len(names) + 1, np.int64), names[:0])
    return pa.table(
        [pa.repeat("created", len(names)), names, nothing, sizes], ["type", "cluster", "others", "size"]
    )
