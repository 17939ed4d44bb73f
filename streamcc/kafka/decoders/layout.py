"""Which fields of a topic's rows hold what: the rules of files, and what a topic adds to them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import pyarrow as pa

from streamcc.core.errors import InputError
from streamcc.kafka.decoders.envelopes import FLAGS
from streamcc.kafka.decoders.fields import KEY, FieldMap, FieldPath, as_id, as_numbers, is_unchanged
from streamcc.kafka.decoders.keys import KeyRule
from streamcc.kafka.decoders.sample import TopicSample
from streamcc.kafka.decoders.values import NeedsRegistry
from streamcc.kafka.wire.message import Malformed
from streamcc.kafka.wire.rows import OPS, id_array
from streamcc.kafka.wire.scores import score_array
from streamcc.sources.options import Reading
from streamcc.sources.records import Records
from streamcc.sources.rules import unsaid
from streamcc.tables.columns import ID_NAMES, named, numbered_family, plain
from streamcc.tables.ends import known_ends
from streamcc.tables.json_objects import DEPTH, schema_of
from streamcc.tables.layout import VECTOR_NAMES, Layout, layout_of
from streamcc.tables.lookalikes import ID_LIKE, VECTOR_NAME
from streamcc.tables.nested import nested_fields
from streamcc.tables.scores import Scores

_FLAGS = {"id_column": "--id-column", "vector_column": "--vector-column", "score_column": "--score-column"}
_SHOWN = 30
_WIDE = 100
"""Dimensions. A row of over 2 kB gives up its longest values, and hardly ever one shorter than this."""
_VERBS = ("op", "optype", "operation", "operationtype", "type", "action", "event", "eventtype", "changetype")
_ENVELOPES = ("payload.after.", "after.", "payload.")


class NotFound(InputError):
    """These rows lack what is looked for. Later ones may have it."""


class SampleLayout:
    """The sampled rows as a table, with the key as a further column."""

    def __init__(
        self, source: str, sample: TopicSample, keys: KeyRule, reading: Reading, table: bool
    ) -> None:
        """`table` says that the rows are a database's."""
        self._source, self._table = source, table
        self._debezium = bool(sample.envelopes["debezium"])
        self._rows = [_typed(row.fields) for row in sample.rows]
        self._places = [f"{source}, offset {row.message.offset}" for row in sample.rows]
        self._keyed = any(row.message.key is not None for row in sample.rows)
        self._seen = list(dict.fromkeys(name for row in self._rows for name in row))
        flags = [reading.id_column, reading.vector_column, reading.score_column, *(reading.columns or ())]
        if any(str(flag).startswith(KEY) for flag in flags):
            for row, sampled in zip(self._rows, sample.rows, strict=True):
                try:
                    content = keys.content(sampled.message, sample.parser)
                except NeedsRegistry:
                    raise
                except Malformed:
                    continue
                row[KEY] = _typed(content) if isinstance(content, dict) and KEY not in flags else "a key"
        self._schema = pa.schema(each for each in schema_of(self._rows) if each.name not in (*FLAGS, "op"))
        changes = {name: self._path(flag, getattr(reading, name)) for name, flag in _FLAGS.items()}
        columns = reading.columns and tuple(self._path("--columns", each) for each in reading.columns)
        self._reading = reading.model_copy(update=changes | {"columns": columns})

    def field_map(self) -> FieldMap:
        reading, schema = self._reading, self._schema
        layout = self._first_look()
        if layout.kind == "vectors" and layout.ids is None:
            ids = self._id_field()
            if ids == KEY and KEY not in schema.names:
                schema = schema.append(pa.field(KEY, pa.string()))
            reading = reading.model_copy(update={"id_column": ids})
        elif layout.kind == "edges" and self._table and not (reading.columns or reading.score_column):
            schema = pa.schema(each for each in schema if not each.name.startswith("__"))
        layout = layout_of(self._source, schema, reading)
        nested = {each.name: FieldPath.of(each) for each in layout.nested}

        def path(name: str | None) -> FieldPath | None:
            return None if name is None else nested.get(name) or FieldPath((name,))

        ends = tuple(each for each in map(path, (layout.ids, layout.others)) if each)
        op, verbs = self._op(layout), self._verbs()
        if layout.ends is None:
            if layout.ids == "id" and "specversion" in schema.names and not reading.id_column:
                raise InputError(
                    f"{self._source} holds CloudEvents, whose 'id' names the event and not what it is about. "
                    f"They have {self._fields_seen()}: choose one with --id-column, or {KEY}"
                )
            vector = path(layout.vectors)
            wide = vector is not None and any(len(each or ()) >= _WIDE for each in self._vectors(vector))
            return FieldMap(ends, vector, layout.dimensions, op=op, verbs=verbs, wide=wide)
        if layout.composed:
            raise InputError(
                f"{self._source} has ids within datasets, which can be read only from a file. "
                "Give each record an id of its own"
            )
        if layout.ends.score is None:
            self._watch(layout)
        score = None if layout.ends.score is None else path(layout.extra[0][1])
        return FieldMap(ends, score=score, op=op, verbs=verbs)

    def _op(self, layout: Layout) -> str | None:
        """As in a file. But Connect also copies tables, whose column of that name may hold anything."""
        name = layout.op or "op"
        data = self._table and any(row.get(name) not in OPS for row in self._rows)
        return None if self._debezium or data else name

    def _verbs(self) -> tuple[FieldPath, ...]:
        """Where applications, and other tools than Debezium, say what happened to a row."""
        paths = [FieldPath((name,)) for name in self._schema.names]
        paths += [FieldPath.of(each) for each in nested_fields(self._schema).values()]
        verbs = (each for each in paths if 0 not in each.steps and plain(str(each.steps[-1])) in _VERBS)
        return () if self._table else tuple(verbs)

    def _vectors(self, path: FieldPath) -> Iterator[list[Any] | None]:
        for row in self._rows:
            with suppress(Malformed):
                yield as_numbers(path.of_row(row))

    def _first_look(self) -> Layout:
        """Fields have no order, so a file's last resorts (its first two columns, or all numbers) are none."""
        reading, names = self._reading, self._schema.names
        others = [name for name in names if name != reading.score_column]
        asked = reading.kind == "edges" or reading.score_column
        # Our edges may follow their nodes, which have an `id` and any other field.
        just_two = len(others) == 2 and ("id" not in others or reading.score_column)
        pairs = reading.columns or known_ends(names) or (asked and just_two and not self._has_vectors())
        if asked and not pairs:
            raise self._nothing("two ends of a pair", "Name them with --columns")
        if not (pairs or reading.vector_column or self._has_vectors()):
            raise self._nothing("vector or edge", "Name the fields with --vector-column or --columns")
        if pairs and reading.id_column and not (reading.vector_column or self._has_vectors()):
            raise InputError(f"{self._source} holds edges, so --id-column doesn't apply")
        if self._has_vectors() and not pairs and reading.kind != "edges":
            self._reading = reading = reading.model_copy(update={"kind": "vectors"})
        with unsaid():
            layout = layout_of(self._source, self._schema, reading)
        if layout.dimensions and not (reading.vector_column or len(numbered_family(layout.dimensions)) > 2):
            raise self._nothing("vector or edge", "Name the fields with --vector-column or --columns")
        return layout

    def _has_vectors(self) -> bool:
        types = [*self._schema.types, *(each.type for each in nested_fields(self._schema).values())]
        lists = any(pa.types.is_list(each) and not pa.types.is_nested(each.value_type) for each in types)
        text = any(each.type == pa.string() and plain(each.name) in VECTOR_NAMES for each in self._schema)
        return lists or text or len(numbered_family(self._schema.names)) > 2

    def _id_field(self) -> str:
        """The only field that is named like an id, or else the key."""
        fields = (each for each in self._schema if each.type in (pa.string(), pa.int64()))
        like = [each.name for each in fields if ID_LIKE.fullmatch(each.name) or plain(each.name) in ID_NAMES]
        if len(like) == 1 or self._keyed:
            return like[0] if len(like) == 1 else KEY
        raise InputError(
            f"{self._source}: the records have no key, and no field is clearly their id. "
            f"They have {self._fields_seen()}: choose one with --id-column"
        )

    def _path(self, flag: str, path: int | str | None) -> str | None:
        """A flag's path as the rows have it. It may start at the envelope."""
        if path is None:
            return None
        path, names = str(path), self._schema.names
        for each in (path, *(path.removeprefix(start) for start in _ENVELOPES)):
            within = any(not field.guessed for field in nested_fields(self._schema, [each]).values())
            span = flag == "--vector-column" and all(end in names for end in each.split(":"))
            position = None if "." in each and each not in names else named(names, each)
            if within or span or (position is not None and self._schema.types[position] != pa.null()):
                return each
        if path.isdecimal():
            raise InputError(f"the fields of {self._source} have no positions: give {flag} a name")
        if path.startswith(KEY) and not self._keyed:
            raise NotFound(f"{flag} {path}: the records of {self._source} have no keys")
        raise self._nothing(f"field {path!r} for {flag}")

    def _nothing(self, what: str, advice: str = "") -> NotFound:
        found = f"found no {what} in the records of {self._source}: they have {self._fields_seen()}"
        return NotFound(f"{found}. {advice}" if advice else found)

    def _fields_seen(self) -> str:
        inner = nested_fields(self._schema)
        roots = {each.column for each in inner.values()}
        names = [*(name for name in self._seen if name not in roots), *inner]
        names.sort(key=lambda name: not VECTOR_NAME.fullmatch(name))
        empty = {each.name for each in self._schema if each.type == pa.null()}
        shown = [repr(name[:60]) + " (always null)" * (name in empty) for name in names[:_SHOWN]]
        return ", ".join(shown) + ", …" * (len(names) > _SHOWN) or "no fields"

    def _watch(self, layout: Layout) -> None:
        """As in a file, a further field that looks like a score or a verdict is not passed over."""
        assert layout.ends is not None
        nameless, extra = id_array([0] * len(self._rows)), dict(layout.extra)
        records = Records(nameless, self._places.__getitem__, others=nameless)
        Scores(layout.ends, self._reading)(
            records, lambda position: score_array([row.get(extra[position]) for row in self._rows])
        )


def _typed(row: dict[str, Any], depth: int = 0) -> dict[str, Any]:
    """With the values of other encodings, and pgvector's, as JSON would have them."""
    return {
        str(name): _json_like(str(name), value, depth + 1) for name, value in row.items() if depth < DEPTH
    }


def _json_like(name: str, value: Any, depth: int) -> Any:
    if is_unchanged(value):
        return None
    could_be_vector = isinstance(value, dict) or (isinstance(value, str | bytes) and len(value) > 4)
    if could_be_vector and (numbers := as_numbers(value)) and _is_vector(name, numbers):
        return numbers
    if isinstance(value, dict):
        return _typed(value, depth)
    if isinstance(value, list):
        return [_typed(value[0], depth)] * len(value[:2]) if value and isinstance(value[0], dict) else value
    return value if (ids := as_id(value)) is None else ids


def _is_vector(name: str, numbers: Sequence[Any]) -> bool:
    """Text such as "[3, 7]" is more often tags."""
    return bool(VECTOR_NAME.fullmatch(name)) or any(isinstance(each, float) for each in numbers)
