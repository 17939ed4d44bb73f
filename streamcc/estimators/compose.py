"""What every estimator shares: the budget, repeats, and the clusterability range."""

import math
from collections.abc import Sequence
from statistics import median_low
from typing import NamedTuple

import numpy as np

from streamcc.core.budget import Budget, metered
from streamcc.core.errors import InputError
from streamcc.core.hashing import LAST, salt
from streamcc.core.oracle import Oracle
from streamcc.core.passes import Algorithm, Together, lockstep, once
from streamcc.core.progress import step
from streamcc.core.results import Interval, Range
from streamcc.estimators.clusterability import averaged, tightened, within_bounds
from streamcc.estimators.exact import exact
from streamcc.estimators.held import subgraph_clusterability
from streamcc.estimators.methods import ESTIMATORS, Effort, most_passes
from streamcc.estimators.statistics import Total, Totals
from streamcc.sketches.induced import Induced, SketchInduced, Subgraph
from streamcc.sketches.samples import CountNodes, TopRanked

LEAST_BUDGET = 24


class Findings(NamedTuple):
    nodes: int
    edges: Interval
    cost: Interval
    lower_bound: Interval | None
    clusterability: Range | None
    exact: bool
    budget: int
    peak_nodes: int
    nodes_interval: Interval | None = None


def estimate(
    method: str,
    oracle: Oracle,
    nodes: int | None,
    budget: Budget,
    k: int,
    repeats: int,
    seed: int,
    passes: float | None = None,
) -> Algorithm[Findings]:
    """From a stream of nodes. The repeats share the budget. By default `passes` follows from k."""
    one_pass, seeds = ESTIMATORS[method].one_pass, _seeds(seed, repeats)
    if nodes is None and (budget.percent or not one_pass):
        nodes = yield CountNodes()
    room = budget.of(nodes or 0)
    if one_pass:
        (sample, count), peak = yield from metered(once(Together([TopRanked(room, seed), CountNodes()])))
        _check_room(room, repeats, count)
        return of_subgraph(method, Subgraph.of_nodes(sample.nodes, oracle, count), seeds, room, peak)
    assert nodes is not None
    _check_room(room, repeats, nodes)
    if nodes <= room:
        runs, peak = yield from metered(exact(oracle, room, k, seeds))
    else:
        effort = Effort(room // repeats, k, passes or most_passes(k))
        estimators = [ESTIMATORS[method].load()(oracle, effort, each) for each in seeds]
        runs, peak = yield from metered(lockstep(*estimators))
    return findings(runs, nodes, nodes <= room, room, peak)


def estimate_edges(method: str, budget: Budget, repeats: int, seed: int) -> Algorithm[Findings]:
    """From one pass over edges and deletions. The nodes can't be counted in bounded memory, so their number
    is estimated, and a budget in percent is each node's chance to be held."""
    if budget.percent:
        limit = min(max(budget.of(2**64), 1), 2**64) - 1
        sketch: Induced = yield SketchInduced(None, np.uint64(limit), seed)
    else:
        sketch = yield SketchInduced(int(budget.amount), LAST, seed)
    graph, held = sketch.subgraph(seed), len(sketch.ranks)
    if sketch.limit != LAST:
        _check_room(held, repeats, None)
        if len(graph.keys) < LEAST_BUDGET // 2:
            raise InputError(
                f"deletions left only {len(graph.keys)} of the {held} sampled nodes: "
                "raise the budget, or run without --assume-clean"
            )
    elif not len(graph.keys):
        raise InputError("the source is empty: everything in it was deleted")
    room = held if budget.percent else int(budget.amount)
    return of_subgraph(method, graph, _seeds(seed, repeats), room, held)


def _seeds(seed: int, repeats: int) -> list[int]:
    """The first repeat has the ranks of `seed`, as every other method does."""
    return [seed, *(int(salt(seed, f"repeat {i}")) for i in range(1, repeats))]


def _check_room(room: int, repeats: int, nodes: int | None) -> None:
    least = LEAST_BUDGET * repeats if nodes is None else min(nodes, LEAST_BUDGET * repeats)
    if room < least:
        raise InputError(f"a budget of {room} nodes is too small: give at least {least}")


def of_subgraph(
    method: str, graph: Subgraph, seeds: Sequence[int], budget: int, peak: int, shares: int = 1
) -> Findings:
    """Pairs grow with the square of a sample, so the repeats rank one sample instead of dividing it.

    The clusterability gets one of `shares` parts of the usual effort.
    """
    with step("comparing sampled pairs"):
        runs = [ESTIMATORS[method].load()(graph, seed) for seed in seeds]
    if runs[0].attained:
        runs[0] = runs[0]._replace(clusterability=subgraph_clusterability(graph, seeds[0], shares))
    nodes = Total(graph.population, graph.variance, graph.population / len(graph.keys) - 1).interval()
    nodes = nodes.model_copy(update={"low": max(nodes.low, len(graph.keys))})
    return findings(runs, nodes if graph.variance else nodes.value, graph.whole, budget, peak, shared=True)


def findings(
    runs: Sequence[Totals], nodes: int | Interval, exact: bool, budget: int, peak: int, shared: bool = False
) -> Findings:
    """What the repeats of one estimate say together. If they `shared` a sample, their errors are alike."""
    count = nodes if isinstance(nodes, Interval) else Interval(value=nodes, low=nodes, high=nodes)
    pairs = Interval(**{end: math.comb(figure, 2) for end, figure in count})
    alike = runs[:1] if exact or shared else runs
    # The edges and the bound don't depend on the ranks, so their repeats are averaged.
    edges = _capped(Total.mean([run.edges for run in alike]).interval(), pairs)
    cost = _capped(_median([run.cost.interval() for run in runs]), pairs)
    bounds = [run.lower_bound for run in alike if run.lower_bound is not None]
    bound = _capped(Total.mean(bounds).interval(), cost, edges) if bounds else None
    span = None
    if edges.value and runs[0].attained:
        span = averaged([run.clusterability for run in alike])
        span = tightened(span, runs[0]) if span and span.proven else within_bounds(span, edges, cost, bound)
    estimated = nodes if isinstance(nodes, Interval) else None
    return Findings(count.value, edges, cost, bound, span, exact, budget, peak, estimated)


def _median(intervals: Sequence[Interval]) -> Interval:
    values, lows, highs = zip(*((each.value, each.low, each.high) for each in intervals), strict=True)
    return Interval(value=median_low(values), low=median_low(lows), high=median_low(highs))


def _capped(interval: Interval, *ceilings: Interval) -> Interval:
    """Sampling error can put a figure above one that the true figure never passes."""
    value, high = (min(getattr(each, end) for each in (interval, *ceilings)) for end in ("value", "high"))
    return Interval(value=value, low=min(interval.low, value), high=high)
