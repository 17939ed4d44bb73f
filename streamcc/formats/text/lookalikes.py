"""Delimited text that would pass for vectors or edges, but is something else."""

import re

import numpy as np

from streamcc.core.errors import EmptyError, InputError
from streamcc.core.jit import Array
from streamcc.formats.text.sheet import Sheet
from streamcc.formats.text.values import NUMBER
from streamcc.tables.columns import ROW_NUMBERS, numbered_family, plain
from streamcc.tables.ends import known_ends
from streamcc.tables.lookalikes import VECTOR_NAME, is_open, refuse_square, refuse_triples

_ENTRY = r"\d+:[-+]?[\d.]+(?:[eE][-+]?\d+)?"
_SPARSE = {
    "pgvector's sparsevec": (rf"\{{{_ENTRY}(,{_ENTRY})*\}}/\d+", "export them as column::vector"),
    "libsvm's index:value": (
        rf"(?m)^[-+]?[\d.,]+( qid:\d+)?(?=.*:-?\d*\.)( {_ENTRY}){{2,}} *\r?$",
        "load them with sklearn.datasets.load_svmlight_file, save them with scipy.sparse.save_npz",
    ),
}
_CORNER = 40


def refuse_other_tables(sheet: Sheet) -> None:
    """Vectors that can't be read, a lone header, and a matrix whose rows are named as its columns."""
    name, reading, header = sheet.file.name, sheet.reading, sheet.header or []
    if reading.kind == "edges" or reading.columns or reading.score_column or known_ends(header):
        return
    if "list" in sheet.types:
        return
    start = sheet.head[: 1 << 16].decode(errors="replace") if b":" in sheet.head[: 1 << 16] else ""
    for form, (pattern, cure) in _SPARSE.items():
        if re.search(pattern, start):
            raise InputError(f"{name} holds sparse vectors as {form}, which can't be read: {cure}")
    if reading.vector_column:
        return
    first = header or sheet.rows[0]
    named = [i for i, title in enumerate(first[: sheet.width]) if VECTOR_NAME.fullmatch(title)]
    if (
        not header
        and len(sheet.rows) == 1
        and "real" not in sheet.types
        and (named or (first[-1][:1].isalpha() and len(numbered_family(first)) > 2))
    ):
        raise EmptyError(f"{name} is empty but for its header", 0)
    for i in named:
        value = sheet.sample(i)[-1:]
        if sheet.types[i] == "text" and len(value[0]) > 40 and len(numbered_family(header)) < 3:
            raise InputError(
                f"{name}: {first[i]!r} holds {value[0][:30]!r}…, not a list of numbers. Save it as one, "
                "or choose other columns with --vector-column or --columns"
            )
    below = sheet.sample(0)[not header :]
    labelled = len(below) > 1 and below == first[1 : len(below) + 1] and not NUMBER.fullmatch(below[0])
    if (
        labelled
        and is_open(reading)
        and sheet.width > 2
        and {*sheet.types[1:]} <= {"whole", "real", "nothing"}
    ):
        refuse_square(name, np.empty(0), labelled=True)


def refuse_false_vectors(sheet: Sheet) -> None:
    name, header, rows = sheet.file.name, sheet.header or [], sheet.rows
    if not rows or not is_open(sheet.reading):
        return
    index = int(sheet.types[0] == "text" or (bool(header) and plain(header[0]) in ROW_NUMBERS))
    width = sheet.width - index
    if not {*sheet.types[index:]} <= {"whole", "real"}:
        return
    if len(rows) == width or (width > len(rows) and sheet.head.count(b"\n") > len(rows) + sheet.skipped + 1):
        size = min(len(rows), _CORNER)
        refuse_square(name, _numbers(rows[:size], index, size))
    if width == 3 and not index:
        refuse_triples(name, _numbers(rows, 0, 3))


def _numbers(rows: list[list[str]], first: int, count: int) -> Array:
    values = np.full((len(rows), count), np.nan)
    for i, row in enumerate(rows):
        for j, cell in enumerate(row[first : first + count]):
            if NUMBER.fullmatch(cell):
                values[i, j] = float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    return values
