"""A marked table as JSON Lines. An object that came from such a file is copied as it was written."""

from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from streamcc.formats.whole.cells import Cells, as_python, as_text, json_of
from streamcc.formats.whole.marked import MarkedTable
from streamcc.sources.rules import account


def write(marked: MarkedTable, stream: BinaryIO, target: str) -> None:
    header = marked.distinct_header(target)
    for i, part in enumerate(marked.table.parts):
        if part.verbatim and part.dialect is None:
            records = pa.chunked_array([each.records for each in part.verbatim])
            for own, *added in marked.blocks(i, [records]):
                for record, more in zip(as_python(own), _objects(list(marked.added), added), strict=True):
                    opened = record[:-1].rstrip()
                    stream.write(b"%b%b%b\n" % (opened, b"," * (opened != b"{"), more[1:]))
        else:
            names = [*(header[name] for name in part.names), *marked.added]
            for name, cells in zip(part.names, part.columns, strict=True):
                floats = not isinstance(cells, list) and cells.type in (pa.float32(), pa.float64())
                if floats and not pc.all(pc.is_finite(cells), min_count=0).as_py():
                    account(target, f"NaN and infinity in {name!r} are null, as JSON has no such numbers")
            for block in marked.blocks(i, list(part.columns)):
                stream.writelines(each + b"\n" for each in _objects(names, block))


def _objects(names: Sequence[str], columns: Sequence[Cells]) -> Iterator[bytes]:
    return (json_of(dict(zip(names, row, strict=True))) for row in zip(*map(_values, columns), strict=True))


def _values(cells: Cells) -> list[Any]:
    if not isinstance(cells, list) and pa.types.is_timestamp(cells.type):  # Python's lack nanoseconds
        text = pc.replace_substring(as_text(cells), " ", "T")
        return as_python(pc.replace_substring_regex(text, r"([-+]\d\d)(\d\d)$", r"\1:\2"))
    return as_python(cells)
