from itertools import combinations

import numpy as np
import pyarrow as pa
import pytest

from streamcc.api.matching import find_duplicates
from streamcc.core.constraints import NumberedConstraints
from streamcc.core.errors import InputError
from streamcc.duplicates import search

LETTERS = list("abcdefghijklmnopqrstuvwxyz")


def find(texts, **options):
    arrays = {name: np.array(each) if isinstance(each, list) else each for name, each in options.items()}
    return find_duplicates(pa.array(texts, pa.string()), **arrays)


def generated(sizes, typos=0.03, seed=0):
    """Texts of five words from a shared stock, each in so many versions; and which is which."""
    rng = np.random.default_rng(seed)
    words = ["".join(rng.choice(LETTERS, 6)) for _ in range(400)]
    originals, truth = (
        [" ".join(rng.choice(words, 5)) for _ in sizes],
        np.repeat(np.arange(len(sizes)), sizes),
    )
    noisy = ["".join(rng.choice(LETTERS) if rng.random() < typos else c for c in originals[i]) for i in truth]
    return noisy, truth


def f1(labels, truth):
    found, true = (np.triu(each[:, None] == each, 1) for each in (labels, truth))
    return 2 * (found & true).sum() / (found.sum() + true.sum())


@pytest.mark.parametrize(
    "sizes",
    [[2, 1, 1, 1], [2] * 10 + [1] * 990, [1, 2, 3, 5] * 60, [80, 40, 20] + [3] * 60],
    ids=["tiny", "rare", "common", "large clusters"],
)
def test_the_chosen_threshold_finds_the_duplicates(sizes):
    texts, truth = generated(sizes)
    found = find(texts)
    assert found.chosen
    assert f1(found.clusters, truth) > 0.9


def test_a_small_table_joins_only_its_clear_pairs():
    """Too few pairs can't show that middling scores are duplicates, as they are here."""
    found = find(generated([3, 2] + [1] * 20)[0])
    u, v, scores = found.pairs
    assert ((found.clusters[u] == found.clusters[v]) == (scores > 0.65)).all()
    assert len(set(found.clusters)) == 23


@pytest.mark.parametrize("sources", [False, True])
@pytest.mark.parametrize("rows", [6, 60, 1000])
def test_a_table_without_duplicates_gets_hardly_any(rows, sources):
    found = find(generated([1] * rows)[0], sources=np.arange(rows) % 2 if sources else None)
    assert len(set(found.clusters)) >= 0.99 * rows


def test_a_shared_first_name_makes_no_duplicate():
    rng = np.random.default_rng(0)
    words = ["".join(rng.choice(LETTERS, rng.integers(4, 9))) for _ in range(300)]
    names = sorted({f"{rng.choice(words[:150])} {rng.choice(words[150:])}" for _ in range(1500)})
    assert len(set(find(names).clusters)) > 0.98 * len(names)


@pytest.mark.parametrize("shared", [400, 20])
def test_sources_are_linked_however_much_they_overlap(shared):
    texts, truth = generated([2] * shared + [1] * (800 - 2 * shared), typos=0.05)
    found = find(texts, sources=np.arange(800) % 2)
    assert f1(found.clusters, truth) > 0.9


def test_the_bound_for_two_sources_is_the_optimum():
    found = find(generated([6] * 20, typos=0.05)[0], sources=np.arange(120) % 2, threshold=0.4)
    assert found.lower_bound == found.cost > 10


def test_vectors_that_are_all_somewhat_alike_get_a_threshold_on_their_own_scale():
    rng, truth = np.random.default_rng(0), np.repeat(np.arange(200), [1, 3] * 100)
    vectors = 2 + rng.normal(size=(200, 64))[truth] + 0.3 * rng.normal(size=(400, 64))
    found = find_duplicates(np.r_[vectors, np.zeros((2, 64)), vectors[:1]])
    assert f1(found.clusters, np.r_[truth, 200, 201, 0]) > 0.98
    assert found.distinct == 400


def test_an_encoder_sees_each_text_once():
    class Lengths:
        seen = ()

        def prepare(self, text):
            return text

        def encode(self, texts):
            self.seen += tuple(texts)
            return np.eye(9)[[len(text) for text in texts]]

    found = find(["ab", "", "cd", "ab", "xyz", " "], encoder=(encoder := Lengths()))
    assert encoder.seen == ("ab", "cd", "xyz")
    assert found.clusters.tolist() == [0, 1, 0, 0, 4, 5]


def test_copies_change_nothing():
    texts, _ = generated([1, 2, 3] * 20)
    plain, copied = find(texts), find(texts + [texts[1].upper()] * 100_000)
    assert (copied.threshold, copied.cost, copied.distinct) == (plain.threshold, plain.cost, plain.distinct)
    np.testing.assert_array_equal(copied.pairs, plain.pairs)
    assert copied.clusters.tolist() == plain.clusters.tolist() + [plain.clusters[1]] * 100_000
    assert set(copied.originals[120:]) == {1}


