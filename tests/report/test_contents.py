"""What the page holds, and in which order."""

import itertools
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

from streamcc.core.hashing import ranks_of
from streamcc.report import contents, doubts
from streamcc.report.curve import pivot_curve
from streamcc.report.page import write_review
from streamcc.report.review import MOST_COLUMNS, RowPairs, RowSources
from tests.report.pages import clusters_of, data_of, near_of, review_of


@pytest.fixture
def held(tmp_path):
    def held(review):
        write_review(tmp_path / "r.html", review)
        assert (tmp_path / "r.html").stat().st_size < contents.MOST_BYTES + 100_000 < 10**7
        return data_of(tmp_path / "r.html")

    return held


def random_pairs(rng, rows):
    pairs = [pair for pair in itertools.combinations(range(rows), 2) if rng.random() < 0.3]
    return dict(zip(pairs, rng.random(len(pairs)).tolist(), strict=True))


def in_blocks(scores):
    u, v = np.array(list(scores)).T
    parts = np.array_split(np.arange(len(u)), 5)
    return [RowPairs(u[part], v[part], np.array(list(scores.values()))[part]) for part in parts]


@pytest.mark.parametrize("seed", range(3))
def test_doubts_equal_the_obvious_ones(seed, monkeypatch):
    monkeypatch.setattr(doubts, "MOST_NEAR", 7)
    rng = np.random.default_rng(seed)
    clusters, scores = rng.integers(12, size=30), random_pairs(rng, 30)
    found = doubts.find_doubts(replace(review_of(clusters), pairs=in_blocks(scores)))
    for row in range(30):
        mates = [each for each in range(30) if clusters[each] == clusters[row] and each != row]
        own = [scores.get((min(row, each), max(row, each)), 0.25) for each in mates]
        assert found.support[row] == pytest.approx(np.mean(own) if own else np.inf)
        assert found.inside[row] == sum(each >= 0.5 for each in own)
    best = {}
    for u, v in sorted(scores, key=scores.get, reverse=True):
        if clusters[u] != clusters[v]:
            best.setdefault(frozenset(clusters[[u, v]]), (u, v))
    assert list(zip(found.near.u, found.near.v, strict=True)) == list(best.values())[:7]


def test_the_curve_counts_pivots():
    scores, keys = random_pairs(np.random.default_rng(0), 30), np.arange(30, dtype=np.uint64)
    curve = pivot_curve(keys, in_blocks(scores), 0.55, 0.2)
    assert curve.thresholds[0] == 0.2
    assert 0.55 in curve.thresholds
    for threshold, kept in zip(curve.thresholds, curve.kept, strict=True):
        pivots = []
        for node in np.argsort(ranks_of(keys, 0)):
            if all(scores.get((min(node, each), max(node, each)), -1) < threshold for each in pivots):
                pivots.append(node)
        assert kept == len(pivots)


def test_what_is_decided_comes_last(held):
    pairs = [(0, 1, 0.9), (2, 3, 0.6), (4, 5, 0.1), (0, 2, 0.8), (2, 4, 0.7), (0, 4, 0.45), (0, 6, 0.48)]
    data = held(
        review_of(
            [0, 0, 2, 2, 4, 4, 6, 6, 6],
            pairs,
            originals=np.array([0, 1, 2, 3, 4, 5, 6, 6, 6]),
            must_link=pa.array(["4", "5"]),
            cannot_link=pa.array(["1", "3", "0", "gone"]),
            sources=RowSources("shop", np.array([-1, -1, 0, -1, 0, -1, -1, -1, -1])),
        )
    )
    assert clusters_of(data) == [["2", "3"], ["0", "1"], ["6", "7", "8"], ["4", "5"]]
    assert [score for _, score in near_of(data)] == [0.48, 0.45, 0.7, 0.8]
    assert [row[3] for row in data["rows"] if row[0] in "678"] == [2, 2, 2]  # copies are similar
    assert data["earlier"] == {"same": ["4", "5"], "different": ["1", "3", "0", "gone"], "sources": [0, -1]}


@pytest.mark.parametrize(
    ("size", "columns", "cell"),
    [(2, 1, "a"), (10**5, 500, "<" * 9999), (3, 2, "😀" * 9999)],
    ids=["short", "wide", "long"],
)
def test_any_shape_fits_and_keeps_the_least_certain(held, monkeypatch, size, columns, cell):
    monkeypatch.setattr(contents, "MOST_BYTES", 500_000)
    rows = np.arange(3 * 10**5)
    leads = rows[::size]
    pairs = np.c_[leads, leads + 1, np.where(leads == leads[-1], 0.0, 0.9)]
    names = [str(each) for each in range(columns)]
    data = held(
        review_of(rows // size * size, pairs, columns=names, compared=names[-1:], cell=lambda *_: cell)
    )
    assert clusters_of(data)[0][:2] == [str(leads[-1]), str(leads[-1] + 1)]
    assert data["total"] == {"rows": len(rows), "clusters": len(leads), "alone": 0, "matches": 0}
    assert len(data["clusters"]) >= 3
    assert len(data["columns"]) == min(columns, MOST_COLUMNS)
    assert data["columns"][0] == {"name": names[-1], "compared": True}


def test_a_giant_name_costs_only_its_own_cluster(held):
    data = held(review_of([0, 0, 2, 2], [(2, 3, 0.9)], names=pa.array(["x" * 10**7, "a", "b", "c"])))
    assert clusters_of(data) == [["b", "c"]]
