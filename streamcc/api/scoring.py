"""`streamcc.score`."""

import logging
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, NamedTuple, Unpack

import numpy as np

from streamcc.api.arguments import JobOptions, Source, method_options, one_of, whole
from streamcc.api.job import Job, Similarity, open_job
from streamcc.api.public import public
from streamcc.api.result import Mistakes, Score
from streamcc.api.terms import TableSource, Terms, weight_fields
from streamcc.bounds.methods import stars
from streamcc.core.census import Census
from streamcc.core.constraints import NumberedConstraints
from streamcc.core.errors import InputError
from streamcc.core.graph import MEMORY_LIMIT, CollectEdges, build_graph
from streamcc.core.jit import Array
from streamcc.core.partition import CountInside, Partition
from streamcc.core.passes import Algorithm, Together
from streamcc.core.results import plural
from streamcc.core.weights import WeightedGraph
from streamcc.kafka.address import is_topic_url
from streamcc.labels.columns import Choice
from streamcc.labels.compare import adjusted_rand, cluster_numbers, pairwise
from streamcc.labels.read import Labels, read_labels

logger = logging.getLogger("streamcc")

WORST = 5


@public()
def score(
    source: Source,
    labels: Any,
    *,
    threshold: float | None = None,
    similarity: Similarity = None,
    objective: Literal["editing", "weighted"] = "editing",
    unlisted: float | None = None,
    records: TableSource = None,
    one_per: str | None = None,
    must_link: TableSource = None,
    cannot_link: TableSource = None,
    truth: Any = None,
    label_column: str | int | None = None,
    label_id_column: str | int | None = None,
    truth_column: str | int | None = None,
    truth_id_column: str | int | None = None,
    time_limit: float | None = None,
    memory_limit: int | str | None = None,
    seed: int = 0,
    **shared: Unpack[JobOptions],
) -> Score:
    """Count the mistakes of any clustering exactly, and bound how far it is from the best.

    Args:
        labels: a cluster for every node: a file, a topic of clusters, a mapping, a table, a `Clustering`,
            or a sequence in the input's order (for an edge list, the nodes 0, 1, 2 and so on). The label
            -1 leaves a node alone.
        objective: "editing" counts similar pairs that are split and other pairs that are joined. "weighted"
            counts a mistake by how far its score is from the threshold.
        truth: the right clusters, in the same forms. Adds precision, recall, F1 and the adjusted Rand index.
        label_column: the column of `labels` that holds the clusters, by name or by position from 1.
        label_id_column: the column of `labels` that holds the ids.
        truth_column: as `label_column`, for `truth`.
        truth_id_column: as `label_id_column`, for `truth`.

    Returns:
        A `Score`. It has no `lower_bound` if the graph is over the memory limit.

    >>> import streamcc
    >>> result = streamcc.score([("a", "b"), ("b", "c")], {"a": 1, "b": 2, "c": 3})
    >>> result.cost, result.lower_bound
    (2, 1)
    """
    one_of("objective", objective, ("editing", "weighted"))
    options = method_options(
        objective=objective, unlisted=unlisted, time_limit=time_limit, memory_limit=memory_limit
    )
    terms, seed = Terms.of(options, shared, records, one_per, must_link, cannot_link), whole("seed", seed, 0)
    if truth is None and (truth_column, truth_id_column) != (None, None):
        raise InputError("--truth-column and --truth-id-column need --truth")
    given, name = open_labels(labels, "labels", shared.get("charset"), Choice(label_column, label_id_column))
    of_truth = Choice(truth_column, truth_id_column, "--truth")
    known = None if truth is None else open_labels(truth, "truth", shared.get("charset"), of_truth)
    with open_job(source, similarity, threshold, shared, command=score, **terms.of_job) as job:
        if given.numbered or (known and known[0].numbered):
            given = given.for_nodes(job.order, name)
            known = known and (known[0].for_nodes(job.order, known[1]), known[1])
        found = (_weighed if terms.weighted else _counted)(job, terms, given, name, seed)
    census, (numbers, names) = found.census, cluster_numbers(given.of(found.census, name))
    if spare := len(given.keys) - len(census.keys):
        logger.info("%s: left out %s that the source lacks", name, plural(spare, "node"))
    agreement: dict[str, float] = {}
    if known:
        true = cluster_numbers(known[0].of(census, known[1]))[0]
        agreement = dict(zip(("precision", "recall", "f1"), pairwise(numbers, true), strict=True))
        agreement["ari"] = adjusted_rand(numbers, true)
    sizes, leaving, joined = np.bincount(numbers), *np.zeros((2, len(names)), np.int64)
    np.add.at(leaving, numbers, found.split)
    np.add.at(joined, numbers, found.joined)
    joined //= 2
    split, real = int(leaving.sum()) // 2, found.real
    return Score(
        method="score",
        seed=seed,
        nodes=len(census.keys),
        edges=int(census.degrees.sum()) // 2,
        clusters=len(names),
        cost=real(split + joined.sum()),
        split=real(split),
        joined=real(joined.sum()),
        worst=[
            Mistakes(cluster=names[i].as_py(), size=sizes[i], split=real(leaving[i]), joined=real(joined[i]))
            for i in np.argsort(-(leaving + joined), kind="stable")[:WORST]
            if leaving[i] or joined[i]
        ],
        **found.fields | agreement,
    )


