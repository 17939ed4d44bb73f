"""Sends a log to a topic, so that reading the topic gives the same set of vectors or edges.

Deleting a vector sends only its id, which on a topic of edges removes that node with its edges. To choose
between a matrix's two entries for a pair, all its entries are held in memory.
"""

from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Literal, get_args

import numpy as np
import pyarrow as pa

from streamcc.core.errors import InputError
from streamcc.core.progress import step
from streamcc.core.snapshot import Rejections
from streamcc.kafka.address import parse_address
from streamcc.kafka.connection import Cluster, TopicConfig, connect
from streamcc.kafka.receipt import Produced
from streamcc.kafka.sender import BATCH_BYTES, Outgoing, Sender
from streamcc.kafka.wire import blocks, json_rows
from streamcc.kafka.wire.keys import partitions_of, record_keys
from streamcc.kafka.wire.message import BLOCK_HEADER
from streamcc.kafka.wire.scores import INSERT_DISTANCE, INSERT_SCORE
from streamcc.sources.checks import checked
from streamcc.sources.options import Reading
from streamcc.sources.records import Log, Part, Records, as_deletions, inserted, only

Encoding = Literal["blocks", "json"]

_KEEP_FOR_EVER = {"retention.ms": "-1", "retention.bytes": "-1"}
_GATHER_BYTES = 16 << 20
"""Rows are gathered up to this size before they are dealt to partitions, so that blocks come out large."""
_GATHER_ROWS = 1 << 18
_FRAMING_BYTES = 256
"""More than Kafka adds to a record that is alone in its batch."""


def produce_log(
    log: Log,
    url: str,
    *,
    delete: bool = False,
    encoding: Encoding = "blocks",
    partitions: int = 6,
    reading: Reading | None = None,
) -> Produced:
    """Append the log's records to a topic, or with `delete` a deletion of each.

    A missing topic is created with `partitions` and unlimited retention. `reading` says what a bad record
    does, and whether scores are kept and sent. The whole log is checked before anything is sent, because a
    record can't be taken back.
    """
    address = parse_address(url)
    topic = address.topic
    if encoding not in get_args(Encoding):
        raise InputError(f"the encoding is 'blocks' or 'json', not {encoding!r}")
    if partitions < 1:
        raise InputError(f"a topic needs at least 1 partition, not {partitions}")
    reading, mark = reading or Reading(), None
    if reading.keeps_scores:
        mark = INSERT_DISTANCE if reading.distance else INSERT_SCORE
    if delete:
        log = log.mapped(as_deletions)
    with connect(address) as cluster:
        rejected = Rejections()
        log = checked(log, reading, rejected)
        if mark:
            log = replace(log, parts=[partial(_highest_only, part) for part in log.parts])
        rows = _count(log)
        cluster.ensure(topic, partitions, _KEEP_FOR_EVER)
        config = cluster.config(topic)
        if config.compacted and encoding == "blocks":
            raise InputError(
                f"topic {topic} is compacted, which needs a key for each row: use the json encoding"
            )
        dealer = _Dealer(cluster, topic, config, encoding, mark)
        with step(f"producing to {topic}", rows) as advance:
            for records in log.batches():
                dealer.add(records)
                advance(len(records))
            dealer.flush()
    sent = dealer.sender
    return Produced(
        topic=topic, rows=sent.rows, records=sent.records, offsets=sent.offsets, rejected=rejected.count
    )


