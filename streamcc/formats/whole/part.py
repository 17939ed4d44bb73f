"""One file or frame of a user's table."""

import importlib
import json
import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from streamcc.core.errors import InputError
from streamcc.core.results import plural
from streamcc.formats.open import open_table
from streamcc.formats.whole.cells import Cells, as_python, cells_of, stacked
from streamcc.sources.files import File
from streamcc.sources.options import Reading
from streamcc.sources.rules import account
from streamcc.tables.columns import named
from streamcc.tables.nested import field_at
from streamcc.tables.table import Dialect, Verbatim, Wanted

logger = logging.getLogger("streamcc")


@dataclass(frozen=True)
class TablePart:
    name: str
    """The file's path as the user gave it."""
    header: Sequence[str]
    """The columns' own names, which may repeat or be empty. Without a header, "1", "2" and so on."""
    columns: Sequence[Cells]
    count: int
    headed: bool = True
    titles: int = 0
    """The rows above the header."""
    schema: pa.Schema | None = None
    dialect: Dialect | None = None
    verbatim: Sequence[Verbatim] = ()
    """The text of a delimited file, which has a dialect, or else of JSON Lines."""
    frame: Any = None
    """The pandas or Polars object that it was made from."""

    @cached_property
    def names(self) -> list[str]:
        """Each its own: an empty name is the column's number, and a repeated one gets `_2` and so on."""
        names: dict[str, None] = {}
        own = set(self.header)
        for position, given in enumerate(self.header, 1):
            name, repeat = given or str(position), 1
            while name in names or (name != given and name in own):
                name = f"{given or position}_{(repeat := repeat + 1)}"
            names[name] = None
        return list(names)

    def position(self, name: str) -> int | None:
        """By its name, in any case and punctuation if that is clear, or else by its number from 1."""
        if (position := named(self.names, name)) is not None and (name in self.names or name.strip("_ ")):
            return position
        return int(name) - 1 if name.isdecimal() and 0 < int(name) <= len(self.names) else None

    def find(self, name: str) -> Cells | None:
        """A column, or the field within one that a dotted path leads to."""
        if (position := self.position(name)) is not None:
            return self.columns[position]
        if (field := field_at(name, self.names)) is None:
            return None
        column = self.columns[self.names.index(field.column)]
        values = [field.of_value(self.name, each) for each in as_python(column)]
        return cells_of(values) if any(each is not None for each in values) else None


def read_part(file: File, reading: Reading, chosen: Sequence[str]) -> TablePart:
    """The names in `chosen` help to tell the header."""
    table = open_table(file, reading, wanted := Wanted("row", chosen=tuple(chosen), prose=True, whole=True))
    if _learn_periods(file.name, table.schema):
        table = open_table(file, reading, wanted)
    if not table.names:
        raise InputError(f"{file.name} is empty")
    types = table.schema.types if table.schema else [pa.null()] * len(table.names)
    pieces: list[list[Cells]] = [[pa.chunked_array([], kind)] for kind in types]
    count, verbatim = 0, []
    with table.blamed():
        for batch in table.batches(range(len(table.names))):
            count += len(batch.numbers)
            verbatim += [batch.verbatim] if batch.verbatim else []
            for column, values in zip(pieces, batch.columns, strict=True):
                column.append(cells_of(values))
    if table.titles:
        logger.info("%s: took %s at the top for a title", file.name, plural(table.titles, "row"))
    if not table.headed and len(table.names) > 1:
        logger.info("%s: found no header, so its columns are numbered from 1", file.name)
    columns = list(map(stacked, pieces))
    described = table.headed, table.titles, table.schema, table.dialect
    return with_stored_index(TablePart(file.name, table.names, columns, count, *described, verbatim))


def _learn_periods(source: str, schema: pa.Schema | None) -> bool:
    """Whether to open the table again. pandas' periods are mere numbers until it has shown Arrow its type."""
    for field in schema or ():
        if b"pandas.period" in (field.metadata or {}).values():
            try:
                importlib.import_module("pandas").array([], "period[D]").__arrow_array__()
                return True
            except ImportError:
                what = f"the periods in {field.name!r} are read as the numbers that pandas stores"
                account(source, what, "Install pandas to get them as dates")
    return False


def with_stored_index(part: TablePart) -> TablePart:
    """pandas stores an index that counts evenly as a mere note. Unless it counts the rows, it is data."""
    with suppress(ValueError, TypeError):
        match notes := (part.schema and part.schema.pandas_metadata) or {}:
            case {"index_columns": [{"name": name, "start": start, "stop": stop, "step": step}]}:
                index, field = np.arange(start, stop, step), str(name or "__index_level_0__")
                plain = name is None and (start, step) == (0, 1)
                if plain or len(index) != part.count or field in part.header or part.schema is None:
                    return part
                note = {"name": name, "field_name": field, "pandas_type": "int64", "numpy_type": "int64"}
                notes |= {"index_columns": [field], "columns": [*notes["columns"], note | {"metadata": None}]}
                schema = part.schema.append(pa.field(field, pa.int64()))
                schema = schema.with_metadata(schema.metadata | {b"pandas": json.dumps(notes)})
                columns = [*part.columns, pa.chunked_array([index])]
                return replace(part, header=schema.names, columns=columns, schema=schema)
    return part
