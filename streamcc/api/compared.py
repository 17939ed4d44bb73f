"""What `dedupe` compares of each row: some of its columns, its vector, or its image."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.duplicates.columns import EMPTY, choose_columns, hold_only_numbers, joined_numbers, joined_texts
from streamcc.embedding.inputs import Item
from streamcc.formats.whole.cells import TEXT, Cells, as_python
from streamcc.formats.whole.part import TablePart
from streamcc.formats.whole.table import UserTable
from streamcc.formats.whole.vectors import vectors_in
from streamcc.sources.rules import account
from streamcc.tables.columns import listed
from streamcc.tables.values import is_text

logger = logging.getLogger("streamcc")

PATH = "path"
"""The one column of a table of images."""
_ADDED = ("cluster", "keep", "match", "file")
_SAMPLE = 100
_VECTOR_LENGTH = 8
_SPELLED_VECTOR = re.compile(rf"\s*[\[({{]\s*([-+]?[\d.]+(e[-+]?\d+)?[\s,;]+){{{_VECTOR_LENGTH - 1}}}")
_VECTORS = "vectors, which --vector-column would compare"


@dataclass(frozen=True)
class Compared:
    content: pa.Array | Array
    """A text or a vector for each row."""
    columns: Sequence[str]
    left_out: Mapping[str, str] = field(default_factory=dict)
    """The columns that were not chosen, and why."""
    exact: bool = False
    """Only rows with equal texts are duplicates."""


def compared_texts(
    table: UserTable, wanted: Sequence[str], reserved: Mapping[str, str], numbers_exactly: bool
) -> Compared:
    """Of the wanted columns, or else of those that seem to describe a row. `reserved` are not chosen."""
    texts, left_out = (_wanted(table, wanted), {}) if wanted else _chosen(table, reserved)
    names = list(wanted or texts)
    if not texts:
        return Compared(pa.repeat(pa.scalar("", TEXT), table.count), [], left_out)
    if not (numbers_exactly and hold_only_numbers(texts.values())):
        return Compared(joined_texts([texts[name] for name in names]), names, left_out)
    logger.info(
        "Numbers and dates alone must be equal in duplicates. --model trigrams compares their digits."
    )
    rows = [  # each file by the columns that it has, since their names may differ
        joined_numbers([texts[name][start:stop] for name in _held_by(part, names)])
        for part, (start, stop) in zip(table.parts, pairwise(table.starts), strict=True)
    ]
    return Compared(pa.concat_arrays(rows), names, left_out, exact=True)


def _held_by(part: TablePart, names: list[str]) -> list[str]:
    return [name for name in names if part.find(name) is not None] or names


def _wanted(table: UserTable, names: Sequence[str]) -> dict[str, pa.Array]:
    table.require(names, "--text-column", "Give it once for each name that the tables use")
    for part in table.parts:
        if lacking := [name for name in names if part.find(name) is None]:
            account(part.name, f"has no column {listed(lacking)}, so its rows are compared by the others")
    return {name: table.texts(name) for name in names}


def _chosen(table: UserTable, reserved: Mapping[str, str]) -> tuple[dict[str, pa.Array], dict[str, str]]:
    """Also why the others are left out."""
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
    if not table.count:
        return {}, left_out
    chosen = choose_columns(texts, table.file_of_row)
    left_out |= chosen.left_out
    if chosen.taken:
        logger.info("Comparing the rows by %s. --text-column chooses others.", listed(chosen.taken))
    elif EMPTY in left_out.values():
        account(table.name, "no row has any text to compare, so each stays alone")
    else:
        reasons = "; ".join(f"{name!r}: {why}" for name, why in list(left_out.items())[:12])
        raise InputError(
            f"{table.name} has no column that seems to describe a row ({reasons}). Choose one with "
            "--text-column or --vector-column"
        )
    return {name: texts[name] for name in chosen.taken}, left_out


def _no_text(table: UserTable, name: str) -> str | None:
    if name.startswith("__index_level_"):
        return "an index"
    if {"cluster", "keep"} <= {*table.names} and name.replace("streamcc_", "") in _ADDED:
        return "added by an earlier run"
    for cells in (cells for part in table.parts if (cells := part.find(name)) is not None):
        if why := _kind_without_text(cells[:_SAMPLE]):
            return why
    return None


def _kind_without_text(cells: Cells) -> str | None:
    if not isinstance(cells, list):
        kind = cells.type
        if not (pa.types.is_nested(kind) or is_text(kind) or "binary" in str(kind)):
            return None
    values = as_python(cells)
    texts = [each for each in values if isinstance(each, str) and each]
    if texts and all(map(_SPELLED_VECTOR.match, texts)):
        return _VECTORS
    for value in values:
        for each in value.values() if isinstance(value, dict) else [value]:
            if isinstance(each, bytes):
                return "bytes"
            if isinstance(each, list) and len(each) >= _VECTOR_LENGTH and isinstance(each[0], int | float):
                return _VECTORS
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