class _Dealer:
    """Gathers rows, and sends each to the partition of its key."""

    def __init__(
        self, cluster: Cluster, topic: str, config: TopicConfig, encoding: Encoding, mark: str | None
    ) -> None:
        self._topic, self._mark = topic, mark
        self._partitions = len(cluster.offsets(topic))
        self._largest = config.max_batch_bytes - _FRAMING_BYTES
        self._block_bytes = min(BATCH_BYTES, self._largest)
        self._encode = self._as_blocks if encoding == "blocks" else self._as_json
        self._gathered: list[pa.Table] = []
        self._bytes = self._rows = 0
        self._removing_nodes = False
        self.sender = Sender(cluster, topic, self._block_bytes)

    def add(self, records: Records) -> None:
        """A node's edges lie in every partition, so only timestamps can order them around its deletion."""
        for run in _runs(records):
            removes = run.removed is not None
            # Deletions of edges may fall on either side.
            if removes != self._removing_nodes and (removes or inserted(run).any()):
                self.flush()
                self._removing_nodes = removes
            self._gather(blocks.scored_table_of(run, self._mark) if self._mark else blocks.table_of(run))

    def flush(self) -> None:
        self._deal()
        self.sender.flush()

    def _gather(self, table: pa.Table) -> None:
        if self._gathered and table.schema != self._gathered[0].schema:
            self._deal()
        self._gathered.append(table)
        self._bytes += table.nbytes
        self._rows += len(table)
        if self._bytes >= _GATHER_BYTES or self._rows >= _GATHER_ROWS:
            self._deal()

    def _deal(self) -> None:
        gathered, self._gathered = self._gathered, []
        if not self._rows:
            return
        table = pa.concat_tables(gathered).combine_chunks()
        self._bytes = self._rows = 0
        homes = partitions_of(record_keys(table), self._partitions)
        order = np.argsort(homes, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(homes[order])) + 1):
            self.sender.send(int(homes[rows[0]]), self._encode(table.take(rows)))

    def _as_blocks(self, table: pa.Table) -> Iterator[Outgoing]:
        size = table.nbytes
        if size <= self._block_bytes or len(table) == 1:
            value = blocks.encode(table)
            size = len(value)
            if size <= self._block_bytes or len(table) == 1:
                yield self._fitting(Outgoing(None, value, len(table), [BLOCK_HEADER]))
                return
        pieces = min(len(table), size // self._block_bytes + 1)
        for start, end in pairwise(len(table) * piece // pieces for piece in range(pieces + 1)):
            yield from self._as_blocks(table[start:end])

    def _as_json(self, table: pa.Table) -> Iterator[Outgoing]:
        for key, value in zip(record_keys(table).to_pylist(), json_rows.encode(table), strict=True):
            yield self._fitting(Outgoing(key, value))

    def _fitting(self, message: Outgoing) -> Outgoing:
        size = len(message.value or b"") + len(message.key or b"")
        if size > self._largest:
            raise InputError(
                f"one row takes {size:,} bytes, and topic {self._topic} has room for {self._largest:,}: "
                f"raise its max.message.bytes. The broker had acknowledged {self.sender.rows:,} rows"
            )
        return message


def _runs(records: Records) -> Iterator[Records]:
    """The batch in pieces whose rows all remove a node, or none does."""
    if records.removed is None:
        yield records
        return
    runs = np.cumsum(np.diff(records.removed, prepend=records.removed[0]))
    for run in range(runs[-1] + 1):
        yield only(records, runs == run)


def _highest_only(part: Part) -> Generator[Records, None, None]:
    """Of a matrix's two entries for a pair the more similar counts, but on a topic the later would."""
    held: list[Records] = []
    with closing(part()) as batches:
        for records in batches:
            if records.highest_wins:
                held.append(records)
            else:
                yield records
    if not held:
        return
    keys = pa.concat_arrays([record_keys(blocks.table_of(records)) for records in held])
    order = np.argsort(
        -np.concatenate([each.scores for each in held if each.scores is not None]), kind="stable"
    )
    _, best = np.unique(keys.dictionary_encode().indices.to_numpy()[order], return_index=True)
    keep = np.zeros(len(order), bool)
    keep[order[best]] = True
    for records, rows in zip(held, np.split(keep, np.cumsum([len(each) for each in held])[:-1]), strict=True):
        if rows.any():
            yield only(records, rows)


def _count(log: Log) -> int:
    rows = 0
    with step(f"checking {log.name}", log.rows) as advance:
        for records in log.batches():
            rows += len(records)
            advance(len(records))
    return rows
