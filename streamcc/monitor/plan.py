"""What a monitor was asked to do, checked before it connects."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from streamcc.api import mismatches
from streamcc.api.arguments import reading_of, whole
from streamcc.api.job import check_threshold
from streamcc.core.budget import Budget
from streamcc.core.errors import InputError
from streamcc.core.snapshot import Kind
from streamcc.estimators.compose import LEAST_BUDGET
from streamcc.estimators.thresholds import MOST_THRESHOLDS
from streamcc.kafka.address import parse_address
from streamcc.kafka.decoders.decoder import Decoder
from streamcc.kafka.decoders.discovery import check_reading
from streamcc.kafka.estimates import SUFFIX
from streamcc.kafka.topic import Topic
from streamcc.monitor.hosts import AllowedHosts
from streamcc.sources.keywords import KEYWORDS

SAMPLE_NODES = 4000
"""Comparing all pairs of so many takes a fraction of a second."""


@dataclass
class MonitorOptions:
    """The flags of `streamcc monitor`. Durations are in seconds."""

    topic: str
    thresholds: Sequence[float] = ()
    similarity: str | None = None
    kind: Kind | None = None
    window: float | None = None
    alert_below: float | None = None
    every: float = 2
    full_every: float = 30
    clusters: str | None = None
    budget: str = "10000"
    seed: int = 0
    spool_dir: str | None = None
    format: str | None = None
    schema_registry: str | None = None
    id_column: str | None = None
    vector_column: str | None = None
    columns: str | None = None
    score_column: str | None = None
    distance: bool = False
    host: str = "127.0.0.1"
    port: int = 6066
    allow_hosts: Sequence[str] = ()
    publish: bool = True

    def __post_init__(self) -> None:
        self.address = parse_address(self.topic)
        name = self.address.topic
        parse_address(self.topic + SUFFIX)
        whole("seed", self.seed, 0)
        for threshold in self.thresholds:
            check_threshold(threshold, "dot" if self.score_column else self.similarity)
        self.thresholds = list(dict.fromkeys(self.thresholds))
        if len(self.thresholds) > MOST_THRESHOLDS:
            raise InputError(f"a monitor takes at most {MOST_THRESHOLDS} thresholds")
        if self.similarity and not self.thresholds:
            raise InputError("--similarity needs a --threshold. `streamcc sweep` suggests one")
        if self.score_column and self.similarity:
            raise InputError(
                "the scores of --score-column say which pairs are similar: leave out --similarity"
            )
        first = self.series[0]
        self.reading = reading_of(self.layout, self.metric == "cosine", first, len(self.thresholds) > 1)
        check_reading(self.reading, f"topic {name}")
        self.decoder, self.forgets = Decoder(self.holds), False
        """Until the topic has records that show its own."""
        if self.kind:
            self.check_kind(self.kind)
        if self.alert_below is not None and not 0 < self.alert_below <= 1:
            raise InputError(f"--alert-below is a clusterability above 0 and up to 1, not {self.alert_below}")
        room, least = Budget.parse(self.budget), LEAST_BUDGET * len(self.series)
        if not room.percent and room.amount < least:
            raise InputError(f"a budget of {room.amount} nodes is too small: give at least {least}")
        self.sample_size = SAMPLE_NODES if room.percent else min(SAMPLE_NODES, int(room.amount))
        if self.clusters and len(self.thresholds) > 1:
            raise InputError("--clusters keeps one clustering, so it takes only one --threshold")
        if self.clusters and parse_address(self.clusters).topic in (name, name + SUFFIX):
            raise InputError("--clusters needs a topic of its own")
        if self.clusters and not self.publish:
            raise InputError("--no-publish writes nothing to Kafka, so it takes no --clusters")
        self.hosts = AllowedHosts(self.host, self.allow_hosts)

    @property
    def series(self) -> Sequence[float | None]:
        """The thresholds, or None alone for edges."""
        return self.thresholds or [None]

    @property
    def layout(self) -> dict[str, Any]:
        """The reading options, as keywords."""
        return {name: getattr(self, name) for name in KEYWORDS if name != "spool_dir" and hasattr(self, name)}

    @property
    def metric(self) -> str:
        if self.score_column:
            return "distance" if self.distance else "score"
        return (self.similarity or "cosine") if self.thresholds else "adjacency"

    @property
    def holds(self) -> Kind:
        return "vectors" if self.thresholds and not self.score_column else "edges"

    def adopt(self, topic: Topic) -> None:
        """From now on, quick and full estimates alike read the topic by its decoder."""
        if topic.decoder.kind == "edges":
            for part in topic.log.parts:  # a scored pair stops it, and says which flags it needs
                with closing(part()) as batches:
                    next(batches, None)
        self.check_kind(topic.decoder.kind)
        self.decoder, self.forgets = topic.decoder, topic.forgets or self.window is not None

    def check_kind(self, kind: Kind) -> None:
        if kind == self.holds:
            return
        if kind == "vectors":
            raise mismatches.needs_threshold(f"topic {self.address.topic}")
        raise mismatches.takes_no_threshold(f"topic {self.address.topic}")
