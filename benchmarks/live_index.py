"""The live index from empty: its true recall beside the reported one, and its speed beside exact search."""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.data import minilm, parser, row, table
from streamcc.live.matches import FullScan
from streamcc.live.vectors import LiveVectors
from streamcc.oracles.vectors import VectorOracle

BATCH = 1000
"""Also the size of the random sample whose pairs are found exactly."""


def measure(name, vectors, threshold):
    oracle, degrees, seconds = VectorOracle("cosine", threshold), np.zeros(len(vectors), np.int64), []
    with tempfile.TemporaryDirectory() as folder:
        live = LiveVectors(oracle, True, 0, Path(folder))
        for start in range(0, len(vectors), BATCH):
            values = np.array(vectors[start : start + BATCH])
            started = time.perf_counter()
            u, v, _ = live.put(start + np.arange(len(values)), values, False)
            seconds.append(time.perf_counter() - started)
            np.add.at(degrees, np.r_[u, v], 1)
        sample = np.random.default_rng(0).choice(len(vectors), BATCH, replace=False)
        exact = FullScan(oracle, live._held)
        list(exact.search(vectors[sample[:1]]))  # tunes
        started = time.perf_counter()
        pairs = sum(len(matches.rows) for matches in exact.search(vectors[sample])) - BATCH
        exact_seconds, last = time.perf_counter() - started, np.mean(seconds[-6:-1])
    recalls = f"{live.recall:.3f}", f"{degrees[sample].sum() / pairs:.3f}"
    speeds = f"{BATCH / last:,.0f}", f"{exact_seconds / last:.1f}", f"{max(seconds):.2f}"
    return f"{name}, {len(vectors):,}", threshold, *recalls, *speeds, f"{live.nbytes / len(vectors):.0f}"


def main():
    arguments = parser(__doc__).parse_args()
    names = np.load(arguments.data / "vectors" / "place-names.npy", mmap_mode="r")
    measure("compiles", names[:3000], 0.9)
    speeds = ["vectors a second, at the end", "÷ exact", "slowest batch, seconds"]
    table(["vectors", "cosine", "reported recall", "true recall", *speeds, "bytes each in memory"])
    for name, threshold in ("banking77", 0.8), ("musicbrainz", 0.7):
        row(*measure(name, minilm(arguments.data, name), threshold))
    row(*measure("place names", names[:200_000], 0.9))


if __name__ == "__main__":
    main()
