"""What is to be embedded: the texts of a table, or the images of a folder."""

import itertools
import logging
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from streamcc.core.errors import InputError
from streamcc.core.results import plural
from streamcc.formats.open import open_table
from streamcc.sources.files import File
from streamcc.sources.options import Reading
from streamcc.tables.columns import listed, named
from streamcc.tables.table import Wanted
from streamcc.tables.values import is_missing

logger = logging.getLogger("streamcc")

_IMAGE = re.compile(r"(?i)\.(avif|bmp|gif|heic|jfif|jpe?g|p[gp]m|png|tiff?|webp)")
_ID_NAMES = ("id", "uid", "uuid")
_TEXT_NAMES = ("text", "sentence", "content", "body", "document")
_PORTION = 1024
"""Rows that are turned into Python values at once."""


class Item(NamedTuple):
    id: str | None
    """None takes the number of the row."""
    content: Any
    """A text, or the path of an image."""
    place: str


def images_among(files: Sequence[File], source: str) -> list[Item]:
    """An image's id is its path under the folder, or under the folder that a glob's matches share."""
    images = [file for file in files if _IMAGE.fullmatch(file.path.suffix)]
    if not images:
        return []
    if others := len(files) - len(images):
        logger.info("%s: left out %s without an image's extension", source, plural(others, "file"))
    root = Path(source).expanduser().absolute()
    if not root.is_dir():
        root = Path(os.path.commonpath([file.path.parent for file in images]))
    names = (os.fsencode(file.path.relative_to(root).as_posix()) for file in images)
    return [
        Item(name.decode(errors="backslashreplace"), file.path, file.name)
        for name, file in zip(names, images, strict=True)
    ]


def texts_of(file: File, wanted: Sequence[str], reading: Reading) -> Iterator[Item]:
    table = open_table(file, reading, Wanted("text", _ID_NAMES, _TEXT_NAMES, tuple(wanted), prose=True))
    if not table.names:
        return
    positions = {name: i for i, name in enumerate(table.names)}
    ids, texts = _columns(file.name, list(positions), wanted, reading.id_column)
    chosen = [positions[name] for name in (texts if ids is None else [ids, *texts])]
    with table.blamed():
        for batch in table.batches(chosen):
            place = table.places(batch)
            for start in range(0, len(batch.numbers), _PORTION):
                columns = [column[start : start + _PORTION] for column in batch.columns]
                yield from _items(columns, ids is not None, map(place, itertools.count(start)))


def texts_in(source: Any, wanted: Sequence[str], reading: Reading) -> list[Item]:
    """Of a table, or of anything that yields texts."""
    if hasattr(source, "columns"):
        rows = source.to_dict("records") if hasattr(source, "iloc") else pa.table(source).to_pylist()
    elif isinstance(source, pa.Array | pa.ChunkedArray):
        rows = source.to_pylist()
    elif isinstance(source, Iterable) and not isinstance(source, Mapping | bytes):
        rows = list(source)
    else:
        raise InputError(f"can't embed a {type(source).__name__}: give a path, a list of texts or a table")
    if rows and all(isinstance(row, Mapping) for row in rows):
        rows = [{str(name): cell for name, cell in row.items()} for row in rows]
        ids, texts = _columns("the table", list(rows[0]), wanted, reading.id_column)
        chosen = texts if ids is None else [ids, *texts]
        columns = [[row.get(name) for row in rows] for name in chosen]
        return list(_items(columns, ids is not None, map("row {}".format, itertools.count())))
    return [Item(None, text if isinstance(text, str) else "", f"text {i}") for i, text in enumerate(rows)]


def _items(columns: list[Any], has_ids: bool, places: Iterator[str]) -> Iterator[Item]:
    """The ids, if there are any, are the first column."""
    values = (column if isinstance(column, list) else column.to_pylist() for column in columns)
    cells = [[cell if type(cell) is str else _text(cell) for cell in column] for column in values]
    parts = zip(*(map(str.strip, column) for column in cells[has_ids:]), strict=True)
    texts = (" ".join(filter(None, each)) for each in parts)
    return map(Item, cells[0] if has_ids else itertools.repeat(None), texts, places)


def _text(cell: Any) -> str:
    return "" if is_missing(cell) else " ".join(map(_text, cell)) if isinstance(cell, list) else str(cell)


def _columns(
    source: str, names: list[str], wanted: Sequence[str], id_column: str | None
) -> tuple[str | None, list[str]]:
    def find(name: str) -> str | None:
        return None if (position := named(names, name)) is None else names[position]

    for name in filter(None, [*wanted, id_column]):
        if find(name) is None:
            raise InputError(f"{source} has no column {name!r}; its columns are {listed(names)}")
    ids = next(
        (
            found
            for name in (_ID_NAMES if id_column is None else filter(None, [id_column]))
            if (found := find(name)) is not None
        ),
        None,
    )
    texts = [found for name in wanted or _TEXT_NAMES if (found := find(name)) is not None]
    texts = texts or [name for name in names if name and name != ids]
    if not wanted and len(texts) != 1:
        raise InputError(f"{source} has the columns {listed(names)}: choose one or more with --text-column")
    logger.info(
        "%s: texts in %s, %s", source, listed(texts), "rows numbered" if ids is None else f"ids in {ids!r}"
    )
    return ids, texts
