import unicodedata

import numpy as np
import pyarrow as pa
import pytest
from scipy.sparse import csr_array
from sklearn.feature_extraction.text import TfidfVectorizer

from streamcc.embedding import trigrams
from streamcc.embedding.trigrams import TrigramEncoder, count_trigrams, weigh_trigrams


def cosines(texts):
    bounds, columns, values = weigh_trigrams(count_trigrams(texts))
    matrix = csr_array((values, np.unique(columns, return_inverse=True)[1], bounds))
    return (matrix @ matrix.T).toarray()


def random_texts(count):
    rng = np.random.default_rng(0)
    return ["x" + "".join(rng.choice(list("abcdя1  "), rng.integers(30))) for _ in range(count)]


def test_plain_words_score_as_in_scikit_learn(monkeypatch):
    monkeypatch.setattr(trigrams, "_BLOCK", 100)
    texts = random_texts(80)
    tfidf = TfidfVectorizer(analyzer="char_wb", ngram_range=(3, 3), sublinear_tf=True).fit(texts)
    tfidf.idf_ = np.minimum(tfidf.idf_, 1 + np.log(81 / (1 + 0.4 * 80**0.5)))
    theirs = tfidf.transform(texts)
    sliced = pa.chunked_array([["left out", *texts[:9]], texts[9:]])[1:]
    np.testing.assert_allclose(cosines(sliced), (theirs @ theirs.T).toarray(), atol=1e-5)


@pytest.mark.parametrize(
    ("a", "b"),
    [
        ("Café MÜLLER", "cafe muller"),
        ("Straße Łódź Søren", "STRASSE lodz soren"),
        ("İSTANBUL", "ıstanbul"),
        ("ΟΔΌΣ", "οδος"),
        ("Smith, John", "john smith"),
        ("PS-LX350H O’Neill", "pslx350h oneill"),
        ("ＡＢＣ１２ ٣", "abc12 3"),
        ("مُحَمَّد", "محمد"),
        ("北京 大学", "北京大学"),
        ("ｶﾞｲﾄﾞ", "がいど"),
        ("서울 대학교", unicodedata.normalize("NFD", "서울 대학교")),
        ("soft\xadware™", "software"),
        ("❤️", "❤"),
    ],
)
def test_spellings_of_one_text_are_equal(a, b):
    assert cosines([a, b])[0, 1] == pytest.approx(1)


@pytest.mark.parametrize(
    ("text", "near", "far"),
    [
        ("北京大学第一医院", "北京大学第1医院", "上海交通银行"),
        ("東京都渋谷区のラーメン屋", "東京渋谷区ラーメン屋", "大阪市北区のうどん店"),
        ("มหาวิทยาลัยเชียงใหม่", "มหาวิทยาลัย เชียงใหม", "โรงพยาบาลกรุงเทพ"),
        ("किताब घर दिल्ली", "किताब घर, नई दिल्ली", "कुतुब घोर दाल्लो"),
        ("a", "A.", "b"),
        ("李", "李。", "王"),
        ("???", "????", "!!!"),
        ("👍👍", "👍", "👎"),
    ],
)
def test_a_variant_is_near_and_another_text_is_far(text, near, far):
    _, to_near, to_far = cosines([text, near, far])[0]
    assert to_near > 0.55
    assert to_far < 0.2


def test_only_blank_texts_have_no_trigram():
    counts = count_trigrams(pa.array(["", None, " \t\u3000", "-", "ﷺ"]))
    assert (np.diff(counts.bounds) > 0).tolist() == [False, False, False, True, True]
    assert count_trigrams([]).count == 0
    assert count_trigrams([""]).count == 1


def test_dense_vectors_keep_the_cosines_however_the_texts_are_batched():
    texts, encoder = random_texts(60), TrigramEncoder()
    encoder.learn(texts[:20])
    encoder.learn(texts[20:])
    vectors = np.r_[encoder.encode(texts[:7]), encoder.encode(texts[7:])]
    np.testing.assert_allclose(np.linalg.norm(vectors, axis=1), 1, atol=1e-5)
    assert np.abs(vectors @ vectors.T - cosines(texts)).mean() < 0.015
