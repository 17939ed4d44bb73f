"""How much a follower does at once, and how it spends idle time. All times are in seconds."""

import time

from streamcc.live.tracker import Tracker

_BATCH_SECONDS = 1.0
"""Long beside the cost of a commit, and short enough that a backlog's changes keep appearing."""
_LEAST_BYTES, _MOST_BYTES = 1 << 16, 1 << 25
_GROWTH, _SHRINKAGE = 4, 2
"""The most from one batch to the next, so that one odd batch doesn't set the size."""
_SLICE, _WORK = 0.1, 1_000_000
"""A record that arrives during a slice of polishing waits for its end. The work is that of one step in it."""
_WORTHWHILE = 1e-5
"""The share of the cost by which a slice must narrow the gap."""
_LONGEST_REST, _REST_AFTER_NEWS = 3600.0, 5.0
"""An idle follower comes to cost next to nothing, until new records may have left something to gain."""


class BatchSize:
    """Bytes of records, whose work varies a thousandfold with what they hold."""

    def __init__(self) -> None:
        self.bytes = _LEAST_BYTES

    def learn(self, taken: int, seconds: float) -> None:
        if taken >= self.bytes or seconds > _BATCH_SECONDS:
            fitting = int(taken * _BATCH_SECONDS / max(seconds, 1e-3))
            self.bytes = min(
                max(fitting, self.bytes // _SHRINKAGE, _LEAST_BYTES), _GROWTH * self.bytes, _MOST_BYTES
            )


class Polisher:
    """Rests twice as long after each slice that gains too little, and a quarter as long after any other."""

    def __init__(self) -> None:
        self.rest, self._rested_from = 0.0, time.monotonic()

    def due(self, tracker: Tracker) -> bool:
        state = tracker.state
        return state.cost > state.lower_bound and time.monotonic() >= self._rested_from + self.rest

    def hear_news(self) -> None:
        self.rest = min(self.rest, _REST_AFTER_NEWS)

    def polish(self, tracker: Tracker) -> bool:
        """One slice. Returns whether it gained anything."""
        state, until = tracker.state, time.monotonic() + _SLICE
        gap, gained = state.cost - state.lower_bound, tracker.polish(_WORK)
        while time.monotonic() < until and state.cost > state.lower_bound:
            gained |= tracker.polish(_WORK)
        worthwhile = gap - (state.cost - state.lower_bound) > _WORTHWHILE * state.cost
        self.rest = self.rest / 4 if worthwhile else min(max(2 * self.rest, _SLICE), _LONGEST_REST)
        self._rested_from = time.monotonic()
        return gained
