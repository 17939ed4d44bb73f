"""`streamcc.cluster`."""

import os
from functools import partial
from typing import Any, Unpack

import numpy as np

from streamcc.api.arguments import JobOptions, Source, method_options, one_of, whole
from streamcc.api.job import Job, Similarity, open_job
from streamcc.api.predictors import Predictor, as_predictor
from streamcc.api.public import public
from streamcc.api.result import Clustering, check_target, inputs_of
from streamcc.api.scoring import open_init
from streamcc.api.terms import TableSource, Terms, weight_fields
from streamcc.clusterers.compose import clusterer
from streamcc.clusterers.methods import CLUSTERERS
from streamcc.clusterers.predictors.kinds import PairFunction
from streamcc.clusterers.weighted.solve import solve_weighted
from streamcc.core.errors import InputError
from streamcc.core.results import Objective, nearly_complete
from streamcc.core.rounds import RoundEngine
from streamcc.labels.columns import Choice
from streamcc.labels.initial import Initial
from streamcc.report.review import MOST_COLUMNS
from streamcc.report.target import check_report
from streamcc.sources.inputs import Inputs
from streamcc.sources.rules import account


@public(allow_unknown="allow_unknown={} when you make the Predictor")
def cluster(
    source: Source,
    *,
    threshold: float | None = None,
    similarity: Similarity = None,
    method: str = "auto",
    objective: Objective = "editing",
    unlisted: float | None = None,
    records: TableSource = None,
    one_per: str | None = None,
    must_link: TableSource = None,
    cannot_link: TableSource = None,
    refine: bool = False,
    init: Any = None,
    label_column: str | int | None = None,
    label_id_column: str | int | None = None,
    time_limit: float | None = None,
    memory_limit: int | str | None = None,
    approximate: bool = False,
    seed: int = 0,
    k: int | None = None,
    truncation: float | None = None,
    predictor: Predictor | PairFunction | None = None,
    beta: float | None = None,
    lambda_: float | None = None,
    sample: int | None = None,
    deterministic: bool = False,
    single_pass: bool | None = None,
    output: str | os.PathLike[str] | None = None,
    report: str | os.PathLike[str] | None = None,
    **shared: Unpack[JobOptions],
) -> Clustering:
    """Give every node a cluster, so that few similar pairs are split and few others are joined.

    An option left at None has the method's default, and one that the method doesn't have is refused.

    Args:
        method: "auto" suits most data: it improves a quick clustering, and proves how far from the best that
            can be. The others are published algorithms: "pivot", "pruned-pivot", "cm", "cklpu", "agreement",
            "match-flip-pivot" and "stc-lp".
        output: where to write the clusters, as `Clustering.write` does. It is checked before the work, and
            written before the `report`.
        refine: improve another method's clusters by moving nodes, as "auto" does.
        init: clusters to start from, in any form that `score` takes. Those that survive keep their names.
        label_column: the column of `init` that holds the clusters, by name or by position from 1.
        label_id_column: the column of `init` that holds the ids.
        memory_limit: the most memory for the similar pairs: bytes, or a size such as "4GB" (the default). A
            larger graph is refined by reading it again, and gets no lower bound.
        k: for pruned-pivot, the steps from neighbour to neighbour in which a node must find its cluster, or
            stay alone. For cm, the neighbours that each node remembers. 15 by default.
        truncation: for cklpu, about how many neighbours a node considers before it stays alone, 12 by
            default.
        predictor: for cm and cklpu, also cluster by the guesses of this `Predictor` or function, and keep
            the cheaper result.
        beta: for agreement, the share of their neighbours in which two similar nodes may differ, or their
            edge is dropped. 0.2 by default.
        lambda_: for agreement, the share of its edges that a node may lose and still hold a cluster
            together, 0.2 by default.
        sample: for agreement, the neighbours that each node remembers, 32 by default.
        deterministic: for match-flip-pivot and stc-lp, make no random choices, so that their guarantee
            always holds.
        single_pass: for a method that reads the data once, don't read it again to count the cost. It is the
            default under `assume_clean`.

    Returns:
        A `Clustering`: the clusters in `labels` and `table`, their `cost`, and its `gap` to the best.

    >>> import streamcc
    >>> result = streamcc.cluster([[1.0, 0.0], [1.0, 0.1], [0.0, 1.0]], threshold=0.9)
    >>> result.labels.tolist(), result.cost
    ([0, 0, 1], 0)
    """
    method, seed = one_of("method", method, CLUSTERERS), whole("seed", seed, 0)
    options = method_options(
        k=k,
        truncation=truncation,
        beta=beta,
        lambda_=lambda_,
        sample=sample,
        objective=objective,
        unlisted=unlisted,
        deterministic=deterministic,
        time_limit=time_limit,
        memory_limit=memory_limit,
    )
    inputs = inputs_of(source, init, predictor, records, must_link, cannot_link)
    if output is not None:
        check_target(output, inputs)
    if report is not None:
        check_report(report, Inputs.of(init, inputs), output)
        if single_pass:
            raise InputError("--report reads the pairs again: leave out --single-pass")
    further = 0 if report is None else MOST_COLUMNS
    terms = Terms.of(dict(options), shared, records, one_per, must_link, cannot_link, further)
    if terms.weighted and method != "auto":
        raise InputError(f"the method {method} can't use weights: leave out --method or --objective weighted")
    options.pop("unlisted", None)  # no pass depends on it
    if predictor is not None:
        options["predictor"] = as_predictor(predictor)
    opened = open_init(init, shared.get("charset"), Choice(label_column, label_id_column))
    if initial := Initial(*opened) if opened else None:
        options["init"] = initial.numbers
    if single_pass and (refine or method == "auto"):
        raise InputError(
            "refinement may need more than one pass: choose --method cm or cklpu, without --refine"
        )
    job: Job
    deletions = shared.get("assume_clean", False)
    single_pass = deletions if single_pass is None else single_pass
    constraints = (
        {"constraints": lambda *nodes: terms.constraints(job, *nodes)} if terms.decisions.constrained else {}
    )
    chosen = partial(clusterer, method, seed, options | constraints, single_pass, deletions, refine)
    chosen()  # refuses what the method can't do, before anything is read
    parameters: dict[str, Any] = {
        "method": method,
        "seed": seed,
        "refine": refine,
        "approximate": approximate,
    } | options
    with open_job(
        source, similarity, threshold, shared, command=cluster, **terms.of_job, **parameters
    ) as job:
        if initial and initial.labels.numbered:
            initial.labels = initial.labels.for_nodes(job.order, initial.name)
        fields = {"method": method, "objective": objective, "seed": seed}
        if terms.weighted:
            graph, ids, edges, recall = terms.load(job, seed, approximate)
            start = initial.numbers(graph.census(ids)) if initial else np.arange(len(ids))
            numbered = terms.constraints(job, graph.keys, ids)
            partition = solve_weighted(
                graph, ids, numbered, start, seed, options.get("time_limit"), bounded=recall is None
            )
            fields |= weight_fields(graph)
        else:
            edges, recall = job.approximate_edges(seed) if approximate else (job.edges, None)
            in_rounds = (
                partial(job.engine.run_rounds, snapshot=edges)
                if isinstance(job.engine, RoundEngine)
                else None
            )
            partition = job.engine.run(chosen(in_rounds, bounded=recall is None), edges)
        unproven = {} if recall is None else {"lower_bound": None, "recall": recall}
        names = initial.names(partition) if initial else None
        result = Clustering._of(partition, names, fields | unproven | job.report(edges), job.order)
        if not terms.weighted and nearly_complete(result.nodes, result.edges or 0):
            advice = "Check the threshold and the vectors' columns" * (job.frozen.kind == "vectors")
            account(job.frozen.name, "nearly every pair is similar, so this is one giant cluster", advice)
        result._inputs = inputs
        if output is not None:
            result.write(output)
        if report is not None:
            from streamcc.api.cluster_review import ClusterRun  # it loads Jinja and SciPy

            weights = graph if terms.weighted else None
            ClusterRun(source, shared, job, terms, edges, weights, partition, names, result).write_review(
                report
            )
    return result
