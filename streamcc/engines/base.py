"""What every engine is."""

from abc import ABC, abstractmethod
from typing import TypeVar

from streamcc.core.passes import Algorithm, Pass
from streamcc.core.snapshot import Snapshot

S = TypeVar("S")
R = TypeVar("R")


class Engine(ABC):
    passes = 0
    has_workers = False
    """Whether passes and blocks are sent to other processes."""

    def in_process(self) -> "Engine":
        """For passes that can't be sent. It keeps the same checkpoint."""
        return self

    def run(self, algorithm: Algorithm[R], snapshot: Snapshot) -> R:
        """Ctrl-C during a pass is raised in the algorithm, which may then finish with what it has."""
        try:
            passes = [next(algorithm)]  # popped, so that we keep no sample alive
            while True:
                try:
                    states = [self._next(passes.pop(), snapshot)]
                except KeyboardInterrupt as interrupt:
                    passes.append(algorithm.throw(interrupt))
                else:
                    passes.append(algorithm.send(states.pop()))
        except StopIteration as stop:
            return stop.value

    def _next(self, current: Pass[S], snapshot: Snapshot) -> S:
        self.passes += 1
        return self.fold(current, snapshot, f"pass {self.passes}: {current.describe()}")

    @abstractmethod
    def fold(self, current: Pass[S], snapshot: Snapshot, title: str = "") -> S:
        """The state after every block of the snapshot, each counted once. `title` is for progress reports."""
