"""A cache of compiled kernels that notices changes in other files.

numba copies the kernels that a kernel calls, and the constants that it reads, into its machine code. Yet it
checks only the kernel's own file before it uses that code again.
"""

import hashlib
import inspect
import pickle
from collections.abc import Iterator, Mapping
from types import CodeType, ModuleType
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache

_SOURCES: dict[Any, str] = {}


class KernelCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Any, options: Mapping[str, Any]) -> None:
        super().__init__(function)
        self._function, self._options = function, options
        note_source(function)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba unpickles an index before it asks whether it is stale, and a stale one may name a class that
        has since been renamed or moved."""
        try:
            return super().load_overload(signature, context)
        except (AttributeError, ImportError, EOFError, pickle.UnpicklingError):
            self.flush()
            return None

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        options = {
            name: sorted(value) if isinstance(value, set) else value for name, value in self._options.items()
        }
        parts = sorted({repr(options), *_ingredients(self._function, set())})
        return super()._index_key(signature, codegen), hashlib.sha256(repr(parts).encode()).hexdigest()


def note_source(function: Any) -> str:
    """The digest of the function's file, as it was at the first call.

    Call it when the function is defined. If the file were read only when a kernel first runs, an edit or an
    upgrade in between would store the old code under the new file's digest, for good.
    """
    if function not in _SOURCES:
        try:  # through the loader, as the package may be in a zip file
            source = function.__globals__["__loader__"].get_data(function.__code__.co_filename)
        except (OSError, AttributeError, KeyError):  # there is no file that could change
            source = b""
        _SOURCES[function] = hashlib.sha256(source).hexdigest()
    return _SOURCES[function]


def _ingredients(function: Any, seen: set[Any]) -> Iterator[str]:
    """Text that changes whenever anything of this package does that is compiled into the function."""
    seen.add(function)
    package, names = function.__module__.partition(".")[0], set(_names(function.__code__))
    yield note_source(function)
    values = [(name, function.__globals__.get(name)) for name in names] + [*function.__annotations__.items()]
    modules = set()
    while values:
        name, value = values.pop()
        callee = inspect.unwrap(value) if callable(value) else None  # of a kernel or an intrinsic
        if isinstance(value, int | float | str | tuple | np.generic | np.dtype):
            yield f"{function.__module__}.{name} = {value!r}"
        elif isinstance(value, np.ndarray):
            content = hashlib.sha256(value.tobytes()).hexdigest()
            yield f"{function.__module__}.{name} = {value.dtype}{value.shape} {content}"
        elif isinstance(value, type) and hasattr(value, "_fields"):
            yield f"{value.__name__}{value._fields}"
            values += inspect.get_annotations(value).items()
        elif isinstance(value, ModuleType):
            if value.__name__.partition(".")[0] == package and value not in modules:
                modules.add(value)
                values += [(f"{value.__name__}.{each}", vars(value).get(each)) for each in names]
        elif (
            inspect.isfunction(callee)
            and callee.__module__.partition(".")[0] == package
            and callee not in seen
        ):
            yield from _ingredients(callee, seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
