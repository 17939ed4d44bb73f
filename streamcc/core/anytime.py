"""Anytime searches, and how long they run.

A search is a generator that yields after each short slice of work. It yields True once it has done its
default amount, which is counted in steps and not in seconds, so that one seed gives one answer.
"""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from streamcc.core.progress import step

T = TypeVar("T")

Search = Iterator[bool]

SLICE = 4_000_000
"""About the most neighbours that a search looks at between two yields."""


_interrupted: ContextVar[threading.Event | None] = ContextVar("interrupted", default=None)


@contextmanager
def stopping_early() -> Iterator[threading.Event]:
    """Within this, Ctrl-C ends the searches as their time limit would, and sets the event."""
    token = _interrupted.set(event := threading.Event())
    try:
        yield event
    finally:
        _interrupted.reset(token)


def run_searches(
    title: str, *searches: Search, time_limit: float | None, solved: Callable[[], bool] = lambda: False
) -> None:
    """Run them side by side: for their default amounts, or else until the limit or until `solved()`.

    A search's clock starts after its first slice, in which it must load or compile all of its kernels.
    """
    stop, shown = threading.Event(), 0

    def run(search: Search) -> None:
        nonlocal shown
        try:
            next(search, None)
            started = time.monotonic()
            for enough in search:
                before = shown
                if time_limit is not None:
                    spent = (time.monotonic() - started) / time_limit
                    enough, shown = spent >= 1 or solved(), max(shown, min(int(100 * spent), 100))
                advance(shown - before)
                if enough or stop.is_set():
                    return
        except BaseException:
            stop.set()
            raise

    with (
        step(title, None if time_limit is None else 100) as advance,
        ThreadPoolExecutor(len(searches), "streamcc") as pool,
    ):
        try:
            for running in [pool.submit(run, search) for search in searches]:
                running.result()
        except KeyboardInterrupt:
            if (interrupted := _interrupted.get()) is None:
                raise
            interrupted.set()
        finally:
            stop.set()


def run_native(title: str, call: Callable[[], T]) -> T:
    """Wait for a call that has no slices. Python handles signals only between calls, so this one gets a
    thread of its own, which an interrupt abandons."""
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    with step(title) as advance:
        threading.Thread(target=run, name="streamcc", daemon=True).start()
        while wait([outcome], 0.2).not_done:
            advance(0)
        return outcome.result()
