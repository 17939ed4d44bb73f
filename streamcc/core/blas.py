"""Keeping matrix products on the thread that asks for them."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any, cast

import numpy  # noqa: F401 (its BLAS must be loaded before the libraries are looked for)
from threadpoolctl import ThreadpoolController


def one_blas_thread() -> AbstractContextManager[Any]:
    """For NumPy's small products between passes. BLAS's own threads spin while they wait, for each other and
    after the last product, which on a busy machine costs seconds."""
    return cast(AbstractContextManager[Any], _libraries().limit(limits=1, user_api="blas"))


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
