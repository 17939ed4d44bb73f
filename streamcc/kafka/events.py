"""What happens to clusters, as JSON on `TOPIC.events`. docs/reference/topics.md describes it."""

from collections.abc import Iterator, Sequence
from itertools import repeat

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.core.results import OffsetRange
from streamcc.kafka.connection import Cluster, TopicConfig
from streamcc.kafka.sender import Outgoing
from streamcc.kafka.wire.json_text import joined, quoted

SUFFIX = ".events"

_AT_ONCE = 1 << 13


def ensure_topic(cluster: Cluster, topic: str) -> TopicConfig:
    cluster.ensure(topic, 1, {})
    if (config := cluster.config(topic)).compacted:
        raise InputError(
            f"topic {topic} is compacted, which would remove events: give it cleanup.policy=delete"
        )
    return config


def records_of(events: pa.Table, key: str, offsets: Sequence[OffsetRange], most: int) -> Iterator[Outgoing]:
    """From `type`, `cluster`, `others` and `size`. An event whose others take more than about `most` bytes
    becomes several, which share them out."""
    ending = f',"offsets":{orjson.dumps([span.model_dump() for span in offsets]).decode()}}}'
    for rows in events.to_batches(_AT_ONCE):
        names = quoted(rows["others"].flatten())
        owners, bounds = _shared_out(rows["others"].value_lengths().to_numpy(), names, most)
        others = pc.binary_join(pa.LargeListArray.from_arrays(bounds, names), pa.scalar(",", names.type))
        kind, name, size = (rows[column].take(owners) for column in ("type", "cluster", "size"))
        head = '{"schema":1,"type":"', kind, '","cluster":', quoted(name)
        yield from map(
            Outgoing, repeat(key.encode()), joined(*head, ',"others":[', others, '],"size":', size, ending)
        )


def _shared_out(counts: Array, names: pa.Array, most: int) -> tuple[Array, Array]:
    """For each record its event, and where its names begin."""
    starts, events = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)
    before = np.r_[0, np.cumsum(pc.binary_length(names).to_numpy() + 1)]
    shares = (before[:-1] - before[starts[events]]) // most
    cuts = np.flatnonzero((np.diff(shares) > 0) & (np.diff(events) == 0)) + 1
    return np.sort(np.r_[np.arange(len(counts)), events[cuts]]), np.sort(np.r_[starts, cuts, len(names)])
