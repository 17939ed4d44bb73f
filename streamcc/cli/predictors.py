"""The flags that choose a predictor."""

import importlib
import os
import sys
from typing import Any

import click

from streamcc.cli.options import several
from streamcc.core.errors import InputError

_FORMS = {
    "labels": "labels:FILE",
    "embeddings": "embeddings:FILE",
    "spectral": "spectral:FILE",
    "classifier": "classifier:FEATURES,LABELS",
    "python": "python:MODULE:FUNCTION",
}
_APPLIES_TO = {
    "noise": ["labels"],
    "dimensions": ["spectral"],
    "allow_unknown": ["labels", "embeddings", "spectral", "classifier"],
}

options = several(
    click.option(
        "--predictor",
        metavar="KIND:SOURCE",
        help="Also cluster by guesses of which nodes belong together, and keep the better result. They come "
        "from earlier clusters (labels:FILE), vectors (embeddings:FILE), a related graph (spectral:FILE), a "
        "model trained here (classifier:FEATURES,LABELS) or your code (python:MODULE:FUNCTION).",
    ),
    click.option("--noise", type=float, help="How far to doubt labels:FILE, up to 0.5.  [default: 0]"),
    click.option(
        "--dimensions",
        type=int,
        help="For spectral:FILE, about as many as there are clusters.  [default: 64]",
    ),
    click.option(
        "--allow-unknown",
        is_flag=True,
        default=None,
        help="Cluster the nodes that the predictor lacks by their edges alone.",
    ),
)


def parse(settings: dict[str, Any]) -> None:
    """Replace these flags by the keyword `predictor`. It reads the predictor's files."""
    text = settings.get("predictor")
    given = {name: value for name in _APPLIES_TO if (value := settings.pop(name, None)) is not None}
    kind, _, source = (text or "").partition(":")
    if text is not None and (kind not in _FORMS or not source):
        raise InputError(f"--predictor must be one of {', '.join(_FORMS.values())}, not {text!r}")
    for name in given:
        if kind not in _APPLIES_TO[name]:
            forms = " or ".join(_FORMS[each] for each in _APPLIES_TO[name])
            raise InputError(f"--{name.replace('_', '-')} applies only to --predictor {forms}")
    settings["predictor"] = None if text is None else _predictor(kind, source, given)


def _predictor(kind: str, source: str, given: dict[str, Any]) -> Any:
    from streamcc.api.predictors import Predictor

    if kind == "labels":
        return Predictor.from_labels(source, **given)
    if kind == "embeddings":
        return Predictor.from_embeddings(source, **given)
    if kind == "spectral":
        return Predictor.from_graph(source, **given)
    parts = source.split("," if kind == "classifier" else ":")
    if len(parts) != 2 or not all(parts):
        raise InputError(f"--predictor {kind}:{source} must have the form {_FORMS[kind]}")
    if kind == "classifier":
        return Predictor.from_features(parts[0], parts[1], **given)
    return Predictor.from_function(_imported(*parts))


def _imported(module: str, name: str) -> Any:
    """The current folder is searched last, so that its files can't stand in for installed modules."""
    sys.path.append(os.getcwd())
    try:
        return getattr(importlib.import_module(module), name)
    except Exception as error:
        raise InputError(f"can't import the predictor {module}:{name}: {error}") from None
