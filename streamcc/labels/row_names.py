"""What the rows of a user's table are called: in `cluster`, in `match` and in files of links."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.formats.whole.cells import TEXT, as_arrow, decoded
from streamcc.formats.whole.table import UserTable
from streamcc.labels.links import read_links


@dataclass(frozen=True)
class RowNames:
    own: pa.Array
    """Of the table's rows: numbers, FILE:NUMBER, or ids of their own type."""
    reference: pa.Array
    """Of the rows that it is checked against."""
    texts: pa.Array
    """Of both in turn, as links spell them. No two are equal."""

    @staticmethod
    def of(table: UserTable, reference: UserTable | None, id_column: str | None) -> "RowNames":
        if id_column is not None:
            table.require([id_column], "--id-column")
            own, texts = _ids(table, id_column)
        else:
            own = _places(table) if len(table.parts) > 1 else pa.array(np.arange(1, table.count + 1))
            texts = own.cast(TEXT)
        if reference is None:
            return RowNames(own, own[:0], texts)
        others = spelled = _places(reference)
        if id_column is not None and all(part.find(id_column) is not None for part in reference.parts):
            others, ids = _ids(reference, id_column)
            spelled = spelled if pc.is_in(ids, texts).true_count else ids
        return RowNames(own, others, pa.concat_arrays([texts, spelled]))

    @cached_property
    def _example(self) -> str:
        return (
            f"Rows have names such as {self.texts[0].as_py()!r}" if len(self.texts) else "There are no rows"
        )

    def linked(self, links: Any, flag: str, charset: str | None) -> Array | None:
        """The two rows of each pair in a file of links, from 0."""
        if links is None:
            return None
        given = read_links(links, flag, charset)
        names = given.ids.cast(TEXT)
        rows = pc.index_in(names, self.texts)
        if rows.null_count:
            unknown = names.filter(rows.is_null()).unique()
            more = f", nor {len(unknown) - 1:,} more of its names" * (len(unknown) > 1)
            raise InputError(f"{given.name}: no row is called {unknown[0].as_py()!r}{more}. {self._example}")
        return np.asarray(rows, np.int64).reshape(-1, 2)


def files_of(table: UserTable) -> pa.Array:
    """For each row. A path's bytes need not be text."""
    names = [part.name.encode(errors="backslashreplace").decode() for part in table.parts]
    return pa.array(names, TEXT).take(table.file_of_row)


def _places(table: UserTable) -> pa.Array:
    numbers = np.arange(1, table.count + 1) - table.starts[table.file_of_row]
    return pc.binary_join_element_wise(files_of(table), pa.array(numbers).cast(TEXT), pa.scalar(":", TEXT))


def _ids(table: UserTable, column: str) -> tuple[pa.Array, pa.Array]:
    """As they are, and as text."""
    texts = pc.utf8_trim_whitespace(table.texts(column))
    advice = "Choose another --id-column, or leave it out to number the rows"
    if (row := pc.index(texts, "").as_py()) >= 0:
        raise InputError(f"{table.place(row)}: {column!r} is empty. {advice}")
    codes = np.asarray(texts.dictionary_encode().indices)
    if len(repeats := np.flatnonzero(codes != np.arange(len(codes)))):
        row = int(repeats[0])
        raise InputError(
            f"{table.place(row)}: the id {texts[row].as_py()!r} is also that of {table.place(codes[row])}. "
            + advice
        )
    return decoded(as_arrow(table.values(column))).combine_chunks(), texts
