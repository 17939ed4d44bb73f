"""Our own records, in versions 1 and 2, as docs/reference/topics.md describes them.

A record holds one row as JSON (`json_rows`), or many as an Arrow stream (`blocks`). `rows` says what the
fields mean in both, `keys` which partition a row goes to, and `scores` what version 2 adds. Released versions
read and write these records, so a change needs a new version.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby

from streamcc.core.snapshot import Kind
from streamcc.kafka.wire import blocks, json_rows
from streamcc.kafka.wire.message import Message, is_block
from streamcc.kafka.wire.scores import ScoreField
from streamcc.sources.records import Records

__all__ = ["Message", "ScoreField", "decode"]


def decode(
    messages: Sequence[Message],
    kind: Kind,
    partition: str,
    score: ScoreField | None = None,
    of_key: json_rows.KeyReader = json_rows.own_key,
) -> Iterator[Records]:
    """The rows of consecutive Kafka records, in order. What can't be decoded goes to `Records.broken`.

    `partition` says where they come from, as in "t, partition 2". A record of version 2 that `score`
    does not suit raises an InputError. `of_key` says what a tombstone deletes.
    """
    for marked, run in groupby(messages, is_block):
        if marked:
            for message in run:
                yield from blocks.decode(message, kind, partition, score)
        else:
            yield from json_rows.decode(list(run), kind, partition, score, of_key)
