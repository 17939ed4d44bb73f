"""`streamcc produce` and `streamcc watch`."""

from contextlib import closing
from itertools import islice
from typing import Any

import click

import streamcc
from streamcc.cli import options
from streamcc.cli.sections import command
from streamcc.cli.terminal import running, show


@command("--threshold --scores --delete")
@click.argument("source")
@click.argument("topic")
@click.option("--threshold", type=float, help="With --score-column, the least score of a similar pair.")
@click.option("--scores", is_flag=True, help="Send every pair with its value in --score-column.")
@click.option("--delete", is_flag=True, help="Send a deletion of each row instead.")
@click.option(
    "--encoding",
    type=click.Choice(["blocks", "json"]),
    default="blocks",
    show_default=True,
    help="blocks packs many rows into a record, and is fast. json sends a readable record for each.",
)
@click.option(
    "--partitions",
    type=int,
    default=6,
    show_default=True,
    help="How many the topic gets, if it has to be created.",
)
@options.layout
@options.spool_dir
@options.printing
def produce(source: str, topic: str, as_json: bool, quiet: bool, **settings: Any) -> None:
    """Send the vectors or edges of the file SOURCE to kafka://host:port/topic."""
    with running(quiet):
        sent = streamcc.produce(source, topic, **settings)
        show(sent, as_json)


@command("--from-start --count")
@click.argument("topic")
@click.option("--from-start", is_flag=True, help="Begin with every earlier estimate, not only the latest.")
@click.option("--count", type=click.IntRange(1), help="Stop after this many estimates.")
@options.printing
def watch(topic: str, from_start: bool, count: int | None, as_json: bool, quiet: bool) -> None:
    """Print the estimates of kafka://host:port/topic as they are published."""
    with running(quiet), closing(streamcc.subscribe(topic, from_start=from_start)) as estimates:
        for estimate in islice(estimates, count):
            show(estimate, as_json, end="\n")
