"""The monitor's two recurring jobs. Each blocks, and runs on a thread of its own."""

import logging
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from streamcc.core import progress
from streamcc.core.errors import BrokerError, EmptyError, InputError
from streamcc.core.results import LiveEstimate, OffsetRange, plural
from streamcc.kafka.connection import Cluster, connect
from streamcc.kafka.decoders.layout import NotFound
from streamcc.kafka.estimates import Publisher
from streamcc.kafka.labels import check_topic
from streamcc.kafka.reader import TopicReader, held_back
from streamcc.kafka.refusals import NotAuthorisedError
from streamcc.kafka.topic import open_topic
from streamcc.monitor.alerts import alert_after
from streamcc.monitor.full import full_figures, refilled, update_clusters
from streamcc.monitor.history import History
from streamcc.monitor.plan import MonitorOptions
from streamcc.monitor.quick import METHOD, quick_figures
from streamcc.monitor.sampler import TopicSampler
from streamcc.monitor.status import Activity, Status

logger = logging.getLogger(__name__)

RECALLED = 20_000
"""The records of `TOPIC.estimates` that are read back on connecting."""


class Stopped(Exception):
    """Unwinds a job when the monitor is told to stop."""


class Monitor:
    def __init__(self, plan: MonitorOptions) -> None:
        self.plan = plan
        self.history = History(plan)
        self.stopping = threading.Event()
        self.failures: dict[str, str] = {}
        """By job, why its last run failed."""
        self._lock = threading.RLock()
        self._resources = ExitStack()
        self._link: tuple[Cluster, Publisher] | None = None
        self._sampler = TopicSampler(plan)
        self._refilled: TopicSampler | None = None
        self._waiting: str | None = "connecting"
        self._heads: list[OffsetRange] = []
        self._withheld = 0
        self._behind = self._thin = self._told_of_withheld = False
        self._quick: tuple[list[OffsetRange], list[dict[str, Any] | None]] | None = None
        self._estimated: list[OffsetRange] | None = None
        self._clustered: list[OffsetRange] | None = None
        self._step: Activity | None = None
        self._rows = self._rejected = 0
        self._rejections: list[str] = []

    def start(self) -> None:
        """Raise what is wrong with the settings. Later failures are only shown, and retried."""
        if self.plan.clusters:
            check_topic(self.plan.clusters)
        with self._connected() as cluster:
            self._await_data(cluster, strict=True)

    def close(self) -> None:
        self._resources.close()

    def quick(self) -> None:
        """Read up to the topic's end, and publish what the sample says."""
        with self._connected() as cluster:
            if self._await_data(cluster):
                return
            now, started = time.time(), time.perf_counter()
            spans = self._heads = self._spans(cluster, now)
            sampler = self._sampled(cluster, spans)
            if self._quick is None or self._quick[0] != spans:
                nodes, rate = sampler.sample.nodes(), sampler.sample.rate
                self._quick = (
                    spans,
                    [quick_figures(nodes, rate, self.plan, each) for each in self.plan.series],
                )
            seconds = round(time.perf_counter() - started, 3)
            run = {"method": METHOD, "passes": 1, "rejected": self._rejected, "seconds": seconds}
            self._publish("quick", now, spans, [found and found | run for found in self._quick[1]])

    def full(self) -> bool:
        """If the data has changed, estimate it by passes. Returns whether there was anything to do."""
        if self._waiting:
            return False
        with self._connected() as cluster:
            spans = self._spans(cluster, now := time.time())
        estimating, clustering = spans != self._estimated, self.plan.clusters and spans != self._clustered
        refilling = self._thin and not self._behind and self._refilled is None
        if not (estimating or refilling or clustering):
            return False
        with progress.shown_on(self._display), self._display("preparing", None):
            if estimating:
                self._publish("full", now, spans, full_figures(self.plan, spans))
                self._estimated = spans
            if self._thin and not self._behind and self._refilled is None:
                with self._connected() as cluster:
                    latest = self._spans(cluster, time.time())
                self._refilled = refilled(self.plan, latest)
            if clustering:
                update_clusters(self.plan, spans)
                self._clustered = spans
        return True

    def status(self) -> Status:
        failure = next(iter(self.failures.values()), None)
        working = "catching up" if self._behind else "live"
        return Status(
            time=time.time(),
            topic=self.plan.address.topic,
            holds=None if self._waiting else self.plan.holds,
            similarity=self.plan.metric,
            window=self.plan.window,
            alert_below=self.plan.alert_below,
            state="failing" if failure else "waiting" if self._waiting else working,
            message=failure or self._waiting,
            series=self.history.series(),
            alerts=self.history.crossings(),
            rows=self._rows,
            lag=self._sampler.lag(self._heads) + self._withheld,
            withheld=self._withheld,
            rejected=self._rejected,
            rejections=self._rejections,
            step=self._step,
        )

    @contextmanager
    def _connected(self) -> Iterator[Cluster]:
        """After a failure it connects afresh and rereads the estimates: one that was never acknowledged may
        have arrived, and with it an alert."""
        with self._lock:
            if self.stopping.is_set():
                raise Stopped
            if self._link is None:
                self._resources.close()
                cluster = self._resources.enter_context(connect(self.plan.address))
                publisher = Publisher(cluster)
                if self.plan.publish:
                    cluster.exists(self.plan.address.topic)  # for this, --no-publish would be no remedy
                    with _publishing():
                        for estimate in publisher.recent(RECALLED):
                            self.history.recall(estimate)
                self._link = cluster, publisher
            link = self._link
        try:
            yield link[0]
        except BrokerError:
            with self._lock:
                if self._link is link:
                    self._link = None
            raise

    def _await_data(self, cluster: Cluster, strict: bool = False) -> str | None:
        """What is still missing before the topic can be read."""
        name, waiting = self.plan.address.topic, None
        if not cluster.exists(name):
            waiting = f"topic {name} does not exist yet"
            self._restart()
        elif self._waiting:
            try:
                with open_topic(self.plan.topic, self.plan.reading, self._spans(cluster, None)) as topic:
                    self.plan.adopt(topic)
                self._restart()
            except InputError as error:
                if strict and not isinstance(error, EmptyError | NotFound):
                    raise
                waiting = str(error)
        if waiting and waiting != self._waiting:
            logger.info("waiting: %s", waiting)
        self._waiting = waiting
        return waiting

    def _restart(self) -> None:
        self._sampler, self._heads, self._withheld = TopicSampler(self.plan), [], 0
        self._quick = self._estimated = self._clustered = self._refilled = None

    def _spans(self, cluster: Cluster, now: float | None) -> list[OffsetRange]:
        """What can be read of the window that ends `now`, or of all. What can't counts as lag."""
        name, window = self.plan.address.topic, self.plan.window
        spans, withheld = cluster.extent(name, now - window if now and window else None)
        self._withheld = sum(span.end - span.start for span in withheld)
        if withheld and not self._told_of_withheld:  # once, as some producers always have one open
            self._told_of_withheld = True
            logger.warning("%s. Such records count as lag until it ends", held_back(name, withheld))
        return spans

    def _sampled(self, cluster: Cluster, spans: list[OffsetRange]) -> TopicSampler:
        if not self._sampler.precedes(spans):
            self._restart()
        reader, sampler = TopicReader(cluster, self.plan.address.topic), self._sampler
        rows, rejected, looked = sampler.rows, sampler.rejected, time.monotonic()
        try:
            for _ in sampler.advance(reader, spans):
                self._check_stopping()
                self._rows, rows = self._rows + sampler.rows - rows, sampler.rows
                if time.monotonic() > looked + 1:
                    self._heads, looked = self._spans(cluster, time.time()), time.monotonic()
                    self._behind = True
        finally:
            if new := sampler.rejected - rejected:
                if not self._rejected:
                    logger.warning("Skipped %s. The dashboard lists later ones", sampler.rejections[0])
                self._rejected += new
                self._rejections = list(sampler.rejections)
        if self._refilled and self._refilled.precedes(spans):
            for _ in self._refilled.advance(reader, spans):
                self._check_stopping()
            self._sampler, self._quick = self._refilled, None
            self._thin, self._refilled = False, None
        self._thin, self._behind = self._sampler.sample.thin, False
        return self._sampler

    def _publish(
        self, kind: str, now: float, spans: list[OffsetRange], figures: Sequence[dict[str, Any] | None]
    ) -> None:
        plan = self.plan
        facts = {"kind": kind, "time": round(now, 3), "window": plan.window, "offsets": spans}
        facts |= {"topic": plan.address.topic, "similarity": plan.metric, "seed": plan.seed}
        with self._lock, self._connected():
            assert self._link
            estimates = [
                self._with_alert(LiveEstimate(**found | facts | {"threshold": threshold}))
                for threshold, found in zip(plan.series, figures, strict=True)
                if found
            ]
            if plan.publish:
                with _publishing():
                    self._link[1].publish(estimates)
            for estimate in estimates:
                self.history.add(estimate)
                _log(estimate)

    def _with_alert(self, estimate: LiveEstimate) -> LiveEstimate:
        if self.plan.alert_below is None:
            return estimate
        alert = alert_after(estimate, self.plan.alert_below, self.history.firing(estimate.threshold))
        return estimate.model_copy(update={"alert": alert})

    @contextmanager
    def _display(self, title: str, rows: int | None) -> Iterator[progress.Advance]:
        outer, started, done = self._step, time.time(), 0

        def advance(more: int) -> None:
            nonlocal done
            self._check_stopping()
            done += more
            self._step = Activity(title=title, rows=done, total=rows, started=started)

        try:
            advance(0)
            yield advance
        finally:
            self._step = outer

    def _check_stopping(self) -> None:
        if self.stopping.is_set():
            raise Stopped


@contextmanager
def _publishing() -> Iterator[None]:
    try:
        yield
    except NotAuthorisedError as error:
        raise NotAuthorisedError(f"{error}. With --no-publish, the monitor only reads its topic") from None


def _log(estimate: LiveEstimate) -> None:
    if estimate.kind == "quick":
        return
    span, alert = estimate.clusterability, estimate.alert
    at = "" if estimate.threshold is None else f" at {estimate.threshold:.15g}"
    found = f"clusterability {span}" if span else "no similar pair"
    line = f"{plural(estimate.nodes, 'node')}{at}: {found}"
    if alert and alert.changed:
        logger.warning("%s: %s", f"below {alert.below:g}" if alert.firing else "recovered", line)
    else:
        logger.info("%s", line)
