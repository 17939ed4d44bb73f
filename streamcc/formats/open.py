"""Paths and Python objects as logs, and files as tables."""

import logging
import os
import re
import zipfile
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

from streamcc.core.errors import EmptyError, InputError
from streamcc.formats.registry import FORMATS, ZIP
from streamcc.formats.text.decoding import pieces_of, unpacked
from streamcc.sources.datasets import settled
from streamcc.sources.files import File, find_files
from streamcc.sources.options import Reading
from streamcc.sources.records import Log
from streamcc.sources.rules import each_warning_once
from streamcc.tables.log import table_log
from streamcc.tables.lookalikes import watched
from streamcc.tables.nested import with_paths
from streamcc.tables.pandas_index import indexes_clash
from streamcc.tables.table import Table, Wanted

logger = logging.getLogger("streamcc")

_OPENING_BYTES = 1 << 16


def open_log(source: Any, reading: Reading) -> Log:
    """The records of a file, a folder, a glob or a Python object."""
    return watched(settled(open_unsettled(source, reading)), reading)


def open_unsettled(source: Any, reading: Reading) -> Log:
    """Ids that name a dataset stay composed, even if all name the same."""
    if reading.schema_registry is not None:
        raise InputError("--schema-registry is for reading a topic, and the source is none")
    if not isinstance(source, str | os.PathLike):
        from streamcc.formats.objects import open_object

        return _suited(open_object(source, reading), reading)
    check_format(reading)
    name = os.fspath(source)
    files = [file for file in find_files(name, reading.spool_dir) if file.size]
    with each_warning_once():
        if indexes_clash(logs := _open_files(files, reading)):
            logger.warning("%s: rows are numbered, as its files don't share one index; see --id-column", name)
            logs = _open_files(files, reading.model_copy(update={"index_ids": False}))
    if not logs:
        raise EmptyError(f"{'standard input' if name == '-' else name} is empty")
    return logs[0] if len(logs) == 1 else _joined(name, logs)


def open_table(file: File, reading: Reading, wanted: Wanted) -> Table:
    name = reading.format or format_of(file, reading)
    form = FORMATS[name]
    if not hasattr(form.load(), "open_table"):
        if not form.text:
            raise InputError(
                f"{file.name} is read as {name}, which holds no {wanted.noun}s; give a table such as CSV"
            )
        form = FORMATS["text"]  # it only has the name or the first words of a graph
    table = form.load().open_table(file if form.text else seekable(file, reading), reading, wanted)
    return table if wanted.whole else with_paths(table, (*wanted.chosen, reading.id_column))


def check_format(reading: Reading) -> None:
    if reading.format is not None and reading.format not in FORMATS:
        raise InputError(f"--format must be one of {', '.join(FORMATS)}, not {reading.format!r}")


def format_of(file: File, reading: Reading | None = None) -> str:
    """By a binary format's first bytes or name, then by how the text starts, then by its name."""
    with unpacked(file) as stream:
        head = stream.read(8)
    stem = re.sub(r"\.(gz|bz2|xz|zstd?)$", "", file.name.lower())
    by_name = next((name for name, each in FORMATS.items() if stem.endswith(each.suffixes)), "text")
    if by_magic := [name for name, each in FORMATS.items() if head.startswith(each.magic)]:
        named = by_name if by_name in by_magic else by_magic[0]
        return _zip_format(file, named) if FORMATS[named].member and head.startswith(ZIP) else named
    if not FORMATS[by_name].text:
        return by_name
    with closing(pieces_of(file, reading.charset if reading else None)) as chunks:
        head = next(chunks, b"")
        while len(head) < _OPENING_BYTES and (more := next(chunks, b"")):
            head += more
    openings = [name for name, each in FORMATS.items() if each.opening and re.match(each.opening, head)]
    if "jsonl" in openings and by_name != "jsonl":
        # A document is one line, or its first line doesn't close it.
        first, _, rest = head.strip().replace(b"\r", b"\n").partition(b"\n")
        if not rest or first.rstrip().endswith((b"{", b"[", b",")):
            return "json"
    return openings[0] if openings else by_name


def _zip_format(file: File, otherwise: str) -> str:
    """By the names of its members. If they can't be listed, its reader will say so."""
    with (
        suppress(zipfile.BadZipFile, OSError, ValueError, RuntimeError),
        zipfile.ZipFile(file.path) as archive,
    ):
        members = archive.namelist()
        for name, each in FORMATS.items():
            if each.member and any(re.fullmatch(each.member, member) for member in members):
                return name
    return otherwise


def _open_files(files: list[File], reading: Reading) -> list[Log]:
    logs: list[Log] = []
    first_row = 0
    for file in files:
        first_row += _numbers_used(logs[-1]) if logs else 0
        logs.append(_suited(open_file(file, reading, first_row), reading))
    return [log for log in logs if log.parts] or logs[:1]


def open_file(file: File, reading: Reading, first_row: int) -> Log:
    name = reading.format or format_of(file, reading)
    if reading.delimiter and name not in ("text", "zip"):
        raise InputError(f"{file.name} is read as {name}, so --delimiter doesn't apply")
    if reading.table is not None and not FORMATS[name].several:
        raise InputError(f"{file.name} is read as {name}, so --table doesn't apply")
    file = file if FORMATS[name].text else seekable(file, reading)
    reading = reading.model_copy(update={"format": name})
    if hasattr(module := FORMATS[name].load(), "open_file"):
        return module.open_file(file, reading, first_row)
    return table_log(module.open_table(file, reading, Wanted()), reading, first_row)


def seekable(file: File, reading: Reading) -> File:
    """Binary formats are read out of order, so a compressed one is unpacked into a temporary file."""
    with file.open() as raw, unpacked(file) as stream:
        if raw.read(8) == stream.read(8):
            return file
    with unpacked(file) as stream:
        return File.spool(file.name, stream, reading.spool_dir)


def _numbers_used(log: Log) -> int:
    """By a file whose rows are numbered. If it doesn't say how many it has, they are counted."""
    if not log.distinct or log.rows is not None:
        return log.rows or 0
    return sum(len(records) + len(records.broken) for records in log.batches())


def _suited(log: Log, reading: Reading) -> Log:
    """Refuse the options that would otherwise be ignored."""
    if not log.parts:  # so it is of neither kind
        return log
    if log.kind == "edges" and (reading.id_column or reading.vector_column):
        raise InputError(f"{log.name} holds edges, so --id-column and --vector-column don't apply")
    if log.kind == "vectors" and (reading.columns or reading.score_column):
        raise InputError(f"{log.name} holds vectors, so --columns and --score-column don't apply")
    return log if reading.score_column is None else replace(log, rows=None)  # a low row declares its ends


def _joined(name: str, logs: list[Log]) -> Log:
    first = logs[0]
    for log in logs:
        if log.kind != first.kind:
            raise InputError(
                f"{first.name} holds {first.kind} but {log.name} holds {log.kind}; choose files with a glob"
            )
        if log.distinct != first.distinct:
            raise InputError(f"only one of {first.name} and {log.name} has ids; choose files with a glob")
        if log.composed != first.composed:
            raise InputError(
                f"only one of {first.name} and {log.name} names datasets; choose files with a glob"
            )
    counts = [log.rows for log in logs if log.rows is not None]
    return Log(
        name,
        first.kind,
        [part for log in logs for part in log.parts],
        rows=sum(counts) if len(counts) == len(logs) else None,
        distinct=first.distinct,
        composed=first.composed,
        layout=f"{len(logs)} files, the first {first.layout}",
    )
