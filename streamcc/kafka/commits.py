"""How far a follower's output has come: the last record of `CLUSTERS.commits`.

Each transaction writes one. A consumer group's offsets can't serve, as Kafka deletes them after a week
without a commit, and with them would go the knowledge of which ids have been used.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Literal

from pydantic import Field, ValidationError

from streamcc.core.errors import InputError
from streamcc.core.results import Model, OffsetRange
from streamcc.kafka.address import parse_address
from streamcc.kafka.connection import Cluster, TopicConfig
from streamcc.kafka.reader import TopicReader
from streamcc.kafka.refusals import NotAuthorisedError
from streamcc.kafka.sender import Outgoing

SUFFIX = ".commits"

_CONFIG = {"cleanup.policy": "compact", "segment.bytes": str(64 << 20)}
"""Only full segments are compacted."""


class Commit(Model):
    run: str
    """Names the process that made it, so that no two commits are equal."""
    number: int
    topic: str
    offsets: list[OffsetRange]
    """All of the input that has been read."""
    output: str
    partitions: int
    """Those of the output among which nodes are spread. It stays when more are added."""
    topic_ids: dict[str, str]
    """Kafka's ids of the input, the output and the events, by their names."""
    next_serial: int
    """The number of the next new cluster id."""
    init: str | None
    """The digest of the user's clusters, if the first commit took their ids."""


class Claim(Model):
    """Which follower writes the output, and the last commit of any."""

    schema_version: Literal[1] = Field(default=1, alias="schema")
    follower: str
    commit: Commit | None

    def record(self) -> Outgoing:
        return Outgoing(b"last", self.model_dump_json().encode())


def ensure_topic(cluster: Cluster, topic: str) -> TopicConfig:
    cluster.ensure(topic, 1, _CONFIG)
    if (config := cluster.config(topic)).known and not config.compacted:
        raise InputError(
            f"topic {topic} is not compacted, so retention would remove the last commit: "
            "give it cleanup.policy=compact"
        )
    return config


def last_claim(cluster: Cluster, topic: str) -> Claim | None:
    for chunks in TopicReader(cluster, topic).backwards(cluster.offsets(topic)[0]):
        if lasts := [chunk[-1] for chunk in chunks]:
            try:
                return Claim.model_validate_json(lasts[-1].value or b"")
            except ValidationError:
                raise InputError(
                    f"topic {topic}, offset {lasts[-1].offset} is no commit that this streamcc can read: "
                    "it holds other data, or a later version wrote it"
                ) from None
    return None


def refuse_if_followed(cluster: Cluster, topic: str) -> None:
    """For other writers of clusters, as far as they may look."""
    claim = None
    with suppress(NotAuthorisedError, InputError):
        parse_address(str(replace(cluster.address, topic=topic + SUFFIX)))  # the name may be too long
        claim = last_claim(cluster, topic + SUFFIX) if cluster.exists(topic + SUFFIX) else None
    if claim and claim.commit:
        raise InputError(
            f"`streamcc follow` keeps topic {topic}, and its ids would be overwritten: name another topic. "
            f"If that follower is gone for good, delete {topic}{SUFFIX}"
        )
