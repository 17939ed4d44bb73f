"""Excel's and OpenDocument's workbooks. A sheet is read as the CSV that it would be saved as."""

import csv
import io
from dataclasses import replace
from typing import Any

from streamcc.core.errors import InputError
from streamcc.core.extras import require
from streamcc.formats.members import chosen_table
from streamcc.formats.text import delimited
from streamcc.sources.files import File
from streamcc.sources.options import Reading
from streamcc.sources.records import Log
from streamcc.tables.table import Table, Wanted

_EXACT = 1e15
"""A workbook keeps 15 digits, so a larger number is not shown as if it were whole."""


def open_file(file: File, reading: Reading, first_row: int) -> Log:
    sheet, text = _sheet(file, reading)
    log = delimited.open_file(text, _as_csv(reading), first_row)
    return replace(log, layout=f"sheet {sheet!r} as {log.layout}")


def open_table(file: File, reading: Reading, wanted: Wanted) -> Table:
    return delimited.open_table(_sheet(file, reading)[1], _as_csv(reading), wanted)


def _as_csv(reading: Reading) -> Reading:
    return reading.model_copy(update={"format": None, "charset": None, "delimiter": ",", "table": None})


def _sheet(file: File, reading: Reading) -> tuple[str, File]:
    require("python_calamine", "excel", file.name)
    from python_calamine import CalamineError, CalamineWorkbook

    with file.open(CalamineError) as stream, CalamineWorkbook.from_filelike(stream) as book:
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
        if not (filled := [name for name, sheet in sheets.items() if sheet.start is not None]):
            raise InputError(f"{file.name} is empty")
        name = chosen_table(file.name, filled, reading)
        above, rows = (sheets[name].start or (0, 0))[0], sheets[name].to_python()
    text = io.StringIO()
    text.write("\n" * above)  # so that a line has its row's number
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(
        map(_cell, row) if row.count("") < len(row) else () for row in rows
    )
    return name, File.spool(file.name, io.BytesIO(text.getvalue().encode()), reading.spool_dir)


def _cell(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer():
        return int(value) if abs(value) < _EXACT else f"{value:.14E}"
    return value
