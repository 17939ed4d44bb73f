"""Libraries that only some users install."""

import importlib.util

from streamcc.core.errors import InputError


def require(module: str, extra: str, user: str = "this") -> None:
    if importlib.util.find_spec(module) is None:
        raise InputError(
            f"{user} needs {module}: install streamcc with its extra, as in pip install '.[{extra}]'"
        )
