"""Arrow's IPC files, which are also Feather's, and its streams."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pyarrow as pa

from streamcc.core.errors import InputError
from streamcc.sources.files import File
from streamcc.sources.options import Reading
from streamcc.tables.table import Table, TableBatch, Wanted

_END_OF_STREAM = b"\xff\xff\xff\xff\0\0\0\0"


def open_table(file: File, reading: Reading, wanted: Wanted) -> Table:
    def batches(positions: Sequence[int]) -> Generator[TableBatch, None, None]:
        with _opened(file) as (_, stored):
            yield from checked_batches(file, (batch.select(positions) for batch in stored))

    with _opened(file) as (schema, _):
        return Table(file, "Arrow", schema.names, batches, schema)


def checked_batches(file: File, batches: Iterable[pa.RecordBatch]) -> Iterator[TableBatch]:
    """With their rows numbered from 0."""
    start = 0
    for batch in batches:
        file.verify()
        batch.validate(full=True)
        yield TableBatch(batch.columns, np.arange(start, start := start + len(batch)))


@contextmanager
def _opened(file: File) -> Iterator[tuple[pa.Schema, Iterator[pa.RecordBatch]]]:
    options = pa.ipc.IpcReadOptions(use_threads=False)
    with file.open(pa.ArrowException, UnicodeError), pa.OSFile(bytes(file.path)) as stream:
        head = stream.read_at(6, 0)
        if head.startswith(b"FEA1"):
            raise InputError(
                f"{file.name} is of Feather's first version; save it again with a current library"
            )
        if head == b"ARROW1":
            reader = pa.ipc.open_file(stream, options=options)
            yield reader.schema, map(reader.get_batch, range(reader.num_record_batches))
            return
        if stream.read_at(8, max(0, file.size - 8)) != _END_OF_STREAM:
            raise InputError(f"{file.name}: damaged or truncated: it doesn't end as an Arrow stream does")
        stream.seek(0)
        reader = pa.ipc.open_stream(stream, options=options)
        yield reader.schema, iter(reader)
