"""Parquet. Its row groups let vectors and pairs be read in several parts at once."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import accumulate, chain
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from streamcc.core.errors import InputError
from streamcc.formats.arrow import checked_batches
from streamcc.sources import sizes
from streamcc.sources.files import File
from streamcc.sources.options import Reading
from streamcc.sources.records import Log, Records
from streamcc.tables.layout import Layout, layout_of
from streamcc.tables.pandas_index import with_index
from streamcc.tables.reader import BatchConverter, block_rows
from streamcc.tables.table import Table, TableBatch, Wanted


def open_table(file: File, reading: Reading, wanted: Wanted) -> Table:
    def batches(positions: Sequence[int]) -> Generator[TableBatch, None, None]:
        chosen = [names[i] for i in positions] if len(set(names)) == len(names) else None
        with _opened(file) as parquet:
            stored = parquet.iter_batches(
                rows, columns=chosen and [*dict.fromkeys(chosen)], use_threads=False
            )
            yield from checked_batches(file, (batch.select(chosen or positions) for batch in stored))

    with _opened(file) as parquet:
        names, rows = parquet.schema_arrow.names, 1 << (10 if wanted.prose and not wanted.whole else 16)
        return Table(file, "Parquet", names, batches, parquet.schema_arrow)


def write(tables: Iterator[pa.Table], stream: BinaryIO) -> None:
    first = next(tables)
    repeats = not any(map(pa.types.is_nested, first.schema.types))  # the components of vectors never do
    with pq.ParquetWriter(stream, first.schema, use_dictionary=repeats) as writer:
        for table in chain([first], tables):
            writer.write_table(table)


def open_file(file: File, reading: Reading, first_row: int) -> Log:
    def column(name: str) -> Iterator[pa.Array]:
        for batch in parquet.iter_batches(columns=[name], use_threads=False):
            batch.validate(full=True)
            yield from batch.columns

    with _opened(file) as parquet:
        schema = parquet.schema_arrow
        layout, described = with_index(
            file.name, layout_of(file.name, schema, reading), schema, reading, column
        )
        groups = [parquet.metadata.row_group(i).num_rows for i in range(parquet.num_row_groups)]
        head = None
        if layout.vectors is not None:
            head = next(parquet.iter_batches(64, columns=layout.names, use_threads=False), None)
        if head is not None:
            head.validate(full=True)
        block = block_rows(file.name, layout, head)
    starts = [0, *accumulate(groups)]
    share = max(block * sizes.SHARD_BLOCKS, starts[-1] // sizes.MOST_SHARDS)
    parts, first = [], 0
    for stop in range(1, len(starts)):
        if starts[stop] - starts[first] >= share or stop == len(groups):
            parts.append(
                _RowGroups(file, layout, reading, range(first, stop), starts[first], first_row, block)
            )
            first = stop
    return Log(
        file.name,
        layout.kind,
        parts,
        starts[-1],
        layout.ids is None,
        layout=f"Parquet, {described}",
        composed=layout.composed,
    )


@contextmanager
def _opened(file: File) -> Iterator[pq.ParquetFile]:
    # Buffered reads without pre-buffering hold a page at a time, however large the row group.
    with (
        file.open(pa.ArrowException, UnicodeError),
        pa.OSFile(bytes(file.path)) as stream,
        pq.ParquetFile(stream, buffer_size=1 << 16, pre_buffer=False, page_checksum_verification=True) as it,
    ):
        yield it


@dataclass(frozen=True)
class _RowGroups:
    file: File
    layout: Layout
    reading: Reading
    groups: range
    start: int
    first_row: int
    block: int

    def __call__(self) -> Generator[Records, None, None]:
        reader = BatchConverter(self.file.name, self.layout, self.reading, self.first_row, self.start)
        with _opened(self.file) as parquet:
            missing = sum(parquet.metadata.row_group(i).num_rows for i in self.groups)
            for batch in parquet.iter_batches(self.block, self.groups, self.layout.names, use_threads=False):
                self.file.verify()
                batch.validate(full=True)
                yield from reader.records(batch)
                missing -= len(batch)
            if missing:
                raise InputError(
                    f"{self.file.name}: damaged: it doesn't hold the rows that its footer counts"
                )
