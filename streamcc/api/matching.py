"""Which rows are duplicates, by their trigrams, by a model's vectors or by their own."""

from contextlib import ExitStack
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.api.job import open_job
from streamcc.clusterers.constraints import checked
from streamcc.core.blocks import Edges
from streamcc.core.constraints import Constraints, NumberedConstraints, OnePer
from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.core.progress import step
from streamcc.duplicates.copies import number_contents
from streamcc.duplicates.found import Found
from streamcc.duplicates.search import ContentSearch, search_duplicates
from streamcc.embedding.trigrams import count_trigrams, weigh_trigrams
from streamcc.joins.neighbours import Nearest, NearPairs, nearest_vectors
from streamcc.joins.scores import margin_below
from streamcc.joins.sparse import SparseIndex
from streamcc.sources.rules import unsaid

if TYPE_CHECKING:
    from streamcc.embedding.encoder import Encoder

_ALL_PAIRS = 100_000
"""More distinct vectors than this are joined by the index."""
_BATCH = 1024
_NO_PAIRS = NearPairs(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.float32))
_PRODUCTS_PER_ENTRY = 50
"""A matrix product multiplies about so many numbers in the time that an inverted index walks one entry."""


def find_duplicates(
    content: pa.Array | pa.ChunkedArray | Array,
    *,
    encoder: "Encoder | None" = None,
    exact: bool = False,
    threshold: float | None = None,
    sources: Array | None = None,
    one_per: str = "file",
    reference: Array | None = None,
    must_link: Array | None = None,
    cannot_link: Array | None = None,
    names: pa.Array | None = None,
    seed: int = 0,
) -> Found:
    """Cluster rows by the cosines of their texts or vectors. A blank text or a zero vector stays alone.

    Args:
        encoder: for texts. By default they are compared by their trigrams.
        exact: only equal texts are alike.
        sources: a number for each row, or -1. No cluster holds two rows with the same one.
        reference: marks the rows that the others are matched against. They are not clustered.
        must_link: pairs of row numbers, from 0. So is `cannot_link`.
        one_per: what messages call a source. `names` is what they call the rows.
    """
    check_cosine(threshold)
    names = pa.array(np.arange(1, len(content) + 1)) if names is None else names
    reference = np.zeros(len(content), bool) if reference is None else reference
    constraints = _constraints(names, reference, sources, one_per, must_link, cannot_link)
    search: ContentSearch
    if isinstance(content, np.ndarray):
        contents, search = _of_vectors(content, names, seed)
    else:
        coded = content.cast(pa.large_string()).fill_null("")
        coded = (coded.combine_chunks() if isinstance(coded, pa.ChunkedArray) else coded).dictionary_encode()
        texts, places = coded.dictionary, coded.indices.to_numpy()
        if exact:
            contents, search = np.where(pc.equal(texts, ""), -1, np.arange(len(texts))), _NoSearch(len(texts))
        elif encoder is None:
            contents, search = _of_trigrams(texts)
        else:
            firsts = np.unique(places, return_index=True)[1]
            contents, search = _of_vectors(_encoded(texts, encoder), names.take(firsts), seed)
        contents = contents[places]
    return search_duplicates(contents, search, threshold, constraints, reference, seed)


def check_cosine(threshold: float | None) -> None:
    if threshold is not None and not 0 < threshold <= 1:
        raise InputError(f"--threshold is a cosine above 0 and at most 1, so it can't be {threshold}")


def _constraints(
    names: pa.Array,
    reference: Array,
    sources: Array | None,
    one_per: str,
    must_link: Array | None,
    cannot_link: Array | None,
) -> NumberedConstraints:
    must, cannot = (
        np.asarray([] if links is None else links, np.uint64).reshape(-1, 2)
        for links in (must_link, cannot_link)
    )
    for flag, links in ("--must-link", must), ("--cannot-link", cannot):
        for row in links[reference[links]]:
            raise InputError(
                f"{flag} names {names[int(row)].as_py()!r}, but rows of --against are in no cluster"
            )
    keys, values = np.arange(len(names), dtype=np.uint64), None
    if sources is not None:
        rows = (sources >= 0) & ~reference
        values = OnePer(one_per, keys[rows], pa.array(sources[rows]))
    return checked(Constraints(must, cannot, values), keys, names, None)


