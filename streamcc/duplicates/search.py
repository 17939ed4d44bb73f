"""The steps from the rows' contents to their clusters."""

import logging
from typing import Protocol

import numpy as np

from streamcc.core.constraints import NumberedConstraints
from streamcc.core.errors import InputError
from streamcc.core.hashing import hash_keys, salt
from streamcc.core.jit import Array
from streamcc.core.progress import in_parts
from streamcc.core.results import plural
from streamcc.duplicates import thresholds
from streamcc.duplicates.clusters import AT_ONCE, NodeGraph
from streamcc.duplicates.copies import RowNodes, ranks_among_equals
from streamcc.duplicates.found import Found
from streamcc.duplicates.thresholds import CosineScale
from streamcc.joins.neighbours import Nearest, NearPairs

logger = logging.getLogger("streamcc")

_SAMPLE, _LEAST_SAMPLE, _SAMPLE_WORK = 6000, 400, 6e9
"""The sample is smaller where comparing it with all rows would be more work than this."""
_MARGIN = 0.15
"""How far below the threshold pairs are listed, on a `CosineScale`."""
_AMPLE_PAIRS, _MOST_PAIRS = 4_000_000, 30_000_000
"""Beyond the first, fewer are listed below the threshold. The second take about 4 GB."""
_CURVE_STEP = 0.05


class ContentSearch(Protocol):
    """Among the distinct contents. `SparseIndex` describes the methods."""

    count: int
    work: Array

    def nearest(self, queries: Array, count: int) -> Nearest: ...

    def scores(self, u: Array, v: Array) -> Array: ...

    def join(
        self, queries: Array, floor: float, threshold: float, sample: Array
    ) -> tuple[NearPairs, float | None]: ...


def search_duplicates(
    contents: Array,
    search: ContentSearch,
    threshold: float | None,
    constraints: NumberedConstraints,
    reference: Array,
    seed: int,
) -> Found:
    """`contents` has the number of each row's content, or -1. No constraint concerns a reference row."""
    own, chosen = np.where(reference, -1, contents), threshold is None
    queries, sources = np.unique(own[own >= 0]), _sources_of_contents(own, constraints.values, search.count)
    sample = search.nearest(_sampled(queries, sources, search, seed), thresholds.NEIGHBOURS)
    scale = CosineScale.of(sample)
    if threshold is None and sources is None:
        threshold = thresholds.steadiest_threshold(sample, scale, search.scores)
    elif threshold is None:
        assert sources is not None
        threshold = thresholds.linking_threshold(
            sample, scale, sources, lambda rows: search.nearest(rows, thresholds.NEIGHBOURS)
        )
    margin = round(_MARGIN * (1 - scale.unrelated), 2)
    threshold, floor = _affordable(sample, len(queries), threshold, margin, chosen)
    similar, recall = search.join(queries, floor, threshold, sample.queries)
    matches, match_scores = _nearest_references(contents, reference, similar, search.count)

    nodes = RowNodes.of(own, constraints)
    graph = NodeGraph(nodes, similar, constraints, margin)
    labels, cost, bound = graph.clusters(threshold, seed, None, bounded=recall is None)

    def kept(labels: Array, at: float) -> int:
        unmatched = ~reference & (match_scores < np.float32(at))
        return int(np.count_nonzero(np.bincount(labels[nodes.of_row[unmatched]])))

    curve, steps = {threshold: kept(labels, threshold)}, _curve_steps(threshold, floor, scale)
    with in_parts("trying other thresholds") as part:
        for done, at in enumerate(steps, 1):
            with part(done / len(steps)):
                curve[at] = kept(graph.clusters(at, seed, AT_ONCE, bounded=False)[0], at)
    lowest = min(curve)
    if chosen and threshold >= scale.threshold(thresholds.STRICT) and curve[lowest] < curve[threshold]:
        logger.info(
            "The threshold is strict, as no lower one stands out. --threshold %g would find about %s.",
            *(lowest, plural(curve[threshold] - curve[lowest], "more duplicate")),
        )
    matched, firsts = match_scores >= np.float32(threshold), nodes.first_rows
    return Found(
        clusters=firsts[labels][nodes.of_row],
        centrality=graph.centrality(labels, np.bincount(nodes.of_row), threshold - margin)[nodes.of_row],
        originals=firsts[nodes.of_row],
        matches=np.where(matched, matches, -1),
        match_scores=np.where(matched, match_scores, np.nan),
        threshold=threshold,
        chosen=chosen,
        curve=sorted(curve.items()),
        pairs=NearPairs(firsts[graph.pairs.u], firsts[graph.pairs.v], np.minimum(graph.pairs.scores, 1)),
        floor=floor,
        unlisted=round(threshold - margin, 6),
        distinct=int(np.count_nonzero(nodes.contents >= 0)),
        cost=cost,
        lower_bound=bound if recall is None else None,
        recall=recall,
    )


