"""Text that is no other format: a table of vectors or of edges, as its content shows."""

import re
from contextlib import closing

from streamcc.core.errors import InputError
from streamcc.core.snapshot import Kind
from streamcc.formats.text.attributes import has_attributes
from streamcc.formats.text.decoding import chunks_of
from streamcc.formats.text.edgelist import edge_log, konect_banner
from streamcc.formats.text.lookalikes import refuse_false_vectors, refuse_other_tables
from streamcc.formats.text.sheet import Sheet, read_sheet
from streamcc.formats.text.table import open_table
from streamcc.formats.text.values import NUMBER, WHOLE
from streamcc.formats.text.vector_columns import word2vec_counts
from streamcc.formats.text.vectors import vector_log
from streamcc.formats.text.writing import write
from streamcc.sources.files import File
from streamcc.sources.options import Reading
from streamcc.sources.records import Log
from streamcc.tables.columns import ID_NAMES, VECTOR_COLUMNS, numbered_family, plain
from streamcc.tables.ends import known_ends

__all__ = ["open_file", "open_table", "write"]

EDGE_COLUMNS = 4
"""Two ends, a weight and a time."""

_OTHER_FORMATS = {
    rb"%%MatrixMarket": "a Matrix Market file",
    rb"(c( .*)?\r?\n)*+p [a-z]+ \d+ \d+\s": "a PACE or DIMACS graph",
    rb'\s*+(\{\s*+"|\[\s*+[\[{])': "JSON rather than JSON Lines",
    rb"\s*+<(\?xml|!DOCTYPE|html|graphml|gexf)": "XML or HTML",
    rb"(?i)\*(vertices|network)\s": "a Pajek network",
    rb"(Creator .*\s++)?graph\s*+\[": "a GML graph",
    rb"version https://git-lfs": "a Git LFS pointer",
}


def open_file(file: File, reading: Reading, first_row: int) -> Log:
    with closing(chunks_of(file, reading)) as chunks:
        head = next(chunks, b"")
    for pattern, what in _OTHER_FORMATS.items():
        if re.match(pattern, head):
            raise InputError(f"{file.name} is {what}, not a table of vectors or edges that can be read")
    sheet = read_sheet(file, reading)
    if not sheet.rows and not konect_banner(sheet):
        return Log(file.name, reading.kind or "edges", [], rows=0, layout="text without rows")
    if sheet.rows and not konect_banner(sheet):
        refuse_other_tables(sheet)
    if (kind := _kind(sheet)) == "vectors":
        refuse_false_vectors(sheet)
    return edge_log(sheet) if kind == "edges" else vector_log(sheet, first_row)


def _kind(sheet: Sheet) -> Kind:
    reading, types = sheet.reading, sheet.types
    if reading.kind:
        return reading.kind
    if reading.columns or reading.score_column or konect_banner(sheet):
        return "edges"
    if (
        not (sheet.header or reading.vector_column)
        and has_attributes(sheet.rows)
        and sheet.rows[0][2][:1] == "{"
    ):
        return "edges"
    ends = known_ends(sheet.header or ())
    if reading.vector_column or "list" in types or word2vec_counts(sheet):
        return "vectors"
    if ends or (sheet.width < 2 and types != ["real"]):
        return "edges"
    first = plain(sheet.header[0]) if sheet.header else None
    if first in ("", "unnamed0") and sheet.width > 2:  # pandas' index says nothing about the rest
        types = types[1:]
    numeric = types.count("whole") + types.count("real")
    fractions = [_has_fractions(sheet, i) for i in range(sheet.width - len(types), sheet.width)[:2]]
    if numeric >= VECTOR_COLUMNS or fractions[-1] or (fractions[0] and numeric > 1):
        return "vectors"
    beside_id = [kind for kind, name in zip(types, sheet.header or (), strict=False) if plain(name) != "op"][
        1:
    ]
    coordinates = first in ID_NAMES and beside_id.count("real") >= max(2, len(beside_id) - 1)
    reals = [name for name, kind in zip(sheet.header or (), sheet.types, strict=False) if kind == "real"]
    coordinates |= first in ID_NAMES and len(numbered_family(reals)) > 2
    if coordinates or (reading.id_column and numeric > 1):
        return "vectors"
    if _in_thousands(sheet):
        cause = "its first columns hold numbers like 1,234 or 1.234, which may be ids or coordinates"
    elif any(kind == "real" and _mostly_pointed(sheet.sample(i)) for i, kind in enumerate(sheet.types[:2])):
        cause = "its first columns hold numbers with a point or an exponent, which may be ids or coordinates"
    elif first in ID_NAMES and numeric > 1 and len(types) > 2:
        cause = "it has a column of ids, and numbers that may be nodes or coordinates"
    elif numeric > EDGE_COLUMNS or (sheet.header and types.count("real") > 1):
        cause = f"its {numeric} columns of numbers may be coordinates, or may describe pairs"
    else:
        return "edges"
    advice = ". For rows of text, use `streamcc dedupe` or `streamcc embed`" * (types.count("text") > 1)
    raise InputError(f"{sheet.file.name}: {cause}. Pass --kind edges or --kind vectors{advice}")


def _has_fractions(sheet: Sheet, position: int) -> bool:
    """Not so for a column of ids with the odd "1.5" in it, or for ids that NumPy wrote as 1.0e+00."""
    if sheet.types[position] != "real":
        return False
    values = [value for value in sheet.sample(position) if NUMBER.fullmatch(value)]
    if any(re.match(r"0[0-9]", value) for value in values) or _in_thousands(sheet):
        return False
    numbers = [float(value.replace(",", ".").replace("\N{MINUS SIGN}", "-")) for value in values]
    return any(number % 1 > 0 for number in numbers) and (sheet.width > 2 or _mostly_pointed(values))


def _in_thousands(sheet: Sheet) -> bool:
    """Whether two columns may be whole numbers, as a spreadsheet groups their digits."""
    values = sheet.sample(0) + sheet.sample(1) if sheet.width <= EDGE_COLUMNS else []
    grouped = all(re.fullmatch(r"0|[1-9][0-9]{0,2}([.,][0-9]{3})*", value) for value in values)
    return grouped and {value.isdecimal() for value in values} == {True, False}


def _mostly_pointed(values: list[str]) -> bool:
    return 2 * sum(bool(NUMBER.fullmatch(v) and not WHOLE.fullmatch(v)) for v in values) > len(values)
