"""C4Approx: the cost of PrunedPivot, estimated from a bounded number of nodes.

Liu, Villalobos and Zhang, "Estimating Correlation Clustering Cost in Node-Arrival Stream", Algorithm 3.
A reference set of top-ranked nodes decides the clusters of most well-connected nodes (A). Mismatches that
touch A are counted for a weighted sample of nodes. Those among the other nodes (B) are found by searching
for the pivots of sampled edges. Each phase reuses the room of the one before. What room that
leaves goes to the balls, which give the clusterability.
"""

import numpy as np

from streamcc.core.budget import SpareRoom
from streamcc.core.jit import Array, Keys
from streamcc.core.oracle import Ladder, Oracle, Separate
from streamcc.core.passes import Algorithm, alongside, lockstep
from streamcc.estimators.clusterability import NodeSample, balls_for, sampled_clusterability
from streamcc.estimators.degrees import CountDegrees, Degrees, Rungs, Weighed, WeighNodes
from streamcc.estimators.methods import Effort
from streamcc.estimators.overlap import overlaps
from streamcc.estimators.pivot_search import PivotSearch
from streamcc.estimators.reference import Reference
from streamcc.estimators.statistics import EdgeSample, Total, Totals, Z, expansion, total, with_error
from streamcc.estimators.wedge_bound import NODES_PER_WEDGE, sampled_bound, wedges_for
from streamcc.sketches.samples import TopRanked

_SWEEP_WEDGES = 150
_KEPT_NEIGHBOURS = 64
"""Of a top-ranked node in a graph, or k if that is more. Its pivot is among its first k neighbours."""
_FIRST_PASSES = 4
"""Before the searches: the three below, and maybe one that counts the nodes."""
_OVERLAP_PASSES, _STRANGER_PASSES = 2, 6


def c4approx(oracle: Oracle, effort: Effort, seed: int) -> Algorithm[Totals]:
    return (yield from c4approx_ladder(Separate([oracle]), effort, seed)).totals[0]


def c4approx_ladder(ladder: Ladder, effort: Effort, seed: int) -> Algorithm[Rungs]:
    """The rungs share the reference set and the weighted sample, and then divide the budget."""
    budget, k, passes = effort.nodes, effort.k, effort.passes - _FIRST_PASSES
    top = (yield TopRanked(budget, seed, max(k, _KEPT_NEIGHBOURS) if ladder.rungs[0].by_key else None)).nodes
    ladder = ladder.tuned(top)
    reference = Reference.build(top.take(np.arange(budget // 4)), ladder, k, seed)
    weighing = WeighNodes.fitted(reference, top, budget - len(reference.nodes))
    del top

    weighed: Weighed = yield weighing
    keys, sizes, notes = (
        weighed.sample.nodes.keys,
        weighed.sizes,
        np.ascontiguousarray(weighed.sample.notes.T),
    )
    factors, labels = expansion(notes[0], weighed.total_weight), notes[1:]
    degrees: list[Degrees] = yield CountDegrees(reference, weighed.sample.nodes, labels)

    share = budget // len(ladder.rungs)
    searches = [
        PivotSearch(oracle, k, seed, share, reference, i, passes) for i, oracle in enumerate(ladder.rungs)
    ]
    # A sweep's suggestion rests on its bounds, so they take up to three fifths of a small share.
    wedges = max(wedges_for(share), min(_SWEEP_WEDGES, share // 5) if len(searches) > 1 else 0)
    del reference, weighing, weighed
    costs = lockstep(
        *(
            _totals(keys, factors, each, each.mismatches(labels[i], sizes[i]), searches[i], wedges)
            for i, each in enumerate(degrees)
        )
    )
    samples, room = [NodeSample(keys, each.all, factors) for each in degrees], SpareRoom(budget, passes)
    balls = sampled_clusterability(ladder.rungs, samples, balls_for(budget, len(samples)), room, seed)
    totals, found = yield from alongside(room.left_by(costs), balls)
    totals = [each._replace(clusterability=span) for each, span in zip(totals, found, strict=True)]
    return Rungs(totals, [each.all for each in degrees], factors)


def _totals(
    keys: Keys, factors: Array, degrees: Degrees, touching_a: Array, search: PivotSearch, wedges: int
) -> Algorithm[Totals]:
    edges, seed = total(degrees.all / 2, factors), search.seed
    any_edges = EdgeSample.draw(keys, degrees.picks[:, 0], degrees.all, factors, wedges, seed, "any edges")
    # Their ends are about three eighths of the room, and so fit beside the wedges.
    size = (search.room - NODES_PER_WEDGE * wedges_for(search.room)) // 4
    b_edges = EdgeSample.draw(keys, degrees.picks[:, 1], degrees.open, factors, size, seed, "open edges")
    bound, (per_b_edge, error) = yield from lockstep(
        search.lending(NODES_PER_WEDGE * wedges, sampled_bound(any_edges, edges, search.oracle, seed)),
        _mismatches_per_edge(b_edges, search),
    )
    cost = total((touching_a + per_b_edge * degrees.open) / 2, factors)
    return Totals(edges, with_error(cost, error), bound)


def _mismatches_per_edge(sample: EdgeSample, search: PivotSearch) -> Algorithm[tuple[float, Total]]:
    """Est-EB (Algorithm 6), by sampled edges (u, v), since whole clusters have a heavy tail.

    The edge is a mismatch if its ends have different pivots. The non-edges at u inside its cluster all lead
    to neighbours of u's pivot: count those that u lacks, and test whether a random one is in the cluster.
    Disjoint cliques thus add no noise at all.
    """
    ends = np.r_[sample.u, sample.v]
    pivots, other_pivots = np.split((yield from search.pivots(ends, _OVERLAP_PASSES + _STRANGER_PASSES)), 2)
    joined = np.zeros(len(pivots))
    members = np.flatnonzero(pivots != sample.u)
    if len(members):
        overlap = yield from overlaps(pivots[members], sample.u[members], search.oracle, search.seed)
        search.passes -= _OVERLAP_PASSES
        rows = np.flatnonzero(overlap.only[:, 0])
        strangers = yield from search.pivots(overlap.picks[rows, 0])
        joined[members[rows]] = overlap.only[rows, 0] * (strangers == pivots[members[rows]])
    mean, error = sample.mean((pivots != other_pivots) + joined / sample.degrees)
    if search.guessed:  # as if half of the guesses had gone wrong, all in one direction
        error = with_error(error, Total(0.0, (search.guessed * sample.factors.mean() / (2 * Z)) ** 2))
    return mean, error
