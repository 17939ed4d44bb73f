"""Records of any shape as rows, by a field map. The batch path is a shortcut to the same result."""

import re
import struct
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby, repeat, starmap
from typing import Any

import numpy as np

from streamcc.core.jit import Array
from streamcc.kafka.decoders.envelopes import Envelope, RowChange, change_of, insertions, looks_plain
from streamcc.kafka.decoders.fields import FieldMap, FieldPath, as_id, is_unchanged, packed
from streamcc.kafka.decoders.keys import Identity, KeyRule, of_key
from streamcc.kafka.decoders.values import ValueParser
from streamcc.kafka.wire.message import Malformed, Message, offsets_of, timestamps_of
from streamcc.kafka.wire.rows import ID_TYPES, Id, id_array, packer
from streamcc.kafka.wire.scores import MARKS, ScoreField, marks_read, refusal, score_array
from streamcc.sources.records import Records, Truncation
from streamcc.tables.columns import unknown_op

_VECTORS_AT_ONCE, _PAIRS_AT_ONCE = 16, 128
"""So few parsed records stay in the processor's cache, and seldom wake the garbage collector."""
_NANOSECONDS = 1_000_000
_PLACEHOLDERS = (None, "", 0)
"""What Debezium puts in a deleted row's other columns, where the database logs only its key."""
_NO_NODE = "had no {}. Such a row is no node until it gets one"
_DELETING = re.compile(r"(?i).*(delete|remove)d?")
_INSERTED = (
    "spoke of a deletion in {}, and yet counted as inserted. "
    'Only a tombstone deletes, or "op": "delete", or a change of Debezium'
)
_KEPT = (
    "had no {}, and left the row's vector as it was, since Debezium sends null for a long one that did not "
    "change. To tell that from a real null, keep the envelope and set the table's REPLICA IDENTITY to FULL"
)


@dataclass
class _PendingRows:
    """The columns of the next batch."""

    messages: list[Message] = field(default_factory=list)
    ids: list[Id] = field(default_factory=list)
    others: list[Id] = field(default_factory=list)
    vectors: list[bytes] = field(default_factory=list)
    """Of the insertions."""
    scores: list[Any] = field(default_factory=list)
    deleted: list[int] = field(default_factory=list)
    removed: list[int] = field(default_factory=list)
    times: dict[int, int] = field(default_factory=dict)
    """Of the rows that have a finer one than their message's."""
    broken: list[str] = field(default_factory=list)
    remarks: Counter[str] = field(default_factory=Counter)


@dataclass(frozen=True)
class Mapper:
    fields: FieldMap
    envelope: Envelope
    keys: KeyRule
    parser: ValueParser
    score: ScoreField | None = None

    def decode(self, messages: Sequence[Message], partition: str) -> Iterator[Records]:
        batches = _Batches(self, partition)
        step = _PAIRS_AT_ONCE if len(self.fields.ids) == 2 else _VECTORS_AT_ONCE
        for start in range(0, len(messages), step):
            batches.add_all(*self.parser.values(messages[start : start + step]))
        batches.close()
        yield from batches.done

    def identity(self, message: Message, row: dict[str, Any]) -> Identity:
        ids = []
        for path in self.fields.ids:
            if (name := as_id(value := self.pick(path, message, row))) is None:
                what = "missing or null" if value is None else f"{value!r:.40}, not text or an integer"
                raise Malformed(f"{str(path)!r} is {what}")
            ids.append(name)
        return tuple(ids)

    def pick(self, path: FieldPath, message: Message, row: dict[str, Any]) -> Any:
        return of_key(path, self.keys.content(message, self.parser)) if path.in_key else path.of_row(row)


