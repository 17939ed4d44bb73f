"""The JSON encoding: one object a record.

Each record is parsed alone. Joined into one document, a malformed record could swallow its neighbours.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import repeat
from operator import attrgetter
from typing import Any

import numpy as np
import orjson
import pyarrow as pa

from streamcc.core.jit import Array
from streamcc.core.snapshot import Kind
from streamcc.kafka.wire.keys import fields_of_key
from streamcc.kafka.wire.message import Malformed, Message, offsets_of, timestamps_of
from streamcc.kafka.wire.rows import ID_TYPES, OPS, RowFields, decode_each, id_array
from streamcc.kafka.wire.scores import ScoreField, json_scores, marks_read, score_array
from streamcc.sources.records import Records

KeyReader = Callable[[Message], RowFields]

DELETED = "__deleted"
"""With which Debezium marks a deleted row, which may well have our own fields."""
_AT_ONCE = 256
"""So few parsed objects never wake the garbage collector, which would cost more than parsing them."""


def encode(table: pa.Table) -> Iterator[bytes]:
    """An object for each row of a block."""
    columns = {
        name: table[name].to_pylist() for name in table.column_names if name not in ("vector", "score")
    }
    if "score" in table.column_names:
        columns["score"] = json_scores(table["score"])
    if "vector" in table.column_names:
        columns["vector"] = table["vector"].combine_chunks().flatten().to_numpy().reshape(len(table), -1)
    for values in zip(*columns.values(), strict=True):
        fields = dict(zip(columns, values, strict=True))
        if fields.get("op") == "delete":
            fields.pop("vector", None)
        yield orjson.dumps(fields, option=orjson.OPT_SERIALIZE_NUMPY)


def own_key(message: Message) -> RowFields:
    return fields_of_key(message.key)


def parse(message: Message, of_key: KeyReader = own_key) -> RowFields:
    try:
        fields = None if message.value is None else orjson.loads(message.value)
    except orjson.JSONDecodeError as error:
        raise Malformed(f"not valid JSON ({error.msg})") from None
    if fields is None:  # Kafka Connect writes a tombstone as the four bytes `null`
        return {**of_key(message), "op": "delete"}
    if not isinstance(fields, dict):
        raise Malformed("not a JSON object")
    return {**fields, "op": "delete"} if fields.get(DELETED) in ("true", True) else fields


def decode(
    messages: Sequence[Message], kind: Kind, partition: str, score: ScoreField | None, of_key: KeyReader
) -> Iterator[Records]:
    offsets, times = offsets_of(messages), timestamps_of(messages)

    def place(row: int) -> str:
        return f"{partition}, offset {offsets[row]}"

    if kind == "edges" and (records := _plain_edges(messages, times, offsets, place, score)) is not None:
        yield records
    else:
        yield from decode_each(messages, partial(parse, of_key=of_key), kind, times, offsets, place, score)


def _plain_edges(
    messages: Sequence[Message],
    times: Array,
    offsets: Array,
    place: Callable[[int], str],
    score: ScoreField | None,
) -> Records | None:
    """The whole batch in loops that run in C, or None unless every record is a well-formed edge."""
    try:
        u, v, ops, *values = _columns(messages, ["u", "v", "op", *([score.name] if score else [])])
        distinct_ops = set(ops)
    except (orjson.JSONDecodeError, TypeError):
        return None
    if not ({*map(type, u), *map(type, v)} <= ID_TYPES and distinct_ops.issubset(OPS + marks_read(score))):
        return None
    deleted = np.array(ops, object) == "delete" if "delete" in distinct_ops else None
    records = Records(
        id_array(u), place, others=id_array(v), deleted=deleted, times=times, offsets=offsets, costly=True
    )
    return score.apply(records, score_array(values[0])) if score else records


def _columns(messages: Sequence[Message], names: Sequence[str]) -> list[list[Any]]:
    columns: list[list[Any]] = [[] for _ in names]
    for start in range(0, len(messages), _AT_ONCE):
        values = list(map(attrgetter("value"), messages[start : start + _AT_ONCE]))
        if DELETED.encode() in b"".join(values):
            raise TypeError("not plain")
        objects = list(map(orjson.loads, values))
        for column, name in zip(columns, names, strict=True):
            column += map(dict.get, objects, repeat(name))
    return columns
