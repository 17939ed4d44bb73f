"""What `produce` reports."""

from typing import Literal

from pydantic import Field

from streamcc.core.results import Model, OffsetRange, plural


class Produced(Model):
    """What the broker acknowledged of `produce`.

    Attributes:
        topic: its name.
        rows: the vectors, pairs or deletions.
        records: the Kafka records that hold them.
        offsets: in each `partition` that got any, from the first record (`start`) to past the last (`end`).
        rejected: the bad rows of the source that were skipped.

    >>> import streamcc
    >>> sent = streamcc.produce([("a", "b"), ("b", "c")], "kafka://localhost:9092/pairs", encoding="json")
    >>> sent.rows, sent.records
    (2, 2)
    """

    schema_version: Literal[1] = Field(default=1, alias="schema")
    topic: str
    rows: int
    records: int
    offsets: list[OffsetRange]
    rejected: int

    def __str__(self) -> str:
        sent = f"{plural(self.rows, 'row')} in {plural(self.records, 'record')}"
        skipped = f" Skipped {plural(self.rejected, 'bad row')}." if self.rejected else ""
        return f"The broker acknowledged {sent} on {self.topic}.{skipped}"