class _NodeMistakes(NamedTuple):
    census: Census
    split: Array
    joined: Array
    """At each node, so that a pair counts at both of its ends."""
    real: Callable[[int], float]
    """From those counts to the units of the result."""
    fields: dict[str, Any]


def _weighed(job: Job, terms: Terms, labels: Labels, name: str, seed: int) -> _NodeMistakes:
    graph, ids, snapshot, _ = terms.load(job, seed)
    census = graph.census(ids)
    numbers = cluster_numbers(labels.of(census, name))[0]
    obeyed, fields = _obeyed(job, terms, census, numbers)
    fields |= weight_fields(graph) | {"lower_bound": graph.real(terms.cycles(graph, obeyed).value)}
    return _NodeMistakes(census, *graph.mistakes(numbers), graph.real, fields | job.report(snapshot))


def _counted(job: Job, terms: Terms, labels: Labels, name: str, seed: int) -> _NodeMistakes:
    scoring = _scored(labels, name, terms.options.get("memory_limit", MEMORY_LIMIT))
    partition = job.engine.run(scoring, job.edges)
    census, numbers, inside, graph = partition.census, partition.labels, partition.inside, partition.graph
    obeyed, fields = _obeyed(job, terms, census, numbers)
    if graph is None:
        logger.info("the graph is over the --memory-limit, so there is no lower bound")
    else:
        fields["lower_bound"] = stars(graph, seed, False, terms.options.get("time_limit"))[0]
        if fields.get("violations") == 0:
            cycles = terms.cycles(WeightedGraph.of_edges(graph, False), obeyed)
            fields["lower_bound"] = max(fields["lower_bound"], cycles.value)
    assert inside is not None
    joined = np.bincount(numbers)[numbers] - 1 - inside
    return _NodeMistakes(census, census.degrees - inside, joined, int, fields | job.report(job.edges))


def _obeyed(
    job: Job, terms: Terms, census: Census, labels: Array
) -> tuple[NumberedConstraints, dict[str, Any]]:
    """The constraints that a bound may use, and the count of violations. Labels that break some can cost
    less than any that don't."""
    constraints = terms.constraints(job, census.keys, census.ids)
    violations = constraints.violations(labels)
    fields = {"violations": violations} if terms.decisions.constrained else {}
    return NumberedConstraints.none(len(labels)) if violations else constraints, fields


def open_labels(source: Any, role: str, charset: str | None, choice: Choice) -> tuple[Labels, str]:
    """Labels from anywhere, a topic included, and the name that messages give them."""
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else f"the {role} argument"
    if is_topic_url(source):
        from streamcc.kafka.labels import read_clusters

        source = read_clusters(source)
    return read_labels(source, name, charset, choice), name


def open_init(init: Any, charset: str | None, choice: Choice) -> tuple[Labels, str] | None:
    """The labels to start from, if any were given."""
    if init is None and choice != Choice():
        raise InputError("--label-column and --label-id-column need --init")
    return None if init is None else open_labels(init, "init", charset, choice)


def _scored(labels: Labels, name: str, memory_limit: int) -> Algorithm[Partition]:
    """The labels number the nodes, so no census comes first."""
    collected, (inside,) = yield Together(
        [CollectEdges(memory_limit), CountInside(labels.keys, [cluster_numbers(labels.clusters)[0]])]
    )
    census, _ = collected.roll.census()
    numbers, _ = cluster_numbers(labels.of(census, name))
    inside = inside[np.searchsorted(labels.keys, census.keys)]
    partition = Partition(census, numbers).with_inside(inside)
    return replace(partition, graph=build_graph(collected)[0] if collected.parts else None)
