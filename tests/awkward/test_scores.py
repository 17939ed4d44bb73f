from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import streamcc
from streamcc import InputError

CASES = Path(__file__).parent / "cases"


def groups(source, **options):
    table = streamcc.cluster(source, **options).table.to_pandas()
    return sorted("".join(sorted(ids)) for _, ids in table.groupby("cluster")["id"])


def test_a_distance_keeps_the_near_pairs():
    found = groups(CASES / "e_dist.csv", score_column="distance", threshold=0.1, distance=True)
    assert found == ["abc", "d", "e"]


@pytest.mark.parametrize("name", ["distance", "Dist", "cosine_distance", "l2Distance", "_distance"])
def test_a_column_named_like_a_distance_needs_the_flag_or_its_position(name):
    frame = pd.DataFrame({"u": ["a", "b"], "v": ["b", "c"], name: [0.1, 0.9]})
    with pytest.raises(InputError, match="distance=True"):
        groups(frame, score_column=name, threshold=0.5)
    with pytest.raises(InputError, match="distance=True"):
        groups(frame)
    assert groups(frame, score_column=3, threshold=0.5) == ["a", "bc"]


def test_a_sparse_matrix_of_distances_takes_the_nearer_direction():
    matrix = sparse.csr_array(([0.1, 0.7, 0.9], ([0, 1, 1], [1, 0, 2])), shape=(3, 3))
    assert groups(matrix, score_column=3, threshold=0.5, distance=True) == ["01", "2"]
    swept = streamcc.sweep(matrix, score_column=3, distance=True, thresholds=[0.05, 0.5, 0.95])
    assert [each.edges.value for each in swept.estimates] == [2, 1, 0]


def test_the_flag_is_never_ignored():
    with pytest.raises(InputError, match="distance=True needs score_column="):
        streamcc.cluster(CASES / "base.npy", threshold=0.5, distance=True)


def test_directions_that_disagree_are_counted(caplog):
    assert groups(CASES / "e_both.csv", score_column="score", threshold=0.9) == ["a", "b", "cd"]
    assert "2 pairs have several rows with scores on both sides" in caplog.text
    caplog.clear()
    groups(CASES / "e_both.csv", score_column="score", threshold=0.5)
    assert "several rows" not in caplog.text


def test_letters_are_verdicts_only_among_their_like(tmp_path):
    (path := tmp_path / "pairs.csv").write_text("u,v,same\na,b,Y\nb,c,N\n")
    with pytest.raises(InputError, match='score_column="same"'):
        groups(path)
    assert groups(path, score_column="same", threshold=1) == ["ab", "c"]
    path.write_text("u,v,sex\na,b,M\nc,d,F\n")
    assert groups(path) == ["ab", "cd"]


def test_a_sweep_takes_splinks_scores():
    swept = streamcc.sweep(CASES / "e_splink_records.csv", score_column="match_probability")
    assert 0.104 < swept.suggested < 0.995
    assert [(each.u, each.v) for each in swept.examples if not each.similar] == [("4", "5")]


@pytest.mark.parametrize("budget", [300, 5000])
def test_each_row_of_a_sweep_is_the_estimate_at_its_threshold(budget):
    rng = np.random.default_rng(0)
    u = rng.integers(0, 900, 6000)
    v = u // 6 * 6 + rng.integers(0, 9, 6000)
    frame = pd.DataFrame({"u": u, "v": v, "p": rng.integers(0, 10, 6000).astype("f") / 10})
    frame["u"], frame["v"] = "n" + frame["u"].astype(str), "n" + frame["v"].astype(str)
    swept = streamcc.sweep(frame, score_column="p", thresholds=[0.3, 0.7, 0.9], budget=budget)
    for row in swept.estimates:
        alone = streamcc.estimate(frame, score_column="p", threshold=row.threshold, budget=budget)
        assert (row.edges, row.cost, row.clusterability) == (alone.edges, alone.cost, alone.clusterability)
    assert all(each.u.startswith("n") for each in swept.examples)