def _of_trigrams(texts: pa.Array) -> tuple[Array, ContentSearch]:
    with step("counting trigrams"):
        counts = count_trigrams(texts)
        contents, firsts = number_contents(*counts, present=np.diff(counts.bounds) > 0)
        return contents, SparseIndex(weigh_trigrams(counts.narrowed(firsts)))


def _encoded(texts: pa.Array, encoder: "Encoder") -> Array:
    vectors = np.zeros((len(texts), 1), np.float32)
    with step("encoding", len(texts)) as advance:
        for start in range(0, len(texts), _BATCH):
            batch = texts[start : start + _BATCH].to_pylist()
            if rows := [row for row, text in enumerate(batch) if text.strip()]:
                encoded = encoder.encode([encoder.prepare(batch[row]) for row in rows])
                if vectors.shape[1] != encoded.shape[1]:
                    vectors = np.zeros((len(texts), encoded.shape[1]), np.float32)
                vectors[start + np.array(rows)] = encoded
            advance(len(batch))
    return vectors


def _of_vectors(vectors: Array, names: pa.Array, seed: int) -> tuple[Array, ContentSearch]:
    vectors = np.ascontiguousarray(vectors, np.float32)
    lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors, dtype=np.float64))
    for row in np.flatnonzero(~np.isfinite(lengths)):
        raise InputError(f"the vector of row {names[int(row)].as_py()} holds a NaN or an infinite value")
    bounds = np.arange(len(vectors) + 1) * vectors.shape[1]
    contents, firsts = number_contents(bounds, vectors.ravel(), present=lengths > 0)
    unit = vectors[firsts]
    unit /= lengths[firsts, None]
    return contents, _VectorSearch(unit, seed)


class _NoSearch:
    """No two contents are alike."""

    def __init__(self, count: int) -> None:
        self.count, self.work = count, np.zeros(count)

    def nearest(self, queries: Array, count: int) -> Nearest:
        return Nearest.empty(queries, count)

    def scores(self, u: Array, v: Array) -> Array:
        return np.zeros(len(u), np.float32)

    def join(self, queries: Array, floor: float, threshold: float, sample: Array) -> tuple[NearPairs, None]:
        return _NO_PAIRS, None


class _VectorSearch:
    """By the join that `cluster` uses."""

    def __init__(self, unit: Array, seed: int) -> None:
        self._unit, self._seed, self.count = unit, seed, len(unit)
        self.work = np.full(len(unit), unit.size // _PRODUCTS_PER_ENTRY)

    def nearest(self, queries: Array, count: int) -> Nearest:
        with step("comparing a sample"):
            return nearest_vectors(self._unit, queries, count)

    def scores(self, u: Array, v: Array) -> Array:
        parts = np.array_split(np.arange(len(u)), 1 + len(u) // _BATCH)
        return np.concatenate([np.vecdot(self._unit[u[part]], self._unit[v[part]]) for part in parts])

    def join(
        self, queries: Array, floor: float, threshold: float, sample: Array
    ) -> tuple[NearPairs, float | None]:
        parts, recall = [_NO_PAIRS], None
        if self.count > 1 and len(queries):
            # The join looks a margin of its own below the threshold that it is given.
            given = min(floor + margin_below(floor, "cosine"), threshold)
            with ExitStack() as stack:
                with unsaid():  # its notes are about an array that the user never saw
                    job = stack.enter_context(
                        open_job(self._unit, "cosine", given, {"kind": "vectors"}, keep_scores=True)
                    )
                edges, _, _, recall = job.scored_edges(self._seed, approximate=self.count > _ALL_PAIRS)
                for block in (block for shard in edges.shards for block in shard()):
                    assert isinstance(block, Edges)
                    assert block.scores is not None
                    ends = block.u.astype(np.int32), block.v.astype(np.int32)
                    pairs = NearPairs(*ends, block.scores.astype(np.float32))
                    parts.append(pairs.take((pairs.u != pairs.v) & (pairs.scores >= np.float32(floor))))
        return NearPairs(*map(np.concatenate, zip(*parts, strict=True))).each_once(), recall
