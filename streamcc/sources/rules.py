"""The two rules of every reader.

Guess only when one reading fits: otherwise stop, show the candidates, and name the flag that chooses.
Account for every row and column: what is skipped, replaced or ignored is counted and said, even under
`--quiet`. Where the first release's reading is kept although another fits too, that is said in the same way.
"""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TypeVar

from streamcc.core.errors import InputError

logger = logging.getLogger("streamcc")

T = TypeVar("T")

_SHOWN = 6


def only_reading(source: str, what: str, candidates: Mapping[str, T], advice: str) -> T:
    """The one candidate, of at least one. Each is keyed by how a message shows it.

    `what` is that which they compete for, such as "the ends of a pair". `advice` names the flag.
    """
    if len(candidates) > 1:
        raise InputError(f"{source}: {what} could be {listed(list(candidates), 'or')}. {advice}")
    (only,) = candidates.values()
    return only


def account(source: str, what: str, advice: str = "") -> None:
    """Say what became of some rows or columns, with their number, and what the user can do about it."""
    logger.warning("%s: %s%s", source, what, advice and f". {advice}")


@contextmanager
def unsaid() -> Iterator[None]:
    """For a look at a file that is also read in earnest, when all is said."""

    def nothing(record: logging.LogRecord) -> bool:
        return False

    logger.addFilter(nothing)
    try:
        yield
    finally:
        logger.removeFilter(nothing)


def listed(items: Sequence[str], conjunction: str = "and") -> str:
    if len(items) > _SHOWN:
        items = [*items[: _SHOWN - 1], f"{len(items) - _SHOWN + 1:,} others"]
    return f"{', '.join(items[:-1])} {conjunction} {items[-1]}" if len(items) > 1 else items[0]
