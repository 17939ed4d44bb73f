"""The experiments of "Learning-Augmented Streaming Algorithms for Correlation Clustering"."""

import itertools
import random
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import igraph
import matplotlib.pyplot as plt
import numpy as np

from benchmarks.data import parser, row, table
from streamcc.api.job import Job, open_job
from streamcc.api.predictors import Predictor, as_predictor
from streamcc.clusterers.augmented import augmented_cklpu, augmented_cm

AUGMENTED = {"cm": augmented_cm, "cklpu": augmented_cklpu}
BETAS = (1.0, 1.2, 1.5, 2.0, 3.0)
TABLED = (1.0, 1.5)
EGOS = ("0", "414", "3980")


def block_model(nodes: int, blocks: int, p: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    labels = np.arange(nodes) % blocks
    chance = np.where(labels[:, None] == labels, p, 1 - p)
    return np.argwhere(np.triu(np.random.default_rng(seed).random(chance.shape) < chance, 1)), labels


def numbered(path: Path) -> np.ndarray:
    """Each edge once, between nodes numbered from 0."""
    pairs = np.loadtxt(path, dtype=int)
    pairs = np.unique(pairs[pairs[:, 0] != pairs[:, 1]], return_inverse=True)[1].reshape(-1, 2)
    return np.unique(np.sort(pairs), axis=0)


def cost(edges: np.ndarray, labels: np.ndarray) -> int:
    sizes, inside = np.bincount(labels), (labels[edges[:, 0]] == labels[edges[:, 1]]).sum()
    return int(len(edges) + (sizes * (sizes - 1) // 2).sum() - 2 * inside)


def leiden(edges: np.ndarray) -> np.ndarray:
    """Near-optimal labels: the best of 200 runs."""
    random.seed(0)
    graph = igraph.Graph(edges=edges.tolist())
    runs = (graph.community_leiden("CPM", resolution=0.5, n_iterations=5).membership for _ in range(200))
    return min(map(np.array, runs), key=lambda labels: cost(edges, labels))


@contextmanager
def edge_file(edges: np.ndarray) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := Path(folder) / "edges.txt", edges, "%d")
        yield path


def costs(job: Job, method: str, predictor: Predictor, seeds: int) -> tuple[np.ndarray, np.ndarray]:
    """Those of the plain clustering and of the returned one, for each seed."""
    algorithms = (AUGMENTED[method](seed, as_predictor(predictor), False, False) for seed in range(seeds))
    found = [job.engine.run(algorithm, job.edges) for algorithm in algorithms]
    return np.array([(each.prediction.plain_cost, each.cost) for each in found]).T


def misleading(edges: np.ndarray, nodes: int) -> list[Predictor]:
    """Uniform dissimilarities, and the opposite of every pair's sign."""
    adjacent = np.zeros((nodes, nodes))
    adjacent[edges[:, 0], edges[:, 1]] = adjacent[edges[:, 1], edges[:, 0]] = 1
    return [
        Predictor.from_function(lambda a, b, d=d: d[a.astype(int), b.astype(int)])
        for d in (np.random.default_rng(0).random((nodes, nodes)), adjacent)
    ]


def graded(edges: np.ndarray, labels: np.ndarray) -> list[Predictor]:
    """β is the predictor's fractional cost over that of the labels, which is linear in the noise."""
    best, pairs = cost(edges, labels), len(labels) * (len(labels) - 1) // 2
    return [Predictor.from_labels(labels, noise=(b - 1) * best / (pairs - 2 * best)) for b in BETAS]


def noisy(name: str, edges: np.ndarray, labels: np.ndarray, seeds: int, axes: plt.Axes) -> None:
    best, predictors = cost(edges, labels), graded(edges, labels)
    with edge_file(edges) as path, open_job(path, None, None, {}) as job:
        for method, colour, marker in zip(AUGMENTED, ("C0", "C1"), "ox", strict=True):
            runs = [costs(job, method, each, seeds) for each in predictors + misleading(edges, len(labels))]
            plain, means = runs[0][0].mean(), [found.mean() for _, found in runs]
            if method == "cm":  # the plot has both
                worse = sum((found > without).sum() for without, found in runs)
                good = (f"{means[BETAS.index(beta)] / plain - 1:+.1%}" for beta in TABLED)
                row(name, *good, f"{max(means[len(BETAS) :]) / plain - 1:+.1%}", worse)
            axes.axhline(plain, color=colour, linestyle=(0, (4, 4)) if marker == "x" else "-", label=method)
            axes.plot(
                BETAS, means[: len(BETAS)], f"{marker}:", color=colour, label=f"{method} with predictions"
            )
    axes.axhline(best, color="grey", linewidth=1, label="reference labels")
    axes.set(title=name, xlabel="β (1 is the best predictor)", ylabel=f"mean cost of {seeds} seeds")


def choices(edges: np.ndarray, labels: np.ndarray, seeds: int) -> Iterator[bool]:
    """For each run, whether a sparsifier picks the dearer of the two clusterings."""
    predictors = [as_predictor(each) for each in graded(edges, labels) + misleading(edges, len(labels))]
    with edge_file(edges) as path, open_job(path, None, None, {}) as job:
        for method, algorithm in AUGMENTED.items():
            for predictor, seed in itertools.product(predictors, range(seeds)):
                exact, single = (
                    job.engine.run(algorithm(seed, predictor, single_pass, method == "cklpu"), job.edges)
                    for single_pass in (False, True)
                )
                yield cost(edges, single.labels) > exact.cost


def fitted(data: Path, seeds: int) -> None:
    table(["stream", "predictor", "cm's cost", "wins"])

    def line(job: Job, stream: str, kind: str, predictor: Predictor) -> None:
        plain, found = costs(job, "cm", predictor, seeds)
        change, wins = found.mean() / plain.mean() - 1, f"{(found < plain).sum()} of {seeds}"
        row(stream, kind, f"{change:+.1%}", wins)

    edges, labels = block_model(1200, 4, 0.95, 0)
    features = np.eye(4, 16)[labels] + 0.2 * np.random.default_rng(0).normal(size=(len(labels), 16))
    with edge_file(edges) as path, open_job(path, None, None, {}) as job:
        with edge_file(block_model(1200, 4, 0.8, 1)[0]) as related:
            spectral = Predictor.from_graph(related, dimensions=4)
        line(job, "block model", "spectral, of another draw with p = 0.8, 4 dimensions", spectral)
        classifier = Predictor.from_features(features, dict(enumerate(labels[:120].tolist())))
        line(job, "block model", "classifier, on noisy features and 10% of the labels", classifier)
    with edge_file(numbered(data / "graphs" / "email-Eu-core.txt.gz")) as path:
        spectral = Predictor.from_graph(path, dimensions=400)
        with open_job(path, None, None, {}) as job:
            line(job, "email-Eu-core", "spectral, of the same graph, 400 dimensions", spectral)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--seeds", type=int, default=20)
    arguments.add_argument("--plot", type=Path, default=Path("docs/img/predictions.png"))
    given = arguments.parse_args()
    figure, axes = plt.subplots(2, 2, figsize=(9, 6.5), layout="constrained")
    betas = [f"β = {beta}" for beta in TABLED]
    table(["graph", *betas, "misleading", "runs above plain"])
    graphs = [("block model", *block_model(1200, 4, 0.95, 0))]
    for ego in EGOS:
        edges = numbered(given.data / "graphs" / f"{ego}.edges")
        graphs.append((f"ego network {ego}", edges, leiden(edges)))
    for graph, panel in zip(graphs, axes.flat, strict=True):
        noisy(*graph, given.seeds, panel)
    figure.legend(*axes.flat[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    given.plot.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(given.plot, dpi=100)
    print()
    fitted(given.data, given.seeds)
    print()
    dearer = [each for _, *graph in graphs for each in choices(*graph, min(given.seeds, 5))]
    print(f"Under `--single-pass`, {sum(dearer)} of {len(dearer)} runs chose the dearer clustering.")


if __name__ == "__main__":
    main()
