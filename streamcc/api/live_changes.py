"""What a batch of `streamcc.LiveClusters` returns."""

from dataclasses import dataclass

import pyarrow as pa


@dataclass(frozen=True)
class LiveChanges:
    """What one batch did to `LiveClusters`.

    Attributes:
        assignments: an Arrow table of `id`, `cluster` and `previous`, with a row for each node that came
            (its `previous` is null), went (its `cluster` is null) or moved.
        events: an Arrow table of `type` ("created", "split", "merged" or "retired"), `cluster`, `others`
            (the clusters split off or absorbed) and `size`, in an order in which they can be replayed.
        moved: how many nodes had a cluster before the batch, and now have another.

    >>> changes = LiveClusters().link(["a"], ["b"])
    >>> changes.events.to_pylist()
    [{'type': 'created', 'cluster': 'c1', 'others': [], 'size': 2}]
    """

    assignments: pa.Table
    events: pa.Table
    moved: int
