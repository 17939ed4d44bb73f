"""The experiments of "Streaming Algorithms and Lower Bounds for Estimating Correlation Clustering Cost"."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

import streamcc
from benchmarks.data import row, table
from benchmarks.predictions import block_model
from streamcc.core.hashing import ranks_of

METHODS = ("asw-pivot", "asw-sdd")
SHARE = 0.19
"""Of the nodes. They induce about 3.6% of the edges, the most that the paper stores."""


def trials(nodes: int, blocks: int, p: float, seeds: range) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For a new graph with each seed: the estimates, the planted cost, and the share of edges stored."""
    costs, planted, stored, budget = [], [], [], round(SHARE * nodes)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "edges.csv"
        for seed in seeds:
            edges, labels = block_model(nodes, blocks, p, seed)
            csv.write_csv(pa.table({"u": edges[:, 0], "v": edges[:, 1]}), path)
            runs = [
                streamcc.estimate(path, method=m, budget=budget, seed=seed, assume_clean=True)
                for m in METHODS
            ]
            assert all(run.passes == 1 for run in runs)
            costs.append([run.cost.value for run in runs])
            sizes, inside = np.bincount(labels), np.count_nonzero(np.equal(*labels[edges].T))
            planted.append(len(edges) - 2 * inside + (sizes * (sizes - 1) // 2).sum())
            held = np.argsort(ranks_of(np.arange(nodes, dtype=np.uint64), seed)).argsort() < budget
            stored.append(held[edges].all(axis=1).mean())
    return np.array(costs).T, np.array(planted), np.array(stored)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=15)
    seeds = range(parser.parse_args().seeds)
    table(["nodes", "blocks", "edges stored", *METHODS])
    for blocks in (2, 4):
        for nodes in (500, 2000):
            costs, planted, stored = trials(nodes, blocks, 0.8, seeds)
            ratios = (f"{each.mean():.2f} ({each.min():.2f} to {each.max():.2f})" for each in costs / planted)
            row(nodes, blocks, f"{stored.mean():.1%}", *ratios)
    print()
    table(["graph of 1,000 nodes", *METHODS])
    for name, blocks, p in [
        ("2 blocks, p = 0.95", 2, 0.95),
        ("4 blocks, p = 0.95", 4, 0.95),
        ("G(n, ½)", 1, 0.5),
    ]:
        row(name, *(f"{each.min():,} to {each.max():,}" for each in trials(1000, blocks, p, seeds)[0]))


if __name__ == "__main__":
    main()
