"""`streamcc.produce` and `streamcc.subscribe`."""

from collections.abc import Generator
from typing import Literal, Unpack

from streamcc.api.arguments import Source, reading_of, whole
from streamcc.api.public import public
from streamcc.core.errors import InputError
from streamcc.core.results import Estimate
from streamcc.formats.open import open_log
from streamcc.kafka import estimates
from streamcc.kafka.address import is_topic_url
from streamcc.kafka.producer import produce_log
from streamcc.kafka.receipt import Produced
from streamcc.sources.keywords import ReadingOptions


@public()
def produce(
    source: Source,
    topic: str,
    *,
    threshold: float | None = None,
    scores: bool = False,
    delete: bool = False,
    encoding: Literal["blocks", "json"] = "blocks",
    partitions: int = 6,
    **reading: Unpack[ReadingOptions],
) -> Produced:
    """Append vectors or pairs to a topic.

    Args:
        source: a file or an object, in any form that `estimate` takes but a topic.
        topic: "kafka://host:port/topic". It is created, with unlimited retention, if it doesn't exist.
        threshold: with `score_column`, the least score of a similar pair.
        scores: send every pair with its value in `score_column`, so that readers choose the threshold.
        delete: send a deletion of each row instead.
        encoding: "blocks" packs many rows into a record, and is fast. "json" sends a record for each.
        partitions: how many the topic gets, if it has to be created.

    Returns:
        A `Produced`, which says what the broker acknowledged.

    Raises:
        InputError: an argument or the data can't be used.
        BrokerError: Kafka is away or refuses. The message says how much had been acknowledged.

    >>> import streamcc
    >>> streamcc.produce([("a", "b"), ("b", "c")], "kafka://localhost:9092/pairs").rows
    2
    """
    if is_topic_url(source):
        raise InputError("produce reads a file or an array, and its second argument is the topic")
    if scores and threshold is not None:
        raise InputError("--scores sends every pair, so it takes no --threshold: give that to the reader")
    if scores and reading.get("score_column") is None:
        raise InputError("--scores needs --score-column, the column that holds them")
    if not scores and threshold is None and reading.get("score_column") is not None:
        raise InputError(
            "--score-column needs --threshold, the least score of a similar pair, or --scores to send all"
        )
    how = reading_of(reading, threshold=threshold, keep_scores=scores)
    partitions = whole("partitions", partitions, 1)
    if threshold is not None and how.score_column is None:
        raise InputError("produce takes --threshold only with --score-column: vectors are sent as they are")
    log = open_log(source, how)
    return produce_log(log, topic, delete=delete, encoding=encoding, partitions=partitions, reading=how)


@public()
def subscribe(topic: str, *, from_start: bool = False) -> Generator[Estimate, None, None]:
    """Follow the estimates that `streamcc monitor` or `estimate(publish=True)` publish of a topic.

    Args:
        topic: "kafka://host:port/topic", the one with the data.
        from_start: begin with every earlier estimate, and not only the latest.

    Returns:
        A generator of `Estimate`s, which waits for each new one. Close it to disconnect.

    Raises:
        InputError: the URL or a setting is bad.
        BrokerError: Kafka is away or refuses, when an estimate is asked for.

    >>> import streamcc
    >>> topic = "kafka://localhost:9092/pairs"
    >>> _ = streamcc.produce([("a", "b"), ("b", "c")], topic)
    >>> _ = streamcc.estimate(topic, publish=True)
    >>> estimates = streamcc.subscribe(topic)
    >>> next(estimates).nodes
    3
    >>> estimates.close()
    """
    return estimates.subscribe(topic, from_start=from_start)
