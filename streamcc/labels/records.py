"""The table of all records: their ids, and their values in the column of `--one-per`."""

import logging
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.errors import EmptyError, InputError
from streamcc.core.results import plural
from streamcc.formats.open import format_of, open_table
from streamcc.labels.cells import CellBatch, RecordCells
from streamcc.labels.ids import GivenIds
from streamcc.labels.read import as_text, charset_of
from streamcc.sources.datasets import JOINT
from streamcc.sources.files import File, find_files
from streamcc.sources.options import Reading
from streamcc.sources.rules import account, each_warning_once, only_reading
from streamcc.tables.columns import ID_NAMES, chosen, listed, named, plain
from streamcc.tables.table import Wanted
from streamcc.tables.values import arrow_column

logger = logging.getLogger("streamcc")

DATASET = "source_dataset"
_OWN_NAMES = ("id", "uniqueid")
_ID_NAMES = (*_OWN_NAMES, *ID_NAMES, "recordid", "recid", "nodeid", "node", "key")
_LIKE_IDS = re.compile(r"(?i:.*[\W_](id|uuid))|.*[a-z]I[Dd]")
_LIKE_CLUSTERS = re.compile(r"(?i)cluster|entity|group|label")


@dataclass(frozen=True)
class RecordTable:
    """Each record once, in the order given."""

    given: GivenIds
    values: pa.Array | None
    """Text, or null for a blank. None without the column."""
    cells: RecordCells | None = None
    """If further columns were asked for."""


class _Columns(NamedTuple):
    """Positions, or what is found at them."""

    ids: Any
    datasets: Any = None
    values: Any = None


def is_dataset(column: str) -> bool:
    return plain(column) == plain(DATASET)


def read_records(source: Any, one_per: str | None, charset: str | None, further: int = 0) -> RecordTable:
    """`further` is the most columns beside the ids whose cells are kept."""
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        with each_warning_once():
            files = (file for file in find_files(name) if file.size)
            read = [part for file in files for part in _of_file(file, one_per, charset, further)]
    else:
        name = "the records argument"
        columns, others = _of_object(source, name, one_per)
        read = [(_checked(columns, lambda row: f"{name}, row {row}"), others)]
    parts = [part for part, _ in read]
    if not sum(len(part.ids) for part in parts):
        raise EmptyError(f"{name} holds no records")
    if len({(part.datasets is None, part.values is None) for part in parts}) > 1:
        raise InputError(f"only some files of {name} have the column {DATASET}; choose files with a glob")
    ids, datasets, values = (None if c[0] is None else pa.concat_arrays(c) for c in zip(*parts, strict=True))
    if datasets is not None:
        ids = pc.binary_join_element_wise(datasets, ids, pa.scalar(JOINT, pa.large_string()))
    cells = [CellBatch(len(part.ids), others) for part, others in read if further]
    return _each_once(GivenIds(name, ids, datasets is not None), values, one_per, cells)


def _each_once(
    given: GivenIds, values: pa.Array | None, column: str | None, cells: list[CellBatch]
) -> RecordTable:
    numbers = given.ids.dictionary_encode().indices.to_numpy()
    firsts = np.unique(numbers, return_index=True)[1]
    if values is not None:
        text = values.fill_null("")
        if (row := pc.index(pc.equal(text, text.take(firsts[numbers])), False).as_py()) >= 0:
            raise InputError(
                f"{given.name} gives the id {given.ids[row].as_py()!r} two values of {column!r}: "
                f"{text[firsts[numbers[row]]].as_py()!r} and {text[row].as_py()!r}"
            )
        values = values.take(firsts)
    if repeats := len(numbers) - len(firsts):
        account(given.name, f"left out {plural(repeats, 'row')} with the id of an earlier one")
    if values is not None and values.null_count:
        blank = plural(values.null_count, "record has", "records have")
        account(given.name, f"{blank} no value of {column!r}, and so no limit from --one-per")
    return RecordTable(
        replace(given, ids=given.ids.take(firsts)), values, RecordCells(cells, firsts) if cells else None
    )


def _id_candidates(names: Sequence[str], one_per: str | None) -> list[int]:
    own = [i for name in _OWN_NAMES for i, each in enumerate(names) if plain(each) == name]
    return own or [
        i
        for i, name in enumerate(names)
        if (plain(name) in _ID_NAMES or _LIKE_IDS.fullmatch(name))
        and not _LIKE_CLUSTERS.search(name)
        and plain(name) != plain(one_per or "")
    ]


