"""Anytime searches, and how long they run.

A search is a generator that yields after each short slice of work. It yields about what share of its
default amount is done, and 1 or more exactly when all of it is. That amount is counted in steps and not in
seconds, so that one seed gives one answer.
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

Search = Iterator[float]

SLICE = 4_000_000
"""About the most neighbours that a search looks at between two yields."""
_TICKS = 1000
"""Of the progress shown."""

_interrupted: ContextVar[threading.Event | None] = ContextVar("interrupted", default=None)


@contextmanager
def stopping_early() -> Iterator[threading.Event]:
    """Within this, Ctrl-C ends the searches as their time limit would, and sets the event."""
    token = _interrupted.set(event := threading.Event())
    try:
        yield event
    finally:
        _interrupted.reset(token)


@contextmanager
def interruptible() -> Iterator[None]:
    """Under `stopping_early`, Ctrl-C ends only the enclosed work."""
    try:
        yield
    except KeyboardInterrupt:
        if (interrupted := _interrupted.get()) is None:
            raise
        interrupted.set()


def share_done(done: float, left: float) -> float:
    """What a search yields when it has `done` so much work, and expects so much to be `left`."""
    return done / (done + left) if left > 0 else 1


def run_searches(
    title: str, *searches: Search, time_limit: float | None, solved: Callable[[], bool] = lambda: False
) -> None:
    """Run them side by side: for their default amounts, or else until the limit or until `solved()`.

    A search's clock starts after its first slice, in which it must load or compile all of its kernels.
    The progress shown is that of the search that is furthest behind.
    """
    stop, turn, shares, shown = threading.Event(), threading.Lock(), [0.0] * len(searches), 0

    def report(number: int, share: float) -> None:
        nonlocal shown
        with turn:
            shares[number] = min(share, 1)
            ticks = max(int(_TICKS * min(shares)) - shown, 0)
            shown += ticks
            advance(ticks)

    def run(number: int, search: Search) -> None:
        try:
            next(search, None)
            started = time.monotonic()
            for share in search:
                if time_limit is not None:
                    share = 1 if solved() else (time.monotonic() - started) / time_limit
                if stop.is_set():
                    return
                if share >= 1:
                    break
                report(number, share)
            report(number, 1)
        except BaseException:
            stop.set()
            raise

    with (
        step(title, _TICKS) as advance,
        ThreadPoolExecutor(len(searches), "streamcc") as pool,
    ):
        try:
            with interruptible():
                for running in [pool.submit(run, *each) for each in enumerate(searches)]:
                    running.result()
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
