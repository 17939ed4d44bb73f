"""Passes and states as bytes, without pickle.

The bytes are a JSON tree followed by the contents of its arrays. Decoding builds only lists, numbers, text,
arrays of numbers or text, and the classes that it was given, whose fields must suit their annotations.
"""

import dataclasses
import hashlib
import json
import re
import struct
import types
import typing
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from streamcc.core.errors import InputError, SnapshotError
from streamcc.engines.function_digest import function_digest

_HEAD = struct.Struct("<8sIQ")
_MAGIC, _VERSION = b"streamcc", 1

ALGORITHM_PACKAGES = "core", "oracles", "sketches", "estimators", "clusterers", "joins"
"""Where passes, oracles and states are defined. The names of their classes and fields are a stored format."""

_DIGESTED_DEFAULTS = {
    "CollectEdges.memory_limit",
    "InsertionSparsifier.size",
    "LinearSparsifier.size",
    "Nodes.names",
    "Nodes.offsets",
}
"""The digests in checkpoints of version 1 hold these fields even at their defaults."""


def is_portable(kind: type) -> bool:
    """Dataclasses and named tuples travel by their fields, other classes by a `__getstate__` of their own."""
    return dataclasses.is_dataclass(kind) or hasattr(kind, "_fields") or "__getstate__" in vars(kind)


class Codec:
    def __init__(self, classes: Iterable[type]) -> None:
        self._classes: dict[str, type] = {}
        for each in classes:
            if self._classes.setdefault(each.__name__, each) is not each:
                raise TypeError(f"two classes are named {each.__name__}")

    def encode(self, value: Any, foreign: list[Any] | None = None) -> bytes:
        """What has no encoding, such as a user's function, is appended to `foreign` or else refused."""
        writer = _Writer(self._classes, foreign, whole=True)
        tree = json.dumps(writer.tree(value), separators=(",", ":")).encode()
        return b"".join([_HEAD.pack(_MAGIC, _VERSION, len(tree)), tree, *writer.buffers])

    def digest(self, value: Any) -> str:
        """Of what a value means. It leaves out the fields marked as hints, which change only the speed, and
        those at their defaults, so that a class can gain a field. A default must therefore never change."""
        foreign: list[Any] = []
        writer = _Writer(self._classes, foreign, whole=False)
        digest = hashlib.sha256(json.dumps(writer.tree(value)).encode())
        for part in *writer.buffers, *map(function_digest, foreign):
            digest.update(part)
        return digest.hexdigest()

    def decode(self, data: bytes | memoryview, foreign: Sequence[Any] = ()) -> Any:
        try:
            magic, version, size = _HEAD.unpack_from(data)
            if (magic, version) != (_MAGIC, _VERSION):
                raise ValueError("it has an unknown format")
            view = memoryview(data)[_HEAD.size :]
            return _Reader(self._classes, view[size:], foreign).value(json.loads(bytes(view[:size])))
        except (
            ValueError,
            TypeError,
            LookupError,
            ArithmeticError,
            RecursionError,
            struct.error,
            OSError,
        ) as error:
            raise SnapshotError(f"a pass or its state can't be decoded: {error}") from None


