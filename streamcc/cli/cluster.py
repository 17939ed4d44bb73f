"""`streamcc cluster`."""

from contextlib import nullcontext
from typing import Any

import click

import streamcc
from streamcc.cli import options, predictors
from streamcc.cli.sections import command
from streamcc.cli.terminal import running, show
from streamcc.clusterers.methods import CLUSTERERS
from streamcc.core.errors import InputError


@command("--threshold --output --report")
@click.argument("source")
@click.option(
    "--output",
    "-o",
    metavar="TARGET",
    help="Write id,cluster to a .csv, .jsonl or .parquet file, or a topic.",
)
@click.option("--write-on-interrupt", is_flag=True, help="Let Ctrl-C write the best clusters found so far.")
@options.report
@options.similarity
@click.option(
    "--method",
    type=click.Choice(list(CLUSTERERS)),
    default="auto",
    show_default=True,
    help="auto suits most data: it improves a quick clustering, and proves how far from the best that can "
    "be. The others are published algorithms, left as they are unless you add --refine.",
)
@options.terms()
@click.option("--refine", is_flag=True, help="Improve the method's clusters by moving nodes, as auto does.")
@click.option(
    "--init", metavar="LABELS", help="Start from these clusters. Those that survive keep their names."
)
@options.label_columns
@options.limits
@options.approximate
@click.option(
    "--k",
    type=int,
    help="For pruned-pivot, the steps from neighbour to neighbour in which a node must find its cluster, or "
    "stay alone. For cm, the neighbours that each node remembers. Larger gives better clusters, for more "
    "time or memory.  [default: 15]",
)
@click.option(
    "--truncation",
    type=float,
    help="For cklpu, about how many neighbours a node considers before it stays alone. Larger gives better "
    "clusters, for more memory.  [default: 12]",
)
@predictors.options
@click.option(
    "--beta",
    type=float,
    help="For agreement, the share of their neighbours in which two similar nodes may differ, or their edge "
    "is dropped.  [default: 0.2]",
)
@click.option(
    "--lambda",
    "lambda_",
    type=float,
    help="For agreement, the share of its edges that a node may lose and still hold a cluster together.  "
    "[default: 0.2]",
)
@click.option(
    "--sample", type=int, help="For agreement, the neighbours that each node remembers.  [default: 32]"
)
@click.option(
    "--deterministic",
    is_flag=True,
    help="For match-flip-pivot and stc-lp, make no random choices, so that their guarantee always holds.",
)
@click.option(
    "--single-pass/--no-single-pass",
    default=None,
    help="For a method that reads the data once, don't read it again to count the cost.  "
    "[default: on with --assume-clean]",
)
@options.seed
@options.reading
@options.engine
@options.printing
def cluster(
    source: str, output: str | None, write_on_interrupt: bool, as_json: bool, quiet: bool, **settings: Any
) -> None:
    """Give every node of SOURCE a cluster.

    SOURCE holds vectors or pairs of ids, in files or on kafka://host:port/topic.
    """
    with running(quiet):
        from streamcc.api.result import check_target
        from streamcc.core.anytime import stopping_early

        if write_on_interrupt and not (output and (settings["method"] == "auto" or settings["refine"])):
            raise InputError("--write-on-interrupt needs -o, and the default method or --refine")
        if output and settings["predictor"]:  # which may take long to read
            check_target(output)
        predictors.parse(settings)
        with stopping_early() if write_on_interrupt else nullcontext() as interrupted:
            result = streamcc.cluster(source, output=output or None, **settings)
        show(result, as_json)
        if interrupted and interrupted.is_set():
            raise KeyboardInterrupt
