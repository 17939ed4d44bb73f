"""How well `streamcc.cluster` does at the threshold that `streamcc.sweep` suggests.

The sweep has its default grid and budget, and several seeds wherever it samples. Every threshold of the grid
is clustered once, with the same short time limit (2 seconds by default), as the default effort takes many
minutes on the densest graphs. So the ARIs, which also go to stderr, vary a little with the machine.
"""

import csv
import gzip
import os
import sys
from collections import Counter
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score

import streamcc
from benchmarks import data

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "streamcc-benchmarks"
SETS = ("musicbrainz", "dblp-acm", "banking77", "digits", "digits-raw", "fashion")
FASHION_ROWS = 10_000


def dblp_acm(folder: Path) -> tuple[np.ndarray, np.ndarray] | None:
    """Title and authors by `streamcc.embed`; None if they are not cached and cannot be embedded."""
    records = []
    for name in ("DBLP2.utf8.csv.gz", "ACM.csv.gz"):
        with gzip.open(folder / name, "rt", encoding="utf-8", newline="") as file:
            records += csv.DictReader(file)
    with (folder / "DBLP-ACM_perfectMapping.csv").open(encoding="utf-8", newline="") as file:
        twins = {match["idACM"]: match["idDBLP"] for match in csv.DictReader(file)}
    truth = np.unique([twins.get(each["id"], each["id"]) for each in records], return_inverse=True)[1]
    cached = CACHE / "dblp-acm.npy"
    if not cached.exists():
        if not find_spec("sentence_transformers"):
            return None
        CACHE.mkdir(parents=True, exist_ok=True)
        streamcc.embed([f"{each['title']} {each['authors']}" for each in records], cached)
    return np.load(cached), truth


def labelled(name: str, folder: Path, fashion: Path) -> tuple[np.ndarray, np.ndarray] | None:
    if name == "dblp-acm":
        return dblp_acm(folder / "text" / name)
    if name.startswith("digits"):
        images, truth = load_digits(return_X_y=True)
        return (images if name == "digits-raw" else images - images.mean(axis=0)), truth
    if name == "fashion":  # the test images, as all 70,000 have 600 million edges at the loosest threshold
        labels = gzip.decompress((fashion / "t10k-labels-idx1-ubyte.gz").read_bytes())
        return data.fashion(fashion)[-FASHION_ROWS:], np.frombuffer(labels, np.uint8, offset=8)
    return data.minilm(folder, name), data.truth(folder, name)


def report(name: str, vectors: np.ndarray, truth: np.ndarray, seeds: int, time_limit: float) -> None:
    @cache
    def ari(threshold: float) -> float:
        labels = streamcc.cluster(vectors, threshold=threshold, time_limit=time_limit).labels
        score = adjusted_rand_score(truth, labels)
        print(f"{name} at {threshold:g}: ARI {score:.3f}", file=sys.stderr)
        return score

    def best(sweep: streamcc.Sweep) -> float:
        return max((each.threshold for each in sweep.estimates), key=ari)

    sweeps = [streamcc.sweep(vectors)]
    if not sweeps[0].estimates[0].exact:
        sweeps += [streamcc.sweep(vectors, seed=seed) for seed in range(1, seeds)]
    outcomes = Counter((sweep.suggested, best(sweep)) for sweep in sweeps)
    for (suggested, top), count in sorted(outcomes.items()):
        figures = f"{ari(top):.3f} at {top:g}", f"{ari(suggested) / ari(top):.0%}"
        data.row(name, f"{count} of {len(sweeps)}", f"{suggested:g}", *figures)


def main() -> None:
    parser = data.parser(__doc__)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--time-limit", type=float, default=2, help="seconds of refinement a threshold")
    arguments = parser.parse_args()
    data.table(["data", "seeds", "suggestion", "best ARI on the grid", "share"])
    for name in arguments.sets:
        if found := labelled(name, arguments.data, arguments.fashion):
            report(name, *found, arguments.seeds, arguments.time_limit)
        else:
            data.row(name, "needs the embed extra", *[""] * 3)


if __name__ == "__main__":
    main()
