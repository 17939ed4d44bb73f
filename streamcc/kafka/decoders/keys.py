"""How a topic's keys name its nodes or pairs. A tombstone has nothing else to say what it deletes."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal
from uuid import UUID

import orjson

from streamcc.kafka.decoders.envelopes import payload_of
from streamcc.kafka.decoders.fields import KEY, FieldPath, as_id
from streamcc.kafka.decoders.registry import is_framed
from streamcc.kafka.decoders.values import NeedsRegistry, ValueParser
from streamcc.kafka.wire.keys import fields_of_key
from streamcc.kafka.wire.message import Malformed, Message
from streamcc.kafka.wire.rows import Id
from streamcc.tables.ends import known_ends

KeyForm = Literal["text", "integer", "uuid", "structured", "any"]
"""`integer` is Java's long or int, and `structured` is JSON or has a schema. With `any`, each key is judged
by its looks."""

Identity = tuple[Id, ...]
"""A node's id, or the ends of a pair."""

_SEPARATORS = "|:,-_/ \t"
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x1f]")
_DEPTH = 4


@dataclass(frozen=True)
class KeyRule:
    form: KeyForm = "any"
    paths: tuple[FieldPath, ...] = ()
    """Where a structured key has the id, or the two ends. Without them, its fields must show that."""
    separator: str = ""
    """Between the two ends in a key of text, if it is not our own."""
    related: bool | None = None
    """Whether the first records' keys were seen to hold their ids. None if there was nothing to go by."""

    def content(self, message: Message, parser: ValueParser) -> Any:
        """The key as a plain value."""
        if (key := message.key) is None:
            raise Malformed("the record has no key")
        form = form_of(message) if self.form == "any" else self.form
        if form == "structured":
            return payload_of(parser.parse(key, message, "key"))
        if form == "integer" and len(key) in (4, 8):
            return int.from_bytes(key, signed=True)
        if form == "uuid" and len(key) == 16:
            return str(UUID(bytes=key))
        if form != "text":
            raise Malformed(f"its key has {len(key)} bytes, unlike the topic's other keys")
        ends = fields_of_key(key)
        if self.separator and "id" in ends:
            if ends["id"].count(self.separator) != 1:
                raise Malformed(f"its key is not two ids with one {self.separator!r} between them")
            return dict(zip("uv", ends["id"].split(self.separator), strict=True))
        return ends.get("id", ends)

    def identity(self, message: Message, parser: ValueParser) -> Identity:
        if message.key is None:
            raise Malformed("a null value without a key")
        content = self.content(message, parser)
        if self.paths:
            values = [of_key(path, content) for path in self.paths]
        elif isinstance(content, dict) and (ends := known_ends(names := list(content))):
            values = [content[names[end]] for end in ends]
        else:
            values = [content.get("id") if isinstance(content, dict) and "id" in content else whole(content)]
        if None in (ids := tuple(map(as_id, values))):
            raise Malformed(f"its key {content!r:.60} holds no id")
        return ids  # type: ignore[return-value]


def of_key(path: FieldPath, content: Any) -> Any:
    return whole(content) if len(path.steps) == 1 else path.of_row({KEY: content})


def whole(content: Any) -> Any:
    """The one field of a key, or else all of them as JSON."""
    while isinstance(content, dict) and len(content) == 1:
        (content,) = content.values()
    if isinstance(content, dict | list):
        with suppress(TypeError):
            return orjson.dumps(content, default=str, option=orjson.OPT_SORT_KEYS).decode()
    return content


def form_of(message: Message) -> KeyForm:
    """What one key looks like."""
    key = message.key or b""
    if is_framed(key, message.headers, "key"):
        # A long from 2**24 up starts as a frame does. A producer that frames keys frames values too.
        plain = message.value is None or not is_framed(message.value, message.headers, "value")
        return "integer" if len(key) == 8 and key[0] == 0 and plain else "structured"
    if key[:1] in (b"{", b'"'):
        with suppress(orjson.JSONDecodeError):
            orjson.loads(key)
            return "structured"
    with suppress(Malformed):
        if not _CONTROL.search(key) and all(fields_of_key(key).values()):
            return "text"
    return "integer" if len(key) in (4, 8) else "uuid" if len(key) == 16 else "text"


