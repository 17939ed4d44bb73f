"""One way to compile a hot loop, and names for the arrays that such loops take."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

from streamcc.core.kernel_cache import KernelCache, note_source

logger = logging.getLogger("streamcc")

Array = NDArray[Any]
Keys = NDArray[np.uint64]
Structs = Any
"""An array of a structured type, whose fields a kernel reads as attributes."""

wide = cast(Callable[[Any], int], np.int64)
"""A number as int64. A kernel is compiled once more for each narrower type that it is called with."""

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use and cache on disk. The GIL is released, so engine threads run side by side."""
    return _compiled(function)


def vectorised_kernel(function: F) -> F:
    """A kernel that may reorder float sums. Only for values that are compared with a margin."""
    return _compiled(function, fastmath={"reassoc", "contract"})


def bare_kernel(function: F) -> F:
    """A kernel that makes and returns no array, and so counts no references. Its calls are cheap however
    many arrays they pass. The kernels that it calls may make none either."""
    return _compiled(function, _nrt=False)


def inlined(function: F) -> F:
    """A bare kernel that is a step in the hot loop of others, and is copied into them."""
    note_source(function)
    return cast(F, numba.njit(forceinline=True, _nrt=False)(function))


def _compiled(function: F, **options: Any) -> F:
    """numba caches beside the source or, if that is read-only, in the user's cache folder."""
    compiled = numba.njit(nogil=True, **options)(function)
    try:
        compiled._cache = KernelCache(function, options)  # what `cache=True` does, with a cache of our own
    except RuntimeError:
        _say(logging.WARNING, "every run compiles anew: set NUMBA_CACHE_DIR to a folder that can be written")
    return cast(F, compiled)


@cache
def _say(level: int, text: str) -> None:
    logger.log(level, text)


class _Compiling(event.Listener):  # type: ignore[misc]
    """numba reports only what it did not find in the cache."""

    def on_start(self, happening: Any) -> None:
        if str(happening.data["dispatcher"].py_func.__module__).startswith("streamcc."):
            _say(logging.INFO, "compiling kernels for this step, which takes a while and is done only once")

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Compiling())
