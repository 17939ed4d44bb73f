"""`streamcc dedupe`."""

import logging
from dataclasses import dataclass
from typing import Any

import click

import streamcc
from streamcc.cli import options
from streamcc.cli.sections import command
from streamcc.cli.terminal import running, show
from streamcc.core.errors import InputError


@command("--output --report --text-column --threshold --against --keep")
@click.argument("tables", metavar="TABLE...", nargs=-1, required=True)
@click.option(
    "--output",
    "-o",
    metavar="FILE",
    help="Write the table with cluster and keep to a .csv, .tsv, .jsonl, .parquet or .xlsx file.",
)
@options.report
@click.option(
    "--text-column",
    metavar="NAME",
    multiple=True,
    help="A column to compare, by name or number. Repeat it for several.  [default: chosen from the data]",
)
@options.reading_flag("vector_column", help="Compare the vectors in this column, and no text.")
@click.option(
    "--model",
    metavar="NAME",
    help="A neural model, such as minilm for paraphrases.  [default: trigrams, or OpenCLIP for images]",
)
@click.option("--prompt", metavar="TEXT", help="What --model reads before each text.")
@click.option(
    "--threshold",
    type=float,
    help="The least similarity of duplicates, up to 1.  [default: chosen from the data]",
)
@options.once("--one-per", metavar="COLUMN", help="No cluster holds two rows with the same value in it.")
@click.option("--one-per-file", is_flag=True, help="No cluster holds two rows of one file.")
@click.option(
    "--against",
    metavar="FILE",
    multiple=True,
    help="A reference table. A row that it has too gets a match, and is not kept.",
)
@options.once("--must-link", metavar="FILE", help="Pairs of rows that are always in one cluster.")
@options.once("--cannot-link", metavar="FILE", help="Pairs of rows that are never in one cluster.")
@click.option(
    "--keep",
    metavar="RULE",
    default="first",
    show_default=True,
    help="Which row of a cluster is kept: first, longest, central or max:COLUMN.",
)
@click.option("--only-kept", is_flag=True, help="Write only the rows that are kept.")
@options.reading_flag("id_column", help="Its values name the rows.  [default: their numbers, from 1]")
@options.seed
@options.reading_flag("format", help="text, jsonl, json, parquet, arrow, xlsx or zip.  [default: by content]")
@options.reading_flag("charset")
@options.reading_flag("delimiter")
@options.reading_flag("table")
@options.printing
def dedupe(
    tables: tuple[str, ...], against: tuple[str, ...], as_json: bool, quiet: bool, **settings: Any
) -> None:
    """Find the duplicate rows of one or more tables, or the duplicates in a folder of images."""
    with running(quiet):
        if settings["only_kept"] and settings["output"] is None:
            raise InputError("--only-kept needs -o")
        sources, reference = (list(map(_TypedPath, each)) for each in (tables, against))
        result = streamcc.dedupe(sources, against=reference or None, **settings)
        show(result, as_json)
        if not (settings["output"] or settings["report"] or as_json):
            logging.getLogger("streamcc").info("Nothing was written: -o names a file for the table.")


@dataclass(frozen=True)
class _TypedPath:
    """A path as it was typed. A list of plain strings might be taken for texts."""

    name: str

    def __fspath__(self) -> str:
        return self.name
