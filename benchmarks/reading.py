"""Published files against their known counts; an edge list's time against pyarrow's; memory against size."""

import csv
import gzip
import logging
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks import measure
from benchmarks.data import parser, row, table
from streamcc.core.errors import InputError
from streamcc.formats.open import open_log
from streamcc.labels.read import read_labels
from streamcc.snapshots.freeze import freeze
from streamcc.sources.options import Reading

REPEATS = 9
LABELS = ("classes", "labels for")
"""How the manifest's notes mark a file of labels."""

_READ = """
import sys
from streamcc.snapshots.freeze import freeze
from streamcc.formats.open import open_log
from streamcc.sources.options import Reading
log = open_log(sys.argv[1], Reading())
if sys.argv[2] == "read":
    print(sum(len(records) for part in log.parts for records in part()))
else:
    with freeze(log, Reading()) as frozen:
        print(sum(len(block) for shard in frozen.nodes().shards for block in shard()))
"""


def counts(path: Path, reading: Reading) -> tuple[int, ...]:
    """Nodes and edges, or rows and dimension."""
    with freeze(open_log(path, reading), reading) as frozen:
        blocks: list[Any] = [block for shard in frozen.nodes().shards for block in shard()]
        nodes = sum(map(len, blocks))
        return nodes, frozen.dimension or sum(len(block.values) for block in blocks) // 2


def check_manifest(data: Path) -> bool:
    """The manifest counts every pair, so a file whose further column is refused is given --columns."""
    agreed = []
    found: tuple[int, ...]
    with (data / "MANIFEST.tsv").open() as stream:
        entries = list(csv.DictReader(stream, delimiter="\t"))
    for entry in (each for each in entries if each["file"].startswith(("formats/", "graphs/"))):
        path = data / entry["file"]
        expected = tuple(int(entry[key]) for key in ("nodes", "edges", "rows", "dim") if entry[key])
        if any(mark in entry["notes"] for mark in LABELS):
            found = (len(read_labels(path).ids),)
        else:
            try:
                found = counts(path, Reading())
            except InputError as error:
                if "--columns" not in str(error):
                    raise
                found = counts(path, Reading(columns=(1, 2)))
        agreed.append(found == expected)
        if not agreed[-1]:
            print(f"{entry['file']}: expected {expected}, but read {found}", file=sys.stderr)
    print(f"{sum(agreed)} of {len(agreed)} published files give their known counts.\n")
    return all(agreed)


def time_edge_list(files: dict[str, Path]) -> None:
    def ours(path: Path) -> int:
        return sum(len(records) for part in open_log(path, Reading()).parts for records in part())

    def arrow(threads: bool) -> Callable[[Path], int]:
        options = pa.csv.ReadOptions(column_names=["u", "v"], use_threads=threads)
        return lambda path: len(pa.csv.read_csv(path, options, pa.csv.ParseOptions(delimiter="\t")))

    table(["com-dblp", "streamcc, ms", "pyarrow, ms", "ratio", "pyarrow on one thread, ms", "ratio"])
    readers = (ours, arrow(True), arrow(False))
    for name, path in files.items():
        assert len({read(path) for read in readers}) == 1
        rounds = [[_milliseconds(read, path) for read in readers] for _ in range(REPEATS)]
        mine, *peers = map(statistics.median, zip(*rounds, strict=True))
        row(name, f"{mine:.0f}", *(cell for ms in peers for cell in (f"{ms:.0f}", f"{mine / ms:.2f}")))
    print()


def _milliseconds(read: Callable[[Path], int], path: Path) -> float:
    started = time.perf_counter()
    read(path)
    return 1000 * (time.perf_counter() - started)


def measure_memory(edges: Path, folder: Path) -> None:
    """Each copy has ids of its own, so that the graph and the vocabulary grow with the file."""
    pairs = np.loadtxt(edges, np.int64)
    vectors = np.random.default_rng(0).normal(size=(10_000, 100)).round(5)
    copies = {
        "com-dblp": lambda i: [*(pairs + i * (pairs.max() + 1)).T],
        "10,000 vectors of 100 dimensions": lambda i: [[f"w{i}.{j}" for j in range(10_000)], *vectors.T],
    }
    table(["text", "copies", "file, MB", "peak while read, MB", "peak while read and resolved, MB"])
    for name, copy in copies.items():
        for count in (1, 10):
            with (path := folder / "copies.txt").open("wb") as stream:
                for columns in map(copy, range(count)):
                    options = pa.csv.WriteOptions(include_header=False, delimiter="\t", quoting_style="none")
                    pa.csv.write_csv(pa.table({str(i): c for i, c in enumerate(columns)}), stream, options)
            peaks = [_peak(path, job) for job in ("read", "resolve")]
            row(name, count, f"{path.stat().st_size / 1e6:.0f}", *(f"{peak:.0f}" for peak in peaks))


def _peak(path: Path, job: str) -> float:
    return measure.command(sys.executable, "-c", _READ, path, job).megabytes


def main() -> None:
    data = parser(__doc__).parse_args().data
    logging.getLogger("streamcc").setLevel(logging.ERROR)
    agreed = check_manifest(data)
    with tempfile.TemporaryDirectory() as folder:
        packed, plain = data / "graphs" / "com-dblp.csv.gz", Path(folder) / "com-dblp.tsv"
        plain.write_bytes(gzip.decompress(packed.read_bytes()))
        time_edge_list({"gzipped, as published": packed, "plain": plain})
        measure_memory(plain, Path(folder))
    sys.exit(not agreed)


if __name__ == "__main__":
    main()
