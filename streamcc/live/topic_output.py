"""A follower's three topics, which one transaction writes together: clusters, events and commits."""

import uuid
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamcc.core.errors import BrokerError, InputError
from streamcc.core.results import OffsetRange
from streamcc.kafka import commits, events, labels
from streamcc.kafka.commits import Claim, Commit
from streamcc.kafka.connection import Cluster
from streamcc.kafka.identity import identify
from streamcc.kafka.sender import Outgoing, Sender
from streamcc.kafka.wire.keys import partitions_of, record_keys
from streamcc.kafka.writer import FencedError, TransactionalWriter

_OTHERS_SHARE = 4
"""An event's others take at most this part of a batch, which leaves room for its ids and offsets."""


class Publication(NamedTuple):
    commit: Commit
    assignments: pa.Table
    events: pa.Table
    covered: Sequence[OffsetRange]
    """The input that was read since the commit before."""


class TopicOutput:
    def __init__(self, cluster: Cluster, clusters: str) -> None:
        """Creates the topics that are missing."""
        self.run, self.clusters = uuid.uuid4().hex, clusters
        self.events, self._commits = cluster.address.topic + events.SUFFIX, clusters + commits.SUFFIX
        self.last: Commit | None = None
        self._cluster = cluster
        self._writer: TransactionalWriter | None = None
        self._configs = {
            clusters: labels.ensure_topic(cluster, clusters),
            self.events: events.ensure_topic(cluster, self.events),
            self._commits: commits.ensure_topic(cluster, self._commits),
        }
        self.ids = {topic: identify(cluster, topic).id for topic in (clusters, self.events)}
        self.partitions = cluster.partitions(clusters)

    def peek(self) -> Commit | None:
        """The last commit so far. Another follower may still add one."""
        claim = commits.last_claim(self._cluster, self._commits)
        return claim.commit if claim else None

    def take_over(self) -> None:
        """Shut out any other follower, and only then learn the `last` commit, which is now final."""
        self._writer = TransactionalWriter(self._cluster, self.clusters)
        self.last = self.peek()
        self._commit(self.last)  # it tells a follower that is idle or cut off to stop
        if self.last and self.has_seen(self.clusters):
            self.partitions = self.last.partitions

    def has_seen(self, topic: str) -> bool:
        """Whether the last commit went to this very topic, and not to an earlier one of its name."""
        return self.last is not None and self.last.topic_ids.get(topic) == self.ids[topic]

    def held(self) -> pa.Table:
        """The assignments that stand. New ones will go to the partitions where these are."""
        tables = labels.held_tables(self._cluster, self.clusters)
        table, homes = pa.concat_tables(tables), np.repeat(np.arange(len(tables)), list(map(len, tables)))
        for count in (self.partitions, *range(len(tables), 0, -1)):
            if not len(table) or np.array_equal(partitions_of(record_keys(table), count), homes):
                self.partitions = count
                return table
        raise InputError(
            f"the nodes of topic {self.clusters} are not in the partitions of their keys, so compaction "
            "would keep their old clusters. Name a new topic with -o, and this one as --init"
        )

    def check_claim(self) -> None:
        claim = commits.last_claim(self._cluster, self._commits)
        if claim and claim.follower != self.run:
            raise self._fenced()

    def publish(self, publication: Publication) -> None:
        """All of it or nothing. After a `BrokerError`, call it again: nothing is published twice."""
        commit = publication.commit
        if self._writer is None:
            self.check_claim()  # first, or coming back would shut out whoever has replaced us
            writer = TransactionalWriter(self._cluster, self.clusters)
            if (last := self.peek()) not in (self.last, commit):
                raise self._fenced()
            self._writer, self.last = writer, last
        try:
            if self.last != commit:
                self._send_changes(publication)
                self._commit(commit)
        except BrokerError as error:
            self._writer = None
            if isinstance(error, FencedError):
                raise self._fenced(f" ({error})") from None
            raise
        self.last = commit

    def _send_changes(self, publication: Publication) -> None:
        assert self._writer
        if len(table := publication.assignments):
            homes = partitions_of(record_keys(table), self.partitions)
            self._writer.enlist(self.clusters, partitions := np.unique(homes).tolist())
            for partition in partitions:
                self._send(self.clusters, partition, labels.records_of(table.filter(homes == partition)))
        most = self._configs[self.events].batch_bytes // _OTHERS_SHARE
        self._send(
            self.events, 0, events.records_of(publication.events, self.clusters, publication.covered, most)
        )

    def _commit(self, commit: Commit | None) -> None:
        assert self._writer
        self._send(self._commits, 0, [Claim(follower=self.run, commit=commit).record()])
        self._writer.commit()

    def _send(self, topic: str, partition: int, records: Iterable[Outgoing]) -> None:
        Sender(self._cluster, topic, self._configs[topic].batch_bytes, self._writer).send(partition, records)

    def _fenced(self, detail: str = "") -> FencedError:
        return FencedError(
            f"another follower has taken over topic {self.clusters}, so this one stops{detail}"
        )
