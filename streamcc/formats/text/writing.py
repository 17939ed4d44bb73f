"""Tables as CSV that a spreadsheet can open safely."""

from collections.abc import Iterator
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

FORMULA = r"('*[=+\-@\t\r])"
"""A spreadsheet would run a cell that starts like this, so our CSV puts an apostrophe before it. Ids that
already have apostrophes there get one more, which keeps the change reversible."""


def write(tables: Iterator[pa.Table], stream: BinaryIO) -> None:
    for i, table in enumerate(tables):
        if not i:
            stream.write(",".join(table.column_names).encode() + b"\n")
        for batch in table.to_batches(1 << 16):
            cells = [_cell(column.cast(pa.string())) for column in batch.columns]
            lines = pc.binary_join_element_wise(*cells, ",")
            text = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")
            stream.write(text[0].as_buffer())
            stream.write(b"\n")


def _cell(text: pa.Array) -> pa.Array:
    number = pc.match_substring_regex(text, r"^-\d+$")
    text = pc.if_else(number, text, pc.replace_substring_regex(text, "^" + FORMULA, r"'\1"))
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(text, r'[",;\r\n\t]|^[ #%\x{feff}]| $'), quoted, text)


def unescaped(cells: pa.Array) -> pa.Array:
    """Without the apostrophes that `write` put before formulas."""
    return pc.replace_substring_regex(cells, "^'" + FORMULA, r"\1")
