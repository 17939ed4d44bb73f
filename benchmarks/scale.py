"""`streamcc estimate` at its defaults on up to a million vectors, beside comparing all pairs."""

import argparse
import tempfile
import time
from pathlib import Path

import faiss
import numpy as np

from benchmarks import data, measure

DIMENSION, THRESHOLD, SLICE = 384, 0.7, 20_000


def write_vectors(path: Path, count: int) -> None:
    """Groups of about ten around random centres, with half of each group's pairs above the threshold.

    No direction stands out, so this is harder on the projection filter than real embeddings are.
    """
    rng = np.random.default_rng(0)
    centres = rng.standard_normal((count // 10, DIMENSION), np.float32)
    vectors = np.lib.format.open_memmap(path, "w+", np.float32, (count, DIMENSION))
    for start in range(0, count, SLICE):
        noise = rng.standard_normal((SLICE, DIMENSION), np.float32)
        vectors[start : start + SLICE] = centres[rng.integers(len(centres), size=SLICE)] + 0.65 * noise
    vectors.flush()


def all_pairs_seconds(vectors: np.ndarray, threshold: float) -> float:
    """FAISS's flat range search on a slice, scaled to each unordered pair once."""
    part = np.array(vectors[: 2 * SLICE])
    faiss.normalize_L2(part)
    index = faiss.IndexFlatIP(part.shape[1])
    index.add(part[:SLICE])
    started = time.perf_counter()
    index.range_search(part, threshold)
    return (time.perf_counter() - started) * (len(vectors) ** 2 / 2) / (2 * SLICE**2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[100_000, 1_000_000])
    data.table(["vectors", "passes", "time", "peak memory", "all pairs", "speed-up"])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "vectors.npy"
        write_vectors(path, SLICE)
        measure.streamcc("estimate", path, "--threshold", THRESHOLD)  # compiles the kernels
        for count in parser.parse_args().sizes:
            write_vectors(path, count)
            run = measure.streamcc("estimate", path, "--threshold", THRESHOLD)
            peer = all_pairs_seconds(np.load(path, mmap_mode="r"), THRESHOLD)
            figures = (
                f"{run.seconds:.1f} s",
                f"{run.megabytes:.0f} MB",
                f"{peer:,.0f} s",
                f"{peer / run.seconds:.1f}×",
            )
            data.row(f"{count:,}", run.result["passes"], *figures)


if __name__ == "__main__":
    main()