class _Batches:
    """Gathers rows. A batch ends at a truncation, and wherever the width of the vectors changes."""

    def __init__(self, mapper: Mapper, partition: str) -> None:
        self.done: list[Records] = []
        self._mapper, self._fields, self._partition = mapper, mapper.fields, partition
        self._edges = len(mapper.fields.ids) == 2
        self._rows = _PendingRows()

    def add_all(self, messages: Sequence[Message], values: list[Any]) -> None:
        if self._add_plain(messages, values):
            return
        start = 0
        for plain, run in groupby(map(looks_plain, values)):
            stop = start + len(list(run))
            if not (
                plain
                and 1 < stop - start < len(values)
                and self._add_plain(messages[start:stop], values[start:stop])
            ):
                for message, value in zip(messages[start:stop], values[start:stop], strict=True):
                    self._add(message, value)
            start = stop

    def _add_plain(self, messages: Sequence[Message], values: list[Any]) -> bool:
        """All at once in loops that run in C, if every one is a well-formed insertion."""
        fields, rows = self._fields, self._rows
        if fields.dimensions or not (
            found := insertions(values, bool(self._mapper.keys.related), fields.op is None)
        ):
            return False
        values, times = found
        try:
            if fields.op not in (None, "op") and not {row.get(fields.op) for row in values} <= {
                None,
                "insert",
            }:
                return False
            ends = [self._column(path, messages, values) for path in fields.ids]
            scores = self._column(fields.score, messages, values) if fields.score else []
            vectors = self._packed(fields.vector.of_rows(values)) if fields.vector else []
        except (TypeError, OverflowError, IndexError, struct.error, Malformed):
            return False
        if not all(set(map(type, end)) <= ID_TYPES for end in ends):
            return False
        if vectors:
            rows = self._fitting(vectors[0])
        rows.times.update(enumerate(times, len(rows.ids)))
        rows.messages += messages
        rows.ids += ends[0]
        rows.others += ends[1] if self._edges else ()
        rows.vectors += vectors
        rows.scores += scores
        self._note_verbs(values)
        return True

    def _note_verbs(self, inserted: list[Any]) -> None:
        for path in self._fields.verbs:
            words = path.of_rows(inserted) if len(path.steps) == 1 else map(path.of_row, inserted)
            for word, count in Counter([each for each in words if type(each) is str]).items():
                if _DELETING.fullmatch(word):
                    self._rows.remarks[_INSERTED.format(repr(str(path)))] += count

    def _column(self, path: FieldPath, messages: Sequence[Message], values: list[Any]) -> list[Any]:
        if path.in_key:
            return list(map(self._mapper.pick, repeat(path), messages, values))
        return path.of_rows(values)

    @staticmethod
    def _packed(lists: list[Any]) -> list[bytes]:
        if set(map(type, lists)) != {list} or any(
            type(each[0]) is bool or is_unchanged(each) for each in lists
        ):
            raise TypeError
        return list(starmap(packer(len(lists[0])), lists))

    def _add(self, message: Message, value: Any) -> None:
        try:
            if isinstance(value, Malformed):
                raise value
            change = change_of(value)
            if change.action == "truncate":
                time = change.time or message.timestamp * _NANOSECONDS
                self.close(Truncation(message.offset, time))
            elif change.action == "delete" or (change.row and self._says_delete(message, change.row)):
                self._delete(message, change)
            elif change.action != "nothing":
                self._insert(message, change)
                self._note_verbs([change.row])
        except Malformed as cause:
            self._rows.broken.append(f"{self._place(message)}: {cause}")

    def _says_delete(self, message: Message, row: dict[str, Any]) -> bool:
        if self._fields.op is None or (op := row.get(self._fields.op)) is None:
            return False
        word = op.strip().lower() if isinstance(op, str) else op
        if self._edges and word in MARKS:
            if word not in marks_read(self._mapper.score):
                raise refusal(word, self._mapper.score, self._place(message))
        elif word not in ("insert", "delete", ""):
            raise Malformed(unknown_op(op)[:100])
        return word == "delete"

    def _insert(self, message: Message, change: RowChange) -> None:
        mapper, fields, row = self._mapper, self._fields, change.row
        assert row is not None
        if (node := self._node(row)) is not None:
            return self._append(message, change, (node, node))
        ids = mapper.identity(message, row)
        if change.before and (old := self._former(message, change.before)) and old != ids:
            self._append(message, change, old, deleted=True)
        if self._edges:
            score = mapper.pick(fields.score, message, row) if fields.score else None
            if score is None and fields.score and mapper.envelope != "none":
                return self._append(message, change, ids, deleted=True)
            return self._append(message, change, ids, score=score)
        value = (
            mapper.pick(fields.vector, message, row)
            if fields.vector
            else list(map(row.get, fields.dimensions))
        )
        if value == [] and mapper.envelope != "none":  # Protobuf has no null list
            value = None
        if value is None or is_unchanged(value):
            return self._without_vector(message, change, ids, value is not None)
        return self._append(message, change, ids, vector=packed(value))

    def _without_vector(self, message: Message, change: RowChange, ids: Identity, unchanged: bool) -> None:
        """A table's row may wait for its vector, or lose it. But PostgreSQL doesn't log a long one that an
        update left alone, and Debezium then sends a placeholder or, for pgvector, a null."""
        name, envelope = repr(str(self._fields.vector)), self._mapper.envelope
        may_be_update = change.action == "update" or envelope != "debezium"
        if unchanged and may_be_update:
            return
        if envelope == "none":
            raise Malformed(f"{name} is missing or null")
        if self._fields.wide and may_be_update and change.before is None:
            self._rows.remarks[_KEPT.format(name)] += 1
        else:
            self._rows.remarks[_NO_NODE.format(name)] += 1
            self._append(message, change, ids, deleted=True)

    def _delete(self, message: Message, change: RowChange) -> None:
        mapper, row = self._mapper, change.row
        if row is not None and (node := self._node(row)) is not None:
            ids: Identity = (node,)
        elif row is not None and (former := self._former(message, row)):
            ids = former
        elif mapper.keys.related is not False and (row is None or message.key is not None):
            ids = mapper.keys.identity(message, mapper.parser)
        elif row is not None and mapper.envelope == "none":
            ids = mapper.identity(message, row)
        elif row is None and change.time is None and mapper.envelope == "debezium":
            return  # the tombstone after a deletion, which has been read or rejected
        else:
            wanted = " and ".join(repr(str(path)) for path in self._fields.ids)
            cure = "Pass --id-column @key" if not self._edges else "Key the records by their two ends"
            cure += ", or set the table's REPLICA IDENTITY to FULL" * (row is not None)
            raise Malformed(f"a deletion that has only its key, which doesn't hold {wanted}. {cure}")
        if len(ids) == 2 and not self._edges:
            raise Malformed("the key of an edge on a topic of vectors")
        if len(ids) == 1 and self._edges:
            self._rows.removed.append(len(self._rows.ids))
        self._append(message, change, ids, deleted=True)

    def _former(self, message: Message, row: dict[str, Any]) -> Identity | None:
        """The identity of a row as it was, if the record really has it."""
        mapper, vector = self._mapper, self._fields.vector
        try:
            ids = mapper.identity(message, row)
        except Malformed:
            return None
        if mapper.keys.related or mapper.envelope == "none" or any(each not in _PLACEHOLDERS for each in ids):
            return ids
        return ids if vector and vector.of_row(row) else None

    def _node(self, row: dict[str, Any]) -> Id | None:
        """Among pairs, a row with nothing but an id is about that node, as in a file."""
        if self._edges and self._mapper.envelope == "none" and row.keys() <= {"id", "op"}:
            return None if self._fields.ids[0].in_key else as_id(row.get("id"))
        return None

    def _append(
        self,
        message: Message,
        change: RowChange,
        ids: Identity,
        deleted: bool = False,
        vector: bytes | None = None,
        score: Any = None,
    ) -> None:
        rows = self._rows
        if vector is not None:
            (rows := self._fitting(vector)).vectors.append(vector)
        if deleted:
            rows.deleted.append(len(rows.ids))
        if change.time:
            rows.times[len(rows.ids)] = change.time
        if self._edges:
            rows.others.append(ids[-1])
            rows.scores += [score] if self._fields.score else ()
        rows.messages.append(message)
        rows.ids.append(ids[0])

    def _fitting(self, vector: bytes) -> _PendingRows:
        if self._rows.vectors and len(self._rows.vectors[0]) != len(vector):
            self.close()
        return self._rows

    def _place(self, message: Message) -> str:
        return f"{self._partition}, offset {message.offset}"

    def close(self, truncation: Truncation | None = None) -> None:
        rows, self._rows = self._rows, _PendingRows()
        if not (rows.ids or rows.broken or rows.remarks or truncation):
            return
        count, partition = len(rows.ids), self._partition
        offsets, times = offsets_of(rows.messages), timestamps_of(rows.messages) * _NANOSECONDS
        times[list(rows.times)] = list(rows.times.values())
        deleted, vectors = _marked(rows.deleted, count), None
        if rows.vectors:
            vectors = np.frombuffer(bytearray().join(rows.vectors), np.float32).reshape(len(rows.vectors), -1)
            if deleted is not None:
                live, vectors = vectors, np.zeros((count, vectors.shape[1]), np.float32)
                vectors[~deleted] = live
        records = Records(
            id_array(rows.ids),
            lambda row: f"{partition}, offset {offsets[row]}",
            others=id_array(rows.others) if self._edges else None,
            vectors=vectors,
            deleted=deleted,
            removed=_marked(rows.removed, count),
            times=times,
            offsets=offsets,
            broken=rows.broken,
            costly=True,
            truncation=truncation,
            remarks=rows.remarks,
        )
        score = self._mapper.score
        self.done.append(score.apply(records, score_array(rows.scores)) if score and count else records)


def _marked(rows: list[int], count: int) -> Array | None:
    if not rows:
        return None
    marks = np.zeros(count, bool)
    marks[rows] = True
    return marks
