"""The vectors or pairs in any table."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np
import pyarrow as pa

from streamcc.sources.options import Reading
from streamcc.sources.records import Log, Records
from streamcc.tables.layout import layout_of
from streamcc.tables.pandas_index import with_index
from streamcc.tables.reader import BatchConverter, block_rows
from streamcc.tables.table import Table, TableBatch
from streamcc.tables.values import arrow_column


def table_log(table: Table, reading: Reading, first_row: int) -> Log:
    name, table = table.file.name, _typed(table) if table.schema is None else table

    def column(title: str) -> Iterator[pa.Array]:
        return (batch.columns[0] for batch in table.batches([table.names.index(title)]))

    with table.blamed():
        layout = layout_of(name, table.schema, reading)
        layout, described = with_index(name, layout, table.schema, reading, column)
    positions = {title: i for i, title in enumerate(table.names)}

    def read() -> Generator[Records, None, None]:
        converter = BatchConverter(name, layout, reading, first_row, unit=table.unit)
        with table.blamed(), closing(table.batches([positions[each] for each in layout.names])) as batches:
            for columns, numbers, _ in batches:
                batch = pa.record_batch(columns, layout.names)
                block = block_rows(name, layout, batch[:64])
                for start in range(0, len(batch), block):
                    yield from converter.records(batch[start : start + block], numbers[start : start + block])

    return Log(
        name,
        layout.kind,
        [read],
        distinct=layout.ids is None,
        layout=f"{table.title}, {described}",
        composed=layout.composed,
    )


def _typed(table: Table) -> Table:
    """A column's type depends on all its values, so they are held in memory."""
    batches = list(table.batches(range(len(table.names))))
    numbers = np.concatenate([np.empty(0, np.int64), *(batch.numbers for batch in batches)])
    columns = [
        arrow_column(name, [value for batch in batches for value in batch.columns[i]])
        for i, name in enumerate(table.names)
    ]

    def held(positions: Sequence[int]) -> Generator[TableBatch, None, None]:
        yield TableBatch([columns[i] for i in positions], numbers)

    return replace(table, batches=held, schema=pa.record_batch(columns, table.names).schema)
