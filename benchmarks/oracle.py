"""The oracle beside FAISS's flat range search: every vector against 10,000 of them, on all cores."""

import time
from dataclasses import dataclass

import faiss
import numpy as np

from benchmarks import data
from streamcc.api.job import open_job
from streamcc.core.blocks import Nodes
from streamcc.core.oracle import Oracle
from streamcc.core.passes import Pass

HELD = 10_000
ROUNDS = 3


@dataclass(frozen=True)
class SimilarPairs(Pass[list[np.ndarray]]):
    title = "comparing"

    oracle: Oracle
    held: Nodes

    def start(self) -> list[np.ndarray]:
        return []

    def scan(self, block: Nodes) -> list[np.ndarray]:
        rows = block.keys.astype(np.int64) * HELD
        tiles = self.oracle.tiles(block, self.held)
        return [np.repeat(rows[tile.rows], np.diff(tile.bounds)) + tile.columns for tile in tiles]

    def merge(self, state: list[np.ndarray], other: list[np.ndarray]) -> list[np.ndarray]:
        return state + other


def measure(name: str, vectors: np.ndarray, threshold: float) -> None:
    """Our time includes normalising and choosing the filter. FAISS is given unit vectors."""
    vectors = np.random.default_rng(0).permutation(vectors)
    unit = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    index = faiss.IndexFlatIP(unit.shape[1])
    index.add(unit[:HELD])
    ours = theirs = float("inf")
    with open_job(vectors, "cosine", threshold, {}) as job:
        for _ in range(ROUNDS):
            started = time.perf_counter()
            held = Nodes(np.arange(HELD, dtype=np.uint64), vectors[:HELD])
            oracle = job.oracle.tuned(held)
            found = np.concatenate(job.engine.fold(SimilarPairs(oracle, held), job.frozen.nodes()))
            between = time.perf_counter()
            bounds, _, columns = index.range_search(unit, threshold)
            ours, theirs = min(ours, between - started), min(theirs, time.perf_counter() - between)
    rows = np.repeat(np.arange(len(unit)), np.diff(bounds.astype(np.int64)))
    a, b = np.divmod(np.setxor1d(found, (rows * HELD + columns)[rows != columns]), HELD)
    if (np.abs((unit[a].astype(np.float64) * unit[b]).sum(axis=1) - threshold) > 1e-5).any():
        raise SystemExit(f"{name}: the two disagree on a pair that is not at the threshold")
    width = "off" if oracle.basis is None else oracle.basis.shape[1]
    data.row(name, width, f"{theirs / ours:.1f}×")


def main() -> None:
    arguments = data.parser(__doc__).parse_args()
    data.table(["data", "filter width", "speed-up"])
    measure("Fashion at 0.9", data.fashion(arguments.fashion), 0.9)
    for name in ("musicbrainz", "banking77"):
        measure(f"{name} at 0.75", data.minilm(arguments.data, name), 0.75)
    measure(
        "random, 384 dimensions, at 0.2", np.random.default_rng(0).standard_normal((50_000, 384), "f"), 0.2
    )


if __name__ == "__main__":
    main()
