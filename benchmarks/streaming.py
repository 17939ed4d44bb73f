"""The single-pass clusterers and their sketches: cost, memory, speed, decoding and the sparsifiers' error."""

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
from streamcc.core.census import Census
from streamcc.core.errors import InputError
from streamcc.core.graph import Graph, adjacency, load_graph
from streamcc.core.hashing import ranks_of
from streamcc.core.partition import cost_of
from streamcc.core.passes import once
from streamcc.core.snapshot import Snapshot
from streamcc.engines.local import LocalEngine
from streamcc.sketches.recovery import Sketches, cells_for
from streamcc.sketches.recovery_decoder import RecoveryDecoder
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


def costs(folder: Path) -> None:
    """Means over 20 seeds, at the defaults."""
    data.table(["graph", "Pivot's cost", "cm / Pivot", "cklpu / Pivot"])
    for name, graph in real_graphs(folder):
        snapshot, seeds = snapshot_of(graph), range(20)
        peer = np.mean([cost_of(graph, pivot(graph, seed)) for seed in seeds])
        means = [
            np.mean([cost_of(graph, LocalEngine().run(method(seed), snapshot).labels) for seed in seeds])
            for method in (cm, cklpu)
        ]
        data.row(name, f"{peer:,.0f}", *(f"{mean / peer:.4f}" for mean in means))


def read(path: Path) -> None:
    for _ in pq.ParquetFile(path).iter_batches(BLOCK):
        pass


def best_seconds(function: Callable[[], object]) -> float:
    return min(timeit.repeat(function, number=1, repeat=3))


def scale(_data: Path) -> None:
    """With --assume-clean on 100,000 nodes. A first run is the command's own time, which includes loading
    the kernels. The other times are the best of three calls in this process."""
    memory = ["memory, 5M edges", "50M edges", "change"]
    data.table(["method", *memory, "reading only", "time", "ratio", "first run", "ratio"])
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder) / "small.parquet", Path(folder) / "large.parquet"
        write_edges(small, 5_000_000)
        write_edges(large, 50_000_000)
        for method in ("cm", "cklpu"):
            flags = ("--method", method, "--assume-clean")
            _, few, many = (measure.streamcc("cluster", path, *flags) for path in (small, small, large))
            before, after = few.megabytes, many.megabytes
            cells = [f"{before:.0f} MB", f"{after:.0f} MB", f"{after / before - 1:+.0%}"]
            peer = best_seconds(partial(read, large))
            ours = best_seconds(partial(streamcc.cluster, large, method=method, assume_clean=True))
            cells.append(f"{peer:.2f} s")
            for seconds in (ours, many.result["seconds"]):
                cells += [f"{seconds:.2f} s", f"{seconds / peer:.1f}×"]
            data.row(method, *cells)


def break_even(_: Path) -> None:
    """On regular graphs of 20,000 nodes. The graph takes 4 bytes at each end of an edge and 8 a node."""
    data.table(["degree", "sketches, bytes a node", "graph", "ratio"])
    nodes = 20_000
    for degree in (4, 10, 30, 100, 300, 400, 1000, 2000):
        snapshot = Snapshot("ring", [lambda degree=degree: regular_blocks(nodes, degree)])
        size = LocalEngine().run(once(SketchNeighbours(TRUNCATION, 0)), snapshot).sketches.nbytes / nodes
        data.row(degree, f"{size:,.0f}", f"{4 * degree + 8:,}", f"{size / (4 * degree + 8):.2f}")


def decoding(_: Path) -> None:
    """Tables that are filled to their capacity, or past it, with nodes out of 2,000."""
    data.table(["capacity", "nodes in it", "tables", "not decoded"])
    rng, keys, batch = np.random.default_rng(0), np.arange(2000, dtype=np.uint64), 1000
    census, rows = Census(keys, pa.array(keys), keys), np.arange(batch)
    for capacity, held, batches in (
        (16, 16, 1000),
        (48, 48, 300),
        (48, 96, 10),
        (500, 500, 10),
        (500, 800, 2),
    ):
        failures = 0
        for seed in range(batches):
            codes, sketches = ranks_of(keys, seed), Sketches()
            sketches.extend(cells_for(np.full(batch, capacity)))
            filler = np.repeat(rows, sketches.cells[0])  # zeros that turn the lists into tables
            sketches.add(filler, np.zeros(len(filler), np.uint64), filler < 0)
            members = (rows[:, None] + rng.choice(2000, held, replace=False)) % 2000
            sketches.add(np.repeat(rows, held), codes[members.ravel()], np.zeros(members.size, bool))
            failures += undecoded(RecoveryDecoder(sketches, codes, census, np.arange(2000), ""), rows)
        data.row(capacity, held, f"{batch * batches:,}", failures)


