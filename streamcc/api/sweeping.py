"""`streamcc.sweep`."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any, Unpack

from streamcc.api.arguments import JobOptions, Source, whole
from streamcc.api.job import Similarity, check_threshold, open_job
from streamcc.api.public import public
from streamcc.api.sweep_result import Pair, Sweep, SweepEstimate
from streamcc.core.budget import Budget
from streamcc.core.errors import InputError
from streamcc.core.oracle import Ladder, Oracle, Separate
from streamcc.estimators import sweep as sweeps
from streamcc.estimators.score_sweep import score_sweep
from streamcc.estimators.thresholds import MOST_THRESHOLDS, Scale
from streamcc.oracles.function import FunctionOracle
from streamcc.oracles.ladder import VectorLadder
from streamcc.oracles.vectors import VectorOracle
from streamcc.sources.inputs import Inputs


@public(threshold="thresholds=")
def sweep(
    source: Source,
    *,
    thresholds: str | Iterable[float] | None = None,
    similarity: Similarity = None,
    budget: int | str = 10_000,
    k: int = 15,
    seed: int = 0,
    **shared: Unpack[JobOptions],
) -> Sweep:
    """Try many thresholds in one run, and suggest one.

    Args:
        source: vectors, or pairs with a `score_column`, in any form that `estimate` takes.
        thresholds: numbers, or text such as "0.7,0.8" or "0.6:0.95:0.05" (first, last and step).
            By default, a range is chosen from a sample.
        budget: the most nodes to hold in memory for all thresholds together, or a share such as "2%".

    Returns:
        A `Sweep`, with an estimate for each threshold and the `suggested` one. Print it for a table.

    >>> import streamcc
    >>> result = streamcc.sweep([[1.0, 0.0], [1.0, 0.1], [0.0, 1.0]], thresholds=[0.05, 0.9])
    >>> [(each.threshold, each.edges.value) for each in result.estimates]
    [(0.05, 2), (0.9, 1)]
    """
    room, k, seed = Budget.parse(budget), whole("k", k, 1, 1000), whole("seed", seed, 0)
    grid = (
        None if thresholds is None else _grid(thresholds, "dot" if shared.get("score_column") else similarity)
    )
    parameters: dict[str, Any] = {"thresholds": grid, "budget": str(budget), "k": k, "seed": seed}
    with open_job(source, similarity, 0.0, shared, command=sweep, keep_scores=True, **parameters) as job:
        nodes = job.frozen.nodes()
        if job.frozen.kind == "edges":
            algorithm = score_sweep(-1 if job.reading.distance else 1, grid, nodes.rows or 0, room, k, seed)
        else:
            algorithm = sweeps.sweep(_scale(job.oracle), grid, nodes.rows, room, k, seed, job.most_passes)
        swept = job.engine.run(algorithm, nodes)
        run = job.report(nodes) | {"method": "c4approx", "seed": seed}
    estimates = [
        SweepEstimate(**run | {"threshold": row.threshold}, linked=row.linked, **row.findings._asdict())
        for row in swept.rows
    ]
    examples = [Pair(**each._asdict()) for each in swept.examples]
    result = Sweep(suggested=swept.suggested, clear=swept.clear, examples=examples, estimates=estimates)
    result._inputs = Inputs.of(source)
    return result


def _scale(oracle: Oracle) -> Scale:
    def ladder(thresholds: Sequence[float]) -> Ladder:
        if isinstance(oracle, VectorOracle):
            return VectorLadder([replace(oracle, threshold=each) for each in thresholds])
        assert isinstance(oracle, FunctionOracle)
        return Separate([replace(oracle, threshold=each) for each in thresholds])

    assert isinstance(oracle, VectorOracle | FunctionOracle)
    return Scale(oracle.scores, -1 if getattr(oracle, "metric", None) == "l2" else 1, ladder)


def _grid(thresholds: str | Iterable[float], similarity: Similarity) -> list[float]:
    try:
        values = list(_parsed(thresholds) if isinstance(thresholds, str) else thresholds)
    except (ValueError, TypeError, ArithmeticError):
        values = []
    if not values:
        forms = "a list such as 0.7,0.8 or a range such as 0.6:0.95:0.05"
        raise InputError(f"thresholds must be {forms}, not {thresholds!r}")
    if len(values) > MOST_THRESHOLDS:
        raise InputError(f"a sweep takes at most {MOST_THRESHOLDS} thresholds")
    for value in values:
        check_threshold(value, similarity)
    return sorted({float(f"{value:.15g}") for value in values})  # without the noise that arange leaves


def _parsed(text: str) -> Iterable[float]:
    if ":" not in text:
        return map(float, text.replace(",", " ").split())
    first, last, step = map(Decimal, text.split(":"))
    count = int(abs((last - first) / step)) + 1
    return (float(first + i * step.copy_sign(last - first)) for i in range(min(count, MOST_THRESHOLDS + 1)))