@pytest.mark.parametrize("other", ["acme trading company", "acme trading company ltd"])
def test_many_copies_in_two_sources_are_paired_off(other):
    copies = 20_000
    sources = np.arange(2 * copies) // copies
    found = find(["acme trading company"] * copies + [other] * copies, sources=sources, threshold=0.6)
    assert sorted(found.clusters[copies:]) == found.clusters[:copies].tolist() == list(range(copies))
    assert len(found.pairs.u) <= copies


def test_copies_stay_together_as_far_as_links_allow():
    texts = ["red fox"] * 4 + ["blue whale"] * 2
    found = find(texts, must_link=[[3, 5]], cannot_link=[[0, 1]])
    assert found.clusters.tolist() == [0, 1, 0, 0, 0, 0]
    assert len(set(find(["x"] * 2000, cannot_link=np.arange(2000).reshape(-1, 2)).clusters)) == 2


def random_constraints(rng, rows):
    """A hidden clustering obeys them."""
    hidden = rng.integers(4, size=rows)
    sources = np.array([np.count_nonzero(hidden[:row] == hidden[row]) for row in range(rows)])
    links = np.array(list(combinations(range(rows), 2)))
    links = links[rng.random(len(links)) < 0.1]
    same = hidden[links[:, 0]] == hidden[links[:, 1]]
    return NumberedConstraints(links[same], links[~same], np.where(rng.random(rows) < 0.7, sources, -1))


@pytest.mark.parametrize("seed", range(25))
def test_constraints_hold_among_copies_and_blanks(seed):
    rng = np.random.default_rng(seed)
    texts = rng.choice(["red fox", "red foxes", "the red fox", "whale", ""], 12).tolist()
    must, cannot, sources = constraints = random_constraints(rng, 12)
    found = find(texts, threshold=0.4, sources=sources, must_link=must, cannot_link=cannot)
    assert constraints.violations(found.clusters) == 0
    assert found.lower_bound <= found.cost


def test_the_cost_is_that_of_the_pairs():
    found = find(generated([4] * 30, typos=0.1)[0], threshold=0.4)
    scores = dict(zip(zip(*found.pairs[:2], strict=True), found.pairs.scores, strict=True))
    cost = 0
    for u, v in combinations(np.unique(found.originals), 2):
        weight = scores.get((u, v), found.unlisted) - 0.4
        cost += max(0, -weight if found.clusters[u] == found.clusters[v] else weight)
    assert 0 < found.lower_bound <= found.cost == pytest.approx(cost, abs=1e-3)
    thresholds, kept = zip(*found.curve, strict=True)
    assert kept[thresholds.index(0.4)] == len(set(found.clusters))
    assert kept[0] < kept[thresholds.index(0.4)] < kept[-1]


def test_rows_match_their_nearest_reference_row():
    own = ["the quick brown fox", "a slow green turtle", "Lazy Dog", "", "a slow green turtles"]
    reference = ["the quick brown cat", "the quick brown foxes", "lazy dog", "lazy dog", ""]
    found = find(own + reference, reference=np.arange(10) >= 5, threshold=0.5)
    assert found.matches.tolist() == [6, -1, 7] + [-1] * 7
    assert found.clusters.tolist() == [0, 1, 2, 3, 1, 5, 6, 7, 8, 9]
    assert dict(found.curve)[0.5] == 2


def test_the_central_row_is_the_one_between_the_others():
    found = find(["alpha beta gamma one", "alpha beta gamma", "alpha beta gamma two"], threshold=0.4)
    assert found.centrality.argmax() == 1


@pytest.mark.parametrize("texts", [[], [""], ["", " "], ["a"], ["a", ""]])
@pytest.mark.parametrize("sources", [False, True])
def test_next_to_nothing(texts, sources):
    found = find(texts, sources=np.arange(len(texts)) if sources else None)
    assert (found.clusters.tolist(), found.cost) == (list(range(len(texts))), 0)


def test_too_many_pairs_raise_a_chosen_threshold_and_refuse_a_given_one(monkeypatch, caplog):
    monkeypatch.setattr(search, "_MOST_PAIRS", 100)
    texts, _ = generated([5] * 40)
    assert np.count_nonzero((found := find(texts)).pairs.scores >= found.threshold) <= 100
    assert "too many to hold" in caplog.text
    with pytest.raises(InputError, match=r"pairs of different rows score 0\.5 or more"):
        find(texts, threshold=0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 0}, "above 0 and at most 1"),
        ({"must_link": [[0, 1]], "cannot_link": [[1, 0]]}, "1 and 2 are a --cannot-link pair"),
        ({"must_link": [[0, 1]], "sources": [0, 0]}, "have the same 'file'"),
        ({"cannot_link": [[0, 1]], "reference": [False, True]}, "--cannot-link names 2"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        find(["a", "a"], **options)


def test_a_vector_with_a_nan_is_named():
    with pytest.raises(InputError, match="row 2 holds a NaN"):
        find_duplicates(np.array([[1, 0], [np.nan, 1]]))
