"""Keeping matrix products on the thread that asks for them."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy  # noqa: F401 (its BLAS must be loaded before the libraries are looked for)
from threadpoolctl import ThreadpoolController

_turn = threading.Lock()
_firsts: list[Any] = []
"""For each caller inside, the limit of the one that came when there was none."""


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For passes, which have a block on every core, and for the small products between them. BLAS's own
    threads spin while they wait, for each other and after the last product, which can cost seconds.

    The setting belongs to the process, so a caller that overlaps with another takes 1 for the value to go
    back to. The last to leave therefore restores what the first found.
    """
    with _turn:
        own = _libraries(len(sys.modules)).limit(limits=1, user_api="blas")
        _firsts.append(_firsts[0] if _firsts else own)
    try:
        with own:
            yield
    finally:
        with _turn:
            first = _firsts.pop()
            if not _firsts:
                with first:  # unlike a bare restore, this lets other threads set limits afterwards
                    pass


@lru_cache(maxsize=1)
def _libraries(_modules: int) -> ThreadpoolController:
    """Looked for again after an import, which may have loaded another."""
    return ThreadpoolController()
