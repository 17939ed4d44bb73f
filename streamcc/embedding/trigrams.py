"""Texts as the character trigrams of their words, weighted by TF-IDF. It needs no model.

Case, accents and punctuation are folded away. Scripts without spaces have no words to go by, so they give
pairs of characters instead, and Chinese characters also count singly. A text without any letter or digit is
taken as it is written.
"""

import unicodedata
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from streamcc.core.hashing import mix
from streamcc.core.jit import Array, inlined, kernel
from streamcc.core.sparse import SparseRows

DIMENSIONS = 1024
"""Of the dense vectors."""
_GRAM_BITS = 22
"""A trigram is known by a hash of this length. Two texts of 50 trigrams share one by chance once in 1,700."""
_RAREST = 0.4
"""No trigram counts as rarer than this times √texts, since the rarest are often typing errors."""
_BLOCK = 1 << 22
"""About the bytes of text that are worked on at once."""
_CODE_POINTS = 0x110000

_SPACE, _MARK, _LETTER, _UNSPACED, _IDEOGRAPH, _SYMBOL = range(6)
"""Kinds of character. A `_MARK` is punctuation that ends a word; a `_SYMBOL` is an emoji or the like."""
_JOINER = 6
"""Punctuation that is dropped within a word: "PS-LX350" is "PSLX350", and "O'Neill" is "ONeill"."""
_JOINERS = frozenset("-‐‑'’‘ʼ`./")
_PLAIN = {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "ħ": "h", "ı": "i", "æ": "ae", "œ": "oe", "þ": "th"}
"""Letters that Unicode does not take apart."""
_OPTIONAL = (
    (0x300, 0x36F),  # accents
    (0x591, 0x5C7),  # Hebrew points
    (0x640, 0x640),  # the Arabic stretching stroke
    (0x64B, 0x65F),  # Arabic vowels
    (0x1AB0, 0x1AFF),
    (0x1DC0, 0x1DFF),
    (0xFE00, 0xFE0F),  # variation selectors
)
"""Marks that writers often leave out. Others, such as the vowels of Indic scripts, count as letters."""
_WITHOUT_SPACES = ("HIRAGANA", "KATAKANA", "COMBINING KATAKANA", "THAI", "LAO", "KHMER", "MYANMAR", "TIBETAN")

Texts: TypeAlias = Sequence[str] | pa.Array | pa.ChunkedArray


class TrigramEncoder:
    """Until it has learnt from some texts, all trigrams weigh the same."""

    def __init__(self) -> None:
        self._texts, self._holders = 0, np.zeros(1 << _GRAM_BITS, np.int32)

    def learn(self, texts: Texts) -> None:
        """Count these texts too in how rare each trigram is."""
        self._learn(count_trigrams(texts))

    def prepare(self, content: str) -> str:
        if not content.strip():
            raise ValueError("the text is empty")
        return content

    def encode(self, prepared: Texts) -> Array:
        """A unit vector a row, in which the trigrams are hashed with signs."""
        return _dense(self._weighted(count_trigrams(prepared)), DIMENSIONS)

    def _learn(self, counts: SparseRows) -> None:
        self._texts += counts.count
        _count_holders(counts.columns, self._holders)

    def _weighted(self, counts: SparseRows) -> SparseRows:
        _weigh(counts, self._holders, self._texts)
        return counts


def weigh_trigrams(counts: SparseRows) -> SparseRows:
    """Turn counts into unit vectors, in place, by how rare each trigram is among these same rows."""
    encoder = TrigramEncoder()
    encoder._learn(counts)
    return encoder._weighted(counts)


def count_trigrams(texts: Texts) -> SparseRows:
    """How often each text has each trigram. Only a blank text has none."""
    if not isinstance(texts, pa.Array | pa.ChunkedArray):
        texts = pa.array([text.encode(errors="replace") for text in texts], pa.large_binary())
    texts = texts.cast(pa.large_binary()).fill_null(b"")
    if isinstance(texts, pa.ChunkedArray):
        texts = texts.combine_chunks()
    if not len(texts):
        return SparseRows(np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0, np.float32))
    _, offsets, data = texts.buffers()
    bounds = np.frombuffer(offsets, np.int64)[texts.offset : texts.offset + len(texts) + 1]
    utf8 = np.frombuffer(data or b"", np.uint8)
    utf8.flags.writeable = False  # so that one compiled kernel serves every buffer
    cuts = np.unique(np.r_[0, np.searchsorted(bounds, np.arange(bounds[0], bounds[-1], _BLOCK)), len(texts)])
    blocks = []
    for start, stop in pairwise(cuts):
        points, ends = _decoded(utf8, bounds[start : stop + 1].copy())
        blocks.append(_counted(points, ends, _FoldTable.of(points)))
    sizes, columns, values = (np.concatenate(each) for each in zip(*blocks, strict=True))
    return SparseRows(np.r_[0, np.cumsum(sizes)], columns, values)


class _FoldTable(NamedTuple):
    """The code point p becomes `points[bounds[places[p]]:bounds[places[p] + 1]]`, of these `kinds`."""

    places: Array
    bounds: Array
    points: Array
    kinds: Array

    @staticmethod
    def of(points: Array) -> "_FoldTable":
        places = np.zeros(points.max(initial=0) + 1, np.int32)
        places[points] = 1
        present = np.flatnonzero(places)
        places[present] = np.arange(len(present))
        folded = [_folded(chr(point)) for point in present]
        flat = np.array([pair for each in folded for pair in each], np.int64).reshape(-1, 2)
        return _FoldTable(places, np.cumsum([0, *map(len, folded)]), flat[:, 0].copy(), flat[:, 1].copy())


