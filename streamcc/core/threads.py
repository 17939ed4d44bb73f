"""Work that runs beside its caller."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")


def beside(work: Callable[..., T], *arguments: Any) -> Future[T]:
    """In a thread of its own. Python starts none once the main thread has ended, as in an `atexit` handler,
    and then the work is done at once."""
    thread = ThreadPoolExecutor(1, "streamcc")
    try:
        return thread.submit(work, *arguments)
    except RuntimeError:
        done: Future[T] = Future()
    finally:
        thread.shutdown(wait=False)
    try:
        done.set_result(work(*arguments))
    except Exception as error:
        done.set_exception(error)
    return done
