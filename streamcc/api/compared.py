"""What `dedupe` compares of each row: some of its columns, its vector, or its image."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.duplicates.columns import choose_columns, joined_texts
from streamcc.embedding.inputs import Item
from streamcc.formats.whole.cells import Cells, as_python
from streamcc.formats.whole.part import TablePart
from streamcc.formats.whole.table import UserTable
from streamcc.formats.whole.vectors import vectors_in
from streamcc.sources.rules import account
from streamcc.tables.columns import listed

logger = logging.getLogger("streamcc")

PATH = "path"
"""The one column of a table of images."""
_ADDED = ("cluster", "keep", "match", "file")
_SAMPLE = 100
_VECTOR_LENGTH = 8


@dataclass(frozen=True)
class Compared:
    content: pa.Array | Array
    """A text or a vector for each row."""
    columns: Sequence[str]
    left_out: Mapping[str, str] = field(default_factory=dict)
    """The columns that were not chosen, and why."""


def compared_texts(table: UserTable, wanted: Sequence[str], reserved: Mapping[str, str]) -> Compared:
    """Of the wanted columns, or else of those that seem to describe a row. `reserved` are not chosen."""
    if wanted:
        table.require(wanted, "--text-column")
        for part in table.parts:
            if lacking := [name for name in wanted if part.find(name) is None]:
                account(part.name, f"has no column {listed(lacking)}, so its rows are compared by the others")
        return Compared(joined_texts([table.texts(name) for name in wanted]), wanted)
    names: list[str] = []
    for part in table.parts:  # "Name" in one file is "name" in another
        known = {part.position(name) for name in names if name in part.names or not name.isdecimal()}
        names += [name for i, name in enumerate(part.names) if i not in known]
    first = table.parts[0]
    left_out = {
        first.names[i]: why for name, why in reserved.items() if (i := first.position(name)) is not None
    }
    left_out |= {name: why for name in names if name not in left_out and (why := _no_text(table, name))}
    texts = {name: table.texts(name) for name in names if name not in left_out}
    if not table.count or not any(pc.max(pc.binary_length(each)).as_py() for each in texts.values()):
        if table.count and not texts:
            raise _nothing_to_compare(table, left_out)
        return Compared(pa.repeat(pa.scalar("", pa.large_string()), table.count), [], left_out)
    chosen = choose_columns(texts, table.file_of_row)
    left_out |= chosen.left_out
    if not chosen.taken:
        raise _nothing_to_compare(table, left_out)
    logger.info("Comparing the rows by %s. --text-column chooses others.", listed(chosen.taken))
    return Compared(joined_texts([texts[name] for name in chosen.taken]), chosen.taken, left_out)


def _nothing_to_compare(table: UserTable, left_out: Mapping[str, str]) -> InputError:
    reasons = "; ".join(f"{name!r}: {why}" for name, why in list(left_out.items())[:12])
    return InputError(
        f"{table.name} has no column that seems to describe a row ({reasons}). Choose one with --text-column "
        "or --vector-column"
    )


def _no_text(table: UserTable, name: str) -> str | None:
    if name.startswith("__index_level_"):
        return "an index"
    if {"cluster", "keep"} <= {*table.names} and name.removeprefix("streamcc_") in _ADDED:
        return "added by an earlier run"
    for cells in (cells for part in table.parts if (cells := part.find(name)) is not None):
        if why := _kind_without_text(cells[:_SAMPLE]):
            return why
    return None


def _kind_without_text(cells: Cells) -> str | None:
    if not isinstance(cells, list) and not (pa.types.is_nested(cells.type) or "binary" in str(cells.type)):
        return None
    for value in as_python(cells):
        for each in value.values() if isinstance(value, dict) else [value]:
            if isinstance(each, bytes):
                return "bytes"
            if isinstance(each, list) and len(each) >= _VECTOR_LENGTH and isinstance(each[0], int | float):
                return "vectors, which --vector-column would compare"
    return None


def compared_vectors(table: UserTable, column: str) -> Compared:
    table.require([column], "--vector-column")
    return Compared(vectors_in(table, column), [column])


def image_part(name: str, images: Sequence[Item]) -> TablePart:
    """A row for each image, with its path as the user would open it."""
    paths = [image.place.encode(errors="backslashreplace").decode() for image in images]
    return TablePart(name, [PATH], [pa.chunked_array([paths], pa.string())], len(paths))


def lengths_of(table: UserTable, compared: Compared) -> Array:
    """Each row's characters in the compared columns, or in all with text if vectors are compared."""
    names = compared.columns
    if isinstance(compared.content, np.ndarray):
        names = [name for name in table.names if name not in compared.columns and not _no_text(table, name)]
    lengths = (np.asarray(pc.utf8_length(pc.utf8_trim_whitespace(table.texts(name)))) for name in names)
    return sum(lengths, np.zeros(table.count, np.int64))


def sources_of(table: UserTable, column: str) -> Array:
    """A number for each value of the column, and -1 for none."""
    texts = pc.utf8_trim_whitespace(table.texts(column))
    return np.array(pc.if_else(pc.equal(texts, ""), None, texts).dictionary_encode().indices.fill_null(-1))
