"""The weighted objective: on linked records, on signed graphs beside two peers, and at scale."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import streamcc
from benchmarks import data, measure
from streamcc.api.job import open_job
from streamcc.clusterers.weighted.levels import Level
from streamcc.clusterers.weighted.search import WeightedSearch
from streamcc.core.graph import MEMORY_LIMIT
from streamcc.core.weights import WeightedGraph, load_weighted
from streamcc.labels.compare import pairwise

SIGNED = {"score_column": "weight", "threshold": 0, "objective": "weighted", "unlisted": 0}


def linked(folder: Path, name: str, threshold: float) -> None:
    records = pd.read_csv(folder / f"{name}.records.csv.gz")
    if name == "historical":
        pairs = pd.read_parquet(folder / "historical.pairs.parquet").iloc[:, [2, 3, 1]]
        pairs.columns = ["u", "v", "score"]
    else:
        pairs = pd.read_csv(folder / f"{name}.pairs.csv.gz")
    truth, similar = pd.factorize(records["cluster"])[0], pairs[pairs["score"] >= threshold]
    ends = tuple(pd.Index(records["id"]).get_indexer(similar[end]) for end in "uv")
    found = [connected_components(coo_array((np.ones(len(similar)), ends), (len(truth),) * 2))[1]]
    options = [
        {},
        {"objective": "weighted"},
        *[{"objective": "weighted", "one_per": "source"}] * ("source" in records),
    ]
    for each in options:
        found.append(
            streamcc.cluster(pairs, score_column="score", threshold=threshold, records=records, **each).labels
        )
    data.row(f"{name} at {threshold}", *[*(f"{pairwise(each, truth)[2]:.3f}" for each in found), ""][:4])


def signed(path: Path) -> None:
    import chszlablib
    from bioimage_cpp.graph import UndirectedGraph, multicut

    with open_job(path, None, 0, {"score_column": "weight"}, keep_scores=True) as job:
        graph, _ = job.engine.run(load_weighted(0, 0, MEMORY_LIMIT), job.scored_edges(0).snapshot)
    weights, nodes = graph.weights // 10**graph.exponent, len(graph.keys)
    theirs = chszlablib.Graph.from_csr(graph.bounds, graph.neighbours, edge_weights=weights)
    started = time.perf_counter()
    labels = chszlablib.Decomposition.correlation_clustering(theirs).assignment
    goal = report("SCC", graph, labels, time.perf_counter() - started)

    pairs = np.c_[np.repeat(np.arange(nodes), np.diff(graph.bounds)), graph.neighbours]
    once, started = pairs[:, 0] < pairs[:, 1], time.perf_counter()
    problem = UndirectedGraph.from_edges(nodes, pairs[once].astype(np.uint64))
    labels = multicut.GreedyAdditiveMulticut().optimize(
        multicut.MulticutObjective(problem, weights[once] * 1.0)
    )
    report(
        "greedy additive contraction",
        graph,
        np.unique(labels, return_inverse=True)[1],
        time.perf_counter() - started,
    )

    for _ in range(2):  # the first loads the kernels
        started = time.perf_counter()
        search = WeightedSearch(
            Level.of(graph, np.full(nodes, -1, np.int32)), np.arange(nodes), 10**graph.exponent, 0
        )
        next(None for _ in search.search() if graph.cost(search.labels) <= goal)
    report("streamcc, until it has SCC's cost", graph, search.labels, time.perf_counter() - started)
    for name, limit in ("streamcc, with reading", None), ("the same with `--time-limit 60`", 60):
        result = streamcc.cluster(path, time_limit=limit, **SIGNED)
        data.row(name, f"{result.cost:,}", f"{result.seconds:.2f}", f"{result.gap:.1%}")


def report(name: str, graph: WeightedGraph, labels: np.ndarray, seconds: float) -> int:
    data.row(name, f"{graph.real(graph.cost(labels)):,}", f"{seconds:.2f}", "")
    return graph.cost(labels)


def known_optima(folder: Path) -> None:
    optima = pd.read_csv(folder / "optima.tsv", sep="\t")
    results = [streamcc.cluster(folder / file, time_limit=2, **SIGNED) for file in optima["file"]]
    costs, bounds = np.array([(each.cost, each.lower_bound) for each in results]).T
    best = optima["optimal_cost"]
    found = f"{sum(costs == best)} of {len(best)} CP-Lib optima are found"
    print(f"\nIn 2 s each, {found}, and {sum(bounds > best)} bounds pass one.\n")


def generated(pairs: int, folder: Path) -> None:
    """Entities of 20 records. Most pairs are within one, and the scores of the two kinds overlap."""
    rng, nodes = np.random.default_rng(0), pairs // 5
    u, inside = rng.integers(nodes, size=int(1.18 * pairs)), rng.random(int(1.18 * pairs)) < 0.72
    v = np.where(inside, u // 20 * 20 + rng.integers(20, size=len(u)), rng.integers(nodes, size=len(u)))
    score = np.clip(rng.normal(np.where(inside, 0.75, 0.25), 0.15), 0, 1)
    table = pd.DataFrame({"u": np.minimum(u, v), "v": np.maximum(u, v), "score": score})
    table = table[u != v].drop_duplicates(["u", "v"])
    table.to_parquet(path := folder / "pairs.parquet", index=False)
    run = measure.streamcc(
        "cluster", path, "--score-column", "score", "--threshold", 0.5, "--objective", "weighted"
    )
    data.row(f"{len(table):,}", f"{run.seconds:.1f}", f"{run.megabytes:,.0f}", f"{run.result['gap']:.1%}")


def main() -> None:
    folder = data.parser(__doc__).parse_args().data / "pairs"
    data.table(["pairs", "components", "rounded scores", "weighted", "with `--one-per source`"])
    for case in (
        ("historical", 0.1),
        ("historical", 0.5),
        ("historical", 0.9),
        ("places", 0.75),
        ("music", 0.35),
    ):
        linked(folder, *case)
    print()
    data.table(["slashdot-signed", "cost", "seconds", "proven gap"])
    signed(folder / "slashdot-signed.csv.gz")
    known_optima(folder / "cp-lib")
    data.table(["generated pairs", "seconds", "peak MB", "proven gap"])
    with tempfile.TemporaryDirectory() as scratch:
        for pairs in 2_000_000, 20_000_000:
            generated(pairs, Path(scratch))


if __name__ == "__main__":
    main()
