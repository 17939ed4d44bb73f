"""cm and cklpu with predictions: Algorithms 7 and 1 of "Learning-Augmented Streaming Algorithms for
Correlation Clustering". One pass serves the plain and the predicted clustering, and the cheaper is kept.

cm may need a further pass for the pairs of `augmented_queues`, which under `single_pass` stay unlinked. A
function on vectors whose ids are not numbers takes a second pass too, as the ids may come after the edges.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from streamcc.clusterers.augmented_queues import RoundEdges, predicted_labels
from streamcc.clusterers.augmented_rounding import Rounding, among, code, ends
from streamcc.clusterers.cklpu import TRUNCATION, Neighbourhoods, SketchNeighbours, truncated_pivot
from streamcc.clusterers.cm import TopNeighbours, cluster_queues
from streamcc.clusterers.predictors.kinds import PairPredictor
from streamcc.core.census import Census
from streamcc.core.hashing import ranks_of
from streamcc.core.jit import Array, Keys
from streamcc.core.partition import Partition, counted
from streamcc.core.passes import Algorithm, Pass, Together
from streamcc.core.results import Prediction
from streamcc.core.table import KeyTable
from streamcc.sketches.sparsifier import InsertionSparsifier, LinearSparsifier


def augmented_cm(
    seed: int, predictor: PairPredictor, single_pass: bool, deletions: bool, k: int = 15
) -> Algorithm[Partition]:
    rounding = RoundEdges.of(predictor, seed, k)
    passes: list[Pass[Any]] = [
        TopNeighbours(k, seed),
        rounding,
        *_sparsifiers(seed, single_pass, deletions=False),
    ]
    top, rounded, *sparsifiers = yield Together(passes)
    census, queues = top.finish()
    plain = cluster_queues(ranks_of(census.keys, seed), queues)
    predicted = yield from predicted_labels(census, rounded, rounding, k, single_pass)
    return (yield from _cheaper(census, plain, predicted, sparsifiers))


def augmented_cklpu(
    seed: int, predictor: PairPredictor, single_pass: bool, deletions: bool, truncation: float = TRUNCATION
) -> Algorithm[Partition]:
    passes = [SketchNeighbours(truncation, seed), *_sparsifiers(seed, single_pass, deletions)]
    state, *sparsifiers = yield Together(passes)
    sketched = state.finish()
    predicted = predicted_pivot(sketched, predictor, seed)
    return (yield from _cheaper(sketched.census, truncated_pivot(sketched), predicted, sparsifiers))


def predicted_pivot(sketched: Neighbourhoods, predictor: PairPredictor, seed: int) -> Array:
    """Algorithm 6. Every pivot's neighbours can be decoded, so each of its pairs is known to be an edge or
    not."""
    nodes = len(sketched.order)
    rounding = Rounding.start(sketched.census, predictor, seed, patience=nodes)
    place, deadline = np.argsort(rounding.order), sketched.deadline[rounding.order]
    for turns, candidates in rounding.batches(speakers=np.arange(1, nodes + 1) < deadline):
        bounds, neighbours = sketched.neighbours(rounding.order[turns])
        edges = np.sort(code(np.repeat(turns, np.diff(bounds)), place[neighbours]))
        pairs = np.concatenate([edges, candidates[~among(candidates, edges)]])
        first, second = ends(pairs)
        asked = np.flatnonzero(
            (first < second) & (rounding.pivots[second] < 0) & (first + 1 < deadline[second])
        )
        rounding.advance(turns, pairs[asked[np.where(asked < len(edges), *rounding.verdicts(pairs[asked]))]])
    return rounding.labels()


def _sparsifiers(seed: int, single_pass: bool, deletions: bool) -> list[Pass[Any]]:
    """One if there will be no pass to count the costs, or else none."""
    return [LinearSparsifier(seed) if deletions else InsertionSparsifier(seed)] if single_pass else []


def _cheaper(census: Census, plain: Array, predicted: Array, sparsifiers: list[Any]) -> Algorithm[Partition]:
    both = [Partition(census, plain), Partition(census, predicted)]
    if sparsifiers:
        sample = sparsifiers[0].finish()
        costs = [estimated_cost(each, *sample) for each in both]
    else:
        both = yield from counted(*both)
        costs = [each.cost for each in both]
    winner = int(costs[1] < costs[0])
    prediction = Prediction(
        winner="predicted" if winner else "plain",
        plain_cost=costs[0],
        predicted_cost=costs[1],
        exact=not sparsifiers,
    )
    return replace(both[winner], prediction=prediction)


def estimated_cost(partition: Partition, u: Keys, v: Keys, weights: Array) -> int:
    """Σ cut(C) + |C|(|C| − 1)/2 − ½ Σ deg. The paper's Lemma D.3 halves the cuts, which is wrong."""
    table, labels = KeyTable(partition.census.keys), partition.labels
    split = float(weights[labels[table.find(u)] != labels[table.find(v)]].sum())
    return max(0, round(2 * split) + partition.pairs - partition.edges)
