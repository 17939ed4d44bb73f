"""How long work reports on itself. Notes and warnings go to the `streamcc` logger instead."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Advance = Callable[[int], None]
"""Takes the number of rows just finished. Any thread may call it."""

Display = Callable[[str, int | None], AbstractContextManager[Advance]]

_WHOLE = 1_000_000
"""The rows of a step that counts in shares."""

_display: ContextVar[Display | None] = ContextVar("display", default=None)


def step(title: str, rows: int | None = None) -> AbstractContextManager[Advance]:
    """Announce a stretch of work, such as one pass. Enter it on the caller's thread."""
    display = _display.get()
    return display(title, rows) if display else nullcontext(lambda _: None)


@contextmanager
def shown_on(display: Display) -> Iterator[None]:
    """Send the steps of the enclosed work to `display`."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


@contextmanager
def in_parts(title: str) -> Iterator[Callable[[float], AbstractContextManager[None]]]:
    """One step that consists of others, so that the time left is that of them all. Each part is entered
    with the share of the whole that is done at its end."""
    shown, lock = 0, threading.Lock()

    def reach(share: float) -> None:
        nonlocal shown
        before, shown = shown, max(shown, int(share * _WHOLE))
        advance(shown - before)

    @contextmanager
    def part(end: float) -> Iterator[None]:
        @contextmanager
        def inner(_: str, rows: int | None) -> Iterator[Advance]:
            start, finished = shown / _WHOLE, 0

            def count(done: int) -> None:
                nonlocal finished
                with lock:
                    finished += done
                    reach(start + (end - start) * min(finished / rows, 1) if rows else start)

            yield count

        with shown_on(inner):
            yield
        reach(end)

    with step(title, _WHOLE) as advance:
        yield part


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:,.1f} h"
