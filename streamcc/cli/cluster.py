"""`streamcc cluster`."""

from contextlib import nullcontext
from typing import Any

import click

import streamcc
from streamcc.cli import options, predictors
from streamcc.cli.terminal import running, show
from streamcc.clusterers.methods import CLUSTERERS
from streamcc.core.errors import InputError


@click.command()
@click.argument("source")
@click.option(
    "--output",
    "-o",
    metavar="TARGET",
    help="Write id,cluster to a .csv, .jsonl or .parquet file, or a topic.",
)
@click.option(
    "--write-on-interrupt", is_flag=True, help="Ctrl-C during refinement writes the best clusters so far."
)
@options.report
@options.similarity
@click.option(
    "--method",
    type=click.Choice(list(CLUSTERERS)),
    default="auto",
    show_default=True,
    help="auto refines Pivot's clusters and proves a lower bound. The others give their own output.",
)
@options.terms()
@click.option("--refine", is_flag=True, help="Improve the method's output as auto would.")
@click.option("--init", metavar="LABELS", help="Refine these labels. Clusters that survive keep their names.")
@options.label_columns
@options.limits
@click.option(
    "--approximate", is_flag=True, help="Find similar vectors with an index. Faster, but nothing is proven."
)
@click.option(
    "--k",
    type=int,
    help="pruned-pivot: the limit on recursive calls. cm: neighbours kept a node.  [default: 15]",
)
@click.option(
    "--truncation", type=float, help="cklpu: larger is closer to Pivot, and takes more memory.  [default: 12]"
)
@predictors.options
@click.option("--beta", type=float, help="agreement: how far neighbourhoods may differ.  [default: 0.2]")
@click.option(
    "--lambda", "lambda_", type=float, help="agreement: the edges that a heavy node may lose.  [default: 0.2]"
)
@click.option("--sample", type=int, help="agreement: neighbours kept a node.  [default: 32]")
@click.option("--deterministic", is_flag=True, help="match-flip-pivot, stc-lp: choose the pivots by rule.")
@click.option(
    "--single-pass/--no-single-pass",
    default=None,
    help="Make no further pass to count the cost.  [default: with --assume-clean]",
)
@options.seed
@options.reading
@options.engine
@options.printing
def cluster(
    source: str, output: str | None, write_on_interrupt: bool, as_json: bool, quiet: bool, **settings: Any
) -> None:
    """Give every node of SOURCE a cluster."""
    with running(quiet):
        from streamcc.api.clustering import inputs_of
        from streamcc.api.result import check_target
        from streamcc.core.anytime import stopping_early
        from streamcc.report.target import check_report

        if write_on_interrupt and not (output and (settings["method"] == "auto" or settings["refine"])):
            raise InputError("--write-on-interrupt needs -o, and the default method or --refine")
        if output:
            others = (settings[name] for name in ("records", "must_link", "cannot_link"))
            check_target(output, inputs_of(source, settings["init"], None, *others))
        if settings["report"] is not None:
            check_report(settings["report"], inputs_of(source, None, None), output)
        predictors.parse(settings)
        if output:
            inputs_of(None, None, settings["predictor"]).protect(output)
        with stopping_early() if write_on_interrupt else nullcontext() as interrupted:
            result = streamcc.cluster(source, **settings)
        if output:
            result.write(output)
        show(result.model_dump_json() if as_json else result, as_json)
        if interrupted and interrupted.is_set():
            raise KeyboardInterrupt
