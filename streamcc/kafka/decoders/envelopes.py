"""What Kafka Connect and Debezium put around a row, and what they say has happened to it."""

from contextlib import suppress
from itertools import repeat
from typing import Any, Literal, NamedTuple

import orjson

from streamcc.kafka.wire.json_rows import DELETED
from streamcc.kafka.wire.message import Malformed, Message

Envelope = Literal["none", "flattened", "debezium"]
"""Connect's `schema` and `payload` may be around any of these. `flattened` is a table's row, with or without
Debezium's `__deleted`."""

TITLES = {"none": "", "flattened": "rows of Kafka Connect", "debezium": "Debezium's changes"}
OP = "__op"
FLAGS = (DELETED, OP)
"""The fields in which a flattened change says what it is."""

Action = Literal["insert", "update", "delete", "truncate", "nothing"]
_ACTIONS: dict[Any, Action] = {
    "r": "insert",
    "c": "insert",
    "u": "update",
    "d": "delete",
    "t": "truncate",
    "m": "nothing",
}
_INSERTING = {"r", "c", "u"}
_CLOCKS = (("ts_ns", 1), ("ts_us", 1000), ("ts_ms", 1_000_000))


class RowChange(NamedTuple):
    action: Action
    row: dict[str, Any] | None = None
    """None where only the key says which row was deleted."""
    before: dict[str, Any] | None = None
    """What an update replaced, if the database tells."""
    time: int | None = None
    """Nanoseconds. Kafka's milliseconds can't order a truncation among the changes of other partitions."""


_TOMBSTONE = RowChange("delete")


def payload_of(value: Any) -> Any:
    """Without Connect's wrapping, if it has one."""
    if type(value) is dict and len(value) == 2 and "payload" in value and "schema" in value:
        return value["payload"]
    return value


def envelope_of(message: Message, value: Any) -> Envelope:
    payload = payload_of(value)
    if not isinstance(payload, dict):
        return "none"
    if _is_change(payload):
        return "debezium"
    signed = any(name.startswith("__debezium.") for name, _ in message.headers or ())
    return "flattened" if signed or payload is not value or any(name in payload for name in FLAGS) else "none"


def change_of(value: Any) -> RowChange:
    """Each record shows its own envelope, so a connector's settings may change in mid-topic."""
    if (row := payload_of(value)) is None:
        return _TOMBSTONE
    if type(row) is list:  # as a line of a file may be
        return RowChange("insert", {"vector": row})
    if type(row) is not dict:
        raise Malformed("not an object with fields")
    if "op" in row and _is_change(row):
        action, before, time = _action(row["op"]), _row(row.get("before")), _time(row)
        if action not in ("insert", "update"):
            return RowChange(action, before, None, time)
        if (after := _row(row.get("after"))) is None:
            raise Malformed('the change has no row in "after"')
        return RowChange(action, after, before, time)
    if row.get(DELETED) in ("true", True):
        return RowChange("delete", row)
    return RowChange("insert" if (op := row.get(OP)) is None else _action(op), row)


def insertions(values: list[Any], same_ids: bool, op_is_data: bool) -> tuple[list[Any], list[int]] | None:
    """A shortcut to `change_of`: the rows and any times, if all these only insert, in the same envelope.

    `same_ids` says that no update changes what a row is about.
    """
    if set(map(type, values)) != {dict}:
        return None
    names = set().union(*values)
    if names == {"schema", "payload"}:
        if min(map(len, values)) < 2 or set(map(type, values := _column(values, "payload"))) != {dict}:
            return None
        names = set().union(*values)
    try:
        if "op" in names and "after" in names:
            rows = _column(values, "after")
            if set(map(type, rows)) != {dict} or not set(_column(values, "op")) <= _INSERTING:
                return None
            if not (op_is_data and (same_ids or not any(_column(values, "before")))):
                return None
            name, unit = next((each for each in _CLOCKS if each[0] in names), _CLOCKS[0])
            times = _column(values, name)
            if set(map(type, times)) != {int} or min(times) <= 0 or max(times) * unit >= 2**63:
                return None
            return rows, times if unit == 1 else [time * unit for time in times]
        if "payload" in names and "schema" in names:
            return None
        if "op" in names and not (op_is_data and names.isdisjoint(("before", "ts_ms"))):
            return None
        if DELETED in names and not set(_column(values, DELETED)) <= {"false", False, None}:
            return None
        return None if OP in names and not set(_column(values, OP)) <= _INSERTING else (values, [])
    except TypeError:  # a list where a word should be
        return None


def looks_plain(value: Any) -> bool:
    """Cheaply tells most deletions from the insertions around them."""
    row = payload_of(value)
    return (
        type(row) is dict and row.get("op") not in ("d", "delete") and row.get(DELETED) not in ("true", True)
    )


def _column(rows: list[Any], name: str) -> list[Any]:
    return list(map(dict.get, rows, repeat(name)))


def _is_change(fields: dict[str, Any]) -> bool:
    """Protobuf leaves out the rows that a truncation doesn't have."""
    if fields.get("op") in (None, "insert", "delete"):
        return False
    return (
        "after" in fields or "before" in fields or (type(fields.get("source")) is dict and "ts_ms" in fields)
    )


def _action(op: object) -> Action:
    if not isinstance(op, str) or op not in _ACTIONS:
        raise Malformed(f"the change's op is {op!r:.20}, not r, c, u, d or t")
    return _ACTIONS[op]


def _row(value: Any) -> dict[str, Any] | None:
    if type(value) is str:  # as MongoDB's documents come
        with suppress(orjson.JSONDecodeError):
            value = orjson.loads(value)
    return value if type(value) is dict else None


def _time(change: dict[str, Any]) -> int | None:
    for name, unit in _CLOCKS:
        if type(time := change.get(name)) is int and 0 < time * unit < 2**63:
            return time * unit
    return None
