"""The index of `cluster --approximate` beside all pairs: its true recall, and its speed."""

import time

import numpy as np

from benchmarks.data import fashion, parser, row, table
from streamcc.api.job import open_job
from streamcc.core.census import TakeCensus


def generated(count, dimension=128, seed=0):
    """Groups of about 20, whose centres lie in a subspace of 32 dimensions, with noise in all of them."""
    rng = np.random.default_rng(seed)
    centres = rng.normal(size=(count // 20, 32)) @ rng.normal(size=(32, dimension)) / np.sqrt(32)
    noise = rng.standard_normal((count, dimension), np.float32)
    return centres.astype(np.float32)[rng.integers(len(centres), size=count)] + np.float32(0.45) * noise


def searched(vectors, threshold, approximate):
    """The number of edges, the reported recall, and the seconds up to the end of a pass over them."""
    started = time.perf_counter()
    with open_job(vectors, "cosine", threshold, {}) as job:
        edges, recall = job.approximate_edges() if approximate else (job.edges, 1.0)
        census, _ = job.engine.fold(TakeCensus(), edges).census()
        return int(census.degrees.sum()) // 2, recall, time.perf_counter() - started


def main():
    images = fashion(parser(__doc__).parse_args().fashion)
    table(["vectors", "reported recall", "true recall", "speed-up"])
    for name, vectors, threshold in ("Fashion", images, 0.9), ("generated", generated(200_000), 0.8):
        for approximate in (False, True):  # compiles
            searched(vectors[:10_000], threshold, approximate)
        found, recall, seconds = searched(vectors, threshold, True)
        edges, _, exact = searched(vectors, threshold, False)
        row(f"{name} at {threshold}", f"{recall:.3f}", f"{found / edges:.3f}", f"{exact / seconds:.1f}×")


if __name__ == "__main__":
    main()
