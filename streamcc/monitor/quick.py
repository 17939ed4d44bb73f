"""The quick estimate: what the sampled nodes say, with a note where that is little."""

from typing import Any, cast

from streamcc.core.blocks import Nodes
from streamcc.core.oracle import Oracle
from streamcc.core.results import Interval, Range
from streamcc.estimators.compose import LEAST_BUDGET, Findings, of_subgraph
from streamcc.estimators.score_sweep import reaching
from streamcc.monitor.plan import MonitorOptions
from streamcc.oracles.adjacency import AdjacencyOracle
from streamcc.sketches.induced import Subgraph

METHOD = "asw-pivot"

_HASTE = 16
"""It solves a sample with up to a quarter of a million edges whole, and thins one with more."""
_FEW_PAIRS = 30
_TOO_WIDE = 0.3
_WAIT = "Wait for a full estimate."


def quick_figures(
    nodes: Nodes, rate: float, plan: MonitorOptions, threshold: float | None
) -> dict[str, Any] | None:
    """From the nodes that were each sampled at this rate. None if they are too few to scale up."""
    held = len(nodes)
    if rate < 1 and held < LEAST_BUDGET // 2:
        return None
    if not held:
        return no_figures(plan, plan.sample_size)
    if nodes.scores is not None and threshold is not None:
        nodes = reaching(nodes, -threshold if plan.distance else threshold)
    graph = Subgraph.of_nodes(nodes, _oracle(plan, threshold), held)
    graph = graph._replace(population=held / rate, variance=held * (1 - rate) / rate**2)
    found = of_subgraph(METHOD, graph, [plan.seed], plan.sample_size, held, _HASTE)
    if found.exact:
        return found._asdict()
    span, note = found.clusterability, None
    if span is None:
        note = f"The sample holds no similar pair, so it can't tell. {_WAIT}"
    elif found.edges.value * rate**2 < _FEW_PAIRS:
        span = Range(value=0.5, low=0, high=1)  # A few pairs without a mistake prove nothing.
        note = f"The sample holds too few similar pairs to tell. {_WAIT}"
    elif span.high - span.low > _TOO_WIDE and span.low < 0.7:
        note = f"One pass can't tell poor clusters from clusters too small for its sample. {_WAIT}"
    return found._replace(clusterability=span)._asdict() | {"note": note}


def no_figures(plan: MonitorOptions, budget: int) -> dict[str, Any]:
    """Of no data at all."""
    zero = Interval(value=0, low=0, high=0)
    note = f"The {'window' if plan.window else 'topic'} holds no node."
    return Findings(0, zero, zero, None, None, True, budget, 0)._asdict() | {"note": note}


def _oracle(plan: MonitorOptions, threshold: float | None) -> Oracle:
    if threshold is None or plan.score_column:
        return AdjacencyOracle()
    from streamcc.oracles.vectors import Metric, VectorOracle  # FAISS is loaded only for vectors

    return VectorOracle(cast(Metric, plan.metric), threshold)
