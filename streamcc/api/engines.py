"""The engine that a job asks for, and what may travel to its workers."""

import hashlib
import importlib
import os
import pkgutil
import re
import secrets
import socket
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from streamcc.api.arguments import Source
from streamcc.core.errors import InputError
from streamcc.core.extras import require
from streamcc.engines.base import Engine
from streamcc.engines.checkpoint import Checkpoint
from streamcc.engines.codec import ALGORITHM_PACKAGES, Codec, is_portable
from streamcc.engines.local import LocalEngine
from streamcc.kafka.address import is_topic_url, parse_address
from streamcc.sources.options import Reading
from streamcc.sources.records import Log


@cache
def codec() -> Codec:
    """Knows the passes, oracles and states that this package defines. Nothing else is ever decoded."""
    from streamcc.engines.remote import MESSAGES

    classes: list[type] = list(MESSAGES)
    for name in ALGORITHM_PACKAGES:
        package = importlib.import_module(f"streamcc.{name}")
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            defined = (
                each for each in vars(importlib.import_module(found.name)).values() if isinstance(each, type)
            )
            classes += (each for each in defined if each.__module__ == found.name and is_portable(each))
    return Codec(classes)


@dataclass(frozen=True)
class Running:
    """Where a job's passes run, and where their states are kept."""

    engine: str = "local"
    address: str = ""
    checkpoint: Checkpoint | None = None

    @classmethod
    def of(
        cls,
        source: Source,
        options: Mapping[str, Any],
        parameters: Mapping[str, Any],
        defaults: Mapping[str, Any],
    ) -> "Running":
        """`parameters` are all that the result depends on, besides the data."""
        engine, folder = options.get("engine", "local"), options.get("checkpoint")
        if not (match := re.fullmatch(r"local|group|(group|dask)://([^@]+?)/?", str(engine))):
            raise InputError("the engine must be local, group, group://host:port or dask://host:port")
        if engine == "group" and not is_topic_url(source):
            raise InputError(
                "the source is no topic, so say where the workers are: --engine group://host:port"
            )
        address = parse_address(str(source)).bootstrap if engine == "group" else match[2] or ""
        if match[1] == "dask":
            require("distributed", "dask")
        if folder is not None and callable(function := parameters["similarity"]):
            # No pass over derived edges holds the function, so the digests of passes can't tell two apart.
            parameters = {**parameters, "similarity": f"function {codec().digest(function)[:16]}"}
        checkpoint = None if folder is None else Checkpoint(Path(folder).expanduser(), parameters, defaults)
        return cls(match[1] or engine, address, checkpoint)

    def start(self, source: Source, log: Log, reading: Reading) -> AbstractContextManager[Engine]:
        if self.engine == "group":
            from streamcc.engines.group import group_engine

            near = is_topic_url(source) and parse_address(str(source)).bootstrap == self.address
            return group_engine(self.address, codec(), log, near, self._owner())
        if self.engine == "dask":
            from streamcc.engines.dask import dask_engine

            is_file = isinstance(source, str | os.PathLike) and source != "-" and not is_topic_url(source)
            return dask_engine(
                self.address,
                codec(),
                log,
                os.path.abspath(os.path.expanduser(str(source))) if is_file else None,
                reading,
            )
        return nullcontext(LocalEngine())

    def _owner(self) -> str:
        """The same for a run and for its resumption, which can then delete the topic that the first left."""
        if self.checkpoint is None:
            return secrets.token_hex(8)
        return hashlib.sha256(
            f"{socket.gethostname()}:{self.checkpoint.folder.resolve()}".encode()
        ).hexdigest()[:16]
