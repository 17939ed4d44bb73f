"""`streamcc.cluster` beside what people run on embeddings today. Each run has a process of its own."""

import json
import sys
import time
from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks import data, measure

Method = Callable[[np.ndarray, float], np.ndarray]

SETS, THRESHOLDS, TIMED = ("musicbrainz", "banking77"), (0.6, 0.7, 0.8), 0.7


def ours() -> Method:
    from streamcc import cluster

    return lambda vectors, threshold: cluster(vectors, threshold=threshold).labels


def components() -> Method:
    import faiss
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    def run(vectors: np.ndarray, threshold: float) -> np.ndarray:
        faiss.normalize_L2(vectors)
        index = faiss.IndexFlatIP(vectors.shape[1])
        index.add(vectors)
        bounds, scores, neighbours = index.range_search(vectors, threshold)
        return connected_components(csr_array((scores, neighbours, bounds.astype(np.int64))), False)[1]

    return run


def communities() -> Method:
    from sentence_transformers.util import community_detection

    def run(vectors: np.ndarray, threshold: float) -> np.ndarray:
        labels = np.arange(len(vectors))
        for members in community_detection(vectors, threshold, min_community_size=2):
            labels[members] = members[0]
        return labels

    return run


METHODS = {"streamcc": ours, "FAISS and components": components, "community detection": communities}


def trial(method: str, folder: str, name: str, threshold: str) -> None:
    run, vectors = METHODS[method](), data.minilm(Path(folder), name)
    started = time.perf_counter()
    labels = run(vectors, float(threshold))
    print(json.dumps({"seconds": time.perf_counter() - started, "labels": labels.tolist()}))


def main() -> None:
    from sklearn.metrics import adjusted_rand_score

    folder = data.parser(__doc__).parse_args().data
    python = sys.executable, "-c", "import sys, benchmarks.peers as peers; peers.trial(*sys.argv[1:])"
    measure.command(*python, "streamcc", folder, "musicbrainz", 0.7)  # compiles
    data.table(["ARI", *METHODS])
    spent = []
    for name, threshold in product(SETS, THRESHOLDS):
        runs = [measure.command(*python, each, folder, name, threshold) for each in METHODS]
        title, truth = f"{name} at {threshold}", data.truth(folder, name)
        data.row(title, *(f"{adjusted_rand_score(truth, run.result['labels']):.3f}" for run in runs))
        if threshold == TIMED:
            spent.append([title, *(f"{run.result['seconds']:.1f} s, {run.megabytes:.0f} MB" for run in runs)])
    print()
    data.table(["time and memory", *METHODS])
    for cells in spent:
        data.row(*cells)


if __name__ == "__main__":
    main()
