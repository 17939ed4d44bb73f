"""What the dashboard polls from `GET /status`. Times are seconds since 1970, and every text is plain text."""

from typing import Literal

from streamcc.core.results import LiveEstimate, Model
from streamcc.core.snapshot import Kind


class Point(Model):
    """One estimate on the chart."""

    time: float
    kind: Literal["quick", "full"]
    value: float | None
    low: float | None
    high: float | None
    """The clusterability and its range. All are None if no similar pair was seen."""
    nodes: int
    edges: int


class Series(Model):
    """All about one threshold. A topic of edges has one series, without a threshold."""

    threshold: float | None
    history: list[Point]
    """Oldest first. Old points are thinned out."""
    quick: LiveEstimate | None
    full: LiveEstimate | None
    """The latest of each kind, with its nodes, edges and intervals. Its `note` says if it knows little."""
    firing: bool


class Crossing(Model):
    """An alert that fired or ended. Full estimates decide that."""

    time: float
    threshold: float | None
    firing: bool
    below: float
    value: float | None
    low: float | None
    high: float | None


class Activity(Model):
    """The pass, or other stretch of work, that a full estimate is in."""

    title: str
    rows: int
    total: int | None
    started: float


class Status(Model):
    time: float
    topic: str
    holds: Kind | None
    """None until a record tells."""
    similarity: str
    window: float | None
    """Seconds."""
    alert_below: float | None
    state: Literal["waiting", "catching up", "live", "failing"]
    message: str | None
    """What it is waiting for, or why it is failing."""
    series: list[Series]
    alerts: list[Crossing]
    """The latest ones, oldest first."""
    rows: int
    """Vectors, edges and deletions read since the start."""
    lag: int
    """Kafka records not read yet. A block is one record."""
    withheld: int
    """Of those, the ones that an open transaction holds back."""
    rejected: int
    rejections: list[str]
    """The latest ones, oldest first, each as "place: cause"."""
    step: Activity | None
