"""Small reviews, and what a page holds."""

import json
import re

import numpy as np
import pyarrow as pa

from streamcc.report.review import Review, RowPairs, ScoreScale


def review_of(clusters, pairs=(), table=None, **fields):
    """`clusters` has the first row of each row's cluster, and `table` a list of cells for each row."""
    clusters, (u, v, scores) = np.asarray(clusters), np.array(pairs, float).reshape(-1, 3).T
    if table:
        fields = {
            "columns": [f"c{i}" for i in range(len(table[0]))],
            "cell": lambda r, c: table[r][c],
        } | fields
    usual = {
        "title": "test",
        "names": pa.array(np.arange(len(clusters))).cast(pa.large_string()),
        "clusters": clusters,
        "leads": clusters == np.arange(len(clusters)),
        "lead_title": "kept",
        "cluster_name": lambda row: str(clusters[row]),
        "pairs": [RowPairs(u.astype(int), v.astype(int), scores)],
        "scale": ScoreScale("cosine", 0.5, 0.25),
        "curve": "No curve.",
    }
    return Review(**usual | fields)


def data_of(path):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', path.read_text("utf-8"), re.S)[1])


def near_of(data):
    return [({data["rows"][u][0], data["rows"][v][0]}, score) for u, v, score, _ in data["near"]]


def clusters_of(data):
    return [[data["rows"][place][0] for place in places] for *_, places in data["clusters"]]
