"""A marked table as an Excel workbook. Text stays text, and so does any value that Excel would round."""

import datetime
import math
import tempfile
from decimal import Decimal
from typing import Any, BinaryIO

import numpy as np
import pyarrow.compute as pc

from streamcc.core.errors import InputError
from streamcc.formats.whole.cells import as_python, as_text, text_of
from streamcc.formats.whole.marked import MarkedTable
from streamcc.formats.whole.table import UserTable

MOST_ROWS, MOST_COLUMNS, LONGEST_CELL = 1_048_576, 16_384, 32_767
_DIGITS = 15
_FIRST_DAY = datetime.date(1900, 3, 1)
"""Excel's calendar has a 29 February 1900."""
_SHOWN_AS = {
    datetime.datetime: "yyyy-mm-dd hh:mm:ss",
    datetime.date: "yyyy-mm-dd",
    datetime.time: "hh:mm:ss",
    datetime.timedelta: "[h]:mm:ss",
}
_WIDTH = 20
"""Of every column, in characters. In a narrower one, Excel would show a time as ####."""


def check_fits(table: UserTable, rows: int, added: int, target: str) -> None:
    advice = "Write .csv or .parquet"
    rows += any(part.headed for part in table.parts)
    for count, most, what in (rows, MOST_ROWS, "rows"), (len(table.names) + added, MOST_COLUMNS, "columns"):
        if count > most:
            raise InputError(
                f"can't write {target}: it needs {count:,} {what}, and Excel has {most:,}. {advice}"
            )
    for name in table.names:
        text = as_text(table.column(name)).fill_null("")
        for row in np.flatnonzero(pc.greater(pc.binary_length(text), LONGEST_CELL)).tolist():
            if (length := len(text[row].as_py().encode("utf-16-le")) // 2) > LONGEST_CELL:
                raise InputError(
                    f"can't write {target}: {table.place(row)} has {length:,} characters in {name!r}, and a "
                    f"cell of Excel holds {LONGEST_CELL:,}. {advice}"
                )


def write(marked: MarkedTable, stream: BinaryIO, target: str) -> None:
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    table = marked.table
    with tempfile.TemporaryDirectory(prefix="streamcc-") as folder:
        book = Workbook(stream, {"constant_memory": True, "tmpdir": folder, "use_zip64": True})
        sheet = _Worksheet(book, len(table.names) + len(marked.added))
        if any(part.headed for part in table.parts):
            sheet.append([*table.header.values(), *marked.added])
        for part in range(len(table.parts)):
            for block in marked.blocks(part, marked.aligned(part)):
                for row in zip(*map(as_python, block), strict=True):
                    sheet.append(row)
        try:
            book.close()
        except FileCreateError as error:
            raise error.args[0] from None


class _FullFloat(float):
    """XlsxWriter prints 16 digits, and a float may need 17."""

    def __format__(self, _: str) -> str:
        return repr(float(self))


class _Worksheet:
    def __init__(self, book: Any, width: int) -> None:
        self._sheet, self._row = book.add_worksheet(), 0
        self._sheet.set_column(0, width - 1, _WIDTH)
        self._styles = {kind: book.add_format({"num_format": shown}) for kind, shown in _SHOWN_AS.items()}
        self._text = book.add_format({"num_format": "@"})  # so that it stays text when it is edited

    def append(self, values: Any) -> None:
        for column, value in enumerate(values):
            if value is not None and value != "":
                self._write((self._row, column), value)
        self._row += 1

    def _write(self, at: tuple[int, int], value: Any) -> None:
        if isinstance(value, str):
            if value.startswith("<r>") and value.endswith("</r>"):  # XlsxWriter would take it for its own XML
                self._sheet.write_rich_string(*at, value[:1], value[1:2], value[2:], self._text)
            else:
                self._sheet.write_string(*at, value, self._text)
        elif isinstance(value, bool):
            self._sheet.write_boolean(*at, value)
        elif _is_number(value):
            self._sheet.write_number(*at, value if isinstance(value, int) else _FullFloat(value))
        elif kind := _time_type(value):
            self._sheet.write_datetime(*at, value, self._styles[kind])
        else:
            self._write(at, text_of(value))


def _is_number(value: Any) -> bool:
    """One that Excel keeps."""
    if isinstance(value, Decimal):
        return value.is_finite() and len(value.as_tuple().digits) <= _DIGITS and abs(value.adjusted()) < 300
    return (
        abs(value) < 10**_DIGITS
        if isinstance(value, int)
        else isinstance(value, float) and math.isfinite(value)
    )


def _time_type(value: Any) -> type | None:
    """None unless Excel keeps the value: it knows no zones, and nothing finer than a millisecond."""
    kind = next((kind for kind in _SHOWN_AS if isinstance(value, kind)), None)
    if kind is None or getattr(value, "tzinfo", None):
        return None
    if kind is datetime.timedelta:
        fine = value.microseconds % 1000 or getattr(value, "nanoseconds", 0) or value.days < 0
    else:
        fine = getattr(value, "microsecond", 0) % 1000 or getattr(value, "nanosecond", 0)
    early = isinstance(value, datetime.date) and value.toordinal() < _FIRST_DAY.toordinal()
    return None if fine or early else kind
