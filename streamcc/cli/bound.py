"""`streamcc bound`."""

from typing import Any

import click

import streamcc
from streamcc.cli import options
from streamcc.cli.sections import command
from streamcc.cli.terminal import running, show


@command("--threshold --certificate")
@click.argument("source")
@options.similarity
@click.option(
    "--method",
    type=click.Choice(["stars", "wedges", "lp", "cycles"]),
    help="stars gives the highest bound, wedges is the quickest, and lp is for small graphs. Only cycles can "
    "use weights and constraints.  [default: the highest that applies]",
)
@options.terms()
@options.limits
@click.option("--certificate", metavar="FILE", help="Write the proof, as JSON Lines.")
@options.seed
@options.reading
@options.engine
@options.printing
def bound(source: str, as_json: bool, quiet: bool, **settings: Any) -> None:
    """Prove a cost that no clustering of SOURCE can beat."""
    with running(quiet):
        result = streamcc.bound(source, **settings)
        show(result, as_json)
