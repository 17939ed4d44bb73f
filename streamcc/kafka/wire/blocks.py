"""The block encoding: many rows a record, as an Arrow IPC stream."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.jit import Array
from streamcc.core.snapshot import Kind
from streamcc.kafka.wire.message import Malformed, Message
from streamcc.kafka.wire.rows import OPS, decode_each, id_array, kind_of_fields
from streamcc.kafka.wire.scores import ScoreField, marks_read
from streamcc.sources.records import Records
from streamcc.tables.values import is_list, is_text

_ARROW_ERRORS = (pa.ArrowException, OSError, ValueError, OverflowError)


def table_of(records: Records) -> pa.Table:
    """The rows under the column names of the wire format. All of them remove a node, or none does."""
    by_id = records.others is None or records.removed is not None
    columns = {"id": records.ids} if by_id else {"u": records.ids, "v": records.others}
    deleted = records.deleted
    if records.vectors is not None and (deleted is None or not deleted.all()):
        values = pa.array(records.vectors.reshape(-1))
        columns["vector"] = pa.FixedSizeListArray.from_arrays(values, records.vectors.shape[1])
    if deleted is not None:
        columns["op"] = pc.if_else(deleted, "delete", "insert")
    return pa.table(columns)


def scored_table_of(records: Records, mark: str) -> pa.Table:
    """As `table_of`, in version 2. Declarations bear the mark too, or an old reader would find a graph."""
    table = table_of(replace(records, deleted=None))
    if records.given_scores is not None and records.removed is None:
        table = table.append_column("score", pa.array(records.given_scores, from_pandas=True))
    codes = np.zeros(len(records), np.int8) if records.deleted is None else records.deleted.astype(np.int8)
    return table.append_column("op", pa.DictionaryArray.from_arrays(codes, [mark, "delete"]))


def encode(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


def rows_of(message: Message, most: int | None = None) -> list[Any]:
    """Every column of a block, a row at a time."""
    with _checked(message) as table:
        return table.slice(0, most).to_pylist()


@contextmanager
def _checked(message: Message) -> Iterator[pa.Table]:
    try:
        table = pa.ipc.open_stream(message.value).read_all()
        # Arrow trusts the lengths and offsets in a stream. Unchecked, a wrong one reads foreign memory.
        table.validate(full=True)
        yield table
    except _ARROW_ERRORS as error:
        detail = str(error).partition("\n")[0][:120]
        raise Malformed(f"not a valid Arrow stream ({detail!r})") from None


def parse(message: Message, score: ScoreField | None = None) -> pa.Table:
    """The known columns of a block, each in one piece and of a type that suits it."""
    known = _COLUMNS | ({score.name: (_is_score, "numbers")} if score else {})
    with _checked(message) as table:
        if not len(table):
            return pa.table({})
        names = table.column_names
        columns = {name: _plain(table.column(i)) for i, name in enumerate(names) if name in known}
    columns = {name: column for name, column in columns.items() if not pa.types.is_null(column.type)}
    for name, column in columns.items():
        suits, expected = known[name]
        if names.count(name) > 1:
            raise Malformed(f'the block has two columns "{name}"')
        if not suits(column.type):
            raise Malformed(f'the block\'s column "{name}" must hold {expected}')
    if "id" not in columns and not columns.keys() >= {"u", "v"}:
        raise Malformed('the block has neither a column "id" nor columns "u" and "v"')
    return pa.table(columns)


def kind_of(message: Message) -> tuple[Kind | None, int]:
    """The kind of topic that a block belongs on, if it tells, and how many rows it has."""
    with suppress(Malformed):
        if len(table := parse(message)):
            return kind_of_fields(table.slice(0, 1).to_pylist()[0]), len(table)
    return None, 1


def decode(
    message: Message, kind: Kind, partition: str, score: ScoreField | None = None
) -> Iterator[Records]:
    record = f"{partition}, offset {message.offset}"

    def place(row: int) -> str:
        return f"{record}, row {row}"

    try:
        table = parse(message, score)
    except Malformed as cause:
        none = id_array([])
        others = none if kind == "edges" else None
        yield Records(none, place, others, times=np.empty(0, np.int64), broken=[f"{record}: {cause}"])
        return
    if not len(table):
        return
    times = np.full(len(table), message.timestamp, np.int64)
    offsets = np.full(len(table), message.offset, np.int64)
    columns = {name: table[name].chunk(0) for name in table.column_names}
    values = columns.pop(score.name, pa.nulls(len(table), pa.float64())) if score else None
    if records := _regular(columns, kind, place, marks_read(score)):
        records = replace(records, times=times, offsets=offsets)
        yield score.apply(records, values) if score else records
    else:
        yield from decode_each(table.to_pylist(), dict, kind, times, offsets, place, score, values)


def _regular(
    columns: dict[str, pa.Array], kind: Kind, place: Callable[[int], str], more_ops: tuple[str, ...]
) -> Records | None:
    """The block as it is, without a copy, or None if some row needs a closer look."""
    deleted = None
    if (ops := columns.get("op")) is not None:
        if not set(ops.unique().to_pylist()).issubset(OPS + more_ops):
            return None
        marks = pc.equal(ops, "delete").fill_null(False).to_numpy(zero_copy_only=False)
        deleted = marks if marks.any() else None
    ids = {
        name: columns[name] for name in ("id", "u", "v") if name in columns and not columns[name].null_count
    }
    if kind == "edges":
        if ids.keys() >= {"u", "v"}:
            return Records(ids["u"], place, others=ids["v"], deleted=deleted)
        if "id" in ids and columns.keys() <= {"id", "op"}:
            return Records(ids["id"], place, others=ids["id"], deleted=deleted, removed=deleted)
    elif "id" in ids:
        if deleted is not None and deleted.all():
            return Records(ids["id"], place, deleted=deleted)
        if "vector" in columns and (vectors := _matrix(columns["vector"], deleted)) is not None:
            return Records(ids["id"], place, vectors=vectors, deleted=deleted)
    return None


def _matrix(lists: pa.Array, deleted: Array | None) -> Array | None:
    """The vectors, if they have one width and only deleted rows lack theirs."""
    present = None
    if lists.null_count:
        present = lists.is_valid().to_numpy(zero_copy_only=False)
        if deleted is None or not (present | deleted).all():
            return None
        lists = lists.drop_null()
    values = lists.flatten()
    if not len(values) or values.null_count:
        return None
    if not pa.types.is_fixed_size_list(lists.type) and np.ptp(lists.value_lengths().to_numpy()):
        return None
    with np.errstate(over="ignore", invalid="ignore"):  # the value checks report what is not finite
        vectors = np.require(values.to_numpy(), np.float32, ["C", "A"]).reshape(len(lists), -1)
    if present is None:
        return vectors
    padded = np.zeros((len(present), vectors.shape[1]), np.float32)
    padded[present] = vectors
    return padded


def _plain(column: pa.ChunkedArray) -> pa.Array:
    array = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if isinstance(array, pa.ExtensionArray):
        array = array.storage
    if pa.types.is_dictionary(array.type):
        array = pa.DictionaryArray.from_arrays(array.indices, _no_views(array.dictionary)).dictionary_decode()
    return _no_views(array)


def _no_views(array: pa.Array) -> pa.Array:
    """Polars writes string views, which few of Arrow's functions take."""
    return array.cast(pa.large_string()) if pa.types.is_string_view(array.type) else array


def _is_id(type: pa.DataType) -> bool:
    return pa.types.is_integer(type) or is_text(type)


def _is_score(type: pa.DataType) -> bool:
    return (
        _is_id(type) or pa.types.is_floating(type) or pa.types.is_decimal(type) or pa.types.is_boolean(type)
    )


def _is_vector(type: pa.DataType) -> bool:
    return is_list(type) and (pa.types.is_floating(type.value_type) or pa.types.is_integer(type.value_type))


_COLUMNS = {
    **dict.fromkeys(("id", "u", "v"), (_is_id, "strings or integers")),
    "vector": (_is_vector, "lists of numbers"),
    "op": (is_text, "strings"),
}
