"""Libraries that only some users install."""

import importlib.util

from streamcc.core.errors import InputError


def is_installed(module: str) -> bool:
    try:
        return importlib.util.find_spec(module) is not None
    except ModuleNotFoundError:  # the package above it is missing too
        return False


def require(module: str, extra: str, user: str = "this") -> None:
    if not is_installed(module):
        raise InputError(
            f"{user} needs {module}: install its extra. In streamcc's clone, run pip install -e '.[{extra}]'"
        )
