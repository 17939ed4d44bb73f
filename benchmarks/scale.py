"""`streamcc estimate` on up to a million vectors, and on Fashion-MNIST, beside comparing all pairs."""

import tempfile
import time
from pathlib import Path
from statistics import median

import faiss
import numpy as np

import streamcc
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


def images(vectors: np.ndarray, threshold: float = 0.85) -> None:
    """The call with a budget of 2%, as the median of five seeds."""
    streamcc.estimate(vectors, threshold=threshold, budget="2%")  # loads the kernels
    seconds, passes = [], []
    for seed in range(5):
        started = time.perf_counter()
        passes.append(streamcc.estimate(vectors, threshold=threshold, budget="2%", seed=seed).passes)
        seconds.append(time.perf_counter() - started)
    ours, peer = median(seconds), all_pairs_seconds(vectors, threshold)
    times = f"{ours:.1f} s", "", f"{peer:,.0f} s", f"{peer / ours:.1f}×"
    data.row(f"Fashion at {threshold}", max(passes), *times)


def main() -> None:
    parser = data.parser(__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[100_000, 1_000_000])
    arguments = parser.parse_args()
    data.table(["vectors", "passes", "time", "peak memory", "all pairs", "speed-up"])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "vectors.npy"
        write_vectors(path, SLICE)
        measure.streamcc("estimate", path, "--threshold", THRESHOLD)  # compiles the kernels
        for count in arguments.sizes:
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
    images(data.fashion(arguments.fashion))


if __name__ == "__main__":
    main()
