"""What can be seen of a user's function, so that a checkpoint can tell it from another."""

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

_DEPTH = 6


def function_digest(value: Any, depth: int = _DEPTH) -> bytes:
    """The same in every process. It covers code, constants, defaults, captured values and attributes, as far
    as they are numbers, text or arrays. It doesn't cover globals."""
    if value is None or isinstance(value, int | float | str | bytes | np.generic):
        return repr(value).encode()
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return hashlib.sha256(value.tobytes()).digest()
    name = getattr(value, "__qualname__", type(value).__qualname__)
    parts = (function_digest(part, depth - 1) for part in _visible_parts(value)) if depth else ()
    return hashlib.sha256(b"|".join([name.encode(), *parts])).digest()


def _visible_parts(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, Mapping):
        return list(value.values())
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, *value.co_consts]
    if isinstance(value, partial):
        return [value.func, *value.args, *value.keywords.items()]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, FunctionType):
        parts = [value.__code__, value.__defaults__, value.__kwdefaults__]
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # not assigned yet
                parts.append(cell.cell_contents)
        return parts
    return list(getattr(value, "__dict__", {}).values()) if callable(value) else []
