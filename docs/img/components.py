"""Draw components.png: the largest connected component of MusicBrainz 20K, and our clusters of its records.

Run `python -m docs.img.components DATA` with the `bench` extra, and the folder of docs/benchmarks.md.
"""

import random
from pathlib import Path

import faiss
import igraph
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection

import streamcc
from benchmarks import data

THRESHOLD = 0.65
RED, GREY, INK = "#c8372d", "#d9d9d9", "#222222"


def similarity_graph(vectors: np.ndarray) -> igraph.Graph:
    faiss.normalize_L2(vectors)
    index = faiss.IndexFlatIP(vectors.shape[1])
    index.add(vectors)
    bounds, _, v = index.range_search(vectors, THRESHOLD)
    u = np.repeat(np.arange(len(vectors)), np.diff(bounds).astype(int))
    return igraph.Graph(len(vectors), np.c_[u, v][u < v].tolist())


def draw(axes, places: np.ndarray, edges: np.ndarray, clusters: np.ndarray, colours: np.ndarray) -> None:
    """An edge has its cluster's colour, or is grey if it is between two."""
    inside = clusters[edges[:, 0]] == clusters[edges[:, 1]]
    axes.add_collection(LineCollection(places[edges[~inside]], colors=GREY, linewidths=0.4, zorder=1))
    axes.add_collection(LineCollection(places[edges[inside]], colors=colours[edges[inside, 0]], lw=0.5))
    axes.scatter(*places.T, s=7, c=colours, linewidths=0, zorder=3)
    axes.margins(0.01)
    axes.set_axis_off()


def main(folder: Path) -> None:
    vectors = data.minilm(folder, "musicbrainz")
    labels = streamcc.cluster(vectors, threshold=THRESHOLD).labels
    graph = similarity_graph(vectors)
    rows = max(graph.connected_components(), key=len)
    giant = graph.induced_subgraph(rows)
    ours = np.unique(labels[rows], return_inverse=True)[1]
    songs = np.unique(data.truth(folder, "musicbrainz")[rows], return_inverse=True)[1]

    random.seed(0)  # igraph draws from it
    places = np.array(giant.layout_fruchterman_reingold(niter=1500, grid=False).coords)
    edges = np.array(giant.get_edgelist())
    palette = np.delete(plt.get_cmap("tab10").colors, 7, axis=0)  # without its grey

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 5.2), layout="constrained")
    draw(left, places, edges, np.zeros_like(ours), np.full(len(rows), RED))
    draw(right, places, edges, ours, palette[ours % len(palette)])
    left.set_title(f"Connected components\none cluster of {len(rows):,} records", size=15, color=INK)
    right.set_title(
        f"streamcc\n{ours.max() + 1:,} clusters of up to {np.bincount(ours).max()} records",
        size=15,
        color=INK,
    )
    figure.supxlabel(
        f"A dot is a record, and a line joins two with a cosine of at least {THRESHOLD}. "
        f"In truth these are {songs.max() + 1:,} different songs.",
        size=12,
        color=INK,
    )
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=130)


if __name__ == "__main__":
    main(data.parser(__doc__).parse_args().data)
