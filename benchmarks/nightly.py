"""A night's vectors added by `follow`, beside `cluster --approximate` on all, and the size of a state."""

import os
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import streamcc
from benchmarks import measure
from benchmarks.data import parser, row, table
from benchmarks.names import THRESHOLD

FLAGS = "--threshold", THRESHOLD, "--approximate"


def write(path, vectors, start, stop):
    """As Parquet, with each row's number for its id."""
    schema = pa.schema({"id": pa.int64(), "vector": pa.list_(pa.float32(), vectors.shape[1])})
    with pq.ParquetWriter(path, schema, compression="none", use_dictionary=False) as writer:
        for first in range(start, stop, 20_000):
            some = np.float32(vectors[first : min(first + 20_000, stop)])
            lists = pa.FixedSizeListArray.from_arrays(some.ravel(), some.shape[1])
            writer.write_table(pa.table([first + np.arange(len(some)), lists], schema=schema))
    return path


def build(state, vectors, count, work):
    run = measure.streamcc("follow", write(work / "old.parquet", vectors, 0, count), "--state", state, *FLAGS)
    (work / "old.parquet").unlink()
    return run


def show(name, run):
    result = run.result
    figures = (f"{result[field]:,}" for field in ("nodes", "edges", "cost"))
    moved = f"{result['moved']:,}" if "moved" in result else ""
    row(name, *figures, f"{result['recall'] or 1:.3f}", moved, f"{run.seconds:.1f}", f"{run.megabytes:.0f}")


def sizes(work, count):
    """Of lone nodes, and of what cliques of eight add to them."""
    nodes, (u, v) = np.arange(count // 8 * 8), np.triu_indices(8, 1)
    u, v = ((nodes[::8, None] + ends).ravel() for ends in (u, v))
    table(["objective", "memory for a node", "for an edge", "disk for a node", "for an edge"])
    for objective in "editing", "weighted":
        found = []
        with streamcc.LiveClusters(threshold=0.5, objective=objective) as live:
            for step, ends in enumerate([(nodes, nodes), (u, v)]):
                live.link(*ends, np.ones(len(ends[0])))
                live.save(folder := work / f"{objective}-{step}")
                found.append([live._tracker.nbytes, (folder / "state.log").stat().st_size])
        each = np.c_[np.divide(found[0], len(nodes)), np.subtract(found[1], found[0]) / len(u)]
        row(objective, *(f"{size:.0f} bytes" for size in each.ravel()))


def main():
    options = parser(__doc__)
    options.add_argument("--held", type=int, default=900_000)
    options.add_argument("--added", type=int, default=15_000)
    options.add_argument(
        "--state", type=Path, help="of the held vectors: built if missing, and never changed"
    )
    options.add_argument("--build-only", action="store_true")
    arguments = options.parse_args()
    vectors = np.load(arguments.data / "vectors" / "place-names.npy", mmap_mode="r")
    held, total = arguments.held, arguments.held + arguments.added
    if total > len(vectors):
        options.error(f"there are only {len(vectors):,} vectors")
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        state, output = arguments.state or work / "held", ("-o", work / "clusters.parquet")
        for start, stop in (0, min(held, 20_000)), (held, held + min(arguments.added, 1000)):  # compiles
            warm = write(work / "warm.parquet", vectors, start, stop)
            measure.streamcc("follow", warm, "--state", work / "warm", *FLAGS)
        np.save(everything := work / "all.npy", vectors[: min(total, 40_000)])
        measure.streamcc("cluster", everything, *FLAGS)
        table(["run", "nodes", "edges", "cost", "recall", "moved", "seconds", "MB, with mapped vectors"])
        if not state.exists():
            show("`follow`, the first night", build(state, vectors, held, work))
        if arguments.build_only:
            return
        copy, tonight = (
            shutil.copytree(state, work / "state"),
            write(work / "new.parquet", vectors, held, total),
        )
        np.save(everything, vectors[:total])
        os.sync()  # or the save would wait for the copy to reach the disk
        streamcc.LiveClusters.load(work / "warm").close()  # loads the kernels
        started = time.perf_counter()
        with streamcc.LiveClusters.load(copy) as live:
            loading, memory, found = time.perf_counter() - started, live._tracker.nbytes, len(live.table)
        if found != held:
            options.error(f"{state} holds {found:,} vectors, not {held:,}")
        show(
            f"`follow` adds {arguments.added:,}",
            ours := measure.streamcc("follow", tonight, "--state", copy, *FLAGS, *output),
        )
        show(
            "`cluster --approximate` on all",
            batch := measure.streamcc("cluster", everything, *FLAGS, *output),
        )
        disk = sum(path.stat().st_size for path in state.iterdir())
        print(
            f"\n`follow` is {batch.seconds / ours.seconds:.1f} times as fast. The state loads in "
            f"{loading:.2f} s. For each vector, with its node and edges, it takes {memory / held:,.0f} bytes "
            f"of memory and {disk / held:,.0f} on disk.\n"
        )
        sizes(work, min(held, 80_000))


if __name__ == "__main__":
    main()
