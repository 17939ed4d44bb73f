"""Finding a topic's decoder, from the reading options and its first records.

Records that are mostly `{id, vector}` or `{u, v}` are our own format, unless they are Debezium's or a flag
names another field. Such a topic is read so to its end: later records in an envelope or with a schema are
bad. Our edges need `--kind edges` if they follow some 250 nodes that hold a list of numbers.

A checkpoint stores no decoder. Its offsets give the same one again, and its digest of the decoded data
refuses any other.
"""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from typing import NamedTuple

from streamcc.core.errors import EmptyError, InputError
from streamcc.core.snapshot import Kind
from streamcc.kafka.decoders.decoder import Decoder
from streamcc.kafka.decoders.envelopes import TITLES, Envelope
from streamcc.kafka.decoders.fields import KEY, FieldMap, FieldPath, as_id, as_numbers
from streamcc.kafka.decoders.keys import Identity, KeyRule, common_form, related_rule
from streamcc.kafka.decoders.layout import NotFound, SampleLayout
from streamcc.kafka.decoders.mapped import Mapper
from streamcc.kafka.decoders.registry import SchemaRegistry, is_framed
from streamcc.kafka.decoders.sample import ROWS, TopicSample
from streamcc.kafka.decoders.values import ENCODINGS, NAME_THE_REGISTRY, NeedsRegistry, ValueParser
from streamcc.kafka.settings import load_settings
from streamcc.kafka.wire import Message, ScoreField
from streamcc.kafka.wire.message import Malformed
from streamcc.sources.options import Reading

logger = logging.getLogger("streamcc")
"""Not the package's own, which the monitor silences because it would repeat itself."""

_DECISIVE_LEAD = 32
_MOST_EXAMINED = 20_000
"""Unless a flag names a field, which may have been added at any time."""
_STRAY = 10
"""With more than so many rows to each of them, edges are strays. With fewer, the rows are their nodes."""
_STEP = 16
_ENCODING_TITLES = {"json": "JSON", "avro": "Avro", "protobuf": "Protobuf"}


class Discovery(NamedTuple):
    decoder: Decoder
    layout: str
    """How the records were understood, in a few words. Empty for our own format."""


def check_reading(reading: Reading, source: str) -> None:
    """Refuse, before any record is read, the options that a topic would otherwise ignore."""
    for name in ("charset", "delimiter", "table"):
        if getattr(reading, name) is not None:
            raise InputError(f"{source} is no file, so --{name} doesn't apply")
    if reading.format not in (None, "jsonl", *ENCODINGS):
        raise InputError(
            f"on a topic, --format must be one of {', '.join(ENCODINGS)}, not {reading.format!r}"
        )
    of_vectors = reading.kind == "vectors" or reading.id_column or reading.vector_column
    if of_vectors and (reading.kind == "edges" or reading.columns or reading.score_column):
        raise InputError(
            "--id-column and --vector-column are for vectors, and --columns and --score-column for pairs: "
            f"{source} holds one kind or the other"
        )
    ScoreField.of(reading, source)


def discover(source: str, chunks: Iterable[Sequence[Message]], reading: Reading) -> Discovery:
    """`chunks` are the topic's records from its start, of which it takes as few as it can."""
    check_reading(reading, source)
    url = reading.schema_registry or load_settings().schema_registry
    registry = SchemaRegistry(url).url if url else None
    encoding = "json" if reading.format == "jsonl" else reading.format
    sample = TopicSample(ValueParser(registry, encoding))
    search = _Search(source, sample, reading, Decoder("vectors", encoding=encoding, registry=registry))
    messages: Iterator[Message] = chain.from_iterable(chunks)
    if not (reading.id_column or reading.vector_column or reading.columns or reading.score_column):
        messages = islice(messages, _MOST_EXAMINED)
    try:
        while step := list(islice(messages, _STEP)):
            sample.add(step)
            if found := search.so_far():
                return found
        return search.at_last()
    except NeedsRegistry:
        raise InputError(f"the keys of {source} name schemas in a registry: {NAME_THE_REGISTRY}") from None


