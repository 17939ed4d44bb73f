import numpy as np
import pytest
from scipy.sparse import csr_array

from streamcc.core.sparse import SparseRows
from streamcc.joins import sparse
from streamcc.joins.neighbours import nearest_vectors
from streamcc.joins.sparse import SparseIndex

ROWS = np.arange(600)


@pytest.fixture(scope="module")
def unit():
    """Pairs of noisy copies, some of whose columns are common."""
    rng = np.random.default_rng(0)
    vectors = (
        np.tile(rng.random((300, 200)) < 3 / np.arange(3, 203) + 0.03, (2, 1)) * rng.random((600, 200)) ** 0.5
    )
    return (vectors / np.linalg.norm(vectors, axis=1, keepdims=True)).astype(np.float32)


def index_of(unit):
    rows = csr_array(unit)
    return SparseIndex(SparseRows(rows.indptr.astype(np.int64), rows.indices.astype(np.int32), rows.data))


def true_pairs(unit, least):
    return set(zip(*np.nonzero(np.triu(unit @ unit.T >= least, 1)), strict=True))


def test_a_small_join_finds_every_pair(unit, monkeypatch):
    monkeypatch.setattr(sparse, "_SLICE", 100_000)
    (u, v, scores), recall = index_of(unit).join(ROWS, 0.5, 0.7, ROWS)
    assert recall is None
    assert list(zip(u, v, strict=True)) == sorted(true_pairs(unit, 0.5))
    np.testing.assert_allclose(scores, (unit @ unit.T)[u, v], atol=1e-6)
    np.testing.assert_allclose(index_of(unit).scores(u, v), scores, atol=1e-6)


@pytest.mark.parametrize(("work", "low", "high"), [(20_000, 0.05, 0.9), (300_000, 0.95, 1)])
def test_a_budget_keeps_scores_exact_and_reports_its_recall(unit, monkeypatch, work, low, high):
    monkeypatch.setattr(sparse, "_ALWAYS_IN_FULL", 0)
    monkeypatch.setattr(sparse, "_MOST_WORK", work)
    (u, v, scores), recall = index_of(unit).join(ROWS, 0.5, 0.6, np.random.default_rng(1).permutation(600))
    true = true_pairs(unit, 0.6)
    np.testing.assert_allclose(scores, (unit @ unit.T)[u, v], atol=1e-6)
    assert recall == pytest.approx(len(true & set(zip(u, v, strict=True))) / len(true), abs=0.06)
    assert low <= recall <= high


def test_a_sample_without_pairs_does_not_lower_the_budget(unit, monkeypatch, caplog):
    monkeypatch.setattr(sparse, "_ALWAYS_IN_FULL", 0)
    monkeypatch.setattr(sparse, "_MOST_WORK", 200_000)
    lonely = np.setdiff1d(ROWS, list(true := true_pairs(unit, 0.9)))
    (u, v, _), _ = index_of(unit).join(ROWS, 0.9, 0.9, lonely)
    assert len(true & set(zip(u, v, strict=True))) > 0.95 * len(true) > 10
    assert "only 0 similar pairs" in caplog.text


def test_nearest_rows_are_those_of_the_full_product(unit):
    queries, products = ROWS[::7], unit @ unit.T - 2 * np.eye(600)
    for nearest in index_of(unit).nearest(queries, 5), nearest_vectors(unit, queries, 5):
        assert (nearest.rows == np.argsort(-products[queries])[:, :5]).all()
        assert (nearest.degrees(0.4) == (products[queries] >= 0.4).sum(axis=1)).all()
        assert (nearest.degrees(0) == 599).all()
