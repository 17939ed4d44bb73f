"""A clustering on a compacted topic: one JSON record for each node, keyed by its id.

A new node goes to the default partition of its key, and a known one stays where it is. A topic that is not
compacted, or that holds any other record, is refused before the run.
"""

import logging
from collections.abc import Iterator

import orjson
import pyarrow as pa

from streamcc.core.errors import BrokerError, InputError
from streamcc.core.progress import step
from streamcc.core.results import plural
from streamcc.kafka.address import parse_address
from streamcc.kafka.commits import refuse_if_followed
from streamcc.kafka.connection import Cluster, TopicConfig, connect
from streamcc.kafka.reader import TopicReader, frozen_offsets
from streamcc.kafka.sender import Outgoing, Sender
from streamcc.kafka.wire import Message
from streamcc.kafka.wire.json_text import joined, quoted
from streamcc.kafka.wire.keys import partitions_of, record_keys

logger = logging.getLogger("streamcc")

_PARTITIONS = 6
_COMPACTED = {"cleanup.policy": "compact"}
_ROWS = pa.schema({"id": pa.large_string(), "cluster": pa.large_string()})
_AT_ONCE = 1 << 16


def check_topic(url: str) -> None:
    """Raise what `write_clusters` would, without creating or writing anything."""
    address = parse_address(url)
    with connect(address) as cluster:
        if cluster.exists(address.topic):
            _check_compacted(address.topic, cluster.config(address.topic))
            refuse_if_followed(cluster, address.topic)
            _held(cluster, address.topic)


def write_clusters(table: pa.Table, url: str) -> None:
    """Bring the topic up to date with the columns `id` and `cluster`, by sending only what differs."""
    address = parse_address(url)
    topic, ids = address.topic, table["id"].to_pylist()
    wanted = dict(zip(ids, table["cluster"].to_pylist(), strict=True))
    with connect(address) as cluster:
        config = ensure_topic(cluster, topic)
        refuse_if_followed(cluster, topic)
        held = _held(cluster, topic)
        # A node stays in its partition even if more were added, as compaction works within each.
        changes = [[node for node, name in nodes.items() if wanted.get(node) != name] for nodes in held]
        gone = sum(node not in wanted for nodes in changes for node in nodes)
        known = set().union(*held)
        for node, home in zip(ids, partitions_of(record_keys(table), len(held)).tolist(), strict=True):
            if node not in known:
                changes[home].append(node)
        sender = Sender(cluster, topic, config.batch_bytes)
        with step(f"writing to {topic}", sum(map(len, changes))) as advance:
            for partition, nodes in enumerate(changes):
                columns = {"id": nodes, "cluster": [wanted.get(node) for node in nodes]}
                sender.send(partition, records_of(pa.table(columns, _ROWS)))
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


def ensure_topic(cluster: Cluster, topic: str) -> TopicConfig:
    """Create it, or check that it is compacted."""
    created = cluster.ensure(topic, _PARTITIONS, _COMPACTED)
    _check_compacted(topic, config := cluster.config(topic))
    if not (created or config.known):
        logger.warning(
            f"can't check that topic {topic} is compacted, as this user lacks DescribeConfigs on it. "
            "If it is not, retention will remove the nodes that have not moved"
        )
    return config


def held_tables(cluster: Cluster, topic: str) -> list[pa.Table]:
    """`id` and `cluster` for each partition."""
    return [pa.table([list(nodes), list(nodes.values())], schema=_ROWS) for nodes in _held(cluster, topic)]


def records_of(table: pa.Table) -> Iterator[Outgoing]:
    """One for each `id`, which is a tombstone where the `cluster` is null."""
    for rows in table.to_batches(_AT_ONCE):
        values = joined('{"id":', quoted(rows["id"]), ',"cluster":', quoted(rows["cluster"]), "}")
        yield from map(Outgoing, joined(rows["id"]), values)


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
