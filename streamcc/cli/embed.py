"""`streamcc embed`."""

from typing import Any

import click

import streamcc
from streamcc.cli import options
from streamcc.cli.sections import command
from streamcc.cli.terminal import running, show


@command("--output --model --text-column")
@click.argument("source")
@click.option(
    "--output", "-o", metavar="TARGET", required=True, help="Write to a .parquet or .npy file, or a topic."
)
@click.option(
    "--model",
    metavar="NAME",
    help="trigrams, minilm, or another name, hub id or folder.  "
    "[default: all-MiniLM-L6-v2, or ViT-B-32/laion2b_s34b_b79k for images]",
)
@click.option("--prompt", metavar="TEXT", help="What goes before each text, such as 'query: ' for e5 models.")
@click.option(
    "--text-column",
    metavar="NAME",
    multiple=True,
    help="The column with the texts. Repeat it to join several.",
)
@options.reading_flag(
    "id_column", help="The column with the ids, or '' to number the rows.  [default: id, if there is one]"
)
@click.option(
    "--batch-size", type=int, default=32, show_default=True, help="Inputs that the model takes at once."
)
@click.option(
    "--device", help="Where the model runs, such as cpu or cuda:0.  [default: a GPU if there is one]"
)
@options.reading_flag("charset")
@options.reading_flag("delimiter")
@options.reading_flag(
    "on_error", default="skip", show_default=True, help="What an unreadable image or an empty text does."
)
@options.printing
def embed(source: str, output: str, as_json: bool, quiet: bool, **settings: Any) -> None:
    """Turn SOURCE, a folder of images or a file of texts, into vectors."""
    with running(quiet):
        result = streamcc.embed(source, output, **settings)
        show(result, as_json)
