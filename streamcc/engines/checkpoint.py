"""Resuming: the state after each pass is stored, and a later run replays the algorithm on those.

A state depends only on the data and on its pass. So a stored one is used exactly when both have the digests
that it was stored with, and is otherwise computed again. Only the source has a digest, so two snapshots that
differ need different variants if a job runs equal passes on them.
"""

import hashlib
import json
import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np
from pydantic import Field, ValidationError

from streamcc.core.errors import InputError, SnapshotError
from streamcc.core.output import written_whole
from streamcc.core.passes import Pass
from streamcc.core.results import Model, OffsetRange, plural
from streamcc.core.snapshot import Snapshot
from streamcc.engines.base import Engine
from streamcc.engines.codec import Codec
from streamcc.engines.pass_tree import PassTree
from streamcc.engines.state_files import StateFiles

logger = logging.getLogger("streamcc")

S = TypeVar("S")


class Manifest(Model):
    schema_version: Literal[1, 2] = Field(default=2, alias="schema")
    parameters: dict[str, Any]
    offsets: list[OffsetRange] | None
    data: str


class Checkpoint:
    """A folder with `checkpoint.json` and a file for each pass. A missing parameter has its default."""

    def __init__(self, folder: Path, parameters: Mapping[str, Any], defaults: Mapping[str, Any]) -> None:
        self.folder, self._parameters, defaults = folder, _as_json(parameters), _as_json(defaults)
        self.manifest = self._stored()
        stored = self.manifest.parameters if self.manifest else self._parameters
        for name in stored | self._parameters:
            if stored.get(name, defaults.get(name)) != self._parameters.get(name, defaults.get(name)):
                then, now = (
                    repr(each[name]) if name in each else "the default" for each in (stored, self._parameters)
                )
                raise self._foreign(f"a run whose {name} was {then}, not {now}")
        self.states = StateFiles(folder)

    def claim(self, data: str, offsets: list[OffsetRange] | None) -> None:
        if self.manifest is None:
            self.manifest = Manifest(parameters=self._parameters, offsets=offsets, data=data)
            with written_whole(self.folder / "checkpoint.json") as stream:
                stream.write(self.manifest.model_dump_json(indent=1).encode() + b"\n")
        elif self.manifest.data != data:
            raise self._foreign("other data")
        else:
            passes = plural(self.states.count, "pass", "passes")
            frozen = ", on the offsets that it froze" if offsets else ""
            logger.info("resuming from %s after %s%s", self.folder, passes, frozen)

    def _stored(self) -> Manifest | None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if not (path := self.folder / "checkpoint.json").exists():
                if any(not each.name.startswith(".") for each in self.folder.iterdir()):
                    raise InputError(
                        f"{self.folder} holds other files: give --checkpoint a folder of its own"
                    )
                return None
            return Manifest.model_validate_json(path.read_bytes())
        except OSError as error:
            raise InputError(f"can't use {self.folder} as a checkpoint's folder: {error.strerror}") from None
        except ValidationError as error:
            newer = error.errors()[0]["loc"] == ("schema",)
            raise InputError(f"{path} {'comes from a newer streamcc' if newer else 'is damaged'}") from None

    def _foreign(self, what: str) -> InputError:
        return InputError(
            f"the checkpoint {self.folder} belongs to {what}: delete it, or choose another folder"
        )


def _as_json(parameters: Mapping[str, Any]) -> dict[str, Any]:
    return json.loads(json.dumps(dict(parameters), default=_plain))


def _plain(value: Any) -> Any:
    """Of a function or a predictor only the name is kept. The digest of each pass has the rest."""
    return value.item() if isinstance(value, np.generic) else getattr(value, "__name__", type(value).__name__)


class Resuming(Engine):
    def __init__(self, inner: Engine, checkpoint: Checkpoint, codec: Codec) -> None:
        self._inner, self._checkpoint, self._codec = inner, checkpoint, codec
        self._states, self.has_workers = checkpoint.states, inner.has_workers

    def in_process(self) -> Engine:
        return Resuming(self._inner.in_process(), self._checkpoint, self._codec)

    def fold(self, current: Pass[S], snapshot: Snapshot, title: str = "") -> S:
        tree = PassTree.of(current, self._codec)
        parts = [each for each in tree.walk() if each.digest]
        for part in parts:
            if snapshot.variant:
                part.digest = hashlib.sha256(f"{part.digest} on {snapshot.variant}".encode()).hexdigest()
            self._load(part.digest, part.learn)
        if self._states.has_version_1 and not (tree.complete or snapshot.variant):
            for group in tree.former_groups():
                self._load(self._codec.digest(group.current), group.learn_whole)
        if tree.complete:
            return tree.state(None)
        new = [each for each in parts if not each.known]
        state = tree.state(self._inner.fold(tree.missing(), snapshot, title))
        self._states.store({each.digest: self._codec.encode(each.value) for each in new})
        return state

    def _load(self, digest: str, learn: Callable[[Any], None]) -> None:
        if (stored := self._states.load(digest)) is not None:
            try:
                learn(self._codec.decode(stored))
            except SnapshotError as error:
                logger.warning("%s. Doing pass %d again", error, self.passes)
