"""Excel's and OpenDocument's workbooks. A sheet is read as the CSV that it would be saved as, unless it is
wanted whole: then its cells keep their types."""

import csv
import io
from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamcc.core.errors import InputError
from streamcc.core.extras import require
from streamcc.formats.members import chosen_table
from streamcc.formats.text import delimited
from streamcc.formats.text.sheet import SAMPLE_ROWS
from streamcc.formats.text.top import top_of
from streamcc.formats.workbook_gaps import unread_cells
from streamcc.sources.files import File
from streamcc.sources.options import Reading
from streamcc.sources.records import Log
from streamcc.tables.table import Table, TableBatch, Wanted

_EXACT = 1e15
"""A workbook keeps 15 digits, so a larger number is not shown as if it were whole."""


def open_file(file: File, reading: Reading, first_row: int) -> Log:
    sheet, text = _sheet(file, reading)
    log = delimited.open_file(text, _as_csv(reading), first_row)
    return replace(log, layout=f"sheet {sheet!r} as {log.layout}")


def open_table(file: File, reading: Reading, wanted: Wanted) -> Table:
    if wanted.whole:
        return _whole_table(file, reading, wanted)
    return delimited.open_table(_sheet(file, reading)[1], _as_csv(reading), wanted)


def _as_csv(reading: Reading) -> Reading:
    return reading.model_copy(update={"format": None, "charset": None, "delimiter": ",", "table": None})


def _whole_table(file: File, reading: Reading, wanted: Wanted) -> Table:
    sheet, (above, left), rows = _rows(file, reading)
    for down, across, text in unread_cells(file, sheet):
        while down < above:
            above, rows = above - 1, [[""] * len(rows[0]), *rows]
        rows += [[""] * len(rows[0]) for _ in range(down - above + 1 - len(rows))]
        before, after = max(0, left - across), max(0, across - left + 1 - len(rows[0]))
        if before or after:
            left, rows = left - before, [[""] * before + row + [""] * after for row in rows]
        rows[down - above][across - left] = text
    sample = [[str(_cell(cell)) for cell in row] for row in rows[:SAMPLE_ROWS]]
    titles, headed = top_of(sample, wanted)
    names = sample[titles] if headed else [str(i + 1) for i in range(len(rows[0]))]
    top = titles + headed

    def batches(positions: Sequence[int]) -> Generator[TableBatch, None, None]:
        columns = [[_value(row[i]) for row in rows[top:]] for i in positions]
        yield TableBatch(columns, np.arange(top, len(rows)) + above + 1)

    return Table(file, "a workbook", names, batches, headed=headed, titles=titles)


def _value(cell: Any) -> Any:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < _EXACT:
        return int(cell)
    return None if cell == "" else cell


def _rows(file: File, reading: Reading) -> tuple[str, tuple[int, int], list[list[Any]]]:
    """The sheet's name, the row and the column at which its cells start, and its rows from there."""
    require("python_calamine", "excel", file.name)
    from python_calamine import CalamineError, CalamineWorkbook

    with file.open(CalamineError) as stream, CalamineWorkbook.from_filelike(stream) as book:
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
        if not (filled := [name for name, sheet in sheets.items() if sheet.start is not None]):
            raise InputError(f"{file.name} is empty")
        name = chosen_table(file.name, filled, reading)
        return name, sheets[name].start or (0, 0), sheets[name].to_python()


def _sheet(file: File, reading: Reading) -> tuple[str, File]:
    name, (above, _), rows = _rows(file, reading)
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
