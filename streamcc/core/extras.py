"""Libraries that only some users install."""

import importlib.util

from streamcc.core.errors import InputError


def require(module: str, extra: str, user: str = "this") -> None:
    try:
        found = importlib.util.find_spec(module)
    except ModuleNotFoundError:  # the package above it is missing too
        found = None
    if found is None:
        raise InputError(
            f"{user} needs {module}: install streamcc with its extra, as in pip install '.[{extra}]'"
        )
