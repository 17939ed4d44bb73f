"""Records in memory, read as a topic's would be."""

import json
from contextlib import contextmanager

from streamcc.core.ids import ids_of
from streamcc.kafka.decoders.decoder import Decoder
from streamcc.kafka.decoders.discovery import discover
from streamcc.kafka.decoders.watch import TopicWatch
from streamcc.snapshots.freeze import freeze
from streamcc.sources.options import Reading
from streamcc.sources.records import Log
from tests.kafka.support import Message


def message(value, key=None):
    """Either may be bytes already."""
    value, key = (
        each if isinstance(each, bytes | None) else json.dumps(each).encode() for each in (value, key)
    )
    return Message(value, key)


def change(op, after=None, before=None, key=None, time=None):
    fields = {"before": before, "after": after, "source": {"table": "t"}, "op": op, "ts_ms": 1}
    return message(fields | ({"ts_us": time} if time else {}), key)


def numbered(messages):
    return [each._replace(offset=offset) for offset, each in enumerate(messages)]


class Read:
    """`content` is each id's vector, or the set of edges. The decoder has been through JSON."""

    def __init__(self, *partitions, **options):
        self._partitions, self._reading = list(map(numbered, partitions)), Reading(**options)
        found, self.layout = discover("topic t", self._partitions, self._reading)
        self.decoder = Decoder.from_json(found.to_json())
        assert self.decoder == found
        watch = TopicWatch(found, forgets=False)
        for messages in self._partitions:
            for records in found.decode(messages, "t"):
                watch.see(messages, records)
        self.warnings = watch.warnings()
        with self._snapshot() as snapshot:
            blocks = [block for shard in snapshot.shards for block in shard()]
            self.content = _vectors(blocks) if found.kind == "vectors" else _edges(blocks)
            self.rejected, self.causes = snapshot.rejected.count, snapshot.rejected.examples

    @contextmanager
    def _snapshot(self):
        parts = [lambda each=each: (yield from self.decoder.decode(each, "t")) for each in self._partitions]
        with freeze(Log("t", self.decoder.kind, parts, skips_errors=True), self._reading) as frozen:
            yield frozen.nodes() if frozen.kind == "vectors" else frozen.edges()


def _vectors(blocks):
    return {
        name: vector
        for block in blocks
        for name, vector in zip(
            ids_of(block.keys, block.names).to_pylist(), block.values.tolist(), strict=True
        )
    }


def _edges(blocks):
    return {
        "-".join(sorted(ends))
        for block in blocks
        for ends in zip(*(ids_of(end, block.names).to_pylist() for end in (block.u, block.v)), strict=True)
        if ends[0] != ends[1]
    }
