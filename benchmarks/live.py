"""Live clusters against `cluster` on the same records, at ten points of a stream."""

import numpy as np
import pyarrow as pa

import streamcc
from benchmarks import data

POINTS, DELETED = 10, 0.2
STREAMS = "file order", "random order", "20% deletions"


def edges_of(path):
    edges = np.loadtxt(path, np.int64)
    return edges[np.sort(np.unique(np.sort(edges, axis=1), axis=0, return_index=True)[1])]


def stream(count, name):
    """The row of each record, and whether it deletes that row. A deletion comes at a random later time."""
    draws = np.random.default_rng(0)
    rows = np.arange(count) if name == "file order" else draws.permutation(count)
    if name != "20% deletions":
        return rows, np.zeros(count, bool)
    doomed = draws.choice(count, int(count * DELETED / (1 - DELETED)), replace=False)
    order = np.argsort(np.r_[np.arange(count), draws.uniform(doomed + 0.5, count)], kind="stable")
    return np.r_[rows, rows[doomed]][order], order >= count


def follow(values, threshold, name, batch):
    """The worst excess cost and gap at the points, and the old nodes moved for each record."""
    live, alive = streamcc.LiveClusters(threshold=threshold), np.zeros(len(values), bool)
    rows, deletes = stream(len(values), name)
    excess, gaps, moved = [], [], 0
    for part in np.array_split(np.arange(len(rows)), POINTS):
        for records in np.array_split(part, -(-len(part) // batch)):
            new, old = rows[records][~deletes[records]], rows[records][deletes[records]]
            alive[new], alive[old] = True, False
            if len(new):
                moved += (live.add(new, values[new]) if threshold else live.link(*values[new].T)).moved
            if len(old):
                moved += (live.remove(old) if threshold else live.unlink(*values[old].T)).moved
        source = values[alive] if threshold else pa.table(list(values[alive].T), ["u", "v"])
        excess.append(live.cost / max(streamcc.cluster(source, threshold=threshold).cost, 1) - 1)
        gaps.append(live.gap)
    return max(excess), max(gaps), moved / len(rows)


def main():
    options = data.parser(__doc__)
    options.add_argument("--only", default="", help="the data sets whose names contain this")
    arguments = options.parse_args()
    cases = {
        "musicbrainz, 0.7": (lambda: data.minilm(arguments.data, "musicbrainz"), 0.7, 100),
        "banking77, 0.8": (lambda: data.minilm(arguments.data, "banking77"), 0.8, 100),
        "email-Enron": (lambda: edges_of(arguments.data / "graphs" / "email-Enron.txt.gz"), None, 1000),
        "com-dblp": (lambda: edges_of(arguments.data / "graphs" / "com-dblp.csv.gz"), None, 1000),
    }
    data.table(["data", "batch", "cost above `cluster`", "gap", "moved a record"])
    for title, (load, threshold, batch) in cases.items():
        if arguments.only in title:
            values = load()
            excess, gap, moved = np.max([follow(values, threshold, name, batch) for name in STREAMS], axis=0)
            data.row(title, f"{batch:,}", f"{excess:.2%}", f"{gap:.1%}", f"{moved:.3f}")


if __name__ == "__main__":
    main()
