"""A follower's status in Prometheus's format."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from streamcc.api.result import gap_of
from streamcc.live.topic_view import FollowStatus
from streamcc.monitor.web import exposed


def exposition(status: FollowStatus) -> bytes:
    return exposed(_metrics(status))


def _metrics(status: FollowStatus) -> Iterator[Metric]:
    gauge, counter, known = GaugeMetricFamily, CounterMetricFamily, status.committed is not None
    largest = status.largest[0].size if status.largest else 0
    of_process = [
        (gauge, "healthy", "0 while the follower is failing.", status.state != "failing"),
        (gauge, "lag_records", "Kafka records whose effect is not published yet.", status.lag),
        (counter, "rows", "Vectors, pairs and deletions read.", status.rows),
        (counter, "rejected", "Bad records skipped.", status.rejected),
        (counter, "commits", "Transactions committed.", status.commits),
        (counter, "moved", "Times that a node's cluster id changed.", status.moved),
    ]
    of_state = [
        (gauge, "commit_timestamp_seconds", "When the last commit was made.", status.committed),
        (gauge, "nodes", "Nodes that are alive.", status.nodes),
        (gauge, "edges", "Similar pairs that are alive.", status.edges),
        (gauge, "clusters", "Clusters that are alive.", status.clusters),
        (gauge, "largest_cluster_nodes", "The size of the largest cluster.", largest),
        (gauge, "cost", "The exact cost of the clusters.", status.cost),
        (gauge, "lower_bound", "No clustering costs less.", status.lower_bound),
        (
            gauge,
            "gap",
            "The cost is at most this share above the best.",
            gap_of(status.cost, status.lower_bound),
        ),
        (gauge, "recall", "The estimated share of similar pairs that the index finds.", status.recall),
        (gauge, "memory_bytes", "What counts towards the memory limit.", status.memory),
    ]
    labels = {"topic": status.topic, "output": status.output}
    for family, name, meaning, value in [*of_process, *(of_state if known else ())]:
        if value is not None:
            metric = family(f"streamcc_follow_{name}", meaning, labels=list(labels))
            metric.add_metric(list(labels.values()), value)
            yield metric
    events = counter("streamcc_follow_events", "Events published.", labels=[*labels, "type"])
    for kind, count in status.events.items():
        events.add_metric([*labels.values(), kind], count)
    yield events
