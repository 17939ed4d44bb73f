"""The search and the bound side by side, under constraints."""

import numpy as np
import pyarrow as pa

from streamcc.bounds.cycles import CyclePacker
from streamcc.bounds.packers import BestStars
from streamcc.clusterers.weighted.levels import Level
from streamcc.clusterers.weighted.search import WeightedSearch
from streamcc.core.anytime import run_searches
from streamcc.core.constraints import NumberedConstraints
from streamcc.core.jit import Array
from streamcc.core.partition import Partition
from streamcc.core.weights import NEVER, WeightedGraph, with_decided

_SAMPLED = 100_000
"""About so many weights give the typical one, which only sets the temperatures."""


def solve_weighted(
    graph: WeightedGraph,
    ids: pa.Array,
    constraints: NumberedConstraints,
    start: Array,
    seed: int,
    time_limit: float | None,
    stars: BestStars | None = None,
    bounded: bool = True,
    values: tuple[Array, Array] | None = None,
) -> Partition:
    """The constraints must not contradict each other. Without weights, `stars` give a second bound.

    Where a node has several values, `values` has them all, as a `Level` does, and `constraints` any one."""
    level = Level.of(
        with_decided(graph, constraints.cannot_link, np.full(len(constraints.cannot_link), NEVER)),
        constraints.values,
    )
    if values is not None:
        count = int(values[1].max(initial=-1)) + 1
        level = level._replace(value_bounds=values[0], values=values[1], value_count=count)
    groups = np.arange(len(start))
    if len(constraints.must_link):
        from streamcc.clusterers.constraints import linked_groups  # it loads SciPy

        groups = linked_groups(constraints)
        level, start = level.contracted(groups), _of_groups(start, groups)
    sample = np.abs(graph.weights[:: 1 + len(graph.weights) // _SAMPLED])
    search = WeightedSearch(level, start, int(sample.sum()) / max(len(sample), 1), seed)
    packers: list[CyclePacker | BestStars] = []
    if bounded:
        packers = [CyclePacker(graph, constraints), *filter(None, [stars])]
    latest, cost = None, 0

    def solved() -> bool:
        nonlocal latest, cost
        if latest is not search.labels:
            latest = search.labels
            cost = graph.cost(latest[groups])
        return cost <= max((each.value for each in packers), default=0)

    searches = search.search(), *(each.search() for each in packers)
    run_searches("refining" + " and bounding" * bounded, *searches, time_limit=time_limit, solved=solved)
    labels, bound = search.labels[groups], max((each.value for each in packers), default=0)
    return Partition(
        graph.census(ids),
        labels,
        graph.similar_inside(labels),
        lower_bound=graph.real(bound),
        refinement="memory",
        weighted_cost=graph.real(graph.cost(labels)),
    )


def _of_groups(labels: Array, groups: Array) -> Array:
    """A group whose members are in different clusters starts alone."""
    chosen = np.empty(groups.max() + 1, np.int64)
    chosen[groups] = labels
    torn = groups[chosen[groups] != labels]
    chosen[torn] = len(labels) + torn
    return chosen
