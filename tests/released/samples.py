"""What the script that records samples shares with the tests that open them."""

from collections import Counter
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import streamcc
from streamcc.core.budget import Metered
from streamcc.core.passes import Together
from streamcc.engines.local import LocalEngine

RELEASED = Path(__file__).parent
VECTORS, MANY_VECTORS, EDGES = (RELEASED / "inputs" / name for name in ("few.npy", "many.npy", "edges.txt"))

RUNS = {
    "estimate-vectors": ("estimate", VECTORS, {"threshold": 0.8, "budget": 96}),
    "estimate-edges": ("estimate", EDGES, {"budget": 48}),
    "estimate-exact": ("estimate", VECTORS, {"threshold": 0.8}),
    "sweep-sampled": ("sweep", VECTORS, {"thresholds": "0.7,0.8,0.9", "budget": 180}),
    "sweep-exact": ("sweep", VECTORS, {}),
    "cluster-vectors": ("cluster", VECTORS, {"threshold": 0.8}),
    "cluster-edges": ("cluster", EDGES, {}),
    "cluster-init": ("cluster", EDGES, {"init": {f"n{node}": node // 6 for node in range(120)}}),
    "cluster-approximate": ("cluster", MANY_VECTORS, {"threshold": 0.98, "approximate": True}),
}


def run(name, **more):
    command, source, options = RUNS[name]
    return getattr(streamcc, command)(source, **options, **more)


def findings(result):
    """The figures that a resumed run must repeat."""
    if isinstance(result, streamcc.Sweep):
        return {str(each.threshold): findings(each) for each in result.estimates}
    found = result.model_dump(include={"nodes", "edges", "cost", "lower_bound", "recall"})
    if isinstance(result, streamcc.Clustering):
        found["clusters"] = " ".join(result.table["cluster"].to_pylist())
    return found


@contextmanager
def computed_passes():
    """Counts by class the passes that read the data, each member of a group by itself."""
    counts, fold = Counter(), LocalEngine.fold

    def count(current):
        if isinstance(current, Metered):
            count(current.inner)
        elif isinstance(current, Together):
            for each in current.passes:
                count(each)
        else:
            counts[type(current).__name__] += 1

    def watched(self, current, snapshot, title=""):
        if title.startswith("pass"):  # not the one that identifies the data
            count(current)
        return fold(self, current, snapshot, title)

    with patch.object(LocalEngine, "fold", watched):
        yield counts
