"""The pairs that a reviewer has decided: `--must-link` and `--cannot-link`."""

import codecs
import logging
import os
import re
from collections.abc import Iterator, Sized
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.blocks import Edges
from streamcc.core.errors import EmptyError, InputError
from streamcc.core.ids import ids_of
from streamcc.formats.open import format_of, open_table, open_unsettled
from streamcc.formats.text.writing import unescaped
from streamcc.labels.ids import GivenIds
from streamcc.labels.read import charset_of
from streamcc.snapshots.freeze import freeze
from streamcc.sources.files import File, find_files
from streamcc.sources.options import Reading
from streamcc.sources.rules import account, filtered
from streamcc.tables.table import Wanted

_TITLE = r"(?i)^(\D*[ _.])?(id|record|node|item)([ _.]\D*)?$"
_SOURCE_ADVICE = re.compile(r"([.;:] [^.;:]*| \()--(columns|score-column|on-error|kind)\b.*")


def read_links(source: Any, flag: str, charset: str | None) -> GivenIds:
    """The two ends of each pair in turn."""
    name, nothing = f"the {flag[2:].replace('-', '_')} argument", pa.array([], pa.large_string())
    files: list[File] = []
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        files = [file for file in find_files(name) if not _is_empty(file)]
        empty = not files
        charset = charset and next(filter(None, (charset_of(file, charset) for file in files)), None)
    else:
        source, charset = list(source) if isinstance(source, set | frozenset | Iterator) else source, None
        empty = source.shape[:1] == (0,) if hasattr(source, "shape") else _has_no_rows(source)
    if empty:
        return GivenIds(name, nothing)
    reading = Reading(kind="edges", charset=charset)
    with (
        _advising(flag),
        suppress(EmptyError),
        freeze(log := open_unsettled(source, reading), reading) as frozen,
    ):
        blocks = (block for shard in frozen.edges().shards for block in shard() if isinstance(block, Edges))
        ends = [_ends(block, loops=log.order is None) for block in blocks]  # a graph's loops list its nodes
        ids = unescaped(pa.concat_arrays(ends)) if any(map(_is_ours, files)) else pa.concat_arrays(ends)
        return _noting_headers(GivenIds(name, ids, log.composed))
    return GivenIds(name, nothing)


def _noting_headers(ends: GivenIds) -> GivenIds:
    """A header that the readers don't know would add two nodes to the result."""
    titles = np.asarray(pc.match_substring_regex(ends.ids, _TITLE)).reshape(-1, 2).all(axis=1)
    if titles.any():
        u, v = ends.ids.slice(2 * int(titles.argmax()), 2).to_pylist()
        account(ends.name, f"took {u!r} and {v!r} for a pair", "If they are a header, call them u and v")
    return ends


def _is_ours(file: File) -> bool:
    """It starts as the review page's downloads do, which keep a spreadsheet from running an id."""
    with file.open() as stream:
        return stream.readline(16).removeprefix(codecs.BOM_UTF8).rstrip() == b"u,v"


def _is_empty(file: File) -> bool:
    """The columns of a typed table without rows may have any type, so it can't be opened as pairs."""
    if file.size and format_of(file) in ("parquet", "arrow"):
        table = open_table(file, Reading(), Wanted())
        with table.blamed():
            return not table.names or not any(len(batch.numbers) for batch in table.batches([0]))
    return not file.size


def _has_no_rows(source: Any) -> bool:
    return isinstance(source, Sized) and not len(source)


def _ends(block: Edges, loops: bool) -> pa.Array:
    return ids_of(np.column_stack([block.u, block.v])[(block.u != block.v) | loops].ravel(), block.names)


@contextmanager
def _advising(flag: str) -> Iterator[None]:
    """The readers advise flags that apply to the source alone."""

    def advised(message: str) -> str:
        return _SOURCE_ADVICE.sub(
            f". {flag} takes every row as a pair, best in two columns named u and v", message
        )

    def reword(record: logging.LogRecord) -> bool:
        record.msg, record.args = advised(record.getMessage()), ()
        return True

    try:
        with filtered(reword):
            yield
    except InputError as error:
        raise InputError(advised(str(error))) from None
