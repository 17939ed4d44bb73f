"""A file's columns as they are, whatever its format and whatever they are read for."""

from collections.abc import Callable, Generator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyarrow as pa

from streamcc.core.jit import Array
from streamcc.sources.files import File


@dataclass(frozen=True)
class Wanted:
    """What the caller looks for. It settles what delimited text leaves open: the separator and the header."""

    noun: str = "row"
    """What messages call a value."""
    ids: tuple[str, ...] = ()
    """Usual names for the column of ids, as `columns.plain` spells them."""
    values: tuple[str, ...] = ()
    """The same for the column of values."""
    chosen: tuple[str, ...] = ()
    """The columns of values that the user named."""
    prose: bool = False
    """Cells are free text, so they say nothing about the separator, and no line is a comment."""
    own_header: tuple[str, ...] = ()
    """Marks a CSV file that we wrote."""
    whole: bool = False
    """The table will be given back, so every row and cell is read as it stands, and with its own type."""


class Dialect(NamedTuple):
    """How delimited text is written."""

    separator: str | None
    """None if each line is one value."""
    quotes: bool
    header: bool
    newline: str
    charset: str
    mark: bytes
    """The byte-order mark, if there is one."""


ROW, HEADER, NO_ROW = range(3)


class Verbatim(NamedTuple):
    """A stretch of text as it was written, in UTF-8, record by record."""

    records: pa.Array
    """Binary, without their line breaks."""
    breaks: pa.Array
    roles: Array
    """`ROW`, `HEADER`, or `NO_ROW` for a title or an empty line."""
    counts: Array
    """The fields of each."""


class TableBatch(NamedTuple):
    columns: list[Any]
    """Arrow arrays, or lists of Python values from a table without a schema."""
    numbers: Array
    """Of each row, in the table's `unit`."""
    verbatim: Verbatim | None = None
    """The text of these rows, if a whole table is wanted."""


@dataclass(frozen=True)
class Table:
    file: File
    title: str
    """What messages call the format."""
    names: Sequence[str]
    """Columns without a header are called "1", "2" and so on."""
    batches: Callable[[Sequence[int]], Generator[TableBatch, None, None]]
    """Reads the columns at these positions from the start. A row that can't be read is an `InputError`."""
    schema: pa.Schema | None = None
    """None if each value has its own type, as in JSON or a spreadsheet."""
    unit: str = "row"
    dialect: Dialect | None = None
    headed: bool = True
    """False if a whole table has no header."""
    titles: int = 0
    """The rows above the header of a whole table."""

    def places(self, batch: TableBatch) -> Callable[[int], str]:
        """Where a row of the batch came from, such as "a.csv, line 7"."""
        start, numbers = f"{self.file.name}, {self.unit}", batch.numbers
        return lambda row: f"{start} {numbers.item(row)}"

    def blamed(self) -> AbstractContextManager[Any]:
        """Convert values within this, as some damage shows only then."""
        return self.file.open(pa.ArrowException, ValueError, OverflowError)