def _positions(source: str, names: Sequence[str], one_per: str | None) -> _Columns:
    alone = len(names) == 1 and plain(names[0]) not in (plain(one_per or DATASET), plain(DATASET))
    found = _id_candidates(names, one_per) or [0] * alone
    if not found:
        raise InputError(f"{source} has the columns {listed(names)}: records need one that is called 'id'")
    ids = found[0]
    if plain(names[ids]) not in _OWN_NAMES:
        only_reading(source, "the ids", {repr(names[i]): i for i in found}, "Call their column 'id'")
        logger.info("%s: ids in column %r", source, names[ids])
    elif len(found) > 1:
        account(source, f"the ids are taken from {names[ids]!r}, not from {names[found[1]]!r}")
    datasets = named(names, DATASET)
    if one_per is None or is_dataset(one_per):  # the source's ids may tell the datasets
        return _Columns(ids, datasets, None if one_per is None else datasets)
    return _Columns(ids, datasets, chosen(source, names, len(names), one_per, "--one-per"))


def _others(names: Sequence[str], positions: _Columns) -> dict[str, int]:
    """The columns beside the ids. One whose name is repeated is told by its position."""
    others: dict[str, int] = {}
    for position, name in enumerate(names):
        if position not in (positions.ids, positions.datasets):
            others[f"{name} ({position + 1})" if name in others else name] = position
    return others


def _of_file(
    file: File, one_per: str | None, charset: str | None, further: int
) -> Iterator[tuple[_Columns, dict[str, Any]]]:
    reading = Reading(format=format_of(file), charset=charset_of(file, charset))
    column = () if one_per is None or one_per.isdecimal() or is_dataset(one_per) else (one_per,)
    wanted = Wanted(
        "record", _ID_NAMES, (*map(plain, column), plain(DATASET), *_ID_NAMES), column, prose=True
    )
    table = open_table(file, reading, wanted)
    if table.dialect and not _id_candidates(table.names, one_per):  # perhaps a bare list of ids
        table = open_table(file, reading, replace(wanted, prose=False))
    if not table.names:
        return
    positions = _positions(file.name, table.names, one_per)
    others = _others(table.names, positions)
    read = sorted({each for each in positions if each is not None}.union(list(others.values())[:further]))
    with table.blamed():
        batches = list(table.batches(read))
    for batch in batches:
        found = dict(zip(read, batch.columns, strict=True))
        columns = _checked(_Columns(*map(found.get, positions)), table.places(batch))
        yield columns, {name: found.get(position) for name, position in others.items()}


def _of_object(source: Any, name: str, one_per: str | None) -> tuple[_Columns, dict[str, Any]]:
    if hasattr(source, "to_arrow"):  # polars
        source = source.to_arrow()
    if hasattr(source, "iloc") and source.ndim == 2:  # pandas
        if any(each is not None and each not in source.columns for each in source.index.names):
            source = source.reset_index(allow_duplicates=True)
        positions = _positions(name, names := list(map(str, source.columns)), one_per)
        others = {title: source.iloc[:, each].array for title, each in _others(names, positions).items()}
        return _Columns(*(None if each is None else source.iloc[:, each] for each in positions)), others
    if isinstance(source, pa.Table | pa.RecordBatch):
        positions = _positions(name, source.column_names, one_per)
        others = {
            title: source.column(each) for title, each in _others(source.column_names, positions).items()
        }
        return _Columns(*(None if each is None else source.column(each) for each in positions)), others
    listing = isinstance(source, Sequence | pa.Array | pa.ChunkedArray) or getattr(source, "ndim", 0) == 1
    if not listing or isinstance(source, bytes | Mapping):
        raise InputError(
            f"can't read records from a {type(source).__name__}: give a path, a table or a list of ids"
        )
    if one_per is not None and not is_dataset(one_per):
        raise InputError(f"{name} holds only ids, so it has no column {one_per!r} for --one-per")
    return _Columns(source), {}


def _checked(columns: _Columns, place: Callable[[int], str]) -> _Columns:
    return _Columns(
        as_text(columns.ids, "id", place),
        None if columns.datasets is None else as_text(columns.datasets, "dataset", place),
        None if columns.values is None else _values(columns.values, place),
    )


def _values(values: Any, place: Callable[[int], str]) -> pa.Array:
    if not isinstance(values, pa.Array | pa.ChunkedArray):
        values = arrow_column("--one-per", values)
    if isinstance(values, pa.ChunkedArray):
        values = values.combine_chunks()
    if pa.types.is_floating(values.type):
        values = pc.if_else(pc.is_nan(values), None, values)
    try:
        text = values.cast(pa.large_string())
    except pa.ArrowException:
        raise InputError(
            f"{place(0)}: the column of --one-per holds {values.type}, not text or numbers"
        ) from None
    return pc.if_else(pc.equal(pc.utf8_trim_whitespace(text), ""), None, text)
