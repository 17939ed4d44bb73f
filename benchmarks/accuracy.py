"""C4Approx's estimate over the true cost of PrunedPivot for the same ranks."""

from pathlib import Path

import numpy as np

from benchmarks import data
from streamcc.api.job import open_job
from streamcc.clusterers.pivot import pruned_pivot
from streamcc.core.budget import Budget
from streamcc.core.graph import load_graph
from streamcc.core.partition import Partition
from streamcc.estimators.compose import estimate


def measure(name: str, source: Path | np.ndarray, threshold: float | None, seeds: range) -> None:
    with open_job(source, None, threshold, {}) as job:
        graph, ids = job.engine.run(load_graph(), job.edges)
        truths = np.array(
            [Partition.of_graph(graph, ids, pruned_pivot(graph, seed, 15)).cost for seed in seeds]
        )
        nodes = job.frozen.nodes()
        for budget in ("2%", "10%"):
            algorithms = (
                estimate("c4approx", job.oracle, graph.nodes, Budget.parse(budget), 15, 1, s) for s in seeds
            )
            runs = [job.engine.run(algorithm, nodes) for algorithm in algorithms]
            lows, costs, highs = np.array([[run.cost.low, run.cost.value, run.cost.high] for run in runs]).T
            ratios = costs / truths
            spread = ratios.std(ddof=1)
            data.row(
                name,
                budget,
                f"{ratios.mean():.3f} ± {spread / len(seeds) ** 0.5:.3f}",
                f"{spread:.1%}",
                f"{np.mean((lows <= truths) & (truths <= highs)):.1%}",
                f"{np.mean([run.edges.low <= graph.edges <= run.edges.high for run in runs]):.1%}",
            )


def main() -> None:
    parser = data.parser(__doc__)
    parser.add_argument("--seeds", type=int, default=40)
    arguments = parser.parse_args()
    seeds = range(arguments.seeds)
    data.table(
        [
            "data",
            "budget",
            "mean ± standard error",
            "SD",
            "cost intervals that hold",
            "edge intervals that hold",
        ]
    )
    measure("musicbrainz at 0.7", data.minilm(arguments.data, "musicbrainz"), 0.7, seeds)
    measure("com-dblp", arguments.data / "graphs" / "com-dblp.csv.gz", None, seeds)
    measure("Fashion at 0.85", data.fashion(arguments.fashion), 0.85, seeds)


if __name__ == "__main__":
    main()
