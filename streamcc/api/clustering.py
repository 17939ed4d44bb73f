"""`streamcc.cluster`."""

import os
from functools import partial
from typing import Any, Unpack

import numpy as np

from streamcc.api.arguments import JobOptions, Source, method_options, one_of, whole
from streamcc.api.job import Job, Similarity, open_job
from streamcc.api.predictors import Predictor, as_predictor
from streamcc.api.result import Clustering, check_target
from streamcc.api.scoring import open_labels
from streamcc.api.terms import Table, Terms, weight_fields
from streamcc.clusterers.compose import clusterer
from streamcc.clusterers.methods import CLUSTERERS
from streamcc.clusterers.predictors.kinds import PairFunction
from streamcc.clusterers.weighted.solve import solve_weighted
from streamcc.core.errors import InputError
from streamcc.core.results import Objective, nearly_complete
from streamcc.core.rounds import RoundEngine
from streamcc.labels.columns import Choice
from streamcc.labels.initial import Initial
from streamcc.labels.write import more_than_labels
from streamcc.report.review import MOST_COLUMNS
from streamcc.report.target import check_report
from streamcc.sources.inputs import Inputs
from streamcc.sources.rules import account


def cluster(
    source: Source,
    *,
    threshold: float | None = None,
    similarity: Similarity = None,
    method: str = "auto",
    objective: Objective = "editing",
    unlisted: float | None = None,
    records: Table = None,
    one_per: str | None = None,
    must_link: Table = None,
    cannot_link: Table = None,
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
    """Give every node a cluster. `source`, `threshold`, `similarity` and `seed` are as in `estimate`.

    The manual compares the methods. An option left at None has the method's default, and one that the
    method doesn't have is refused.

    Args:
        method: the algorithm. "auto" refines Pivot's clusters and proves a lower bound.
        objective: "editing" counts split edges and joined non-edges; "deletion" allows only cliques.
            "weighted" gives each pair its score less the threshold, and counts the positive weight that is
            split and the negative weight that is joined.
        unlisted: for "weighted", what it costs to join a pair that has no score. 0 means unknown. By default
            it is chosen from the data.
        records: a table of all records, by `id`. Those without any pair get clusters too.
        one_per: a column of the records. No cluster holds two records with the same value in it.
        must_link: pairs that are always in one cluster.
        cannot_link: pairs that never are.
        output: where to write the clusters, as `Clustering.write` does. It is checked before the work, and
            written before the `report`.
        refine: improve the result of another method as "auto" would.
        init: for auto, labels to start from, in any form that `score` takes. Clusters that survive keep
            their names.
        label_column: the column of `init` that holds the clusters, by name or by position from 1.
        label_id_column: the column of `init` that holds the ids.
        time_limit: refine and bound for this many seconds, after reading. Without it the effort is fixed,
            and the same seed gives the same clusters.
        memory_limit: bytes, or a size such as "4GB" (the default). A larger graph is refined by passes.
        approximate: find similar vectors with an index rather than among all pairs. The result has its
            measured `recall`, and no lower bound.
        k: for pruned-pivot, the limit on recursive calls; for cm, the neighbours kept for each node.
        truncation: for cklpu, about how many of its top-ranked neighbours a node waits for before it is
            left alone.
        predictor: for cm and cklpu, also cluster by these predictions, and keep the cheaper result.
        beta: for agreement, the share of their neighbourhoods in which the ends of an edge may differ.
        lambda_: for agreement, the share of its edges that a node may lose and still hold a cluster together.
        sample: for agreement, the neighbours kept for each node.
        deterministic: for match-flip-pivot and stc-lp, choose pivots so that the guarantee always holds.
        single_pass: make no further pass to count the cost. It is the default under `assume_clean`.
        report: write an HTML page here, in which to review the clusters and decide pairs.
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
    if init is None and (label_column, label_id_column) != (None, None):
        raise InputError("--label-column and --label-id-column need --init")
    choice = Choice(label_column, label_id_column)
    if initial := init is not None and Initial(*open_labels(init, "init", shared.get("charset"), choice)):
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


def inputs_of(source: Any, init: Any, predictor: Any, *others: Any) -> Inputs:
    """The files that the clusters may not be written over."""
    return Inputs.of(source, more_than_labels(init), getattr(predictor, "_inputs", None), *others)
