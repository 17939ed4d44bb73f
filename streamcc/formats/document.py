"""One JSON document that holds a table: a list of records, or lists that are its columns."""

import io
import json
import re
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, suppress
from typing import Any

import numpy as np
import orjson

from streamcc.core.errors import InputError
from streamcc.formats import jsonl
from streamcc.formats.members import chosen_table
from streamcc.formats.text.decoding import not_utf8, pieces_of
from streamcc.sources.files import File
from streamcc.sources.options import Reading
from streamcc.sources.records import Log
from streamcc.sources.rules import account, in_prose
from streamcc.tables.columns import ID_NAMES, plain
from streamcc.tables.ends import known_ends
from streamcc.tables.json_objects import INEXACT, exactly_loaded
from streamcc.tables.layout import VECTOR_NAMES
from streamcc.tables.log import table_log
from streamcc.tables.table import Table, TableBatch, Wanted
from streamcc.tables.values import by_key

Columns = dict[str, list[Any]]

_USUAL = (*ID_NAMES, *VECTOR_NAMES)
_DEEPEST = 8


def open_file(file: File, reading: Reading, first_row: int) -> Log:
    document = _document(file, reading)
    if isinstance(document, list) and document and all(isinstance(row, list) for row in document):
        lines = io.BytesIO(b"\n".join(map(orjson.dumps, document)))
        copy = File.spool(f"{file.name} (a list a line)", lines, reading.spool_dir)
        return jsonl.open_file(copy, reading.model_copy(update={"charset": None}), first_row)
    if table := _table(file, document, reading):
        return table_log(table, reading, first_row)
    return jsonl.open_file(file, reading, first_row)


def open_table(file: File, reading: Reading, wanted: Wanted) -> Table:
    document = _document(file, reading, exact=wanted.whole)
    if wanted.whole and isinstance(document, list):
        for number, row in enumerate(document, 1):
            if not isinstance(row, dict):
                raise InputError(f"{file.name}, record {number}: expected a JSON object")
    return _table(file, document, reading) or jsonl.open_table(file, reading, wanted)


def _document(file: File, reading: Reading, exact: bool = False) -> Any:
    """None if it proves to be JSON Lines."""
    text, first_line = bytearray(), True
    with closing(pieces_of(file, reading.charset)) as pieces:
        for piece in pieces:
            text += piece
            if first_line and (end := re.search(rb"\S[ \t\r]*+\n\s*+\S", text[-len(piece) - 64 :])):
                first_line = False
                with suppress(ValueError, RecursionError):
                    json.loads(text[: max(0, len(text) - len(piece) - 64) + end.start() + 1])
                    return None
    with suppress(orjson.JSONDecodeError):
        if not (exact and re.search(INEXACT.encode(), text)):
            return orjson.loads(text)
    try:
        # Both also take NaN, as Python writes it.
        return exactly_loaded(text) if exact else json.loads(text.decode())
    except UnicodeDecodeError as error:
        raise InputError(f"{file.name}: {not_utf8(bytes(text[: error.end][-40:]))}") from None
    except (ValueError, RecursionError) as error:
        if first_line and text.lstrip().startswith(b"{"):
            return None
        raise InputError(f"{file.name}: not valid JSON ({error})") from None


def _table(file: File, document: Any, reading: Reading) -> Table | None:
    found = dict(_tables(document, (), reading))
    if not found and reading.table is None and not isinstance(document, list):
        lists = isinstance(document, dict) and all(isinstance(each, list) for each in document.values())
        if lists and len(document) > 1 and not reading.vector_column:
            raise InputError(
                f"{file.name} is one JSON object of lists, which may be rows or columns. Write a list of "
                'records, such as {"id": "a", "vector": [0.1, 0.2]} or {"u": "a", "v": "b"}'
            )
        return None
    path = chosen_table(file.name, list(found), reading)
    columns, left_out = found[path]
    if left_out:
        account(file.name, f"left out {in_prose([*map(repr, left_out)])}, beside the table that was read")
    names, values = list(columns), list(columns.values())

    def batches(positions: Sequence[int]) -> Generator[TableBatch, None, None]:
        yield TableBatch([values[i] for i in positions], np.arange(1, len(values[0]) + 1))

    return Table(file, "JSON" if path == "." else f"JSON at {path!r}", names, batches, unit="record")


def _tables(
    value: Any, path: tuple[str, ...], reading: Reading
) -> Iterator[tuple[str, tuple[Columns, list[str]]]]:
    """Each table's path, its columns, and the lists beside them that are no columns."""
    name = ".".join(path) or "."
    if isinstance(value, list) and any(isinstance(row, dict) and row for row in value):
        rows = [row if isinstance(row, dict) else {} for row in value]  # which become bad records
        yield name, (by_key(rows), [])
    elif isinstance(value, dict) and len(path) < _DEEPEST:
        if columns := _from_pandas(value):
            yield name, (columns, [])
        elif columns := _parallel_lists(value, reading):
            lists = (key for key, each in value.items() if isinstance(each, list) and each)
            yield name, (columns, [key for key in lists if key not in (*columns, "included")])
        else:
            lists = (key for key, each in value.items() if isinstance(each, list) and each)
            beside = {".".join((*path, key)) for key in lists}
            for key, each in value.items():
                for inner, (columns, left_out) in _tables(each, (*path, key), reading):
                    yield inner, (columns, left_out + sorted(beside - {inner}))


def _parallel_lists(value: dict[str, Any], reading: Reading) -> Columns:
    """As Chroma exports them. Without a usual name, they might as well be a list for each node."""
    lists = {key: each for key, each in value.items() if isinstance(each, list) and each}
    lists.pop("included", None)  # Chroma's list of its columns
    if len(lists) < 2 or all(isinstance(each[0], dict) for each in lists.values()):
        return {}
    usual = [
        key for key in lists if plain(key) in _USUAL or key in (reading.vector_column, reading.id_column)
    ]
    if not (usual or reading.columns or known_ends(list(lists))):
        return {}
    if any(len(lists[key]) != len(lists[usual[0]]) for key in usual):
        return {}
    rows = Counter(len(lists[key]) for key in usual or lists).most_common(1)[0][0]
    if any(plain(key) in ID_NAMES and not isinstance(each, list | None) for key, each in value.items()):
        return {}  # it has one id, so it is one record
    return {key: each for key, each in lists.items() if len(each) == rows}


def _from_pandas(value: dict[str, Any]) -> Columns:
    """What `to_json` writes with orient="split", and by default for numbered rows."""
    match value:
        case {"columns": [*names], "data": [*rows]} if len({*map(str, names)}) == len(names):
            if rows and all(isinstance(row, list) and len(row) == len(names) for row in rows):
                columns = dict(zip(map(str, names), map(list, zip(*rows, strict=True)), strict=True))
                index = value.get("index")
                named = isinstance(index, list) and len(index) == len(rows) and isinstance(index[0], str)
                return {"id": value["index"]} | columns if named else columns
    first = next(iter(value.values()), None)
    if not isinstance(first, dict) or not first or not all(map(str.isdecimal, first)):
        return {}
    alike = all(isinstance(each, dict) and each.keys() == first.keys() for each in value.values())
    if not alike or any(map(str.isdecimal, value)):  # which may be a node's neighbours
        return {}
    return {key: [each[row] for row in first] for key, each in value.items()}
