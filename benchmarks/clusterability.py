"""The estimated clusterability beside the range that `cluster` proves."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import data
from streamcc.api.job import open_job
from streamcc.core.budget import Budget
from streamcc.core.graph import load_graph
from streamcc.core.results import Range
from streamcc.engines.local import LocalEngine
from streamcc.estimators.compose import estimate
from streamcc.estimators.held import solved
from streamcc.oracles.adjacency import AdjacencyOracle

WORK = 60_000_000
"""What `cluster` spends."""


def cliques(groups: np.ndarray, chance: float, rng: np.random.Generator) -> np.ndarray:
    """Each pair within a group is an edge with this chance. The groups must ascend."""
    starts, sizes = np.unique(groups, return_index=True, return_counts=True)[1:]
    pairs = np.concatenate(
        [np.c_[np.triu_indices(size, 1)] + at for at, size in zip(starts, sizes, strict=True)]
    )
    return pairs[rng.random(len(pairs)) < chance]


def generated() -> Iterator[tuple[str, np.ndarray]]:
    rng, nodes = np.random.default_rng(0), np.arange(20_000)
    lone = np.c_[nodes, nodes]
    yield "noise, mean degree 6", rng.integers(0, 20_000, (60_000, 2))
    yield "noise, mean degree 40", rng.integers(0, 20_000, (400_000, 2))
    yield "400 stars", np.c_[nodes, nodes // 50 * 50]
    yield "one star", np.c_[nodes, 0 * nodes]
    yield "three huge clusters", np.r_[cliques(nodes[:1500] // 500, 0.85, rng), lone]
    yield (
        "triples beside a dense group",
        np.r_[cliques(nodes // 3, 1, rng), cliques(0 * nodes[:300], 0.7, rng) + 20_000],
    )
    yield (
        "a ring, each linked to 14",
        np.concatenate([np.c_[nodes, (nodes + i) % 20_000] for i in range(1, 8)]),
    )
    grid = nodes.reshape(100, 200)
    steps = [(down, right) for down in range(3) for right in range(-2, 3) if (down, right) > (0, 0)]
    yield (
        "a lattice, each linked to 24",
        np.concatenate([np.c_[nodes, np.roll(grid, step, (0, 1)).ravel()] for step in steps]),
    )
    yield "noise in half of all pairs", np.r_[cliques(0 * nodes[:1500], 0.5, rng), lone]


def measure(name: str, source: Any, threshold: float | None, seeds: range) -> None:
    """Vectors give the answer that their edges give, so each set is joined only once."""
    with open_job(source, None, threshold, {} if threshold else {"kind": "edges"}) as job:
        graph, _ = job.engine.run(load_graph(), job.edges)
    proven = solved(graph, 0, WORK)
    ends = np.repeat(graph.keys, np.diff(graph.bounds)), graph.keys[graph.neighbours]
    pairs = np.r_[np.c_[ends][ends[0] < ends[1]], np.c_[graph.keys, graph.keys]]
    with open_job(pairs, None, None, {"kind": "edges"}) as job:
        found, passes = {}, []
        for budget in "10000", "2%":
            found[budget] = []
            for seed in seeds:
                engine, oracle = LocalEngine(), AdjacencyOracle(by_key=True)
                algorithm = estimate("c4approx", oracle, graph.nodes, Budget.parse(budget), 15, 1, seed)
                found[budget].append(engine.run(algorithm, job.frozen.nodes()).clusterability)
                passes.append(engine.passes)
    values = np.array([each.value for each in found["10000"]])
    data.row(
        name,
        f"{proven.low:.3f} to {proven.high:.3f}",
        f"{np.sqrt(np.mean((values - np.clip(values, proven.low, proven.high)) ** 2)):.3f}",
        f"{max(each.high - each.low for each in found['10000']):.3f}",
        *(f"{np.mean([meets(each, proven) for each in spans]):.0%}" for spans in found.values()),
        max(passes),
    )


def meets(span: Range | None, proven: Range) -> bool:
    return span is not None and span.low <= proven.high and proven.low <= span.high


def main() -> None:
    parser = data.parser(__doc__)
    parser.add_argument("--seeds", type=int, default=25)
    arguments = parser.parse_args()
    seeds, graphs = range(arguments.seeds), Path(arguments.data) / "graphs"
    data.table(
        [
            "data",
            "proven",
            "RMS outside",
            "widest",
            "ranges that meet it",
            "at 2%",
            "most passes",
        ]
    )
    for file in "email-Enron.txt.gz", "ca-AstroPh.gr.gz", "com-dblp.csv.gz":
        measure(file.partition(".")[0], graphs / file, None, seeds)
    for name, thresholds in ("musicbrainz", (0.6, 0.75)), ("banking77", (0.6, 0.8)):
        for threshold in thresholds:
            measure(f"{name} at {threshold}", data.minilm(arguments.data, name), threshold, seeds)
    measure("Fashion at 0.9", data.fashion(arguments.fashion), 0.9, seeds)
    for name, pairs in generated():
        measure(name, pairs, None, seeds)


if __name__ == "__main__":
    main()
