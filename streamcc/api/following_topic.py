"""`streamcc follow` on a topic: its flags, checked before it connects."""

from dataclasses import replace

from streamcc.api.following import FollowOptions
from streamcc.core.errors import InputError
from streamcc.core.snapshot import Kind
from streamcc.kafka import commits, estimates, events
from streamcc.kafka.address import is_topic_url, parse_address
from streamcc.kafka.decoders.discovery import check_reading
from streamcc.live.settings import LiveSettings
from streamcc.live.topic_start import TopicJob

_SUFFIX = ".clusters"


def topic_job(options: FollowOptions, output: str | None, window: float | None, until_end: bool) -> TopicJob:
    address, terms, reading = parse_address(options.source), options.terms, options.reading()
    source = f"topic {address.topic}"
    check_reading(reading, source)
    if reading.assume_clean or not reading.spool or reading.spool_dir:
        raise InputError(
            "a follower reads each record once: it takes no --assume-clean, --no-spool or --spool-dir"
        )
    if output is not None and not is_topic_url(output):
        raise InputError(
            "the clusters of a topic go to a topic, so -o is written kafka://host:port/topic, or left out"
        )
    target = parse_address(output or f"{address}{_SUFFIX}")
    for name in address.topic + events.SUFFIX, target.topic + commits.SUFFIX:
        parse_address(str(replace(address, topic=name)))
    others = [address.topic + suffix for suffix in ("", events.SUFFIX, estimates.SUFFIX)]
    if target.topic in others or target.topic + commits.SUFFIX == address.topic:
        raise InputError("-o needs a topic of its own")

    def settings(kind: Kind) -> LiveSettings:
        return terms.settings(source, kind, reading.score_column is not None, reading.distance, address.topic)

    asked, of_pairs = terms.asked, reading.score_column or reading.columns
    of_vectors = reading.id_column or reading.vector_column or asked.approximate or asked.similarity
    implied: Kind = "vectors" if not of_pairs and (of_vectors or asked.threshold is not None) else "edges"
    return TopicJob(
        address,
        target,
        options.state,
        settings(reading.kind or implied),
        settings,
        reading,
        terms.decisions,
        terms.init,
        window,
        until_end,
        terms.memory_limit,
    )
