"""Paths and Python objects as a user's table."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from streamcc.core.errors import InputError
from streamcc.formats.open import check_format, format_of
from streamcc.formats.registry import FORMATS
from streamcc.formats.text.decoding import is_unicode, pieces_of
from streamcc.formats.whole.frames import is_frame, part_of
from streamcc.formats.whole.part import TablePart, read_part
from streamcc.formats.whole.table import UserTable
from streamcc.sources.files import File, find_files
from streamcc.sources.options import Reading
from streamcc.sources.rules import account

_FILE_NAME = re.compile(r"(?i)[^\n]*\.(csv|tsv|txt|jsonl?|ndjson|parquet|xlsx)(\.gz)?")


def sources_in(source: Any) -> list[Any]:
    """A list holds several sources, unless it is itself a table: of dicts, or of texts that name no files."""
    if not isinstance(source, list | tuple) or not source:
        return [source]
    if all(isinstance(each, str) for each in source):
        files = source[0] == "-" or all(os.path.exists(each) or _FILE_NAME.fullmatch(each) for each in source)
        return list(source) if files else [source]
    if all(is_path(each) or is_frame(each) for each in source):
        return [os.fspath(each) if is_path(each) else each for each in source]
    return [source]


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def pinned(source: Any) -> list[Any]:
    """The files that a path stands for, or else the source itself. A review page among them is no table."""
    if is_path(source) and re.match(r"\w+://", os.fspath(source)):
        raise InputError(f"{source} is no file: save the table first")
    if not is_path(source):
        return [source]
    files = find_files(os.fspath(source))
    return [file for file in files if file.path.suffix.lower() not in (".html", ".htm")] or files


def read_tables(
    groups: Mapping[str, Sequence[Any]], reading: Reading, chosen: Sequence[str] = (), as_bytes: bool = False
) -> list[UserTable]:
    """A table for each group of files and frames, whose key names its frames. An option applies to the
    files that it suits.

    With `as_bytes`, text goes back to the user byte for byte, so a lone file's code page may be guessed.
    """
    sources = [each for group in groups.values() for each in group]
    files = [each for each in sources if isinstance(each, File)]
    _refuse_repeats(files)
    readings = dict(zip(files, _readings(files, reading), strict=True))
    if as_bytes and len(sources) == 1 and files and not reading.charset:
        readings[files[0]] = _with_code_page(files[0], readings[files[0]])

    def part(source: Any, name: str) -> TablePart:
        return (
            read_part(source, readings[source], chosen) if isinstance(source, File) else part_of(source, name)
        )

    return [
        UserTable([part(each, f"{name}{i}" if len(group) > 1 else name) for i, each in enumerate(group, 1)])
        for name, group in groups.items()
    ]


def _refuse_repeats(files: Sequence[File]) -> None:
    seen = set()
    for file in files:
        if (path := os.path.realpath(file.path)) in seen:
            raise InputError(f"{file.name} is given twice, so each of its rows would match itself")
        seen.add(path)


def _readings(files: Sequence[File], reading: Reading) -> list[Reading]:
    check_format(reading)
    lenient = Reading(charset="latin-1") if len(files) > 1 else reading  # the charset may suit only some
    formats = [reading.format or format_of(file, lenient) for file in files]
    suits = {
        "format": [True] * len(files),
        "charset": [FORMATS[name].text or name == "zip" for name in formats],
        "delimiter": [name in ("text", "zip") for name in formats],
        "table": [FORMATS[name].several for name in formats],
    }
    for option, suited in suits.items():
        if getattr(reading, option) is not None and not any(suited):
            why = f"{files[0].name} is read as {formats[0]}" if files else "the table is no file"
            raise InputError(f"{why}, so --{option} doesn't apply")
    if reading.charset and len(files) > 1:
        suits["charset"] = [
            it and not _is_unicode(file) for it, file in zip(suits["charset"], files, strict=True)
        ]
    return [
        reading.model_copy(update={option: None for option, suited in suits.items() if not suited[i]})
        for i in range(len(files))
    ]


def _is_unicode(file: File) -> bool:
    with suppress(InputError):
        return is_unicode(file)
    return False


def _with_code_page(file: File, reading: Reading) -> Reading:
    if (reading.format or format_of(file, reading)) != "text" or is_unicode(file):
        return reading
    charset = "cp1252" if _is_in_charset(file, "cp1252") else "latin-1"  # the first lacks five bytes
    account(
        file.name,
        f"not UTF-8, so it is compared as {charset} and written back byte for byte",
        "--charset names another encoding",
    )
    return reading.model_copy(update={"charset": charset})


def _is_in_charset(file: File, charset: str) -> bool:
    with suppress(InputError):
        return sum(map(len, pieces_of(file, charset))) > 0
    return False
