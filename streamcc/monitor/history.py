"""What has been published, as the dashboard shows it."""

import threading
from collections import deque
from dataclasses import dataclass, field

from streamcc.core.results import Estimate, LiveEstimate
from streamcc.monitor.plan import MonitorOptions
from streamcc.monitor.status import Crossing, Point, Series

MOST_POINTS = 400
"""Of each kind and threshold."""
_MOST_CROSSINGS = 50


@dataclass
class _Track:
    points: list[Point] = field(default_factory=list)
    latest: LiveEstimate | None = None

    def add(self, estimate: LiveEstimate, point: Point) -> None:
        self.latest = estimate
        self.points.append(point)
        if len(self.points) > MOST_POINTS:
            self.points = _thinned(self.points)


class History:
    """Any thread may use it."""

    def __init__(self, plan: MonitorOptions) -> None:
        self._plan = plan
        self._tracks = {(each, kind): _Track() for each in plan.series for kind in ("quick", "full")}
        self._firing = dict.fromkeys(plan.series, False)
        self._crossings: deque[Crossing] = deque(maxlen=_MOST_CROSSINGS)
        self._lock = threading.Lock()

    def add(self, estimate: LiveEstimate) -> None:
        span, alert, threshold = estimate.clusterability, estimate.alert, estimate.threshold
        figure = {name: getattr(span, name) if span else None for name in ("value", "low", "high")}
        time, edges = estimate.time, estimate.edges.value
        point = Point(time=time, kind=estimate.kind, nodes=estimate.nodes, edges=edges, **figure)
        with self._lock:
            self._tracks[threshold, estimate.kind].add(estimate, point)
            if alert and self._plan.alert_below is not None:
                self._firing[threshold] = alert.firing
            if alert and alert.changed:
                self._crossings.append(
                    Crossing(time=time, threshold=threshold, firing=alert.firing, below=alert.below, **figure)
                )

    def recall(self, estimate: Estimate) -> None:
        """Add one from the topic, unless it is known already or answers another question."""
        if not isinstance(estimate, LiveEstimate):
            return
        track = self._tracks.get((estimate.threshold, estimate.kind))
        same = (estimate.similarity, estimate.window) == (self._plan.metric, self._plan.window)
        if track and same and (track.latest is None or track.latest.time < estimate.time):
            self.add(estimate)

    def firing(self, threshold: float | None) -> bool:
        return self._firing[threshold]

    def series(self) -> list[Series]:
        with self._lock:
            return [self._series(threshold) for threshold in self._plan.series]

    def crossings(self) -> list[Crossing]:
        with self._lock:
            return list(self._crossings)

    def _series(self, threshold: float | None) -> Series:
        quick, full = self._tracks[threshold, "quick"], self._tracks[threshold, "full"]
        return Series(
            threshold=threshold,
            history=sorted(quick.points + full.points, key=lambda point: point.time),
            quick=quick.latest,
            full=full.latest,
            firing=self._firing[threshold],
        )


def _thinned(points: list[Point]) -> list[Point]:
    """The newest quarter, and of the rest the first point and the lowest of each stretch, so dips survive."""
    quarter = MOST_POINTS // 4
    old, new = points[1:-quarter], points[-quarter:]
    stretch = abs(old[-1].time - old[0].time) / (2 * quarter) or 1
    lowest: dict[float, Point] = {}
    for point in old:
        best = lowest.setdefault(slot := (point.time - old[0].time) // stretch, point)
        if (point.value or 0) < (best.value or 0):
            lowest[slot] = point
    return [points[0], *lowest.values(), *new]
