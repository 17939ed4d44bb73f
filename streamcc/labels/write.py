"""Writing files of labels: the columns `id` and `cluster`."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyarrow as pa

from streamcc.core.errors import InputError
from streamcc.core.output import check_writable, written_whole
from streamcc.formats.open import open_table
from streamcc.formats.registry import Format, writers
from streamcc.sources.files import File
from streamcc.sources.inputs import Inputs
from streamcc.sources.options import Reading
from streamcc.sources.rules import unsaid
from streamcc.tables.table import Wanted


def write_labels(table: pa.Table, path: str | os.PathLike[str]) -> None:
    write = writer_for(path).load().write
    with written_whole(path) as stream:
        write(iter([table]), stream)


def writer_for(path: str | os.PathLike[str]) -> Format:
    """Call it before a long run too, to learn at once that the result could not be written."""
    target, formats = Path(path), writers("labels")
    if target.suffix.lower() not in formats:
        raise InputError(f"can't write {target}: the name must end in one of {', '.join(formats)}")
    check_writable(path)
    return formats[target.suffix.lower()]


def more_than_labels(labels: Any) -> Inputs:
    """The files of earlier labels that new ones may not replace.

    One file of ids and clusters is there to be updated. A further column would be lost, and a part of a
    folder would be mixed with the old parts.
    """
    inputs = Inputs.of(labels)
    if len(inputs.paths) != 1:
        return inputs
    with suppress(InputError), unsaid():
        reading = Reading(charset="latin-1")  # which decodes anything, and only columns are counted
        if len(open_table(File.pin(Path(inputs.paths[0])), reading, Wanted("label")).names) <= 2:
            return Inputs()
    return inputs
