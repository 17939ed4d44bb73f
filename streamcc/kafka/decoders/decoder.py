"""A decoder: all that it takes to read a topic's records, as a value that can be stored and sent.

It keeps no state between calls, so it decodes any run of one partition's records. Arrow blocks with other
column names than ours are read row by row, about as slowly as JSON.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from functools import cache, cached_property
from typing import Any

from pydantic import TypeAdapter, ValidationError

from streamcc.core.errors import InputError
from streamcc.core.snapshot import Kind
from streamcc.kafka import wire
from streamcc.kafka.decoders.envelopes import Envelope
from streamcc.kafka.decoders.fields import FieldMap
from streamcc.kafka.decoders.keys import KeyRule, form_of
from streamcc.kafka.decoders.mapped import Mapper
from streamcc.kafka.decoders.values import ValueParser
from streamcc.kafka.wire.json_rows import own_key
from streamcc.kafka.wire.message import Malformed
from streamcc.kafka.wire.rows import RowFields
from streamcc.sources.records import Records


@dataclass(frozen=True)
class Decoder:
    """`discover` finds a topic's. `Decoder(kind)` reads our own format.

    Decoding keeps no state between calls, so a partition may be read from any offset, in any batches.
    """

    kind: Kind
    fields: FieldMap | None = None
    """None for our own format."""
    envelope: Envelope = "none"
    keys: KeyRule = field(default_factory=KeyRule)
    encoding: str | None = None
    """The only one to accept. Without it, each record tells its own."""
    registry: str | None = None
    """The URL of the schema registry. Credentials come from the settings of whoever decodes."""
    score: wire.ScoreField | None = None

    def decode(self, messages: Sequence[wire.Message], partition: str) -> Iterator[Records]:
        """The rows of consecutive records of one partition, in order, with their `offsets` and `times`.

        `partition` says where they come from, as in "t, partition 2". A record that can't be decoded goes to
        `Records.broken`. An outage of the registry raises a `BrokerError`: decode the same records again.
        """
        if self.fields is None:
            return wire.decode(messages, self.kind, partition, self.score, self._fields_of_key)
        return Mapper(self.fields, self.envelope, self.keys, self._parser, self.score).decode(
            messages, partition
        )

    def to_json(self) -> str:
        return _adapter().dump_json(self).decode()

    @staticmethod
    def from_json(text: str | bytes) -> "Decoder":
        try:
            return _adapter().validate_json(text)
        except ValidationError as error:
            raise InputError(f"a stored decoder is damaged: {error.errors()[0]['msg']}") from None

    def __getstate__(self) -> dict[str, Any]:
        """Without the schemas that it has fetched."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def _parser(self) -> ValueParser:
        return ValueParser(self.registry, self.encoding)

    def _fields_of_key(self, message: wire.Message) -> RowFields:
        try:
            ids = self.keys.identity(message, self._parser)
        except Malformed:
            if form_of(message) != "text":
                raise
            return own_key(message)  # in our format that is a key, whatever other records have for one
        return dict(zip(("id",) if len(ids) == 1 else ("u", "v"), ids, strict=True))


@cache
def _adapter() -> TypeAdapter[Decoder]:
    return TypeAdapter(Decoder)