def _sources_of_contents(contents: Array, sources: Array, count: int) -> Array | None:
    """For the rule that links sources, if it applies. A content that several have is matched already: -1."""
    rows = np.flatnonzero((contents >= 0) & (sources >= 0))
    if 2 * len(rows) < np.count_nonzero(contents >= 0):
        return None
    if not 2 <= len(np.unique(sources[rows])) <= min(thresholds.MOST_SOURCES, len(rows) / 2):
        return None  # the rule learns from the pairs within a source
    found = np.full(count, -1)
    found[contents[rows]] = sources[rows]
    found[contents[rows][found[contents[rows]] != sources[rows]]] = -1
    return found


def _sampled(queries: Array, sources: Array | None, search: ContentSearch, seed: int) -> Array:
    """In a random order. Each source has an equal part, so that a small one is not overlooked."""
    order = queries[np.argsort(hash_keys(queries.astype(np.uint64), salt(seed, "threshold sample")))]
    work = search.count + search.work[queries].sum() / max(len(queries), 1)
    size = int(np.clip(_SAMPLE_WORK / max(work, 1), _LEAST_SAMPLE, _SAMPLE))
    if sources is None:
        return order[:size]
    return order[np.sort(np.argsort(ranks_among_equals(sources[order]), kind="stable")[:size])]


def _affordable(
    sample: Nearest, queries: int, threshold: float, margin: float, chosen: bool
) -> tuple[float, float]:
    """The threshold and the lowest score to list, so that the pairs fit in memory."""

    def pairs(score: float) -> float:
        return float(sample.degrees(score).sum()) * queries / max(2 * len(sample.queries), 1)

    wanted = threshold
    while chosen and pairs(threshold) > _MOST_PAIRS and threshold < 1:
        threshold = round(threshold + 0.01, 2)
    if pairs(threshold) > _MOST_PAIRS:
        raise InputError(
            f"about {pairs(threshold):,.0f} pairs of different rows score {threshold:g} or more, too many to "
            "hold: raise --threshold, or compare columns that tell the rows apart"
        )
    if threshold != wanted:
        logger.warning(
            "the threshold is %g, since about %s pairs reach the %g that suits the table: too many to hold",
            *(threshold, f"{pairs(wanted):,.0f}", wanted),
        )
    floor = max(threshold - margin, threshold / 2)
    while floor < threshold and pairs(floor) > max(_AMPLE_PAIRS, 1.1 * pairs(threshold)):
        floor += 0.01
    return threshold, min(round(floor, 6), threshold)


def _nearest_references(
    contents: Array, reference: Array, similar: NearPairs, count: int
) -> tuple[Array, Array]:
    """For each row, a reference row and its score, or -1 and 0. The first row wins a tie."""
    rows = np.flatnonzero(reference & (contents >= 0))
    held, places = np.unique(contents[rows], return_index=True)
    first = np.full(count, -1)
    first[held] = rows[places]
    similar = similar.take((first[similar.u] >= 0) | (first[similar.v] >= 0))
    u, v = np.r_[held, similar.u, similar.v], first[np.r_[held, similar.v, similar.u]]
    scores = np.r_[np.full(len(held), np.inf), similar.scores, similar.scores]  # a copy comes first
    order = np.lexsort((v, -scores, u))
    order = order[v[order] >= 0]
    best = order[np.unique(u[order], return_index=True)[1]]
    matches, match_scores = np.full(count + 1, -1), np.zeros(count + 1, np.float32)
    matches[u[best]], match_scores[u[best]] = v[best], np.minimum(scores[best], 1)
    own = np.where(reference, -1, contents)
    return matches[own], match_scores[own]


def _curve_steps(threshold: float, floor: float, scale: CosineScale) -> list[float]:
    step = max(0.01, round(_CURVE_STEP * (1 - scale.unrelated), 2))
    steps = (round(threshold + step * i, 6) for i in range(-100, 100) if i)
    return [at for at in steps if floor <= at <= 1]
