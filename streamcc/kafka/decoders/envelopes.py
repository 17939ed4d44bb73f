"""What Kafka Connect and Debezium put around a row, and what they say has happened to it."""

from contextlib import suppress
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


def _is_change(fields: dict[str, Any]) -> bool:
    """Protobuf leaves out the rows that a truncation doesn't have."""
    if "op" not in fields:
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
