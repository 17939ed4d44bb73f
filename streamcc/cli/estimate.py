"""`streamcc estimate`."""

from typing import Any

import click
from click.core import ParameterSource

import streamcc
from streamcc.cli import options
from streamcc.cli.sections import command
from streamcc.cli.terminal import running, show
from streamcc.core.errors import UnpublishedError
from streamcc.estimators.methods import ESTIMATORS


@command("--threshold --budget")
@click.argument("source")
@options.similarity
@click.option(
    "--method",
    type=click.Choice(list(ESTIMATORS)),
    default="c4approx",
    show_default=True,
    help="\n\n".join(f"{name}: {method.advice}" for name, method in ESTIMATORS.items()),
)
@options.budget
@options.k
@click.option(
    "--repeats",
    type=int,
    default=1,
    show_default=True,
    help="Cluster in this many random orders, and take the median cost. They share --budget.",
)
@options.seed
@click.option("--publish", is_flag=True, help="For a topic, also append the result to TOPIC.estimates.")
@options.reading
@options.engine
@options.printing
def estimate(source: str, as_json: bool, quiet: bool, **settings: Any) -> None:
    """Say how clusterable SOURCE is, in bounded memory.

    Clusterability is 1 if the similar pairs form perfect clusters, and 0 if no clusters beat leaving every
    node alone.
    """
    if click.get_current_context().get_parameter_source("k") is ParameterSource.DEFAULT:
        del settings["k"]
    with running(quiet):
        try:
            result = streamcc.estimate(source, **settings)
        except UnpublishedError as error:
            show(error.result, as_json)
            raise
        show(result, as_json)
