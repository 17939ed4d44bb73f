"""Cluster a topic with CKLPU, a streaming method whose sketches can follow deletions."""

from collections.abc import Iterator

from rounds import arguments, show

import streamcc


def results(topic: str, threshold: float | None) -> Iterator[streamcc.Clustering]:
    while True:
        # For edges that are never repeated, `assume_clean=True` makes this one pass with nothing on disk.
        yield streamcc.cluster(topic, threshold=threshold, method="cklpu")


args = arguments(__doc__)
show(results(args.topic, args.threshold), args)
