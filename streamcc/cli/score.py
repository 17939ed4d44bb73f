"""`streamcc score`."""

from typing import Any

import click

import streamcc
from streamcc.cli import options
from streamcc.cli.sections import command
from streamcc.cli.terminal import running, show


@command("--threshold --truth")
@click.argument("source")
@click.argument("labels")
@options.similarity
@options.terms("editing", "weighted")
@click.option(
    "--truth",
    metavar="LABELS",
    help="The right clusters, if known. Adds precision, recall, F1 and the adjusted Rand index.",
)
@options.label_columns
@click.option("--truth-column", metavar="NAME", help="The column of --truth that holds the clusters.")
@click.option("--truth-id-column", metavar="NAME", help="The column of --truth that holds the ids.")
@options.limits
@options.seed
@options.reading
@options.engine
@options.printing
def score(source: str, labels: str, as_json: bool, quiet: bool, **settings: Any) -> None:
    """Count the mistakes that the clusters in LABELS make on SOURCE.

    LABELS is a file with the columns id and cluster or with one label a line, or a topic of clusters.
    """
    with running(quiet):
        result = streamcc.score(source, labels, **settings)
        show(result, as_json)
