"""The message types of a Protobuf schema, which a registry gives as a descriptor in base 64, or as text."""

import base64
import importlib
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto, FileDescriptorSet
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message import DecodeError

from streamcc.core.errors import InputError
from streamcc.core.extras import require

_ROOT = "registered-schema.proto"
_BASE64 = re.compile(r"[A-Za-z0-9+/=\s]+")
_WELL_KNOWN = re.compile(r"google/protobuf/(\w+)\.proto")
_BUILT_IN = {"confluent/": "confluent.type.", "google/type/": "google.type."}
"""Folders that Confluent's registry never sends, since its clients hold them, and their types' packages."""
_RELATIVE_PATH = re.compile(r"(\w[\w.-]*/)*\w[\w.-]*")


def message_types(text: str, references: Mapping[str, str]) -> dict[tuple[int, ...], Any]:
    """Each message's descriptor, by its position at each level of nesting."""
    texts = {**references, _ROOT: text}
    # Some registries give back what each producer sent, so the two forms may be mixed.
    files = {name: _decoded(name, each) for name, each in texts.items() if _BASE64.fullmatch(each)}
    if sources := {name: each for name, each in texts.items() if name not in files}:
        files |= _compiled(sources, files.values())
    pool = DescriptorPool()  # its own, as another version of the schema has the same names
    try:
        _add(_ROOT, files, pool, set())
        positions = _positions(files[_ROOT].message_type, (), files[_ROOT].package)
        return {position: pool.FindMessageTypeByName(name) for position, name in positions}
    except (TypeError, KeyError) as error:
        raise InputError(f"not valid Protobuf ({error})") from None


def _decoded(name: str, text: str) -> FileDescriptorProto:
    try:
        file = FileDescriptorProto.FromString(base64.b64decode(text))
    except (ValueError, DecodeError):
        raise InputError("not a Protobuf descriptor") from None
    file.name = name
    return file


def _compiled(texts: Mapping[str, str], others: Iterable[Any]) -> dict[str, FileDescriptorProto]:
    require("grpc_tools", "protobuf", "a Protobuf schema in text")
    with tempfile.TemporaryDirectory() as folder:
        for name, text in texts.items():
            if not _RELATIVE_PATH.fullmatch(name):
                raise InputError(f"it imports {name!r}, which is not a plain relative path")
            path = Path(folder, "in", name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, "utf-8")
        Path(folder, "others").write_bytes(FileDescriptorSet(file=others).SerializeToString())
        # In a process of its own, as it writes its errors straight to stderr.
        protoc = [sys.executable, "-m", "grpc_tools.protoc", "-Iin", "--descriptor_set_in=others", "-oout"]
        done = subprocess.run([*protoc, *texts], cwd=folder, capture_output=True, text=True, errors="replace")
        if done.returncode:
            cause = done.stderr.strip().rpartition("\n")[2].removeprefix("in/")
            raise InputError(f"not valid Protobuf ({cause})")
        compiled = FileDescriptorSet.FromString(Path(folder, "out").read_bytes())
    return {file.name: file for file in compiled.file}


def _add(name: str, files: dict[str, FileDescriptorProto], pool: Any, added: set[str]) -> None:
    """Put a file into the pool, after those that it imports."""
    if name in added:
        return
    added.add(name)
    file = files[name] if name in files else _not_sent(name)
    for each in file.dependency:
        _add(each, files, pool, added)
    absent = tuple(
        package for folder, package in _BUILT_IN.items() if not any(each.startswith(folder) for each in files)
    )
    _leave_unread(file.message_type, absent)
    pool.Add(file)


def _not_sent(name: str) -> FileDescriptorProto:
    if name.startswith(tuple(_BUILT_IN)):
        return FileDescriptorProto(name=name)
    try:
        if match := _WELL_KNOWN.fullmatch(name):
            module = importlib.import_module(f"google.protobuf.{match[1]}_pb2")
            return FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
    except ImportError:
        pass
    raise InputError(f"it imports {name!r}, but has no reference of that name")


def _leave_unread(messages: Iterable[Any], packages: tuple[str, ...]) -> None:
    """Give fields of these packages' types, such as dates and money, as the bytes or number that they are."""
    for message in messages:
        _leave_unread(message.nested_type, packages)
        for field in message.field:
            if field.type_name.lstrip(".").startswith(packages):
                is_enum = field.type == FieldDescriptorProto.TYPE_ENUM
                field.type = FieldDescriptorProto.TYPE_INT32 if is_enum else FieldDescriptorProto.TYPE_BYTES
                field.ClearField("type_name")
                field.ClearField("default_value")


def _positions(
    messages: Iterable[Any], above: tuple[int, ...], scope: str
) -> Iterator[tuple[tuple[int, ...], str]]:
    for index, message in enumerate(messages):
        name = f"{scope}.{message.name}".lstrip(".")
        yield (*above, index), name
        yield from _positions(message.nested_type, (*above, index), name)
