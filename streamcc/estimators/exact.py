"""What an estimate becomes when the budget holds every node."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcc.core.blocks import Nodes
from streamcc.core.hashing import ranks_of
from streamcc.core.jit import Keys
from streamcc.core.oracle import Ladder, Oracle, Separate, Tile
from streamcc.core.passes import Algorithm, lockstep
from streamcc.core.progress import step
from streamcc.core.results import Range
from streamcc.estimators.degrees import CountDegrees, Degrees, Rungs, cluster_sizes
from streamcc.estimators.held import HeldEdges
from streamcc.estimators.reference import Reference
from streamcc.estimators.statistics import EdgeSample, Total, Totals
from streamcc.estimators.wedge_bound import NODES_PER_WEDGE, exact_bound, sampled_bound
from streamcc.sketches.samples import TopRanked

MOST_WEDGE_WORK = 10**9
"""With a larger sum of squared degrees, the lower bound is sampled even though the nodes fit."""


class _Counted(NamedTuple):
    cost: int
    degrees: Degrees
    tiles: list[Tile]
    """The whole graph, unless it has too many wedges."""
    clusterability: Range | None


def exact(oracle: Oracle, budget: int, k: int, seeds: Sequence[int]) -> Algorithm[list[Totals]]:
    return [each.totals[0] for each in (yield from exact_ladder(Separate([oracle]), budget, k, seeds))]


def exact_ladder(ladder: Ladder, budget: int, k: int, seeds: Sequence[int]) -> Algorithm[list[Rungs]]:
    """The edges and PrunedPivot's cost for each seed. The graph is solved once, with the first seed."""
    nodes = (yield TopRanked(budget, seeds[0])).nodes
    ladder = ladder.tuned(nodes)
    costs: list[list[int]] = []
    for seed in seeds:
        nodes = nodes.take(np.argsort(ranks_of(nodes.keys, seed)))
        counted = _count(nodes, ladder, k, seed, solve=not costs)
        costs.append([rung.cost for rung in counted])
        if len(costs) == 1:
            spans = [rung.clusterability for rung in counted]
    keys, wedges = nodes.keys, min(1000, budget // (NODES_PER_WEDGE * len(counted)))
    del nodes
    degrees = [rung.degrees.all for rung in counted]
    edges = [Total(int(each.sum()) // 2) for each in degrees]
    bounds = yield from lockstep(
        *(_bound(keys, rung, edges[i], ladder.rungs[i], wedges, seed) for i, rung in enumerate(counted))
    )
    attained, factors = [True] * len(edges), np.ones(len(keys))
    return [
        Rungs(list(map(Totals, edges, map(Total, run), bounds, attained, spans)), degrees, factors)
        for run in costs
    ]


def _bound(
    keys: Keys, counted: _Counted, edges: Total, oracle: Oracle, wedges: int, seed: int
) -> Algorithm[Total]:
    cost, degrees, tiles, _ = counted
    if not cost:
        return Total(0)
    if tiles:
        bounds = np.concatenate([np.zeros(1, np.int64), np.cumsum(degrees.all)])
        weight = exact_bound(bounds, np.concatenate([tile.columns for tile in tiles]))
        return Total(math.ceil(weight * (1 - 1e-9)))  # costs are whole; the factor covers rounding
    sample = EdgeSample.draw(keys, degrees.picks[:, 0], degrees.all, np.ones(len(keys)), wedges, seed, "")
    return (yield from sampled_bound(sample, edges, oracle, seed))


def _count(nodes: Nodes, ladder: Ladder, k: int, seed: int, solve: bool) -> list[_Counted]:
    with step("comparing all pairs"):
        reference = Reference.build(nodes, ladder, k, seed)
        labels = reference.labels
        counter = CountDegrees(reference, nodes, labels)
        degrees, work = counter.start(), [0] * len(labels)
        kept: list[list[Tile]] = [[] for _ in labels]
        held = [HeldEdges(nodes.keys, 1, seed, len(labels)) for _ in labels]
        for tiles in ladder.tiles(nodes, nodes):
            counter.count(degrees, tiles, nodes.keys[tiles[0].rows], labels[:, tiles[0].rows])
            for rung, tile in enumerate(tiles):
                if solve:
                    held[rung].add(tile)
                work[rung] += int((np.diff(tile.bounds) ** 2).sum())
                kept[rung].append(tile._replace(columns=tile.columns.copy()))
                if work[rung] * len(tiles) > MOST_WEDGE_WORK:
                    kept[rung].clear()
    sizes = cluster_sizes(labels, len(nodes))
    return [
        _Counted(
            int(each.mismatches(labels[rung], sizes[rung]).sum()) // 2,
            each,
            kept[rung],
            held[rung].clusterability() if solve else None,
        )
        for rung, each in enumerate(degrees)
    ]
