"""`streamcc.estimate`."""

import logging
from typing import Any, Unpack

from streamcc.api.arguments import JobOptions, Source, one_of, whole
from streamcc.api.job import Similarity, open_job
from streamcc.api.public import public
from streamcc.core.budget import Budget
from streamcc.core.errors import InputError
from streamcc.core.results import Estimate
from streamcc.estimators import compose
from streamcc.estimators.methods import ESTIMATORS
from streamcc.kafka.address import is_topic_url

logger = logging.getLogger("streamcc")


@public()
def estimate(
    source: Source,
    *,
    threshold: float | None = None,
    similarity: Similarity = None,
    method: str = "c4approx",
    budget: int | str = 10_000,
    k: int | None = None,
    repeats: int = 1,
    seed: int = 0,
    publish: bool = False,
    **shared: Unpack[JobOptions],
) -> Estimate:
    """Say how clusterable the data is, in bounded memory.

    Args:
        method: "c4approx" is the most accurate, and "simple-sampling" a noisy cross-check of it. For data
            with large clusters that can be read only once, "asw-pivot" gives the cost of a clustering and
            "asw-sdd" a score that is free of the luck of pivots. Those two take no `k`.
        repeats: cluster in this many random orders, and take the median cost. They share the budget.
        publish: for a topic, also append the result to `TOPIC.estimates`. If that fails, the `BrokerError`
            has the estimate as its `result`.

    Returns:
        An `Estimate`. Its `clusterability` is 1 if the similar pairs form perfect clusters, and 0 if no
        clusters beat leaving every node alone.

    >>> import streamcc
    >>> result = streamcc.estimate([[1.0, 0.0], [1.0, 0.1], [0.0, 1.0]], threshold=0.9)
    >>> result.edges.value, result.clusterability.value
    (1, 1.0)
    """
    method = one_of("method", method, ESTIMATORS)
    room, seed = Budget.parse(budget), whole("seed", seed, 0)
    if k is not None and ESTIMATORS[method].one_pass:
        logger.warning("--k does not apply to the method %s, which searches for no pivots", method)
    k, repeats = whole("k", 15 if k is None else k, 1, 1000), whole("repeats", repeats, 1, 1000)
    if shared.get("score_column") is not None:
        logger.info(
            "an estimate rounds each score to similar or not: only `cluster --objective weighted` weighs them"
        )
    if publish and not is_topic_url(source):
        raise InputError("only an estimate of a topic can be published: it goes to TOPIC.estimates")
    parameters: dict[str, Any] = {
        "method": method,
        "budget": str(budget),
        "k": k,
        "repeats": repeats,
        "seed": seed,
    }
    with open_job(source, similarity, threshold, shared, command=estimate, **parameters) as job:
        if job.frozen.kind == "edges" and ESTIMATORS[method].one_pass:
            snapshot = job.frozen.edges()
            algorithm = compose.estimate_edges(method, room, repeats, seed)
        else:
            snapshot = job.frozen.nodes()
            algorithm = compose.estimate(
                method, job.oracle, snapshot.rows, room, k, repeats, seed, job.most_passes
            )
        findings = job.engine.run(algorithm, snapshot)
        result = Estimate(
            method=method, seed=seed, repeats=repeats, **findings._asdict(), **job.report(snapshot)
        )
    if publish:
        from streamcc.kafka import estimates

        estimates.publish(str(source), result)
    return result
