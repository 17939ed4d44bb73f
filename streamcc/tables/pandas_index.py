"""pandas' index as the ids of vectors. Concatenated frames start it again, and then it holds no ids."""

import logging
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from streamcc.sources.options import Reading
from streamcc.sources.records import Log
from streamcc.tables.layout import Layout
from streamcc.tables.values import is_text

logger = logging.getLogger("streamcc")

IN_THE_INDEX = "ids in the index"
"""How a log's layout says so."""
_SAMPLE = 100


def repeats(source: str, column: Iterable[pa.Array], name: str) -> bool:
    """Whether one of its first values comes twice. `name` is what --id-column would call it."""
    first, found = None, 0
    for values in filter(len, column):
        first = values[:_SAMPLE] if first is None else first
        found += pc.is_in(values, first).true_count
        if found > len(first.unique()):
            logger.warning(
                "%s: rows are numbered, as the index repeats; --id-column %s takes it for ids", source, name
            )
            return True
    return False


def with_index(
    source: str,
    layout: Layout,
    schema: pa.Schema,
    reading: Reading,
    column: Callable[[str], Iterable[pa.Array]],
) -> tuple[Layout, str]:
    """The layout of a typed file, with the index that pandas stored in it as ids, and its description."""
    name = _stored_index(schema) if layout.ids is None and reading.index_ids else None
    if name is None or name in layout.names or repeats(source, column(name), name):
        return layout, str(layout)
    return replace(layout, ids=name), str(layout).replace("rows numbered", IN_THE_INDEX)


def _stored_index(schema: pa.Schema) -> str | None:
    with suppress(ValueError, KeyError):  # damaged metadata
        match schema.pandas_metadata:
            case {"index_columns": [str(name)]}:
                kind = schema.field(name).type
                return name if is_text(kind) or pa.types.is_integer(kind) else None
    return None


def indexes_clash(logs: list[Log]) -> bool:
    """Whether only some files of a source have an index, or it starts again from file to file."""
    indexed = [log for log in logs if IN_THE_INDEX in log.layout]
    if not indexed or len(logs) < 2:
        return False
    if len(indexed) < len(logs):
        return True
    firsts: list[str] = []
    for log in logs:
        with closing(log.parts[0]()) as batches:
            if (records := next(filter(len, batches), None)) is not None:
                firsts += records.ids[:_SAMPLE].cast(pa.large_string()).to_pylist()
    return len(set(firsts)) < len(firsts)
