"""A clusterer as a user asks for it: with its options, a predictor, refinement and its cost."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from streamcc.clusterers.auto import auto, refined
from streamcc.clusterers.methods import CLUSTERERS, load
from streamcc.core.errors import InputError
from streamcc.core.partition import Partition, counted
from streamcc.core.passes import Algorithm
from streamcc.core.rounds import Program

ClusterFunction = Callable[..., Algorithm[Partition]]


def clusterer(
    method: str,
    seed: int,
    options: dict[str, Any],
    single_pass: bool = False,
    deletions: bool = False,
    refine: bool = False,
    in_rounds: Callable[[Program[Partition]], Partition] | None = None,
    bounded: bool = True,
) -> Algorithm[Partition]:
    """Checks at once that the method has these options. Unless `single_pass`, the cost is counted too.
    `deletions` says that blocks may hold deletions. `in_rounds` runs a parallel version, if there is one.
    Unless `bounded`, refinement proves no bound."""
    plain, predicted, parallel = CLUSTERERS[method]
    function: ClusterFunction = load(plain)
    if predicted and "predictor" in options:
        function = partial(load(predicted), single_pass=single_pass, deletions=deletions)
    own, later = (_taken_by(each, options | {"bounded": bounded}) for each in (function, refined))
    refine = refine and function is not auto
    for name in options.keys() - own - (later.keys() if refine else set()):
        flag, unless = name.rstrip("_").replace("_", "-"), " without --refine" if name in later else ""
        if name == "constraints":
            flag = "one-per, --must-link or --cannot-link"
        raise InputError(f"--{flag} does not apply to the method {method}{unless}")
    algorithm = function(seed, **own)
    if in_rounds and parallel:
        program = partial(load(parallel), seed=seed, counted=not (single_pass or refine), **own)
        algorithm = _without_passes(partial(in_rounds, program))
    if refine:
        return refined(algorithm, seed, **later)
    return algorithm if single_pass else _with_cost(algorithm)


def _taken_by(function: ClusterFunction, options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name in inspect.signature(function).parameters}


def _without_passes(run: Callable[[], Partition]) -> Algorithm[Partition]:
    yield from ()
    return run()


def _with_cost(algorithm: Algorithm[Partition]) -> Algorithm[Partition]:
    partition = yield from algorithm
    return (yield from counted(partition))[0] if partition.inside is None else partition
