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
from streamcc.clusterers.compose import clusterer
from streamcc.clusterers.pivot import pivot
from streamcc.clusterers.stream_moves import stream_moves
from streamcc.core.anytime import run_searches
from streamcc.core.graph import Graph, load_graph
from streamcc.core.partition import cost_of
from streamcc.refinement.search import Refiner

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
        ["PACE instances", "bound ≤ optimum ≤ cost", "optimum known", "optimum hit", "mean bound / optimum"]
    )
    data.row(len(instances), valid, len(shares), hits, f"{np.mean(shares):.2%}")


def graphs(folder: Path) -> None:
    data.table(["graph", "time", "cost above the best published", "bound above the best published", "gap"])
    for name, (cost, bound) in PUBLISHED.items():
        for time_limit in None, 60:
            found = streamcc.cluster(graph_file(folder, name), time_limit=time_limit)
            above = f"{found.cost / cost - 1:+.3%}", f"{found.lower_bound / bound - 1:+.2%}"
            data.row(name, f"{found.seconds:.1f} s", *above, f"{found.gap:.2%}")


def streamed(path: Path) -> tuple[int, int, float]:
    """The cost, the passes of moves and the seconds, as for a graph that is over the memory limit."""
    started = time.perf_counter()
    with open_job(path, None, None, {}) as job:
        first = job.engine.run(clusterer("cm", 0, {}), job.edges)
        before = job.engine.passes
        moved = job.engine.run(stream_moves(first, 0), job.edges)
        return moved.cost, job.engine.passes - before, time.perf_counter() - started


def moves(folder: Path) -> None:
    small, *names = PUBLISHED
    streamed(graph_file(folder, small)), streamcc.cluster(graph_file(folder, small))  # compiles
    data.table(["over the memory limit", "passes", "cost ÷ in memory", "time ÷ in memory"])
    for name in names:
        cost, passes, seconds = streamed(path := graph_file(folder, name))
        held = streamcc.cluster(path)
        data.row(name, passes, f"{cost / held.cost:.4f}", f"{seconds / held.seconds:.1f}")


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
        rounds.append((peer, reached, time.perf_counter() - started))
    peer, reached, whole = np.median(rounds, axis=0)
    data.table(["com-dblp", "time ÷ Leiden's"])
    data.row("until it has Leiden's cost", f"{reached / peer:.0%}")
    data.row("the default run, with its bound", f"{whole / peer:.0%}")


def extremes(_: Path) -> None:
    shapes = {
        "star of 1,000,000": (np.zeros(10**6, np.int64), np.arange(1, 10**6 + 1)),
        "clique of 5,000": np.triu_indices(5_000, 1),
    }
    data.table(["extreme graph", "cost", "bound", "time", "peak memory"])
    with tempfile.TemporaryDirectory() as scratch:
        for name, (u, v) in shapes.items():
            pq.write_table(pa.table({"u": u, "v": v}), path := Path(scratch) / "graph.parquet")
            run = measure.streamcc("cluster", path)
            figures = (f"{run.result[field]:,}" for field in ("cost", "lower_bound"))
            data.row(name, *figures, f"{run.seconds:.1f} s", f"{run.megabytes:.0f} MB")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (graphs, pace, leiden, moves, extremes)}
    parser = data.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    for part in arguments.only:
        parts[part](arguments.data)
        print()