class _Writer:
    def __init__(self, classes: dict[str, type], foreign: list[Any] | None, whole: bool) -> None:
        self.buffers: list[Any] = []
        self._classes, self._foreign, self._whole = classes, foreign, whole
        self._seen: dict[int, tuple[int, Any]] = {}

    def tree(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            return {"scalar": [value.dtype.str, value.item()]}
        if value is None or isinstance(value, int | float | str):
            return value
        if type(value) in (list, tuple):
            items = [self.tree(item) for item in value]
            return items if isinstance(value, list) else {"tuple": items}
        if id(value) in self._seen:  # oracles find what they share by identity
            return {"same": self._seen[id(value)][0]}
        node = self._node(value)
        self._seen[id(value)] = len(self._seen), value
        return node

    def _node(self, value: Any) -> dict[str, Any]:
        kind = type(value)
        if isinstance(value, np.ndarray):
            self.buffers.append(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
            return {"array": [value.dtype.descr if value.dtype.names else value.dtype.str, value.shape]}
        if isinstance(value, pa.Array):
            text, sink = value.cast(pa.large_string()), pa.BufferOutputStream()
            with pa.ipc.new_stream(sink, pa.schema({"text": text.type})) as stream:
                stream.write_batch(pa.record_batch({"text": text}))
            self.buffers.append(sink.getvalue())
            return {"text": len(self.buffers[-1])}
        if self._classes.get(kind.__name__) is kind:
            return {"object": [kind.__name__, {name: self.tree(part) for name, part in self._fields(value)}]}
        if self._foreign is None:
            raise InputError(
                "workers run no code but their own, so a Python function or a trained classifier needs "
                f"the local engine or Dask (found a {kind.__name__})"
            )
        self._foreign.append(value)
        return {"foreign": len(self._foreign) - 1}

    def _fields(self, value: Any) -> Iterable[tuple[str, Any]]:
        if dataclasses.is_dataclass(value):
            kept = (
                f for f in dataclasses.fields(value) if f.init and (self._whole or "hint" not in f.metadata)
            )
            fields = {field.name: getattr(value, field.name) for field in kept}
        else:
            fields = value._asdict() if isinstance(value, tuple) else value.__getstate__()  # type: ignore[attr-defined]
        defaults = {} if self._whole else _defaults(type(value))
        return [
            (name, part)
            for name, part in fields.items()
            if name not in defaults
            or f"{type(value).__name__}.{name}" in _DIGESTED_DEFAULTS
            or not self._same(part, defaults[name])
        ]

    def _same(self, value: Any, default: Any) -> bool:
        a, b = (_Writer(self._classes, [], whole=False) for _ in range(2))
        return (
            json.dumps(a.tree(value)) == json.dumps(b.tree(default))
            and list(map(bytes, a.buffers)) == list(map(bytes, b.buffers))
            and a._foreign == b._foreign
        )


def _defaults(kind: Any) -> dict[str, Any]:
    if not dataclasses.is_dataclass(kind):
        return kind._field_defaults if issubclass(kind, tuple) else kind().__getstate__()
    defaults = {
        field.name: field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
        for field in dataclasses.fields(kind)
    }
    return {name: value for name, value in defaults.items() if value is not dataclasses.MISSING}


class _Reader:
    def __init__(self, classes: dict[str, type], buffers: memoryview, foreign: Sequence[Any]) -> None:
        self._classes, self._buffers = classes, buffers
        self._seen: list[Any] = []
        self._builders: dict[str, Callable[[Any], Any]] = {
            "array": self._array,
            "text": self._text,
            "object": self._object,
            "foreign": foreign.__getitem__,
        }

    def value(self, tree: Any) -> Any:
        if not isinstance(tree, dict):
            return [self.value(item) for item in tree] if isinstance(tree, list) else tree
        ((tag, content),) = tree.items()
        if tag == "scalar":
            return _dtype(content[0]).type(content[1])
        if tag == "tuple":
            return tuple(self.value(content))
        if tag == "same":
            return self._seen[content]
        self._seen.append(self._builders[tag](content))
        return self._seen[-1]

    def _take(self, size: int) -> memoryview:
        if not 0 <= size <= len(self._buffers):
            raise ValueError("it is cut short")
        taken, self._buffers = self._buffers[:size], self._buffers[size:]
        return taken

    def _array(self, content: Any) -> Any:
        dtype, shape = _dtype(content[0]), content[1]
        return np.frombuffer(self._take(dtype.itemsize * int(np.prod(shape))), dtype).reshape(shape).copy()

    def _text(self, size: int) -> pa.Array:
        text = pa.ipc.open_stream(bytes(self._take(size))).read_all().column("text").combine_chunks()
        text.validate(full=True)
        return text.cast(pa.large_string())

    def _object(self, content: Any) -> Any:
        name, trees = content
        if name not in self._classes:
            raise ValueError(f"{name!r} is not a registered class")
        kind: Any = self._classes[name]
        fields = {field: self.value(tree) for field, tree in dict(trees).items()}
        if not (dataclasses.is_dataclass(kind) or issubclass(kind, tuple)):
            built = kind()
            defaults = built.__getstate__()
            if fields.keys() - defaults.keys():
                raise ValueError(f"{name} has other fields")
            getattr(built, "__setstate__", vars(built).update)(defaults | fields)
            return built
        for field, value in fields.items():
            if not _suits(value, _hints(kind)[field]):
                raise ValueError(f"{name}.{field} can't be this {type(value).__name__}")
        return kind(**fields)


def _dtype(description: Any) -> np.dtype[Any]:
    if isinstance(description, list):
        return np.dtype([(str(name), _dtype(code)) for name, code in description])
    if not re.fullmatch(r"[<|][biuf][1248]", description):
        raise ValueError(f"{description!r} is not a type of number")
    return np.dtype(description)


_hints = cache(typing.get_type_hints)


def _suits(value: Any, hint: Any) -> bool:
    origin, arguments = typing.get_origin(hint) or hint, typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return any(_suits(value, each) for each in arguments)
    if origin is typing.Literal:
        return isinstance(value, str) and value in arguments
    if origin in (list, Sequence):
        return isinstance(value, list | tuple) and all(_suits(item, arguments[0]) for item in value)
    if origin is np.ndarray or getattr(origin, "__name__", "") == "NDArray":
        return isinstance(value, np.ndarray) and ("uint64" not in str(hint) or value.dtype == np.uint64)
    if origin in (int, float):
        return isinstance(value, int | np.integer) or (
            origin is float and isinstance(value, float | np.floating)
        )
    if getattr(origin, "_is_protocol", False):
        return all(hasattr(value, name) for name in vars(origin) if not name.startswith("_"))
    return origin is Any or isinstance(value, origin)
