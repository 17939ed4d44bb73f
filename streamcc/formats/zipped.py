"""A zip archive that holds a file of another format."""

import re
from typing import BinaryIO, cast

from streamcc.core.errors import InputError
from streamcc.formats import open as formats
from streamcc.formats.members import chosen_table, opened_zip
from streamcc.sources.files import File
from streamcc.sources.options import Reading
from streamcc.sources.records import Log
from streamcc.sources.rules import account, in_prose
from streamcc.tables.table import Table, Wanted

_HIDDEN = re.compile(r"(^|/)(\.(?!/)|_)|/$")
_PROSE = re.compile(r"(?i)(^|/)(readme|licen[cs]e|citation)[^/]*$|\.(md|pdf|html?|docx?)$")


def open_file(file: File, reading: Reading, first_row: int) -> Log:
    return formats.open_file(*_member(file, reading), first_row)


def open_table(file: File, reading: Reading, wanted: Wanted) -> Table:
    return formats.open_table(*_member(file, reading), wanted)


def _member(file: File, reading: Reading) -> tuple[File, Reading]:
    with opened_zip(file) as archive:
        names = archive.namelist()
        if reading.table is None:
            names = [name for name in names if not _HIDDEN.search(name)]
        prose = [name for name in names if _PROSE.search(name) and reading.table is None]
        name = chosen_table(file.name, [name for name in names if name not in prose], reading)
        if archive.getinfo(name).flag_bits & 1:
            raise InputError(f"{file.name} needs a password; unpack it first")
        with archive.open(name) as packed:
            member = File.spool(f"{file.name}/{name}", cast(BinaryIO, packed), reading.spool_dir)
    if prose:
        account(file.name, f"read {name!r}, and left out {in_prose([*map(repr, prose)])}")
    if formats.format_of(member, reading) == "zip":
        raise InputError(f"{member.name} is an archive within an archive; unpack it first")
    return member, reading.model_copy(update={"format": None, "table": None})
