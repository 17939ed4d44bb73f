"""What a source hands to an engine."""

from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal

from streamcc.core.blocks import Block

Kind = Literal["vectors", "edges"]

Shard = Callable[[], Generator[Block, None, None]]
"""Replays one part of the data: the same rows on every call, or a `SnapshotError`.

An engine may read several shards at once, advance a generator from different threads (one at a time),
and close it early.
"""


class DeferredShards(Sequence[Shard]):
    """Shards that take work to make, such as passes over another snapshot. It is done when an engine first
    asks for them, which it does on the caller's thread and before it starts its own pass."""

    def __init__(self, make: Callable[[], Sequence[Shard]]) -> None:
        self._made = cache(make)

    def __len__(self) -> int:
        return len(self._made())

    def __iter__(self) -> Iterator[Shard]:
        """`Sequence`'s own would take an IndexError in the making for the end."""
        return iter(self._made())

    def __getitem__(self, index: Any) -> Any:
        return self._made()[index]


@dataclass
class Rejections:
    """Records that were skipped. Each counts once, however many passes meet it."""

    count: int = 0
    examples: list[str] = field(default_factory=list)
    """The first few, each with its place and cause."""


@dataclass(frozen=True)
class Snapshot:
    """Frozen data, split into shards whose blocks are all `Nodes` or all `Edges`."""

    name: str
    """How messages refer to the source. It holds no credentials."""
    shards: Sequence[Shard]
    rows: int | None = None
    """Rows in all blocks together, when that is known before the first pass."""
    rejected: Rejections = field(default_factory=Rejections)
    """Complete once every shard has been read to its end."""
    variant: str = ""
    """Tells it from another snapshot of the same source that an equal pass may read."""
    expected_rows: int | None = None
    """A guess at `rows`, only for showing progress."""
