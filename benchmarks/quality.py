"""How near the default `cluster` comes to the optimum, and how fast."""

import csv
import tempfile
import time
from pathlib import Path

import igraph
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import streamcc
from benchmarks import data, measure
from streamcc.api.job import open_job
from streamcc.bounds.stars import StarPacker
from streamcc.clusterers.pivot import pivot
from streamcc.core.anytime import run_searches
from streamcc.core.graph import Graph, load_graph
from streamcc.core.partition import cost_of
from streamcc.refinement import Refiner

# KaPoCE's cost and CertiFlip's bound.
PUBLISHED = {
    "ca-GrQc": (6_050, 6_038),
    "ca-AstroPh": (125_559, 123_935),
    "email-Enron": (150_430, 144_207),
    "com-dblp": (606_752, 600_982),
}


def graph_file(folder: Path, name: str) -> Path:
    return min((folder / "graphs").glob(f"{name}.*"))


def loaded(source: object, threshold: float | None = None) -> Graph:
    with open_job(source, None, threshold, {}) as job:
        return job.engine.run(load_graph(), job.edges)[0]


def pace(folder: Path) -> None:
    with (folder / "pace/best.tsv").open() as table:
        instances = list(csv.DictReader(table, delimiter="\t"))
    valid, hits, shares = 0, 0, []
    for each in instances:
        result = streamcc.cluster(folder / "pace" / each["file"], time_limit=1)
        best = int(each["cost"])
        valid += result.lower_bound <= best and int(each["lower_bound"] or 0) <= result.cost
        if each["status"] == "optimal":
            hits += result.cost == best
            shares.append(result.lower_bound / best)
    data.table(
        ["instances", "bound ≤ optimum ≤ cost", "optimum known", "optimum hit", "mean bound / optimum"]
    )
    data.row(len(instances), valid, len(shares), hits, f"{np.mean(shares):.2%}")


def graphs(folder: Path, time_limit: float | None = None) -> None:
    data.table(["graph", "cost", "above the best published", "bound", "best published bound", "gap", "time"])
    for name, (cost, bound) in PUBLISHED.items():
        found = streamcc.cluster(graph_file(folder, name), time_limit=time_limit)
        ours = f"{found.cost:,}", f"{found.cost / cost - 1:+.3%}", f"{found.lower_bound:,}"
        data.row(name, *ours, f"{bound:,}", f"{found.gap:.2%}", f"{found.seconds:.1f} s")


def minute(folder: Path) -> None:
    graphs(folder, 60)


def leiden(folder: Path) -> None:
    graph = loaded(graph_file(folder, "com-dblp"))
    u = np.repeat(np.arange(graph.nodes), np.diff(graph.bounds))
    theirs = igraph.Graph(graph.nodes, np.c_[u, graph.neighbours][u < graph.neighbours].tolist())
    rounds = []
    for seed in range(3):
        started = time.perf_counter()
        labels = theirs.community_leiden("CPM", resolution=0.5, n_iterations=2).membership
        peer, target = time.perf_counter() - started, cost_of(graph, np.array(labels))
        started = time.perf_counter()
        refiner = Refiner(graph, pivot(graph, seed), seed)
        for _ in refiner.search():
            looked = time.perf_counter()
            if cost_of(graph, refiner.labels()) <= target:
                break
            started += time.perf_counter() - looked  # only the last look is part of a run that stops there
        reached, started = time.perf_counter() - started, time.perf_counter()
        refiner = Refiner(graph, pivot(graph, seed), seed)
        run_searches("", refiner.search(), StarPacker(graph, seed).search(), time_limit=None)
        cost = cost_of(graph, refiner.labels())
        rounds.append((target, peer, reached, cost, time.perf_counter() - started))
    target, peer, reached, cost, whole = np.median(rounds, axis=0)
    data.table(["run", "cost", "time", "of Leiden's"])
    data.row("Leiden", f"{target:,.0f}", f"{peer:.2f} s", "")
    data.row("streamcc, until it has Leiden's cost", "", f"{reached:.2f} s", f"{reached / peer:.0%}")
    data.row(
        "streamcc, the default run with its bound", f"{cost:,.0f}", f"{whole:.2f} s", f"{whole / peer:.0%}"
    )


def extremes(_: Path) -> None:
    stars = {f"star of {n:,}": (np.zeros(n, np.int64), np.arange(1, n + 1)) for n in (100_000, 1_000_000)}
    cliques = {f"clique of {n:,}": np.triu_indices(n, 1) for n in (1_600, 5_000)}
    data.table(["graph", "edges", "cost", "bound", "time", "peak memory"])
    with tempfile.TemporaryDirectory() as scratch:
        for name, (u, v) in (stars | cliques).items():
            pq.write_table(pa.table({"u": u, "v": v}), path := Path(scratch) / "graph.parquet")
            run = measure.streamcc("cluster", path)
            figures = (f"{run.result[field]:,}" for field in ("edges", "cost", "lower_bound"))
            data.row(name, *figures, f"{run.seconds:.1f} s", f"{run.megabytes:.0f} MB")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (pace, graphs, minute, leiden, extremes)}
    parser = data.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    for part in arguments.only:
        parts[part](arguments.data)
        print()
