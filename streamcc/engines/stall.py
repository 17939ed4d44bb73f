"""A wait for workers that says what it is waiting for."""

import logging
import time

logger = logging.getLogger("streamcc")

_LOOKS = 8
"""At the workers, in each timeout."""


class Stall:
    """The time since the last progress. It ends nothing, since a healthy task may take any time."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self.end()

    def end(self) -> None:
        self._since = self._looked = time.monotonic()
        self._due, self._alarmed = self._timeout, False

    def wants_a_look(self) -> bool:
        if time.monotonic() - self._looked < min(self._timeout / _LOOKS, 5):
            return False
        self._looked = time.monotonic()
        return True

    def explain(self, where: str, cause: str, alarming: bool = False) -> None:
        """After the timeout, and then whenever the wait has doubled. A first alarm does not wait for that."""
        seconds = time.monotonic() - self._since
        if seconds >= (self._timeout if alarming and not self._alarmed else self._due):
            self._due, self._alarmed = 2 * seconds, self._alarmed or alarming
            level = logging.WARNING if alarming else logging.INFO
            logger.log(level, "no result from %s for %.0f s: %s", where, seconds, cause)
