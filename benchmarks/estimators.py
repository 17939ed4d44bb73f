"""The figures of the C4Approx paper: each estimator's error against its budget, and the error against k."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from scipy.sparse import csr_array

from benchmarks import data
from streamcc.api.job import open_job
from streamcc.clusterers.pivot import pivot, pruned_pivot
from streamcc.core.blocks import Nodes
from streamcc.core.budget import Budget
from streamcc.core.graph import Graph, load_graph
from streamcc.core.oracle import Tile
from streamcc.core.snapshot import Snapshot
from streamcc.engines.local import LocalEngine
from streamcc.estimators.compose import estimate
from streamcc.estimators.methods import ESTIMATORS

PERCENTS = (2, 4, 8, 16)
KS = (2, 3, 5, 10, 15)


@dataclass(frozen=True)
class Lookup:
    """Gives the data's own verdicts from its graph, so that hundreds of runs needn't compare it again."""

    matrix: csr_array
    by_key = False

    def tiles(self, block: Nodes, held: Nodes) -> Iterator[Tile]:
        if len(block):
            rows, columns = (each.values[:, :1].ravel().astype(np.int32) for each in (block, held))
            found = self.matrix[columns][:, rows].tocsc()
            yield Tile(0, found.indptr.astype(np.int64), found.indices.astype(np.int32))

    def tuned(self, sample: Nodes) -> "Lookup":
        return self


class Trials:
    def __init__(self, graph: Graph, seeds: range) -> None:
        self.graph, self.seeds, self.engine = graph, seeds, LocalEngine(1)
        arrays = np.ones(len(graph.neighbours), bool), graph.neighbours, graph.bounds.astype(np.int32)
        self.oracle = Lookup(csr_array(arrays, shape=(graph.nodes, graph.nodes)))
        nodes = Nodes(graph.keys, np.arange(graph.nodes, dtype=np.float32)[:, None])
        self.snapshot = Snapshot("graph", [lambda: (block for block in [nodes])])
        self.pivot = np.array([self.cost(pivot(graph, seed)) for seed in seeds])

    def cost(self, labels: np.ndarray) -> int:
        graph, sizes = self.graph, np.bincount(labels)
        inside = np.count_nonzero(np.repeat(labels, np.diff(graph.bounds)) == labels[graph.neighbours])
        return int(graph.edges - inside + (sizes * (sizes - 1) // 2).sum())

    def errors(self, method: str, percent: int, k: int) -> np.ndarray:
        """Against Pivot with the same ranks. asw-sdd has no pivots, so it is set against Pivot's mean."""
        budget, nodes = Budget.parse(f"{percent}%"), self.graph.nodes
        algorithms = (estimate(method, self.oracle, nodes, budget, k, 1, seed) for seed in self.seeds)
        costs = np.array([self.engine.run(each, self.snapshot).cost.value for each in algorithms])
        return np.asarray(costs / (self.pivot.mean() if method == "asw-sdd" else self.pivot) - 1)

    def pruning_errors(self, k: int) -> np.ndarray:
        costs = np.array([self.cost(pruned_pivot(self.graph, seed, k)) for seed in self.seeds])
        return np.asarray(costs / self.pivot - 1)


def draw(name: str, xs: tuple[int, ...], series: dict[str, list[np.ndarray]], axes: Axes) -> None:
    for label, errors in series.items():
        means, spreads = 100 * np.mean(errors, axis=1), 100 * np.std(errors, axis=1, ddof=1)
        (line,) = axes.plot(xs, means, "o-" if label in ESTIMATORS else "k--", markersize=4, label=label)
        axes.fill_between(
            xs, means - spreads, means + spreads, color=line.get_color(), alpha=0.15, linewidth=0
        )
    axes.axhline(0, color="grey", linewidth=0.5)
    axes.set(title=name, xticks=xs, ylabel="error against Pivot (%), ± 1 SD")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=4, frameon=False, fontsize="small")


def main() -> None:
    parser = data.parser(__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--plot", type=Path, default=Path("docs/img/estimators.png"))
    arguments = parser.parse_args()
    sources: dict[str, tuple[Path | np.ndarray, float | None]] = {
        "Fashion at 0.85": (data.fashion(arguments.fashion), 0.85),
        "com-dblp": (arguments.data / "graphs" / "com-dblp.csv.gz", None),
    }
    data.table([f"at a budget of {PERCENTS[0]}%", *ESTIMATORS])
    figure, grid = plt.subplots(2, 2, figsize=(11, 8), layout="constrained")
    for (name, (source, threshold)), (left, right) in zip(sources.items(), grid, strict=True):
        with open_job(source, None, threshold, {}) as job:
            trials = Trials(job.engine.run(load_graph(), job.edges)[0], range(arguments.seeds))
        by_budget = {method: [trials.errors(method, each, 15) for each in PERCENTS] for method in ESTIMATORS}
        least = [100 * errors[0] for errors in by_budget.values()]
        data.row(name, *(f"{each.mean():+.1f} ± {each.std(ddof=1):.1f}" for each in least))
        draw(name, PERCENTS, by_budget, left)
        left.set_xlabel("budget (% of nodes), at k = 15")
        by_k = {
            "c4approx": [trials.errors("c4approx", 4, k) for k in KS],
            "PrunedPivot": [trials.pruning_errors(k) for k in KS],
        }
        draw(name, KS, by_k, right)
        right.set_xlabel("k, at a budget of 4%")
    figure.savefig(arguments.plot, dpi=100)


if __name__ == "__main__":
    main()
