"""The status in Prometheus's format."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from streamcc.core.results import LiveEstimate
from streamcc.monitor.status import Status
from streamcc.monitor.web import exposed

_OF_ESTIMATES = {
    "clusterability": "How well the data falls into clusters, from 0 to 1.",
    "clusterability_low": "The low end of the clusterability range.",
    "clusterability_high": "The high end of the clusterability range.",
    "nodes": "Nodes in the data.",
    "edges": "Similar pairs in the data.",
    "estimate_timestamp_seconds": "When the latest estimate's offsets were taken.",
    "estimate_duration_seconds": "How long the latest estimate took.",
}


def exposition(status: Status) -> bytes:
    return exposed(_metrics(status))


def _metrics(status: Status) -> Iterator[Metric]:
    topic = status.topic
    gauges = [
        GaugeMetricFamily(f"streamcc_{name}", meaning, labels=["topic", "threshold", "kind"])
        for name, meaning in _OF_ESTIMATES.items()
    ]
    alert = GaugeMetricFamily("streamcc_alert", "1 while the alert fires.", labels=["topic", "threshold"])
    for series in status.series:
        labels = [topic, "" if series.threshold is None else str(series.threshold)]
        if status.alert_below is not None:
            alert.add_metric(labels, series.firing)
        for estimate in filter(None, (series.quick, series.full)):
            for gauge, value in zip(gauges, _values(estimate), strict=True):
                if value is not None:
                    gauge.add_metric([*labels, estimate.kind], value)
    yield from (*gauges, alert)
    for family, name, meaning, value in (
        (GaugeMetricFamily, "healthy", "0 while the monitor is failing.", status.state != "failing"),
        (GaugeMetricFamily, "lag_records", "Kafka records not read yet.", status.lag),
        (CounterMetricFamily, "rows", "Vectors, edges and deletions read.", status.rows),
        (CounterMetricFamily, "rejected", "Bad records skipped.", status.rejected),
    ):
        metric = family(f"streamcc_{name}", meaning, labels=["topic"])
        metric.add_metric([topic], value)
        yield metric


def _values(estimate: LiveEstimate) -> list[float | None]:
    span = estimate.clusterability
    figure = [span.value, span.low, span.high] if span else [None, None, None]
    return [*figure, estimate.nodes, estimate.edges.value, estimate.time, estimate.seconds]
