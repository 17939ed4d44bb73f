"""The default method, and the refinement of any other: in memory if the graph fits, and else by passes."""

import logging
from collections.abc import Callable
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pyarrow as pa

from streamcc.bounds.packers import BestStars
from streamcc.clusterers.cklpu import cklpu
from streamcc.clusterers.cm import cm
from streamcc.clusterers.pivot import pivot
from streamcc.clusterers.stream_moves import stream_moves
from streamcc.clusterers.weighted.solve import solve_weighted
from streamcc.core.anytime import run_searches
from streamcc.core.census import Census
from streamcc.core.constraints import NumberedConstraints
from streamcc.core.errors import InputError
from streamcc.core.graph import MEMORY_LIMIT, CollectEdges, Graph, build_graph, fits, load_graph
from streamcc.core.jit import Array, Keys
from streamcc.core.partition import Partition
from streamcc.core.passes import Algorithm
from streamcc.core.results import with_unit
from streamcc.core.weights import WeightedGraph
from streamcc.refinement.search import Refiner

logger = logging.getLogger("streamcc")

Constrain = Callable[[Keys, pa.Array, Graph], NumberedConstraints]
"""Gives the constraints once the nodes' keys and ids are known."""


def auto(
    seed: int,
    objective: str = "editing",
    time_limit: float | None = None,
    memory_limit: int = MEMORY_LIMIT,
    init: Callable[[Census], Array] | None = None,
    constraints: Constrain | None = None,
    bounded: bool = True,
) -> Algorithm[Partition]:
    """Refines Pivot's clusters, or the labels that `init` gives.

    Unless `bounded`, it spends nothing on a lower bound.
    """
    collected = yield CollectEdges(memory_limit)
    if collected.parts:
        graph, ids = build_graph(collected)
        labels = init(Census(graph.keys, ids, np.diff(graph.bounds))) if init else pivot(graph, seed)
        start = Partition.of_graph(graph, ids, labels)
        return _in_memory(start, seed, objective, time_limit, constraints, bounded)
    census, streaming = collected.roll.census()[0], cklpu if collected.deletions else cm
    _too_large(objective, memory_limit, constraints)
    start = Partition(census, init(census)) if init else (yield from streaming(seed))
    return (yield from _by_passes(start, seed, time_limit))


def refined(
    method: Algorithm[Partition],
    seed: int,
    objective: str = "editing",
    time_limit: float | None = None,
    memory_limit: int = MEMORY_LIMIT,
    constraints: Constrain | None = None,
    bounded: bool = True,
) -> Algorithm[Partition]:
    start = yield from method
    if not fits(len(start.labels), start.edges, memory_limit):
        if start.graph is None:
            _too_large(objective, memory_limit, constraints)
            return (yield from _by_passes(start, seed, time_limit))
        logger.warning(
            "this method holds the graph in memory, and refines it there, over the --memory-limit of %s",
            with_unit(memory_limit),
        )
    if start.graph is None:
        held = Partition.of_graph(*(yield from load_graph()), start.labels, start.lower_bound)
        start = replace(held, prediction=start.prediction)
    return _in_memory(start, seed, objective, time_limit, constraints, bounded)


def _in_memory(
    start: Partition,
    seed: int,
    objective: str,
    time_limit: float | None,
    constraints: Constrain | None,
    bounded: bool,
) -> Partition:
    graph, deletion = start.graph, objective == "deletion"
    assert isinstance(graph, Graph)
    labels, packer = _cliques(start) if deletion else start.labels, BestStars(graph, seed, deletion)
    if constraints:
        ids, weighted = start.census.ids, WeightedGraph.of_edges(graph, deletion)
        best = solve_weighted(
            weighted, ids, constraints(graph.keys, ids, graph), labels, seed, time_limit, packer, bounded
        )
        return replace(best, prediction=start.prediction)
    refiner = Refiner(graph, labels, seed, deletion)
    first_cost = refiner.cost  # no bound can pass it. Later costs depend on the other thread's pace
    run_searches(
        "refining and bounding" if bounded else "refining",
        refiner.search(),
        *([takewhile(lambda _: packer.value < first_cost, packer.search())] if bounded else []),
        time_limit=time_limit,
        solved=lambda: refiner.cost <= packer.value,
    )
    bound = max(packer.value, start.lower_bound or 0)
    best = Partition.of_graph(graph, start.census.ids, refiner.labels(), bound)
    return replace(best, refinement="memory", prediction=start.prediction)


def _by_passes(start: Partition, seed: int, time_limit: float | None) -> Algorithm[Partition]:
    moved = yield from stream_moves(start, seed, time_limit)
    return replace(moved, refinement="passes")


def _too_large(objective: str, memory_limit: int, constraints: Constrain | None) -> None:
    cause = f"the graph needs more than the --memory-limit of {with_unit(memory_limit)}"
    if constraints:
        raise InputError(f"{cause}, and constraints work only in memory")
    if objective == "deletion":
        raise InputError(f"{cause}, and cluster deletion works only in memory")
    logger.info("%s, so it is clustered by passes and gets no lower bound", cause)


def _cliques(partition: Partition) -> Array:
    """The clusters without those of their members that miss a neighbour there. These are left alone."""
    labels, nodes = partition.labels, len(partition.labels)
    whole = partition.inside == np.bincount(labels)[labels] - 1
    return np.unique(np.where(whole, labels, nodes + np.arange(nodes)), return_inverse=True)[1]
