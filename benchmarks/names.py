"""`cluster` on up to a million place names, beside the searches of FAISS's inverted file and of USearch."""

import math
import os
import tempfile
import time
from pathlib import Path

import faiss
import numpy as np

from benchmarks import measure
from benchmarks.data import parser, row, table

THRESHOLD = 0.9
WITNESSES = 4000
TIMED_SHARE = 0.1
"""A peer's search takes the same time for each query, so this share is timed, and the time is scaled."""
USEARCH_SHARE = 0.2
"""USearch gets this share of the names, and its time is scaled in proportion, which flatters it."""


def true_pairs(unit):
    """Every similar pair of the first rows, which are in random order."""
    pairs = []
    for start in range(0, len(unit), 20_000):
        rows, columns = np.nonzero(unit[:WITNESSES] @ unit[start : start + 20_000].T >= THRESHOLD)
        pairs.append(np.stack([rows, start + columns], axis=1))
    pairs = np.concatenate(pairs)
    return pairs[pairs[:, 0] != pairs[:, 1]]


def timed(work, *arguments):
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started


def inverted_file(unit, pairs, recall):
    """With the fewest probes that reach the recall. A pair counts if either end finds the other."""
    cells = 2 * math.isqrt(len(unit))
    index = faiss.index_factory(unit.shape[1], f"IVF{cells},Flat", faiss.METRIC_INNER_PRODUCT)
    seconds = timed(index.train, unit[: 40 * cells]) + timed(index.add, unit)
    ends, places = np.unique(pairs, return_inverse=True)
    a, b = index.quantizer.search(unit[ends], cells // 4)[1][places.reshape(-1, 2).T]
    found = np.logical_or.accumulate((a == b[:, :1]) | (b == a[:, :1]), axis=1).mean(axis=0)
    index.nprobe = int(np.searchsorted(found, recall)) + 1
    queries = unit[: int(TIMED_SHARE * len(unit))]
    return found[index.nprobe - 1], seconds + timed(index.range_search, queries, THRESHOLD) / TIMED_SHARE


def usearch(unit, pairs):
    """As semhash asks it: the 100 nearest, in a graph of connectivity 16."""
    from usearch.index import Index

    unit = unit[: int(USEARCH_SHARE * len(unit))]
    pairs = pairs[pairs[:, 1] < len(unit)]
    index = Index(ndim=unit.shape[1], metric="cos", connectivity=16, expansion_add=128, expansion_search=64)
    seconds = timed(index.add, np.arange(len(unit)), unit)
    seconds += timed(index.search, unit[: int(TIMED_SHARE * len(unit))], 100) / TIMED_SHARE
    ends, places = np.unique(pairs, return_inverse=True)
    a, b = index.search(unit[ends], 100).keys[places.reshape(-1, 2).T]
    return ((a == pairs[:, 1:]) | (b == pairs[:, :1])).any(axis=1).mean(), seconds / USEARCH_SHARE


def ours(vectors, folder, *flags):
    np.save(path := Path(folder) / "names.npy", vectors)
    os.sync()  # or writing it would go on during the run
    return measure.streamcc("cluster", path, "--threshold", THRESHOLD, *flags)


def main():
    options = parser(__doc__)
    options.add_argument("--no-peers", action="store_true")
    arguments = options.parse_args()
    vectors = np.load(arguments.data / "vectors" / "place-names.npy", mmap_mode="r")
    table(["names", "run", "edges", "recall", "seconds", "MB besides the mapped vectors"])
    with tempfile.TemporaryDirectory() as folder:
        ours(vectors[:40_000], folder, "--approximate")  # compiles
        for count, flags in (200_000, []), (100_000, ["--approximate"]), (len(vectors), ["--approximate"]):
            result, seconds, peak = ours(vectors[:count], folder, *flags)
            own = peak - bool(flags) * vectors[:count].nbytes / 1e6
            name, recall = " ".join(["`cluster", *flags]) + "`", result.get("recall") or 1
            row(f"{count:,}", name, f"{result['edges']:,}", f"{recall:.3f}", f"{seconds:.1f}", f"{own:.0f}")
    if arguments.no_peers:
        return
    unit = np.array(vectors)
    faiss.normalize_L2(unit)
    pairs = true_pairs(unit)
    print()
    table(["only the search, on all names", "recall", "seconds", "÷ `cluster --approximate`"])
    for name, peer in ("FAISS IVF", lambda *data: inverted_file(*data, recall)), ("USearch", usearch):
        found, taken = peer(unit, pairs)
        row(name, f"{found:.3f}", f"{taken:.0f}", f"{taken / seconds:.1f}")


if __name__ == "__main__":
    main()
