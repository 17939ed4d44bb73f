"""What a command prints: its result, and on stderr its progress, notes, warnings and errors."""

import json
import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING

import click

from streamcc.api.wording import worded_for
from streamcc.core import progress
from streamcc.core.errors import StreamccError

if TYPE_CHECKING:
    from pydantic import BaseModel

_LONG_RUN = 2.0  # seconds, after which a log file gets a line for each step
_REMINDER = 15.0  # seconds between the lines of one step
_IN_ASCII = {"≥": ">=", "≤": "<=", "←": "<-", "±": "+/-", "×": "x", "–": "-", "−": "-", "≈": "~"}


@contextmanager
def running(quiet: bool, progress_shown: bool = True) -> Iterator[None]:
    """Report on the enclosed work, and turn each expected failure into a message and an exit code."""
    logger, handler = logging.getLogger("streamcc"), _Notes()
    level = logger.level
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    logger.addHandler(handler)
    try:
        if prepare := click.get_current_context().obj:  # only in a process of our own
            prepare()
        display = _bar if sys.stderr.isatty() else _lines()
        with worded_for(None), progress.shown_on(display) if progress_shown and not quiet else nullcontext():
            yield
    except StreamccError as error:
        _say(f"error: {error}")
        sys.exit(error.exit_code)
    except MemoryError:
        _say("error: out of memory. Lower --memory-limit or --budget, or use a stricter --threshold")
        sys.exit(3)
    except KeyboardInterrupt:
        _say("interrupted")
        sys.exit(130)
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def show(result: "BaseModel", as_json: bool, end: str = "") -> None:
    """Print a result, in the characters that standard output has. `end` follows its text, but not JSON."""
    text = result.model_dump_json() if as_json else printable(f"{result}{end}")
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if not encoding.lower().startswith("utf"):
        text = "".join(_spelled(each, encoding, as_json) for each in text)
    try:
        click.echo(text)
    except OSError as error:
        with suppress(OSError, ValueError):  # or Python would try again at exit
            descriptor = sys.stdout.fileno()
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
        if isinstance(error, BrokenPipeError):
            sys.exit(141)  # as other tools do when their reader has gone
        _say(f"error: can't write to standard output: {error.strerror or error}")
        sys.exit(3)


def _spelled(character: str, encoding: str, as_json: bool) -> str:
    if as_json:
        return character if character.isascii() else json.dumps(character)[1:-1]
    if character.encode(encoding, "ignore"):
        return character
    return _IN_ASCII.get(character) or ascii(character)[1:-1]


def printable(text: str) -> str:
    """Ids and names come from the data, and must not steer the terminal."""
    return "".join(each if each.isprintable() or each == "\n" else ascii(each)[1:-1] for each in text)


def _say(text: str) -> None:
    with suppress(OSError):  # a note that can't be shown must not end the run
        click.echo(printable(text), file=sys.stderr)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _say(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


@contextmanager
def _bar(title: str, rows: int | None) -> Iterator[progress.Advance]:
    from rich.console import Console
    from rich.progress import (
        BarColumn,
        Progress,
        TaskProgressColumn,
        TextColumn,
        TimeElapsedColumn,
        TimeRemainingColumn,
    )

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        *[TimeRemainingColumn(), TextColumn("left")] * bool(rows),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(printable(title), total=rows)
        yield lambda done: bar.advance(task, done)


def _lines() -> progress.Display:
    started = time.monotonic()

    @contextmanager
    def line(title: str, rows: int | None) -> Iterator[progress.Advance]:
        begun, due, finished = time.monotonic(), started + _LONG_RUN, 0

        def advance(done: int) -> None:
            nonlocal due, finished
            finished += done
            if (now := time.monotonic()) > due:
                due, left = now + _REMINDER, ""
                if rows and 0 < finished < rows:
                    seconds = (now - begun) * (rows - finished) / finished
                    left = f": {finished / rows:.0%}, about {progress.duration(seconds)} left"
                _say(f"[{now - started:.0f} s] {title}{left}")

        advance(0)
        yield advance

    return line
