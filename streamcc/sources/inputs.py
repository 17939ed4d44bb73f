"""The files that a run reads, which nothing that it writes may replace."""

import os
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from streamcc.core.errors import InputError
from streamcc.sources.files import paths_of


@dataclass(frozen=True)
class Inputs:
    paths: tuple[str, ...] = field(default=(), compare=False)
    """Absolute. Results that hold them are equal wherever their data lay."""

    @staticmethod
    def of(*sources: Any) -> "Inputs":
        """The files behind paths, folders and globs. Other sources have none, and nothing is read."""
        paths: list[str] = []
        for source in sources:
            if isinstance(source, Inputs):
                paths += source.paths
            elif isinstance(source, str) and source == "-":
                with suppress(OSError, ValueError, AttributeError):  # it may be redirected from a file
                    paths.append(os.path.realpath(f"/dev/fd/{sys.stdin.fileno()}"))
            elif isinstance(source, str | os.PathLike):
                with suppress(InputError):  # its reader will say so
                    paths += map(os.path.abspath, paths_of(os.fspath(source)))
        return Inputs(tuple(paths))

    def find(self, output: str | os.PathLike[str]) -> str | None:
        """The input that is the same file, under whatever name."""
        target = os.path.expanduser(output)
        for path in self.paths if os.path.isfile(target) else ():
            with suppress(OSError):
                if os.path.samefile(path, target):
                    return path
        return None

    def protect(self, output: str | os.PathLike[str]) -> None:
        if (path := self.find(output)) is not None:
            which = "an input" if path == os.path.abspath(output) else f"the input {path}"
            raise InputError(f"can't write {output}: it is {which}, which would be lost. Choose another name")
