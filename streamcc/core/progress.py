"""How long work reports on itself. Notes and warnings go to the `streamcc` logger instead."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Advance = Callable[[int], None]
"""Takes the number of rows just finished. Any thread may call it."""

Display = Callable[[str, int | None], AbstractContextManager[Advance]]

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


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:,.1f} h"