def common_form(messages: Sequence[Message]) -> KeyForm:
    """One form for these keys, since some longs look like text, and some text like JSON."""
    keyed = [message for message in messages if message.key is not None]
    forms = [form_of(message) for message in keyed if message.value is not None] or [*map(form_of, keyed)]
    lengths = {len(message.key or b"") for message in keyed}
    if "integer" in forms and lengths in ({4}, {8}):
        return "integer"
    if "uuid" in forms and lengths == {16}:
        return "uuid"
    # Among keys with a schema, a few may have the eight bytes of a long.
    forms = ["structured" if form == "integer" and "structured" in forms else form for form in forms]
    return max(sorted(set(forms)), key=forms.count, default="any")


def related_rule(
    rows: Sequence[tuple[Message, Identity]], tombstones: Sequence[Message], parser: ValueParser
) -> KeyRule:
    """The reading of keys under which most of them name their own row, or a tombstone some row."""
    keyed = [(message, _unordered(ids)) for message, ids in rows if message.key is not None]
    tombstones = [message for message in tombstones if message.key is not None]
    known = {_unordered(ids) for _, ids in rows} | {frozenset([str(end)]) for _, ids in rows for end in ids}
    blocked: list[NeedsRegistry] = []

    def named(rule: KeyRule, message: Message) -> frozenset[str] | None:
        try:
            return _unordered(rule.identity(message, parser))
        except Malformed as cause:
            if isinstance(cause, NeedsRegistry):
                blocked.append(cause)
            return None

    best, most = None, 0
    for rule in _candidates(rows, parser):
        own = sum(named(rule, message) == ids for message, ids in keyed)
        deleting = sum(named(rule, message) in known for message in tombstones)
        # Row numbers in the keys equal some ids by chance.
        if 2 * own >= len(keyed) and own + deleting > most:
            best, most = rule, own + deleting
            if most == len(keyed) + len(tombstones):
                break
    if best:
        return KeyRule(best.form, best.paths, best.separator, related=True)
    form = common_form([message for message, _ in keyed])
    if blocked and form == "structured":
        raise blocked[0]
    return KeyRule(form, related=False) if keyed else KeyRule()


def _candidates(rows: Sequence[tuple[Message, Identity]], parser: ValueParser) -> Iterator[KeyRule]:
    """The cheap ones first: a long that is taken for a frame costs a request to the registry."""
    yield from (KeyRule("text"), KeyRule("integer"), KeyRule("uuid"))
    if any(len(ids) == 2 for _, ids in rows):
        yield from (KeyRule("text", separator=each) for each in _SEPARATORS)
    yield (structured := KeyRule("structured"))
    for message, ids in [row for row in rows if row[0].key is not None][:8]:
        with suppress(Malformed):
            leaves = list(_leaves(structured.content(message, parser), (KEY,)))
            places = [[path for path, value in leaves if str(as_id(value)) == str(end)] for end in ids]
            for first in places[0]:
                for rest in [[path] for path in places[1] if path != first] if len(ids) == 2 else [[]]:
                    yield KeyRule("structured", (first, *rest))
    yield KeyRule("any")


def _leaves(value: Any, steps: tuple[str | int, ...]) -> Iterator[tuple[FieldPath, Any]]:
    if not isinstance(value, dict | list):
        yield FieldPath(steps), value
    elif len(steps) <= _DEPTH:
        for step, inner in value.items() if isinstance(value, dict) else enumerate(value[:2]):
            yield from _leaves(inner, (*steps, step))


def _unordered(ids: Identity) -> frozenset[str]:
    return frozenset(map(str, ids))
