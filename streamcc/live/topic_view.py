"""What other threads may know of a follower: only what it has published. Every text is plain text."""

import threading
import time
from collections import deque
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.arrays import grown
from streamcc.core.jit import Array
from streamcc.core.results import Model
from streamcc.core.snapshot import Rejections
from streamcc.live.graph import signed_keys
from streamcc.live.naming import EVENT_TYPES
from streamcc.live.slots import Slots
from streamcc.live.state import LiveState

_LISTED, _NAMED = 10, 3
"""The length of a list on the dashboard, and how many ids stand for the rest in one of its lines."""
_RANKING_EVERY = 1.0
"""Seconds. Finding the largest clusters looks at them all."""
_TOLD = pa.array(["merged", "split"])


class LargeCluster(Model):
    cluster: str
    size: int
    members: list[str]
    """A few."""


class RecentEvent(Model):
    time: float
    type: str
    cluster: str
    size: int
    others: list[str]
    """The first few of `count`."""
    count: int


class FollowStatus(Model):
    """Times are seconds since 1970, and counts of work are since the process began."""

    time: float = 0
    topic: str
    output: str
    similarity: str | None
    threshold: float | None
    window: float | None
    state: Literal["waiting", "catching up", "live", "failing"] = "waiting"
    message: str | None = "starting"
    """What it is waiting for, or why it is failing."""
    lag: int = 0
    """Kafka records whose effect has not been published. A block is one record."""
    withheld: int = 0
    """Of those, the ones that an open transaction holds back."""
    rows: int = 0
    rejected: int = 0
    rejections: list[str] = []  # noqa: RUF012
    commits: int = 0
    committed: float | None = None
    moved: int = 0
    events: dict[str, int] = dict.fromkeys(EVENT_TYPES, 0)
    nodes: int = 0
    edges: int = 0
    clusters: int = 0
    cost: int | float = 0
    lower_bound: int | float | None = None
    recall: float | None = None
    memory: int = 0
    memory_limit: int | None
    largest: list[LargeCluster] = []  # noqa: RUF012
    recent: list[RecentEvent] = []  # noqa: RUF012
    """The latest merges and splits, oldest first."""


class PublishedIds:
    """Each node's cluster, apart from the state, which is ahead of the topic while a batch is worked on."""

    def __init__(self, state: LiveState) -> None:
        self._state, self._lock = state, threading.Lock()
        self._nodes, self._serials = Slots(), np.empty(0, np.int64)
        self._put(*assigned(state))

    @property
    def nbytes(self) -> int:
        return self._nodes.nbytes + self._serials.nbytes

    def update(self, ids: pa.Array) -> None:
        """These distinct nodes' assignments have been published, and the state has not changed since."""
        nodes, serials = self._state.graph.find(ids), np.zeros(len(ids), np.int64)
        serials[nodes >= 0] = self._state.ids.serials(nodes[nodes >= 0])
        self._put(signed_keys(ids), serials)

    def cluster_of(self, node: str) -> str | None:
        keys = signed_keys(pa.array([node], pa.large_string()))
        with self._lock:
            slots = self._nodes.find(keys)
            serials = self._serials[slots[slots >= 0]]
        return self._state.ids.names(serials)[0].as_py() if len(serials) else None

    def moved_since(self, keys: Array, serials: Array) -> int:
        slots = self._nodes.find(keys)
        return int(np.count_nonzero(self._serials[slots[slots >= 0]] != serials[slots >= 0]))

    def _put(self, keys: Array, serials: Array) -> None:
        with self._lock:
            slots, stays = self._nodes.find(keys), serials != 0
            self._nodes.remove(slots[(slots >= 0) & ~stays])
            new = (slots < 0) & stays
            slots[new] = self._nodes.add(keys[new])
            self._serials = grown(self._serials, self._nodes.capacity)
            self._serials[slots[stays]] = serials[stays]


def assigned(state: LiveState) -> tuple[Array, Array]:
    """The keys and serials of the nodes that have a cluster."""
    serials = state.ids.serials(nodes := state.graph.nodes.alive())
    return state.graph.nodes.keys[nodes[serials != 0]], serials[serials != 0]


class FollowView:
    """The follower's thread replaces `status` as a whole, so that any other may read it."""

    def __init__(self, status: FollowStatus) -> None:
        self.status = status
        self.ids: PublishedIds | None = None
        self._rejections: deque[str] = deque(maxlen=_LISTED)
        self._recent: deque[RecentEvent] = deque(maxlen=_LISTED)
        self._ranked, self._unranked = -np.inf, True

    def show(self, **fields: Any) -> None:
        self.status = self.status.model_copy(update=fields)

    def count_read(self, rows: int, rejected: Rejections) -> None:
        self._rejections += rejected.examples
        total = self.status.rejected + rejected.count
        self.show(rows=self.status.rows + rows, rejected=total, rejections=list(self._rejections))

    def count_published(self, events: pa.Table, moved: int) -> None:
        now, counts = time.time(), dict(self.status.events)
        for each in events["type"].value_counts().to_pylist():
            counts[each["values"]] += each["counts"]
        told = np.flatnonzero(pc.is_in(events["type"], _TOLD).to_numpy())[-_LISTED:]
        told_events = events.take(told)
        for row, others in zip(told_events.drop(["others"]).to_pylist(), told_events["others"], strict=True):
            named = others.values[:_NAMED].to_pylist()
            self._recent.append(RecentEvent(time=now, others=named, count=len(others), **row))
        totals = {"commits": self.status.commits + 1, "moved": self.status.moved + moved}
        self.show(committed=now, events=counts, recent=list(self._recent), **totals)
        self._unranked = True

    def rank(self, state: LiveState) -> None:
        """While all of the state is published."""
        if self._unranked and time.monotonic() > self._ranked + _RANKING_EVERY:
            largest, (labels, sizes) = [], state.ids.largest(_LISTED)
            for place, size in enumerate(sizes.tolist()):
                ids, names = state.table(state.search.members(labels[place : place + 1])[:_NAMED]).columns
                largest.append(LargeCluster(cluster=names[0].as_py(), size=size, members=ids.to_pylist()))
            self.show(largest=largest)
            self._ranked, self._unranked = time.monotonic(), False
