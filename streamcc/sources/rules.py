"""The two rules of every reader.

Guess only when one reading fits: otherwise stop, show the candidates, and name the flag that chooses.
Account for every row and column: what is skipped, replaced or ignored is counted and said, even under
`--quiet`. Where the first release's reading is kept although another fits too, that is said in the same way.
"""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import TypeVar

from streamcc.core.errors import InputError

logger = logging.getLogger("streamcc")

T = TypeVar("T")

_SHOWN = 6

_filters: list[Callable[[logging.LogRecord], bool]] = []
# First, so that they see a message as it was written, before its flags become keywords.
logger.filters.insert(0, lambda record: all(allows(record) for allows in _filters[:]))


def only_reading(source: str, what: str, candidates: Mapping[str, T], advice: str) -> T:
    """The one candidate, of at least one. Each is keyed by how a message shows it.

    `what` is that which they compete for, such as "the ends of a pair". `advice` names the flag.
    """
    if len(candidates) > 1:
        raise InputError(f"{source}: {what} could be {in_prose(list(candidates), 'or')}. {advice}")
    (only,) = candidates.values()
    return only


def account(source: str, what: str, advice: str = "") -> None:
    """Say what became of some rows or columns, with their number, and what the user can do about it."""
    logger.warning("%s: %s%s", source, what, advice and f". {advice}")


@contextmanager
def filtered(allows: Callable[[logging.LogRecord], bool]) -> Iterator[None]:
    """Within it, this function sees each message first, and may change or drop it."""
    _filters.append(allows)
    try:
        yield
    finally:
        _filters.remove(allows)


def unsaid() -> AbstractContextManager[None]:
    """For a look at a file that is also read in earnest, when all is said."""
    return filtered(lambda _: False)


def each_warning_once() -> AbstractContextManager[None]:
    """The files of a folder are alike, so what is said of the first need not be said of every one."""
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        # A warning's first argument names its file.
        text = repr((record.msg, record.args[1:] if isinstance(record.args, tuple) else record.args))
        new = text not in said
        said.add(text)
        return new

    return filtered(is_new)


def in_prose(items: Sequence[str], conjunction: str = "and") -> str:
    """Such as "a, b and c". `tables.columns.listed` is for showing the names that a table has."""
    if len(items) > _SHOWN:
        items = [*items[: _SHOWN - 1], f"{len(items) - _SHOWN + 1:,} others"]
    return f"{', '.join(items[:-1])} {conjunction} {items[-1]}" if len(items) > 1 else items[0]
