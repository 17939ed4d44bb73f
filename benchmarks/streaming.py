"""The single-pass clusterers and their sketches: cost, memory, speed and the sparsifiers' error."""

import tempfile
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import streamcc
from benchmarks import data, measure
from streamcc.api.job import open_job
from streamcc.clusterers.agreement import agreement
from streamcc.clusterers.cklpu import TRUNCATION, SketchNeighbours, cklpu
from streamcc.clusterers.cm import cm
from streamcc.clusterers.pivot import pivot
from streamcc.core.blocks import Edges
from streamcc.core.graph import Graph, adjacency, load_graph
from streamcc.core.partition import cost_of
from streamcc.core.passes import once
from streamcc.core.snapshot import Snapshot
from streamcc.engines.local import LocalEngine
from streamcc.sketches.sparsifier import InsertionSparsifier, LinearSparsifier

GRAPHS = ["ca-GrQc.txt.gz", "facebook_combined.txt.gz", "com-dblp.csv.gz"]
NODES, BLOCK = 100_000, 1 << 18


def real_graphs(folder: Path) -> Iterator[tuple[str, Graph]]:
    for name in GRAPHS:
        with open_job(folder / "graphs" / name, None, None, {}) as job:
            yield name.split(".")[0], job.engine.run(load_graph(), job.edges)[0]


def ends_of(graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    u = np.repeat(np.arange(graph.nodes), np.diff(graph.bounds))
    return u[u < graph.neighbours], graph.neighbours[u < graph.neighbours]


def snapshot_of(graph: Graph) -> Snapshot:
    u, v = (np.concatenate([graph.keys[end], graph.keys]) for end in ends_of(graph))
    starts = range(0, len(u), BLOCK)
    return Snapshot("graph", [lambda: (Edges(u[i : i + BLOCK], v[i : i + BLOCK]) for i in starts)])


def regular_blocks(nodes: int, degree: int) -> Iterator[Edges]:
    """Each node is linked to those at some fixed distances round a ring. Names and order are random."""
    rng = np.random.default_rng(0)
    names = rng.permutation(nodes).astype(np.uint64)
    distances = 1 + rng.choice(nodes // 2 - 1, degree // 2, replace=False)
    order = rng.permutation(nodes * len(distances))
    for start in range(0, len(order), 4 * BLOCK):
        which, u = np.divmod(order[start : start + 4 * BLOCK], nodes)
        yield Edges(names[u], names[(u + distances[which]) % nodes])


def write_edges(path: Path, edges: int) -> None:
    schema = pa.schema({"u": pa.int64(), "v": pa.int64()})
    with pq.ParquetWriter(path, schema) as writer:
        for block in regular_blocks(NODES, 2 * edges // NODES):
            writer.write_table(pa.table([block.u.view(np.int64), block.v.view(np.int64)], schema=schema))


def read(path: Path) -> None:
    for _ in pq.ParquetFile(path).iter_batches(BLOCK):
        pass


def best_seconds(function: Callable[[], object]) -> float:
    return min(timeit.repeat(function, number=1, repeat=3))


def scale(_data: Path) -> None:
    """With --assume-clean on 100,000 nodes. A first run is the command's own time, which includes loading
    the kernels. The other times are the best of three calls in this process."""
    data.table(["method", "memory, 5M edges", "50M edges", "time ÷ reading", "first run ÷ reading"])
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder) / "small.parquet", Path(folder) / "large.parquet"
        write_edges(small, 5_000_000)
        write_edges(large, 50_000_000)
        for method in ("cm", "cklpu"):
            flags = ("--method", method, "--assume-clean")
            _, few, many = (measure.streamcc("cluster", path, *flags) for path in (small, small, large))
            peer = best_seconds(partial(read, large))
            ours = best_seconds(partial(streamcc.cluster, large, method=method, assume_clean=True))
            ratios = (f"{seconds / peer:.1f}" for seconds in (ours, many.result["seconds"]))
            data.row(method, f"{few.megabytes:.0f} MB", f"{many.megabytes:.0f} MB", *ratios)


def break_even(_: Path) -> None:
    """On regular graphs of 20,000 nodes. The graph takes 4 bytes at each end of an edge and 8 a node."""
    data.table(["degree", "cklpu's sketches ÷ the graph"])
    nodes = 20_000
    for degree in (10, 300, 400, 2000):
        snapshot = Snapshot("ring", [lambda degree=degree: regular_blocks(nodes, degree)])
        size = LocalEngine().run(once(SketchNeighbours(TRUNCATION, 0)), snapshot).sketches.nbytes / nodes
        data.row(degree, f"{size / (4 * degree + 8):.2f}")


def planted(groups: int, inside: float, between: float) -> tuple[Graph, np.ndarray]:
    """1,200 nodes. Each label is the least node of its group."""
    labels = np.arange(1200) % groups
    chances = np.where(labels[:, None] == labels, inside, between)
    linked = np.random.default_rng(0).random(chances.shape) < chances
    u, v = (end.astype(np.int32) for end in np.nonzero(np.triu(linked, 1)))
    return Graph(np.arange(1200, dtype=np.uint64), *adjacency(1200, u, v)), labels


def costs(folder: Path) -> None:
    """Mean costs over Pivot's for the same 20 seeds, at the defaults."""
    data.table(["graph", "cm", "cklpu", "agreement", "every node alone"])
    graphs = list(real_graphs(folder))
    for groups, inside, between in (8, 0.98, 0.003), (4, 0.95, 0.05):
        graphs.append((f"{groups} groups, {inside}, {between}", planted(groups, inside, between)[0]))
    for name, graph in graphs:
        snapshot, seeds = snapshot_of(graph), range(20)
        peer = np.mean([cost_of(graph, pivot(graph, seed)) for seed in seeds])
        means = [
            np.mean([cost_of(graph, LocalEngine().run(method(seed), snapshot).labels) for seed in seeds])
            for method in (cm, cklpu, agreement)
        ]
        data.row(name, *(f"{mean / peer:.3f}" for mean in (*means, graph.edges)))


def cases(folder: Path) -> Iterator[tuple[str, Graph, np.ndarray]]:
    """Graphs, each with a clustering: Pivot's, or the planted one."""
    for name, graph in real_graphs(folder):
        yield name, graph, pivot(graph, 0)
    yield "block model", *planted(4, 0.95, 0.05)
    yield "two cliques", *planted(2, 1, 10 / 600**2)


def sparsifiers(folder: Path) -> None:
    """Root mean square of the cost's relative error over 10 seeds. It is twice the error of the cut."""
    data.table(["graph", "error, insertions only", "error, with deletions"])
    for name, graph, labels in cases(folder):
        snapshot, (u, v), cost = snapshot_of(graph), ends_of(graph), cost_of(graph, labels)
        cut, cells = np.count_nonzero(labels[u] != labels[v]), []
        for sparsifier in InsertionSparsifier, LinearSparsifier:
            errors = []
            for seed in range(10):
                state: Any = LocalEngine().run(once(sparsifier(seed)), snapshot)
                *ends, weights = state.finish()
                first, second = (labels[np.searchsorted(graph.keys, end)] for end in ends)
                errors.append(weights[first != second].sum() - cut)
            cells.append(f"{2 * np.sqrt(np.mean(np.square(errors))) / cost:.2%}")
        data.row(name, *cells)


def main() -> None:
    parts = {part.__name__: part for part in (costs, scale, break_even, sparsifiers)}
    parser = data.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    for name in arguments.only:
        parts[name](arguments.data)
        print()


if __name__ == "__main__":
    main()
