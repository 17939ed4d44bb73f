"""A user's table with the columns that we add."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pyarrow as pa

from streamcc.core.jit import Array
from streamcc.formats.whole.cells import Cells, as_arrow, decoded
from streamcc.formats.whole.frames import frame_with
from streamcc.formats.whole.table import UserTable
from streamcc.sources.rules import account

PREFIX = "streamcc_"
_BLOCK_ROWS = 1 << 14


@dataclass(frozen=True)
class MarkedTable:
    table: UserTable
    added: Mapping[str, pa.Array]
    rows: Array | None = None
    """Marks those that are given back, if not all are."""

    @staticmethod
    def of(table: UserTable, added: Mapping[str, pa.Array], rows: Array | None = None) -> "MarkedTable":
        """An added column gets a prefix if its name is taken, also in another case, which SQL ignores."""
        taken, named = {name.strip().lower() for name in table.names}, {}
        for name, values in added.items():
            while name in taken:
                name = PREFIX + name
            named[name] = values
        return MarkedTable(table, named, rows)

    @property
    def count(self) -> int:
        return self.table.count if self.rows is None else int(self.rows.sum())

    def blocks(self, part: int, columns: list[Cells]) -> Iterator[list[Cells]]:
        """Some columns of one part and then the added ones, for a few of the chosen rows at a time."""
        first, count = int(self.table.starts[part]), self.table.parts[part].count
        for start in range(0, count, _BLOCK_ROWS):
            stop = min(start + _BLOCK_ROWS, count)
            span = slice(first + start, first + stop)
            block = [each[start:stop] for each in columns]
            block += [pa.chunked_array([each[span]]) for each in self.added.values()]
            if self.rows is None:
                yield block
            elif self.rows[span].any():
                yield [_chosen(each, self.rows[span]) for each in block]

    def aligned(self, part: int) -> list[Cells]:
        """One part's cells for every column of the table."""
        own = dict(zip(self.table.parts[part].names, self.table.parts[part].columns, strict=True))
        nothing = pa.chunked_array([pa.nulls(self.table.parts[part].count)])
        return [own.get(name, nothing) for name in self.table.names]

    def distinct_header(self, target: str) -> dict[str, str]:
        """For a format in which a name can't repeat: by each of the table's names, the one to write."""
        header: dict[str, str] = {}
        used: set[str] = set()
        for name, own in self.table.header.items():
            header[name] = name if own in used else own
            if own in used:
                account(target, f"a further column named {own!r} is called {name!r}")
            used.add(header[name])
        return header

    def as_arrow(self, target: str) -> pa.Table:
        schemas = [part.schema for part in self.table.parts]
        alike = schemas[0] is not None and all(each == schemas[0] for each in schemas)
        fields, columns = [], []
        for i, (name, title) in enumerate(self.distinct_header(target).items()):
            columns.append(column := as_arrow(cells := self.table.column(name)))
            if pa.types.is_dictionary(column.type) and isinstance(
                column.type.value_type, pa.BaseExtensionType
            ):
                columns[-1] = column = decoded(column)  # as from pandas.cut, which Parquet can't hold
            if isinstance(cells, list) and column.type == pa.large_string():
                account(target, f"{name!r} is given as text, as no other type holds all of its values")
            field = schemas[0].field(i) if alike and schemas[0] else pa.field(title, column.type)
            fields.append(field.with_name(title).with_type(column.type))
        fields += [pa.field(name, values.type) for name, values in self.added.items()]
        schema = pa.schema(fields, schemas[0].metadata if alike and schemas[0] else None)
        table = pa.Table.from_arrays([*columns, *self.added.values()], schema=schema)
        return table if self.rows is None else table.filter(self.rows)

    def as_given(self) -> Any:
        """A pandas or Polars frame if it came from such, or else an Arrow table."""
        frame = frame_with(self.table.parts, self.added, self.rows)
        return self.as_arrow("the table") if frame is None else frame


def _chosen(cells: Cells, rows: Array) -> Cells:
    return list(compress(cells, rows)) if isinstance(cells, list) else cells.filter(np.asarray(rows))
