"""What a monitor was asked to do, checked before it connects."""

from collections.abc import Sequence
from dataclasses import dataclass

from streamcc.api.arguments import whole
from streamcc.api.job import check_threshold
from streamcc.core.budget import Budget
from streamcc.core.errors import InputError
from streamcc.core.snapshot import Kind
from streamcc.estimators.compose import LEAST_BUDGET
from streamcc.estimators.thresholds import MOST_THRESHOLDS
from streamcc.kafka.address import parse_address
from streamcc.kafka.estimates import SUFFIX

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
    host: str = "127.0.0.1"
    port: int = 6066

    def __post_init__(self) -> None:
        self.address = parse_address(self.topic)
        name = self.address.topic
        parse_address(self.topic + SUFFIX)
        whole("seed", self.seed, 0)
        for threshold in self.thresholds:
            check_threshold(threshold, self.similarity)
        self.thresholds = list(dict.fromkeys(self.thresholds))
        if len(self.thresholds) > MOST_THRESHOLDS:
            raise InputError(f"a monitor takes at most {MOST_THRESHOLDS} thresholds")
        if self.similarity and not self.thresholds:
            raise InputError("--similarity needs a --threshold. `streamcc sweep` suggests one")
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
        if not self.host.strip():
            raise InputError("--host is empty: give 0.0.0.0 to listen on every address")

    @property
    def series(self) -> Sequence[float | None]:
        """The thresholds, or None alone for edges."""
        return self.thresholds or [None]

    @property
    def metric(self) -> str:
        return (self.similarity or "cosine") if self.thresholds else "adjacency"

    @property
    def holds(self) -> Kind:
        return "vectors" if self.thresholds else "edges"

    def check_kind(self, kind: Kind) -> None:
        if kind == self.holds:
            return
        if kind == "vectors":
            raise InputError(
                f"topic {self.address.topic} holds vectors: say which are similar with a threshold "
                "(--threshold 0.8). `streamcc sweep` suggests one"
            )
        raise InputError(f"topic {self.address.topic} lists its similar pairs, so it takes no threshold")
