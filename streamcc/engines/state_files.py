"""The files `pass-N.state` of a checkpoint. N only counts them: a state is found by its pass's digest.

Version 2 is a line of JSON that lists states, and then their bytes. Version 1 is the digest of a whole group
of passes and a CRC-32, both in hex, and then the group's state.
"""

import logging
import re
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, NamedTuple

from pydantic import Field, NonNegativeInt, ValidationError

from streamcc.core.errors import InputError
from streamcc.core.output import written_whole
from streamcc.core.results import Model

logger = logging.getLogger("streamcc")

_VERSION_1 = re.compile(rb"([0-9a-f]{64})([0-9a-f]{8})")


class _ListedState(Model):
    digest: str
    size: NonNegativeInt
    crc: int


class _StateList(Model):
    schema_version: Literal[2] = Field(default=2, alias="schema")
    states: list[_ListedState]


class _StoredBytes(NamedTuple):
    path: Path
    start: int
    size: int
    crc: int


class StateFiles:
    """Finds what earlier runs stored. What this run stores is for later ones."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._stored: dict[str, _StoredBytes] = {}
        self.has_version_1 = False
        names = (re.fullmatch(r"pass-([1-9][0-9]*)\.state", path.name) for path in folder.iterdir())
        numbers = sorted(int(name[1]) for name in names if name)
        self.count, self._last = len(numbers), max(numbers, default=0)
        for path in map(self._path, numbers):  # a state that was done again hides its damaged copy
            try:
                self._list(path)
            except OSError as error:
                raise InputError(f"can't read {path}: {error.strerror}") from None

    def load(self, digest: str) -> bytes | None:
        if (stored := self._stored.get(digest)) is None:
            return None
        try:
            with stored.path.open("rb") as stream:
                stream.seek(stored.start)
                state = stream.read(stored.size)
        except OSError as error:
            raise InputError(f"can't read {stored.path}: {error.strerror}") from None
        if zlib.crc32(state) != stored.crc:
            del self._stored[digest]
            _warn_of_damage(stored.path)
            return None
        return state

    def store(self, states: Mapping[str, bytes]) -> None:
        listed = [
            _ListedState(digest=digest, size=len(state), crc=zlib.crc32(state))
            for digest, state in states.items()
        ]
        self._last += 1
        with written_whole(self._path(self._last)) as stream:
            stream.writelines([_StateList(states=listed).model_dump_json().encode(), b"\n", *states.values()])

    def _path(self, number: int) -> Path:
        return self._folder / f"pass-{number}.state"

    def _list(self, path: Path) -> None:
        end = path.stat().st_size
        with path.open("rb") as stream:
            if old := _VERSION_1.fullmatch(head := stream.read(72)):
                self._stored[old[1].decode()] = _StoredBytes(path, 72, end - 72, int(old[2], 16))
                self.has_version_1 = True
                return
            stream.seek(0)
            line = stream.readline() if head.startswith(b"{") else b""
        try:
            states, start = _StateList.model_validate_json(line).states, len(line)
        except ValidationError:
            _warn_of_damage(path)
            return
        for each in states:
            self._stored[each.digest] = _StoredBytes(path, min(start, end), min(each.size, end), each.crc)
            start += each.size


def _warn_of_damage(path: Path) -> None:
    logger.warning("%s is damaged, so what it lacks is computed again", path)