def undecoded(decoder: RecoveryDecoder, rows: np.ndarray) -> int:
    try:
        decoder.decode(rows, rows)
    except InputError:
        return 1 if len(rows) == 1 else sum(undecoded(decoder, half) for half in np.array_split(rows, 2))
    return 0


def planted(groups: int, inside: float, between: float) -> tuple[Graph, np.ndarray]:
    """1,200 nodes. Each label is the least node of its group."""
    labels = np.arange(1200) % groups
    chances = np.where(labels[:, None] == labels, inside, between)
    linked = np.random.default_rng(0).random(chances.shape) < chances
    u, v = (end.astype(np.int32) for end in np.nonzero(np.triu(linked, 1)))
    return Graph(np.arange(1200, dtype=np.uint64), *adjacency(1200, u, v)), labels


def agreements(folder: Path) -> None:
    """Costs over Pivot's, as means of 5 seeds. The exact algorithm has samples that hold every edge."""
    data.table(["graph", "Pivot's cost", "all singletons", "exact", "sampled", "planted", "recovered"])
    graphs = [(name, graph, None) for name, graph in real_graphs(folder)]
    for groups, inside, between in ((60, 0.98, 0.0005), (8, 0.98, 0.003), (8, 0.95, 0.005), (4, 0.95, 0.05)):
        graphs.append(
            (f"{groups} groups, {inside} inside, {between} between", *planted(groups, inside, between))
        )
    for name, graph, truth in graphs:
        snapshot, seeds = snapshot_of(graph), range(5)
        exact = LocalEngine().run(agreement(0, sample=int(np.diff(graph.bounds).max())), snapshot).labels
        sampled = [LocalEngine().run(agreement(seed), snapshot).labels for seed in seeds]
        peer, *means = (
            np.mean([cost_of(graph, labels) for labels in runs])
            for runs in ([pivot(graph, seed) for seed in seeds], [np.arange(graph.nodes)], [exact], sampled)
        )
        known: tuple[str, ...] = ("", "")
        if truth is not None:
            recovered = sum(np.array_equal(labels, truth) for labels in sampled)
            known = f"{cost_of(graph, truth) / peer:.3f}", f"{recovered} of {len(seeds)}"
        data.row(name, f"{peer:,.0f}", *(f"{mean / peer:.3f}" for mean in means), *known)


def cases(folder: Path) -> Iterator[tuple[str, Graph, np.ndarray]]:
    """Graphs, each with a clustering: Pivot's, or the planted one."""
    for name, graph in real_graphs(folder):
        yield name, graph, pivot(graph, 0)
    yield "block model", *planted(4, 0.95, 0.05)
    yield "two cliques", *planted(2, 1, 10 / 600**2)


def sparsifiers(folder: Path) -> None:
    """Root mean square of relative errors over 10 seeds. The cut is all edges between the clusters."""
    data.table(["graph", "edges", "cut", "cost", "sparsifier", "kept", "error of the cut", "of the cost"])
    for name, graph, labels in cases(folder):
        snapshot, (u, v), cost = snapshot_of(graph), ends_of(graph), cost_of(graph, labels)
        cut = np.count_nonzero(labels[u] != labels[v])
        for kind, sparsifier in (("insertion", InsertionSparsifier), ("linear", LinearSparsifier)):
            errors, kept = [], []
            for seed in range(10):
                state: Any = LocalEngine().run(once(sparsifier(seed)), snapshot)
                *ends, weights = state.finish()
                first, second = (labels[np.searchsorted(graph.keys, end)] for end in ends)
                errors.append(weights[first != second].sum() - cut)
                kept.append(len(weights) / graph.edges)
            error = np.sqrt(np.mean(np.square(errors)))
            figures = f"{np.mean(kept):.0%}", f"{error / cut:.2%}", f"{2 * error / cost:.2%}"
            data.row(name, f"{graph.edges:,}", f"{cut:,}", f"{cost:,}", kind, *figures)


def main() -> None:
    parts = {part.__name__: part for part in (costs, scale, break_even, decoding, sparsifiers, agreements)}
    parser = data.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    for name in arguments.only:
        parts[name](arguments.data)
        print()


if __name__ == "__main__":
    main()
