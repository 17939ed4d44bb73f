"""`streamcc.estimate`."""

import logging
from typing import Any, Unpack

from streamcc.api.arguments import JobOptions, Source, one_of, whole
from streamcc.api.job import Similarity, open_job
from streamcc.core.budget import Budget
from streamcc.core.errors import InputError
from streamcc.core.results import Estimate
from streamcc.estimators import compose
from streamcc.estimators.methods import ESTIMATORS
from streamcc.kafka.address import is_topic_url

logger = logging.getLogger("streamcc")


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
    """How clusterable the data is, found in bounded memory.

    Args:
        source: a path, folder or glob, a `kafka://host:port/topic` URL, or an array with a vector a row.
        threshold: vectors are similar from this similarity up (for l2, from this distance down).
            Edges take neither a threshold nor a similarity.
        similarity: "cosine" (the default), "dot", "l2", or a symmetric function that takes two arrays of
            vectors and returns their matrix of scores or of verdicts.
        method: "c4approx" is the most accurate, and "simple-sampling" a noisy cross-check of it. For data
            with large clusters that can be read only once, "asw-pivot" gives the cost of a clustering and
            "asw-sdd" a score that is free of the luck of pivots.
        budget: the most nodes held at once, or a share of them such as "2%". If all fit, the result is exact.
        k: a node stays alone if finding its pivot takes this many recursive calls, 15 by default.
            Not for the ASW methods.
        repeats: take the median cost of this many rank orders, which share the passes and the budget.
        seed: the same seed gives the same figures, whatever the order of the data.
        publish: also append the result to `TOPIC.estimates`. If that fails, the `BrokerError` has the
            estimate as its `result`.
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
