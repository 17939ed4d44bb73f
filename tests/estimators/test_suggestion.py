import numpy as np
import pytest
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score

import streamcc
from streamcc.core.results import Interval
from streamcc.estimators.suggestion import RungFigures, suggest


def blobs(sizes, spread, dimensions=64):
    draws = np.random.default_rng(5)
    truth = np.repeat(np.arange(len(sizes)), sizes)
    centres = draws.normal(size=(len(sizes), dimensions))
    return centres[truth] + spread * draws.normal(size=(len(truth), dimensions)), truth


def ari(vectors, truth, threshold, similarity=None):
    found = streamcc.cluster(vectors, threshold=threshold, similarity=similarity, time_limit=0.01)
    return adjusted_rand_score(truth, found.labels)


def step(degree, bound, error=0.0, nodes=10_000):
    """A regular graph, with its bound and that bound's error as shares of the edges."""
    edges = nodes * degree // 2
    value, low, high = (round(edges * share) for share in (bound, bound - error, bound + error))
    whole = Interval(value=edges, low=edges, high=edges)
    lower_bound = Interval(value=value, low=low, high=high)
    return RungFigures(nodes, whole, whole, lower_bound, np.full(100, degree), np.full(100, nodes / 100))


@pytest.mark.parametrize("similarity", ["cosine", "l2"])
@pytest.mark.parametrize(
    "sizes",
    [[1, 2, 3, 4] * 60, [2] * 300, [1] * 500 + [2] * 50, [50] * 8, 100 // np.arange(1, 40)],
    ids=["duplicates", "pairs", "rare pairs", "equal", "unequal"],
)
def test_planted_clusters_are_found_and_called_clear(sizes, similarity):
    vectors, truth = blobs(sizes, 0.35)
    sweep = streamcc.sweep(vectors, similarity=similarity)
    assert sweep.clear
    assert ari(vectors, truth, sweep.suggested, similarity) >= 0.95


@pytest.mark.parametrize("seed", range(3))
def test_duplicates_are_found_from_samples(seed):
    vectors, truth = blobs([1, 2, 3, 4] * 400, 0.45)
    sweep = streamcc.sweep(vectors, budget=3000, seed=seed)
    assert not sweep.estimates[0].exact
    assert ari(vectors, truth, sweep.suggested) >= 0.95


@pytest.mark.parametrize("centred", [True, False])
def test_digits_get_three_quarters_of_the_best_ari_but_are_not_clear(centred):
    images, truth = load_digits(return_X_y=True)
    vectors, truth = (images - centred * images.mean(axis=0))[:900], truth[:900]
    sweep = streamcc.sweep(vectors)
    scores = {each.threshold: ari(vectors, truth, each.threshold) for each in sweep.estimates}
    assert scores[sweep.suggested] >= 0.75 * max(scores.values())
    assert not sweep.clear


@pytest.mark.parametrize("dimensions", [3, 8, 64])
def test_noise_gets_a_suggestion_that_is_not_clear(dimensions):
    sweep = streamcc.sweep(np.random.default_rng(0).normal(size=(600, dimensions)))
    assert sweep.suggested is not None
    assert not sweep.clear


def test_the_trivial_ends_are_never_suggested():
    vectors, _ = blobs([1] * 400, 0.0)
    vectors[1] = vectors[0]
    assert streamcc.sweep(vectors, thresholds=[-0.9, -0.1, 0.99]).suggested is None
    assert streamcc.sweep(vectors, thresholds=[-0.9, 0.2, 0.99]).suggested == 0.2
    assert suggest([]) == suggest([step(0, 0.0, nodes=1)]) == (None, False)


def test_two_halves_are_not_one_giant_cluster():
    assert suggest([step(9999, 0.0), step(4999, 0.0), step(500, 0.4)]) == (1, True)


def test_a_lucky_sample_does_not_beat_a_broad_peak():
    bounds = [0.45, 0.38, 0.37, 0.38, 0.45, 0.45, 0.32, 0.45]
    assert suggest([step(50, bound, error=0.06) for bound in bounds]).index == 2
    assert suggest([step(50, bound) for bound in bounds]).index == 6


def test_only_a_vague_peak_yields_to_a_looser_threshold():
    assert suggest([step(50, 0.36), step(50, 0.35)]) == (0, False)
    assert suggest([step(50, 0.01), step(50, 0.0)]) == (1, True)


def test_a_few_clear_pairs_beat_a_vague_graph_on_all_nodes():
    edges, none = Interval(value=500, low=500, high=500), Interval(value=0, low=0, high=0)
    pairs = RungFigures(10_000, edges, none, none, np.array([1, 0]), np.array([1000.0, 9000.0]))
    assert suggest([step(50, 0.35), pairs]) == (1, True)
