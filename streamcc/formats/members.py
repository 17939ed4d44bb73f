"""What the formats share that may hold several tables."""

import lzma
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from streamcc.core.errors import InputError
from streamcc.sources.files import File
from streamcc.sources.options import Reading
from streamcc.sources.rules import in_prose, only_reading

_ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, ValueError)


def chosen_table(source: str, names: Sequence[str], reading: Reading) -> str:
    """The one that --table names, or else the only one."""
    if not names:
        raise InputError(f"{source} holds no table")
    if reading.table is None:
        advice = "Choose one with --table, or save it as a file of its own"
        return only_reading(source, "the table", {repr(name): name for name in names}, advice)
    if reading.table not in names:
        raise InputError(f"{source} has no table {reading.table!r}; it has {in_prose([*map(repr, names)])}")
    return str(reading.table)


@contextmanager
def opened_zip(file: File, *damage: type[Exception]) -> Iterator[zipfile.ZipFile]:
    """`damage` is what else a corrupt member may raise."""
    with file.open(*_ZIP_DAMAGE, *damage) as stream, zipfile.ZipFile(stream) as archive:
        yield archive