@cache
def _folded(character: str) -> tuple[tuple[int, int], ...]:
    """The code points that stand for it, each with its kind."""
    if character in "™®©":
        return ((ord(character), _MARK),)
    found = []
    for part in unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", character).casefold()):
        category = unicodedata.category(part)
        if category == "Cf" or any(low <= ord(part) <= high for low, high in _OPTIONAL):
            continue
        plain = str(unicodedata.digit(part)) if category == "Nd" else _PLAIN.get(part, part)
        if "ァ" <= plain <= "ヶ":  # one word may be written in either kana
            plain = chr(ord(plain) - ord("ァ") + ord("ぁ"))
        found += [(ord(each), _kind(each)) for each in plain]
    return tuple(found)


def _kind(character: str) -> int:
    category, name = unicodedata.category(character), unicodedata.name(character, "")
    if character in _JOINERS:
        return _JOINER
    if category[0] == "Z" or category == "Cc":
        return _SPACE
    if category in ("So", "Cn", "Co"):
        return _SYMBOL
    if category[0] in "PS":
        return _MARK
    if name.startswith(("CJK", "IDEOGRAPHIC")):
        return _IDEOGRAPH
    return _UNSPACED if name.startswith(_WITHOUT_SPACES) else _LETTER


@kernel
def _decoded(utf8: Array, bounds: Array) -> tuple[Array, Array]:
    """The code points of all texts, and where each text ends."""
    points, ends, size = np.empty(bounds[-1] - bounds[0], np.int32), np.empty(len(bounds) - 1, np.int64), 0
    for text in range(len(ends)):
        at = bounds[text]
        while at < bounds[text + 1]:
            point = np.int64(utf8[at])
            length = 1 + (point >= 0xC0) + (point >= 0xE0) + (point >= 0xF0)
            if length > 1:
                point &= 0x7F >> length
                for i in range(at + 1, min(at + length, bounds[text + 1])):
                    point = point << 6 | utf8[i] & 0x3F
            points[size] = min(point, _CODE_POINTS - 1)
            size, at = size + 1, at + length
        ends[text] = size
    return points[:size], ends


@inlined
def _gram(a: int, b: int, c: int) -> int:
    return int(np.int64(mix(np.uint64(a << 42 | b << 21 | c)) >> np.uint64(64 - _GRAM_BITS)))


@kernel
def _grams_of(text: Array, folding: _FoldTable, literal: bool, grams: Array) -> int:
    """Fill `grams`, and say how far. 0 stands before and after each word."""
    size = before = last = unspaced = 0
    for original in text:
        place = folding.places[original]
        for i in range(folding.bounds[place], folding.bounds[place + 1]):
            point, kind = folding.points[i], folding.kinds[i]
            if kind == _LETTER or (literal and kind != _SPACE):
                if last:
                    grams[size], size = _gram(before, last, point), size + 1
                before, last, unspaced = last, point, 0
            elif kind != _JOINER:
                if last:
                    grams[size], size = _gram(before, last, 0), size + 1
                before = last = 0
                if kind >= _IDEOGRAPH or (kind == _UNSPACED and not unspaced):
                    grams[size], size = _gram(0, point, 0), size + 1
                if kind in (_UNSPACED, _IDEOGRAPH):
                    if unspaced:
                        grams[size], size = _gram(1, unspaced, point), size + 1
                    unspaced = point
    if last:
        grams[size], size = _gram(before, last, 0), size + 1
    return size


@kernel
def _counted(points: Array, ends: Array, folding: _FoldTable) -> tuple[Array, Array, Array]:
    """The number of distinct trigrams of each text; those trigrams, ascending; and their counts."""
    room = 0
    for point in points:
        room += 2 * (folding.bounds[folding.places[point] + 1] - folding.bounds[folding.places[point]])
    sizes, grams, counts = np.zeros(len(ends), np.int64), np.empty(room, np.int32), np.empty(room, np.float32)
    start = filled = 0
    for row, end in enumerate(ends):
        size = 0
        for attempt in range(2):
            size = size or _grams_of(points[start:end], folding, attempt == 1, grams[filled:])
        first, start = filled, end
        grams[first : first + size].sort()
        for i in range(first, first + size):
            if filled > first and grams[i] == grams[filled - 1]:
                counts[filled - 1] += 1
            else:
                grams[filled], counts[filled] = grams[i], 1
                filled += 1
        sizes[row] = filled - first
    return sizes, grams[:filled].copy(), counts[:filled].copy()


@kernel
def _count_holders(grams: Array, holders: Array) -> None:
    for gram in grams:
        holders[gram] += 1


@kernel
def _weigh(rows: SparseRows, holders: Array, texts: int) -> None:
    (bounds, grams, values), fewest = rows, _RAREST * np.sqrt(texts)
    for row in range(len(bounds) - 1):
        square = 0.0
        for i in range(bounds[row], bounds[row + 1]):
            rarity = 1 + np.log((1 + texts) / (1 + max(holders[grams[i]], fewest)))
            values[i] = (1 + np.log(values[i])) * rarity
            square += values[i] ** 2
        for i in range(bounds[row], bounds[row + 1]):
            values[i] /= np.sqrt(square)


@kernel
def _dense(rows: SparseRows, width: int) -> Array:
    bounds, grams, values = rows
    vectors = np.zeros((len(bounds) - 1, width), np.float32)
    for row, vector in enumerate(vectors):
        for i in range(bounds[row], bounds[row + 1]):
            vector[grams[i] % width] += values[i] if grams[i] // width % 2 else -values[i]
        length = np.sqrt(np.sum(vector * vector))
        if length:
            vector /= length
        else:  # its trigrams cancel, or it has only invisible characters
            vector[grams[bounds[row]] % width if bounds[row + 1] > bounds[row] else 0] = 1
    return vectors
