"""`streamcc sweep`."""

from typing import Any

import click

import streamcc
from streamcc.cli import options
from streamcc.cli.sections import command
from streamcc.cli.terminal import running, show


@command("--thresholds --plot --budget")
@click.argument("source")
@click.option(
    "--thresholds",
    metavar="LIST|FIRST:LAST:STEP",
    help="Those to try, such as 0.7,0.8 or 0.6:0.95:0.05.  [default: a range chosen from a sample]",
)
@options.metric
@options.budget
@options.k
@options.seed
@click.option("--plot", metavar="FILE", help="Draw the table as .png, .svg or .pdf.")
@options.reading
@options.engine
@options.printing
def sweep(source: str, plot: str | None, as_json: bool, quiet: bool, **settings: Any) -> None:
    """Try many thresholds on SOURCE in one run, and suggest one."""
    with running(quiet):
        from streamcc.api.sweep_result import check_plot
        from streamcc.sources.inputs import Inputs

        if plot:
            Inputs.of(source).protect(plot)
            check_plot(plot)
        result = streamcc.sweep(source, **settings)
        show(result, as_json)
        if plot:
            result.plot(plot)
