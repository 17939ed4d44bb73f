"""`streamcc.produce` and `streamcc.subscribe`."""

from collections.abc import Generator
from typing import Literal, Unpack

from streamcc.api.arguments import Source, reading_of, whole
from streamcc.core.errors import InputError
from streamcc.core.results import Estimate
from streamcc.formats.open import open_log
from streamcc.kafka import estimates
from streamcc.kafka.address import is_topic_url
from streamcc.kafka.producer import produce_log
from streamcc.kafka.receipt import Produced
from streamcc.sources.keywords import ReadingOptions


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
    """Append the vectors or edges of a file or an array to a topic, and return what the broker acknowledged.

    Args:
        source: a path, folder or glob, or an array with a vector a row.
        topic: `kafka://host:port/topic`. It is created, with unlimited retention, if it doesn't exist.
        threshold: with `score_column`, the least score of a similar pair.
        scores: send every pair with its value in `score_column`, so that readers choose the threshold.
        delete: send a deletion of each row instead.
        encoding: Arrow blocks, or one JSON object a record.
        partitions: of a topic that has to be created.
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


def subscribe(topic: str, *, from_start: bool = False) -> Generator[Estimate, None, None]:
    """The latest published estimate of `kafka://host:port/topic`, and then each new one as it comes.

    With `from_start`, every earlier one comes first. Close the generator to disconnect.
    """
    return estimates.subscribe(topic, from_start=from_start)
