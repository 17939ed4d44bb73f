"""Flags that several commands share. Each has the name of the Python keyword that it sets."""

from collections.abc import Callable
from typing import Any, Literal, get_args, get_origin

import click

from streamcc.formats.registry import FORMATS
from streamcc.sources.keywords import KEYWORDS

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def several(*options: Decorator) -> Decorator:
    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def once(flag: str, **settings: Any) -> Decorator:
    """For a flag that one might expect to add up. Click would drop all but its last value."""

    def only(context: click.Context, option: click.Parameter, values: tuple[str, ...]) -> str | None:
        if len(values) > 1:
            raise click.UsageError(f"{flag} can be given only once")
        return values[0] if values else None

    return click.option(flag, multiple=True, callback=only, **settings)


def reading_flag(name: str, **changes: Any) -> Decorator:
    """The flag for one of `ReadingOptions`. `changes` are click's settings, where a command differs."""
    (annotation, flag), spelled = KEYWORDS[name], name.replace("_", "-")
    *others, last = FORMATS
    settings: dict[str, Any] = {
        "help": flag.help.replace("{formats}", f"{', '.join(others)} or {last}"),
        "metavar": flag.metavar,
    }
    if annotation is bool:
        settings |= {"is_flag": True, "default": flag.default}
    for each in get_args(annotation):
        if get_origin(each) is Literal:
            settings["type"] = click.Choice(get_args(each))
    return click.option(f"--{spelled}" + f"/--no-{spelled}" * (flag.default is True), **settings | changes)


metric = click.option(
    "--similarity",
    type=click.Choice(["cosine", "dot", "l2"]),
    help="How to compare vectors: by angle, dot product or Euclidean distance.  [default: cosine]",
)
similarity = several(
    click.option(
        "--threshold",
        type=float,
        help="Pairs are similar from this similarity or score up, or from this distance down. Vectors and "
        "scored pairs need it, and `streamcc sweep` suggests one.",
    ),
    metric,
)
budget = click.option(
    "--budget",
    default="10000",
    metavar="N|P%",
    show_default=True,
    help="The most nodes to hold in memory, or a share of them such as 2%. More gives a closer estimate, "
    "and if all fit, it is exact.",
)
seed = click.option(
    "--seed", type=int, default=0, show_default=True, help="The same seed gives the same result."
)
k = click.option(
    "--k",
    type=int,
    default=15,
    show_default=True,
    help="How long to search for one node's cluster. That depends on the clusters of its neighbours, which "
    "depend on theirs: after this many such steps, the node counts as alone. Larger is more accurate, and "
    "may read the data more often.",
)

approximate = click.option(
    "--approximate",
    is_flag=True,
    help="Find similar vectors with an index. It is faster, but misses a few, so there is no lower bound.",
)
report = click.option(
    "--report", metavar="PAGE.html", help="Write a page in which to review the clusters and decide pairs."
)


def terms(*objectives: str) -> Decorator:
    meanings = {
        "editing": "counts similar pairs that are split and other pairs that are joined",
        "deletion": "allows only clusters in which all pairs are similar",
        "weighted": "counts a mistake by how far its score is from --threshold",
    }
    return several(
        click.option(
            "--objective",
            type=click.Choice(objectives or list(meanings)),
            default="editing",
            show_default=True,
            help="; ".join(f"{name} {meanings[name]}" for name in objectives or meanings) + ".",
        ),
        click.option(
            "--unlisted",
            type=float,
            metavar="W",
            help="With weighted, the cost of joining a pair that has no score. 0 means that nothing is known "
            "of it.  [default: chosen from the data]",
        ),
        once(
            "--records",
            metavar="FILE",
            help="A table of all records, with an id column. Those without a pair get clusters too.",
        ),
        once(
            "--one-per",
            metavar="COLUMN",
            help="A column of --records. No cluster holds two records with the same value in it.",
        ),
        once("--must-link", metavar="FILE", help="Pairs of ids that are always in one cluster."),
        once("--cannot-link", metavar="FILE", help="Pairs of ids that are never in one cluster."),
    )


limits = several(
    click.option(
        "--time-limit",
        type=float,
        metavar="SECONDS",
        help="Search for this long after reading. Without it the effort is fixed, so runs are repeatable.",
    ),
    click.option(
        "--memory-limit", metavar="SIZE", help="The most memory for the similar pairs.  [default: 4GB]"
    ),
)
label_columns = several(
    click.option("--label-column", metavar="NAME", help="The column of LABELS that holds the clusters."),
    click.option("--label-id-column", metavar="NAME", help="The column of LABELS that holds the ids."),
)
kind = reading_flag("kind")
spool_dir = reading_flag("spool_dir")
quiet = click.option("--quiet", "-q", is_flag=True, help="Show no progress or notes, only warnings.")
layout = several(
    *(
        reading_flag(name)
        for name in KEYWORDS
        if name not in ("schema_registry", "assume_clean", "spool", "spool_dir")
    )
)
fields = several(
    reading_flag("format", help="json, avro or protobuf.  [default: by content]"),
    *map(
        reading_flag, ("schema_registry", "id_column", "vector_column", "columns", "score_column", "distance")
    ),
)
"""For a command that reads only topics."""
reading = several(*map(reading_flag, KEYWORDS))
engine = several(
    click.option(
        "--engine",
        default="local",
        metavar="NAME",
        show_default=True,
        help="Where the work runs: local; group, for `streamcc worker`s on the topic's Kafka cluster; "
        "group://host:port, for those on another; or dask://host:port.",
    ),
    click.option(
        "--checkpoint",
        metavar="FOLDER",
        help="Save progress here after each read of the data. The same command then resumes.",
    ),
)
printing = several(
    click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object."),
    quiet,
)
