"""A clustering on a compacted topic: one JSON record for each node, keyed by its id."""

import logging

import orjson
import pyarrow as pa

from streamcc.core.errors import BrokerError, InputError
from streamcc.core.progress import step
from streamcc.core.results import plural
from streamcc.kafka.address import parse_address
from streamcc.kafka.connection import Cluster, TopicConfig, connect
from streamcc.kafka.reader import TopicReader, frozen_offsets
from streamcc.kafka.sender import Outgoing, Sender
from streamcc.kafka.wire import Message
from streamcc.kafka.wire.keys import partitions_of, record_keys

logger = logging.getLogger("streamcc")

_PARTITIONS = 6
_COMPACTED = {"cleanup.policy": "compact"}


def check_topic(url: str) -> None:
    """Raise what `write_clusters` would, without creating or writing anything."""
    address = parse_address(url)
    with connect(address) as cluster:
        if cluster.exists(address.topic):
            _check_compacted(address.topic, cluster.config(address.topic))
            _held(cluster, address.topic)


def write_clusters(table: pa.Table, url: str) -> None:
    """Bring the topic up to date with the columns `id` and `cluster`, by sending only what differs."""
    address = parse_address(url)
    topic, ids = address.topic, table["id"].to_pylist()
    wanted = dict(zip(ids, table["cluster"].to_pylist(), strict=True))
    with connect(address) as cluster:
        created = cluster.ensure(topic, _PARTITIONS, _COMPACTED)
        _check_compacted(topic, config := cluster.config(topic))
        held = _held(cluster, topic)
        if not (created or config.known):
            logger.warning(
                f"can't check that topic {topic} is compacted, as this user lacks DescribeConfigs on it. "
                "If it is not, retention will remove the nodes that have not moved"
            )
        # A node stays in its partition even if more were added, as compaction works within each.
        changes = [[node for node, name in nodes.items() if wanted.get(node) != name] for nodes in held]
        gone = sum(node not in wanted for nodes in changes for node in nodes)
        known = set().union(*held)
        for node, home in zip(ids, partitions_of(record_keys(table), len(held)).tolist(), strict=True):
            if node not in known:
                changes[home].append(node)
        sender = Sender(cluster, topic, min(config.max_batch_bytes, 1 << 20) // 2)
        with step(f"writing to {topic}", sum(map(len, changes))) as advance:
            for partition, nodes in enumerate(changes):
                sender.send(partition, (_record(node, wanted.get(node)) for node in nodes))
                advance(len(nodes))
            sender.flush()
    logger.info("topic %s: %s new or moved, %s gone", topic, plural(sender.rows - gone, "node"), f"{gone:,}")


def read_clusters(url: str) -> pa.Table:
    """The columns `id` and `cluster`, as they stand on the topic now."""
    address = parse_address(url)
    with connect(address) as cluster:
        if not cluster.exists(address.topic):
            raise BrokerError(f"topic {address.topic} does not exist at {address.bootstrap}")
        held = _held(cluster, address.topic)
    ids = [node for nodes in held for node in nodes]
    return pa.table({"id": ids, "cluster": [name for nodes in held for name in nodes.values()]})


def _record(node: str, name: str | None) -> Outgoing:
    return Outgoing(node.encode(), None if name is None else orjson.dumps({"id": node, "cluster": name}))


def _check_compacted(topic: str, config: TopicConfig) -> None:
    if config.known and not config.compacted:
        raise InputError(
            f"topic {topic} is not compacted. Clusters need cleanup.policy=compact: "
            "name a new topic, and it is created so"
        )


def _held(cluster: Cluster, topic: str) -> list[dict[str, str]]:
    """For each partition, the cluster of each node that is live there."""
    reader, held = TopicReader(cluster, topic), []
    for span in frozen_offsets(cluster, topic):
        nodes: dict[str, str] = {}
        for chunk in reader.read(span):
            for message in chunk:
                if message.value is None and message.key is not None:
                    nodes.pop(message.key.decode(errors="surrogateescape"), None)
                elif row := _row(message):
                    nodes[row["id"]] = row["cluster"]
                else:
                    raise InputError(
                        f"topic {topic} holds other data than clusters: partition {span.partition}, offset "
                        f'{message.offset} is not {{"id": "…", "cluster": "…"}} with the id as its key'
                    )
        held.append(nodes)
    return held


def _row(message: Message) -> dict[str, str] | None:
    try:
        row = orjson.loads(message.value or b"")
    except orjson.JSONDecodeError:
        return None
    match row:
        case {"id": str(node), "cluster": str()} if len(row) == 2 and node.encode() == message.key:
            return dict(row)
    return None
