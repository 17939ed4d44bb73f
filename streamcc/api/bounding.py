"""`streamcc.bound`."""

import os
from collections.abc import Callable
from typing import Any, NamedTuple, Unpack

import orjson
import pyarrow as pa

from streamcc.api.arguments import JobOptions, Source, method_options, one_of, whole
from streamcc.api.job import Job, Similarity, open_job
from streamcc.api.public import public
from streamcc.api.result import Bound
from streamcc.api.terms import TableSource, Terms, weight_fields
from streamcc.bounds.methods import BOUNDS
from streamcc.bounds.packing import Packing
from streamcc.core.constraints import NumberedConstraints
from streamcc.core.errors import InputError
from streamcc.core.graph import MEMORY_LIMIT, CollectEdges, build_graph
from streamcc.core.output import check_writable, written_whole
from streamcc.core.passes import once
from streamcc.core.results import Objective, with_unit
from streamcc.core.weights import WeightedGraph
from streamcc.sources.inputs import Inputs


@public()
def bound(
    source: Source,
    *,
    threshold: float | None = None,
    similarity: Similarity = None,
    method: str | None = None,
    objective: Objective = "editing",
    unlisted: float | None = None,
    records: TableSource = None,
    one_per: str | None = None,
    must_link: TableSource = None,
    cannot_link: TableSource = None,
    time_limit: float | None = None,
    memory_limit: int | str | None = None,
    certificate: str | os.PathLike[str] | None = None,
    seed: int = 0,
    **shared: Unpack[JobOptions],
) -> Bound:
    """Prove a cost that no clustering can beat.

    Args:
        method: "stars" gives the highest bound, "wedges" is the quickest, and "lp" is for small graphs.
            Only "cycles" can use weights and constraints. By default it is the highest that applies.
        certificate: a file for the proof, as JSON Lines: the result, and then a star or a cycle a line.

    Returns:
        A `Bound`, with that cost in `lower_bound`.

    >>> import streamcc
    >>> streamcc.bound([("a", "b"), ("b", "c")]).lower_bound
    1
    """
    seed = whole("seed", seed, 0)
    options = method_options(
        objective=objective, unlisted=unlisted, time_limit=time_limit, memory_limit=memory_limit
    )
    terms = Terms.of(options, shared, records, one_per, must_link, cannot_link)
    if method is not None and one_of("method", method, [*BOUNDS, "cycles"]) != "cycles":
        if terms.weighted or terms.decisions.constrained:
            raise InputError(f"the method {method} can't use weights or constraints: leave out --method")
        if time_limit is not None and method != "stars":
            raise InputError(f"--time-limit does not apply to the method {method}")
    if certificate is not None:
        check_writable(certificate)
        Inputs.of(source, records, must_link, cannot_link).protect(certificate)
    with open_job(source, similarity, threshold, shared, command=bound, **terms.of_job) as job:
        recorded = certificate is not None
        fields, proof = (
            _weighted(job, terms, seed, recorded)
            if terms.weighted
            else _plain(job, terms, method, seed, recorded)
        )
        result = Bound(**{"objective": objective, "seed": seed} | fields)
    if certificate is not None:
        with written_whole(certificate) as stream:  # the result itself, and then a star or a cycle a line
            stream.write(result.model_dump_json().encode() + b"\n")
            for batch in proof().to_batches(1 << 14):
                stream.writelines(orjson.dumps(line) + b"\n" for line in batch.to_pylist())
    return result


class _Proven(NamedTuple):
    fields: dict[str, Any]
    """Of the result."""
    proof: Callable[[], pa.Table]


def _weighted(job: Job, terms: Terms, seed: int, recorded: bool) -> _Proven:
    graph, ids, snapshot, _ = terms.load(job, seed)
    fields, proof = _by_cycles(terms, graph, ids, terms.constraints(job, graph.keys, ids), recorded)
    sizes = {"nodes": len(ids), "edges": int(graph.census(ids).degrees.sum()) // 2}
    return _Proven(fields | sizes | weight_fields(graph) | job.report(snapshot), proof)


def _plain(job: Job, terms: Terms, method: str | None, seed: int, recorded: bool) -> _Proven:
    limit, deletion = (
        terms.options.get("memory_limit", MEMORY_LIMIT),
        terms.options.get("objective") == "deletion",
    )
    collected = job.engine.run(once(CollectEdges(limit)), job.edges)
    if not collected.parts:
        raise InputError(
            f"the graph needs more than the --memory-limit of {with_unit(limit)}: raise it, "
            "or sample a weaker bound in little memory with `streamcc estimate`"
        )
    graph, ids = build_graph(collected)
    constraints, found = terms.constraints(job, graph.keys, ids, graph), []
    if method != "cycles":
        value, packing = BOUNDS[method or "stars"](graph, seed, deletion, terms.options.get("time_limit"))
        found.append(
            _Proven({"method": method or "stars", "lower_bound": value}, lambda: _stars(packing, ids))
        )
    if method == "cycles" or terms.decisions.constrained:
        found.append(_by_cycles(terms, WeightedGraph.of_edges(graph, deletion), ids, constraints, recorded))
    fields, proof = max(found, key=lambda each: each.fields["lower_bound"])
    return _Proven(fields | {"nodes": graph.nodes, "edges": graph.edges} | job.report(job.edges), proof)


def _by_cycles(
    terms: Terms, graph: WeightedGraph, ids: pa.Array, constraints: NumberedConstraints, recorded: bool
) -> _Proven:
    packer = terms.cycles(graph, constraints, recorded)

    def proof() -> pa.Table:
        amounts, bounds, nodes = packer.cycles()
        paths = pa.LargeListArray.from_arrays(bounds, ids.take(nodes))
        return pa.table(
            {"cycle": paths, "amount": amounts / 10.0**graph.exponent if graph.exponent else amounts}
        )

    return _Proven({"method": "cycles", "lower_bound": graph.real(packer.value)}, proof)


def _stars(packing: Packing, ids: pa.Array) -> pa.Table:
    leaves = pa.LargeListArray.from_arrays(packing.bounds, ids.take(packing.leaves))
    weights = {} if packing.weights is None else {"weight": packing.weights}
    return pa.table({"centre": ids.take(packing.centres), "leaves": leaves, **weights})
