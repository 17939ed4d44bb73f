"""C4Approx at many thresholds, in shared passes and within one budget."""

from collections.abc import Sequence
from typing import NamedTuple

from streamcc.core.budget import Budget, metered
from streamcc.core.errors import InputError
from streamcc.core.oracle import Ladder
from streamcc.core.passes import Algorithm
from streamcc.estimators.c4approx import c4approx_ladder
from streamcc.estimators.compose import LEAST_BUDGET, Findings, findings
from streamcc.estimators.exact import exact_ladder
from streamcc.estimators.methods import Effort, most_passes
from streamcc.estimators.suggestion import RungFigures, suggest
from streamcc.estimators.thresholds import Example, Scale, choose_thresholds, examples
from streamcc.sketches.samples import CountNodes, TopRanked


class SweepRow(NamedTuple):
    threshold: float
    findings: Findings
    linked: float


class Swept(NamedTuple):
    rows: list[SweepRow]
    """From the loosest threshold to the strictest."""
    suggested: float | None
    clear: bool
    examples: list[Example]


def sweep(
    scale: Scale,
    thresholds: Sequence[float] | None,
    nodes: int | None,
    budget: Budget,
    k: int,
    seed: int,
    passes: float | None = None,
) -> Algorithm[Swept]:
    count: int = (yield CountNodes()) if nodes is None else nodes
    room = budget.of(count)
    if thresholds is None:
        check_room(room, count, 21)
        thresholds = choose_thresholds(scale, (yield TopRanked(room, seed)).nodes, count)
    check_room(room, count, len(thresholds))
    thresholds = sorted(thresholds, reverse=scale.sign < 0)
    effort = Effort(room, k, passes or most_passes(k))
    swept = suggested_from(thresholds, (yield from climb(scale.ladder(thresholds), count, effort, seed)))
    if swept.suggested is None:
        return swept
    return swept._replace(examples=(yield from examples(scale, swept.suggested, room, seed)))


def climb(
    ladder: Ladder, nodes: int, effort: Effort, seed: int
) -> Algorithm[list[tuple[Findings, RungFigures]]]:
    if exact := nodes <= effort.nodes:
        (found,), peak = yield from metered(exact_ladder(ladder, effort.nodes, effort.k, [seed]))
    else:
        found, peak = yield from metered(c4approx_ladder(ladder, effort, seed))
    rungs = []
    for totals, degrees in zip(found.totals, found.degrees, strict=True):
        each = findings([totals], nodes, exact, effort.nodes, peak)
        assert each.lower_bound
        rungs.append(
            (each, RungFigures(nodes, each.edges, each.cost, each.lower_bound, degrees, found.factors))
        )
    return rungs


def suggested_from(thresholds: Sequence[float], rungs: Sequence[tuple[Findings, RungFigures]]) -> Swept:
    """Without examples."""
    rows = [
        SweepRow(threshold, found, rung.factors[rung.degrees > 0].sum() / rung.factors.sum())
        for threshold, (found, rung) in zip(thresholds, rungs, strict=True)
    ]
    index, clear = suggest([rung for _, rung in rungs])
    return Swept(rows, None if index is None else thresholds[index], clear, [])


def check_room(room: int, nodes: int, thresholds: int) -> None:
    if room < (least := min(nodes, LEAST_BUDGET * thresholds)):
        raise InputError(
            f"a budget of {room} nodes is too small to share between thresholds: give at least {least}"
        )