class _Search:
    def __init__(self, source: str, sample: TopicSample, reading: Reading, blank: Decoder) -> None:
        self._source, self._sample, self._reading = source, sample, reading
        self._blank = replace(blank, score=ScoreField.of(reading, source))
        self._tried, self._ours_after_all = 0, False
        self._failure: InputError | None = None

    def so_far(self) -> Discovery | None:
        """If more records would not change it."""
        sample = self._sample
        if sample.framed >= ROWS > len(sample.rows):
            return self.at_last()
        if self._ours_after_all or self._is_ours():
            lead = abs(sample.votes["vectors"] - sample.votes["edges"])
            decided = self._reading.kind or lead >= _DECISIVE_LEAD
            return self._ours() if decided and len(sample.rows) >= ROWS else None
        if len(sample.rows) >= ROWS and len(sample.rows) > self._tried:
            return self._theirs()
        return None

    def at_last(self) -> Discovery:
        sample, source = self._sample, self._source
        if not sample.records:
            raise EmptyError(f"{source} is empty: it holds no committed record")
        if sample.framed > len(sample.rows):
            raise InputError(f"the records of {source} name schemas in a registry: {NAME_THE_REGISTRY}")
        if not self._is_ours() and sample.rows and (found := self._theirs()):
            return found
        if self._may_be_ours() and (sample.votes or (self._reading.kind and not sample.foreign)):
            return self._ours()
        if self._failure:
            raise self._failure
        causes = [cause for cause, _ in sample.faults.most_common(1)] or ["they only delete"]
        raise NotFound(
            f"found no vector or edge in the first {sample.records:,} records of {source}: {causes[0]}"
        )

    def _may_be_ours(self) -> bool:
        """Whether our own format obeys the flags."""
        reading, votes = self._reading, self._sample.votes
        if reading.id_column not in (None, "id") or reading.vector_column not in (None, "vector"):
            return False
        if reading.columns not in (None, ("u", "v")) or self._blank.encoding not in (None, "json"):
            return False
        if (score := self._blank.score) and votes["edges"] >= votes["vectors"]:
            return score.name not in ("u", "v", "id", "vector") and any(
                score.name in row.fields for row in self._sample.rows
            )
        return True

    def _is_ours(self) -> bool:
        sample, reading = self._sample, self._reading
        others = sample.foreign + sample.framed
        wants_vectors = reading.kind == "vectors" or reading.id_column or reading.vector_column
        if not wants_vectors and sample.linked * _STRAY >= sample.named:
            others -= sample.named
        return self._may_be_ours() and sample.votes.total() >= max(others, 1)

    def _ours(self) -> Discovery:
        reading, sample, votes = self._reading, self._sample, self._sample.votes
        flagged: Kind | None = "vectors" if reading.id_column or reading.vector_column else None
        kind = reading.kind or votes.most_common(1)[0][0]
        if not reading.kind and votes["vectors"] == votes["edges"]:
            if not (flagged or reading.columns):
                raise NotFound(f"{self._source} holds both vectors and edges: choose with --kind")
            kind = flagged or "edges"
        self._check_kind(kind)
        rows = []
        for message, fields in sample.rows:
            names = ("u", "v") if kind == "edges" and "u" in fields else ("id",)
            if None not in (ids := tuple(as_id(fields.get(name)) for name in names)):
                rows.append((message, ids))
        try:
            keys = related_rule(rows, sample.tombstones, sample.parser)  # type: ignore[arg-type]
        except NeedsRegistry:
            keys = KeyRule()  # only tombstones need them, and each of those will say so
        if keys.related is False and kind == "edges" and self._keys_name_rows():
            # Our own format would take a tombstone for the removal of the node with that number.
            score = FieldPath((self._blank.score.name,)) if self._blank.score else None
            pairs = FieldMap((FieldPath(("u",)), FieldPath(("v",))), score=score)
            return Discovery(replace(self._blank, kind=kind, fields=pairs, keys=keys), "")
        if keys.related is False:
            # Our format says what a tombstone's key is, whatever the keys of other records are.
            keys = KeyRule("text", related=False)
        return Discovery(replace(self._blank, kind=kind, keys=keys), "")

    def _keys_name_rows(self) -> bool:
        """Whether pairs have an `id` of their own, which is their key."""
        ids = ((row.message, as_id(row.fields.get("id"))) for row in self._sample.rows if "u" in row.fields)
        rows = [(message, (name,)) for message, name in ids if name is not None]
        return bool(related_rule(rows, (), self._sample.parser).related)

    def _theirs(self) -> Discovery | None:
        """None if the rows so far don't have what it takes."""
        sample, self._tried = self._sample, len(self._sample.rows)
        envelope: Envelope = sample.envelopes.most_common(1)[0][0]
        keys = KeyRule(common_form([row.message for row in sample.rows]))
        try:
            fields = SampleLayout(self._source, sample, keys, self._reading, envelope != "none").field_map()
        except InputError as error:
            if not (isinstance(error, NotFound) or (sample.votes and self._may_be_ours())):
                raise
            self._failure = error
            return None
        if envelope == "none" and self._has_our_fields(fields):
            self._ours_after_all = True
            return None
        kind: Kind = "edges" if len(fields.ids) == 2 else "vectors"
        self._check_kind(kind)
        keys = self._keys(Mapper(fields, envelope, keys, sample.parser))
        decoder = replace(self._blank, kind=kind, fields=fields, envelope=envelope, keys=keys)
        encodings = " and ".join(_ENCODING_TITLES[each] for each in sample.encodings if each) or "blocks"
        return Discovery(decoder, ", ".join(filter(None, (encodings, TITLES[envelope], str(fields)))))

    def _has_our_fields(self, fields: FieldMap) -> bool:
        """As a topic of ours has, even if it starts with many records of no use, or with its nodes."""
        sample, names = self._sample, [str(path) for path in (*fields.ids, fields.vector) if path]
        if not (sample.votes and self._may_be_ours() and names in (["id", "vector"], ["u", "v"])):
            return False
        quoted = any(as_numbers(each) for row in sample.rows if type(each := row.fields.get("vector")) is str)
        return not quoted and not any(
            is_framed(row.message.value, row.message.headers, "value") for row in sample.rows
        )

    def _check_kind(self, kind: Kind) -> None:
        reading = self._reading
        if kind == "vectors" and (reading.score_column or reading.columns):
            flag = "--score-column" if reading.score_column else "--columns"
            raise InputError(f"{self._source} holds vectors, but {flag} is for pairs")
        if kind == "edges" and (reading.id_column or reading.vector_column):
            raise InputError(f"{self._source} holds edges, so --id-column and --vector-column don't apply")

    def _keys(self, mapper: Mapper) -> KeyRule:
        paths, sample = mapper.fields.ids, self._sample
        if any(path.in_key for path in paths):
            mapper.keys.content(next(row.message for row in sample.rows if row.message.key), sample.parser)
            whole = all(path.in_key for path in paths)
            if len(paths) == 1 and self._reading.id_column is None:
                self._note_shared_keys()
            return replace(mapper.keys, paths=paths if whole else (), related=whole)
        rows: list[tuple[Message, Identity]] = []
        for message, fields in sample.rows:
            with suppress(Malformed):
                rows.append((message, mapper.identity(message, fields)))
        if len(paths) == 1 and self._reading.id_column is None:
            self._note_shared_ids(paths[0], rows)
        return related_rule(rows, sample.tombstones, sample.parser)

    def _note_shared_keys(self) -> None:
        """As when a key only chooses the partition, and names a tenant or a shop."""
        keys = [row.message.key for row in self._sample.rows if row.message.key is not None]
        if 2 * len(set(keys)) < len(keys):
            what = "most of the first records repeat a key, which is their id, so they replace each other"
            logger.warning("%s: %s. --id-column names the id: a field, or %s", self._source, what, KEY)

    def _note_shared_ids(self, path: FieldPath, rows: Sequence[tuple[Message, Identity]]) -> None:
        """As the chunks of one document do, which all have its `doc_id`."""
        keyed = {(message.key, ids) for message, ids in rows if message.key is not None}
        if len({key for key, _ in keyed}) > len({ids for _, ids in keyed}):
            what = f"records with different keys have the same {str(path)!r}, so they replace each other"
            logger.warning("%s: %s. If each key is a node, pass --id-column %s", self._source, what, KEY)
