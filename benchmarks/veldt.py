"""Match-flip-pivot and the STC LPs beside tables 4 to 6 of Veldt (ICML 2022)."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from benchmarks import data
from streamcc.api.job import open_job
from streamcc.bounds.lp import solve_lp
from streamcc.bounds.wedges import pack_wedges
from streamcc.clusterers.stc import round_wedges
from streamcc.core.errors import InputError
from streamcc.core.graph import Graph, adjacency, load_graph
from streamcc.core.partition import cost_of

SEEDS = range(10)


class Published(NamedTuple):
    wedges: int
    deterministic_cost: int | None
    lp: float | None


# For editing and for deletion.
PAPER = {
    "veldt/Netscience.txt": (None, Published(315, None, 356.5)),
    "veldt/Erdos991A.txt": (None, Published(674, None, 701)),
    "veldt/Harvard500A.txt": (Published(687, 1547, 727), Published(776, None, 823)),
    "veldt/celegansneuralA.txt": (Published(1055, 2341, 1074), Published(1062, None, 1074)),
    "veldt/RogetA.txt": (Published(1786, 4061, 1819.5), Published(1788, None, 1819.5)),
    "veldt/emailA.txt": (Published(2606, 5692, 2722), Published(2616, None, 2722)),
    "ca-GrQc.txt.gz": (Published(4551, 9268, 4931), Published(4789, None, 5196)),
    "veldt/polblogsA.txt": (Published(8309, 17312, 8356), Published(8336, None, 8356)),
    "email-Enron.txt.gz": (Published(83991, 182653, None), Published(84385, None, 87861)),
    "ca-AstroPh.gr.gz": (Published(86369, 178356, None), Published(87563, None, 91188)),
}


def largest_component(graph: Graph) -> Graph:
    matrix = csr_array((np.ones(len(graph.neighbours)), graph.neighbours, graph.bounds))
    labels = connected_components(matrix)[1]
    kept = np.flatnonzero(labels == np.bincount(labels).argmax())
    return Graph(graph.keys[kept], *adjacency(len(kept), *matrix[kept][:, kept].nonzero()))


def cases(folder: Path) -> Iterator[tuple[str, Graph, Published]]:
    for file, rows in PAPER.items():
        name = Path(file).name.split(".")[0].removesuffix("A")
        with open_job(folder / "graphs" / file, None, None, {}) as job:
            graph = job.engine.run(load_graph(), job.edges)[0]
        if name == "ca-AstroPh":  # the paper's has 17,903 nodes and 196,972 edges
            graph = largest_component(graph)
        for objective, published in zip(("editing", "deletion"), rows, strict=True):
            if published:
                yield objective, graph, published


def span(ratios: list[float]) -> str:
    return f"{min(ratios):.3f} to {max(ratios):.3f}" if ratios else ""


def compare(objective: str, graphs: list[tuple[Graph, Published]]) -> None:
    deletion, bounds, costs, equal = objective == "deletion", [], [], []
    for graph, paper in graphs:
        packings = [pack_wedges(graph, seed, deletion) for seed in SEEDS]
        bounds.append(min(each.value for each in packings) / paper.wedges)
        if paper.deterministic_cost:
            labels = round_wedges(graph, packings[0], deletion, 0, True)
            costs.append(cost_of(graph, labels) / paper.deterministic_cost)
        with suppress(InputError):  # too many wedges
            equal.append(round(solve_lp(graph, deletion).value, 6) == paper.lp)
    data.row(objective, len(graphs), span(bounds), span(costs), sum(equal), len(graphs) - len(equal))


def main() -> None:
    graphs = list(cases(data.parser(__doc__).parse_args().data))
    ratios = ["wedges ÷ paper's", "deterministic cost ÷ paper's"]
    data.table(["objective", "graphs", *ratios, "LPs equal to paper's", "LPs refused"])
    for objective in "editing", "deletion":
        compare(objective, [(graph, paper) for kind, graph, paper in graphs if kind == objective])


if __name__ == "__main__":
    main()
