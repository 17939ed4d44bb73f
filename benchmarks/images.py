"""`estimate` on Fashion-MNIST with a budget of 2%, beside comparing all pairs with FAISS."""

import time
from statistics import median

import streamcc
from benchmarks import data
from benchmarks.scale import all_pairs_seconds

THRESHOLD, SEEDS = 0.85, 5


def main() -> None:
    vectors = data.fashion(data.parser(__doc__).parse_args().fashion)
    streamcc.estimate(vectors, threshold=THRESHOLD, budget="2%")  # loads the kernels
    seconds, passes = [], []
    for seed in range(SEEDS):
        started = time.perf_counter()
        passes.append(streamcc.estimate(vectors, threshold=THRESHOLD, budget="2%", seed=seed).passes)
        seconds.append(time.perf_counter() - started)
    ours, peer = median(seconds), all_pairs_seconds(vectors, THRESHOLD)
    data.table(["data", "passes", "time", "all pairs", "speed-up"])
    data.row(
        f"Fashion at {THRESHOLD}",
        f"{min(passes)} to {max(passes)}",
        f"{ours:.2f} s",
        f"{peer:.1f} s",
        f"{peer / ours:.1f}× ({peer / max(seconds):.1f} to {peer / min(seconds):.1f})",
    )


if __name__ == "__main__":
    main()
