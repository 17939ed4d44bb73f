"""Checks of arguments, made before any data is read."""

import math
import numbers
import os
from collections.abc import Collection, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ByteSize, Field, ValidationError

from streamcc.api import mismatches
from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.core.results import Objective
from streamcc.sources.keywords import KEYWORDS, ReadingOptions
from streamcc.sources.options import Reading

Source = str | os.PathLike[str] | Array | Any
"""A path, a topic's URL, or an array, table or graph, whose libraries are all optional."""

M = TypeVar("M", bound=BaseModel)


class JobOptions(ReadingOptions, total=False):
    """Keywords of every function that runs passes."""

    engine: str
    checkpoint: str | os.PathLike[str] | None


def reading_of(
    options: Mapping[str, Any],
    nonzero: bool = False,
    threshold: float | None = None,
    keep_scores: bool = False,
) -> Reading:
    for name in options.keys() - KEYWORDS.keys():
        raise TypeError(f"unexpected keyword argument {name!r}")
    if options.get("score_column") is None and options.get("distance"):
        raise InputError("--distance needs --score-column. For vectors, use --similarity l2")
    if options.get("score_column") is None or keep_scores:
        return _validated(Reading, **options, nonzero=nonzero)
    if threshold is None:
        raise mismatches.scores_need_threshold()
    check_finite(threshold)
    return _validated(Reading, **options, nonzero=nonzero, min_score=threshold)


def check_finite(threshold: float) -> None:
    if not (isinstance(threshold, numbers.Real) and math.isfinite(threshold)):
        raise InputError(f"the threshold must be a finite number, not {threshold!r}")


class _MethodOptions(BaseModel, allow_inf_nan=False):
    k: int | None = Field(None, ge=1, le=1000)
    truncation: float | None = Field(None, ge=1, le=10_000)
    beta: float | None = Field(None, gt=0, le=1)
    lambda_: float | None = Field(None, ge=0, le=1)
    sample: int | None = Field(None, ge=1)
    objective: Objective = "editing"
    unlisted: float | None = Field(None, ge=0)
    deterministic: bool = False
    time_limit: float | None = Field(None, gt=0)
    memory_limit: ByteSize | None = Field(None, gt=0)


def method_options(**options: Any) -> dict[str, Any]:
    """Those that differ from their defaults."""
    return _validated(_MethodOptions, **options).model_dump(exclude_defaults=True)


def _validated(model: type[M], **fields: Any) -> M:
    try:
        return model(**fields)
    except ValidationError as error:
        first = error.errors()[0]
        name, cause = str(first["loc"][0]).rstrip("_"), first["msg"].removeprefix("Value error, ")
        raise InputError(f"{name} can't be {first['input']!r}: {cause[0].lower()}{cause[1:]}") from None


def whole(name: str, value: Any, least: int, most: int = 2**64 - 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        span = f"from {least} to {most}" if most < 2**64 - 1 else f"from {least} up"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}")
    return int(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value
