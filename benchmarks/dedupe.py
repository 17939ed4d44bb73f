"""`dedupe` with no threshold given, beside semhash and beside TF-IDF with connected components.

With --million, its time and memory on a million place names instead.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import vstack
from scipy.sparse.csgraph import connected_components

from benchmarks import measure
from benchmarks.data import parser, row, table

THRESHOLDS = np.arange(30, 100, 5) / 100
SEMHASH_THRESHOLDS = THRESHOLDS[THRESHOLDS >= 0.5]
MINILM = "sentence-transformers/all-MiniLM-L6-v2"


def read(path, **options):
    return pd.read_csv(path, dtype=str, keep_default_na=False, **options)


def linked(left, right, matches):
    """The true cluster of each row of both tables."""
    truth = np.arange(len(left) + len(right))
    ends = (pd.Index(side["id"]).get_indexer(matches.iloc[:, i]) for i, side in enumerate((left, right)))
    firsts, seconds = ends
    truth[len(left) + seconds] = firsts
    return truth


def cases(text):
    """Each has a name, tables, their true clusters, the columns to compare, and flags for one per source."""
    music = read(text / "musicbrainz-20-A01.csv.gz")
    truth = pd.factorize(music["CID"])[0]
    yield "MusicBrainz", [music], truth, ["title", "artist", "album"], ["--one-per", "SourceID"]
    papers = [read(text / "dblp-acm" / name) for name in ("DBLP2.utf8.csv.gz", "ACM.csv.gz")]
    truth = linked(*papers, read(text / "dblp-acm" / "DBLP-ACM_perfectMapping.csv"))
    yield "DBLP-ACM", papers, truth, ["title", "authors", "venue", "year"], ["--one-per-file"]
    *shops, matches = (read(text / "abt-buy" / f"{name}.csv", sep="|") for name in ("abt", "buy", "gt"))
    yield "Abt-Buy", shops, linked(*shops, matches), ["name"], ["--one-per-file"]


def f1(labels, truth):
    def pairs(each):
        sizes = np.unique(each, return_counts=True)[1]
        return (sizes * (sizes - 1) // 2).sum()

    return 2 * pairs(labels.astype(np.int64) * len(truth) + truth) / (pairs(labels) + pairs(truth))


def ours(tables, columns, flags, folder):
    paths = [folder / f"{number}.csv" for number in range(len(tables))]
    for each, path in zip(tables, paths, strict=True):
        each.to_csv(path, index=False)
    flags = [*flags, *(word for column in columns for word in ("--text-column", column))]
    run = measure.streamcc("dedupe", *paths, *flags, "-o", folder / "out.csv")
    return pd.factorize(read(folder / "out.csv")["cluster"])[0], run


def components(texts):
    """The labels at each threshold, and the seconds for one."""
    from sklearn.feature_extraction.text import TfidfVectorizer

    started = time.perf_counter()
    options = {"analyzer": "char_wb", "ngram_range": (3, 3), "sublinear_tf": True, "strip_accents": "unicode"}
    vectors, blocks = TfidfVectorizer(**options, dtype=np.float32).fit_transform(texts), []
    for start in range(0, len(texts), 2000):
        blocks.append(vectors[start : start + 2000] @ vectors.T)
        blocks[-1].data[blocks[-1].data < THRESHOLDS[0]] = 0
        blocks[-1].eliminate_zeros()
    scores, seconds = vstack(blocks), time.perf_counter() - started
    return {at: connected_components(scores >= at, directed=False)[1] for at in THRESHOLDS}, seconds


def semhash_model():
    from model2vec import StaticModel
    from sentence_transformers import SentenceTransformer

    try:
        return "potion-base-8M", StaticModel.from_pretrained("minishlab/potion-base-8M")
    except Exception:  # the hub has errors of its own
        return "MiniLM", SentenceTransformer(MINILM, device="cpu")


def semhash(texts, model):
    """The labels at each threshold, and the seconds for its default one."""
    from semhash import SemHash

    started, labels = time.perf_counter(), {}
    index = SemHash.from_records(texts, model=model)
    index.self_deduplicate()
    seconds = time.perf_counter() - started
    for at in SEMHASH_THRESHOLDS:
        kept = {
            each.record: each.duplicate_of for each in index.self_deduplicate(at).filtered if not each.exact
        }
        labels[at] = pd.factorize(np.array([kept.get(text, text) for text in texts], object))[0]
    return labels, seconds


def quality(data, folder):
    model_name, model = semhash_model()
    table(["table", "run", "threshold", "F1", "seconds"])
    for name, tables, truth, columns, one_per in cases(data / "text"):
        ours([each[:300] for each in tables], columns, one_per, folder)  # compiles
        for flags in [], one_per:
            labels, (result, seconds, _) = ours(tables, columns, flags, folder)
            run, threshold = " ".join(["`dedupe", *flags]) + "`", f"{result['threshold']}, chosen"
            row(name, run, threshold, f"{f1(labels, truth):.3f}", f"{seconds:.1f}")
        texts = [" ".join(cells) for each in tables for cells in each[columns].to_numpy()]
        peers = {"TF-IDF, components": components(texts), f"semhash, {model_name}": semhash(texts, model)}
        for peer, (labels, seconds) in peers.items():
            scores = {at: f1(each, truth) for at, each in labels.items()}
            best = max(scores, key=scores.get)
            row(name, peer, f"{best}, best by the labels", f"{scores[best]:.3f}", f"{seconds:.1f}")
        row(name, peer, "0.9, its default", f"{scores[0.9]:.3f}", f"{seconds:.1f}")


def million(data, folder):
    names = read(data / "text" / "place-names.csv")[["name"]]
    ours([names[:300]], [], [], folder)  # compiles
    table(["rows", "threshold", "rows kept", "recall", "seconds", "peak MB"])
    for count in 100_000, len(names):
        _, (result, seconds, peak) = ours([names[:count]], [], [], folder)
        figures = f"{result['kept']:,}", f"{result.get('recall') or 1:.3f}", f"{seconds:.0f}", f"{peak:,.0f}"
        row(f"{count:,}", result["threshold"], *figures)


def main():
    options = parser(__doc__)
    options.add_argument("--million", action="store_true")
    arguments = options.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        (million if arguments.million else quality)(arguments.data, Path(folder))


if __name__ == "__main__":
    main()
