"""Why a Dask cluster returns nothing, from what its scheduler knows of the workers."""

import time
from collections.abc import Collection, Mapping
from typing import Any

from streamcc.core.errors import BrokerError
from streamcc.engines.stall import Stall

Workers = Mapping[str, Mapping[str, Any]]
"""As in the scheduler's `identity`."""


class DaskWatch(Stall):
    def __init__(self, name: str, timeout: float) -> None:
        super().__init__(timeout)
        self._name = name

    def end(self) -> None:
        super().end()
        self._beats: dict[str, tuple[float, float]] = {}
        self._still: tuple[object, float] | None = None

    def look(self, workers: Workers, holders: Collection[str], blocked: bool) -> None:
        """`holders` have been given tasks of this job. It is `blocked` if it waits for what a pause holds up.

        A pause alone is no fault: a task that ends, or data that is spilled, may free the memory.
        """
        now = time.monotonic()
        for name, worker in workers.items():
            if name not in self._beats or self._beats[name][0] != worker["last_seen"]:
                self._beats[name] = worker["last_seen"], now
        heard = {name: self._beats[name][1] for name in workers}
        paused = [name for name, worker in workers.items() if worker["status"] == "paused"]
        if len(paused) < len(workers):
            paused = [name for name in paused if name in holders]
        running = sum(map(_running, workers.values()))
        state = {name: _holdings(worker) for name, worker in workers.items()}
        if not paused or running or any(map(_fetching, workers.values())):
            self._still = None
        elif self._still is None or self._still[0] != state:
            self._still = state, now
        elif (
            blocked and min(heard.values()) - self._still[1] > self._timeout
        ):  # as every worker has confirmed
            raise BrokerError(
                f"{self._name} has been stuck for {self._timeout:g} s (STREAMCC_TIMEOUT): "
                f"{_pause(workers, paused)}. Raise `dask worker --memory-limit`, or restart them"
            )
        if silent := [name for name in workers if now - heard[name] > self._timeout]:
            cause = f"the worker {silent[0]} sends no heartbeat, so it hangs or a task holds the GIL"
            self.explain(self._name, cause, alarming=True)
        elif paused:
            self.explain(self._name, _pause(workers, paused), alarming=True)
        else:
            self.explain(self._name, f"its workers are running {running:,} of all clients' tasks")


def _running(worker: Mapping[str, Any]) -> int:
    """A cancelled task keeps its thread until it ends."""
    counts = worker["metrics"].get("task_counts", {})
    return sum(counts.get(state, 0) for state in ("executing", "long-running", "cancelled", "resumed"))


def _fetching(worker: Mapping[str, Any]) -> bool:
    return bool(worker["metrics"].get("task_counts", {}).get("flight"))


def _holdings(worker: Mapping[str, Any]) -> list[Any]:
    return [worker["metrics"].get(name) for name in ("task_counts", "managed_bytes", "spilled_bytes")]


def _pause(workers: Workers, paused: list[str]) -> str:
    who = "all workers are" if len(paused) == len(workers) else "a worker that holds its tasks is"
    worker = workers[paused[0]]
    used, limit = worker["metrics"].get("memory", 0), worker["memory_limit"] or 0
    return f"{who} paused for memory ({paused[0]} uses {used / 1e6:,.0f} of {limit / 1e6:,.0f} MB)"
