"""`streamcc follow`."""

from typing import Any

import click
from click.core import ParameterSource

from streamcc.cli import options
from streamcc.cli.monitor import dashboard, duration
from streamcc.cli.sections import command
from streamcc.cli.terminal import running, show
from streamcc.core.errors import InputError
from streamcc.sources.keywords import KEYWORDS

_DASHBOARD = ("host", "port", "allow_hosts")
_TOPIC_ONLY = ("until_end", "window", *_DASHBOARD)


@command("--state --threshold --output --delete")
@click.argument("source")
@click.option("--state", metavar="FOLDER", required=True, help="Where the clusters are kept between runs.")
@click.option(
    "--output",
    "-o",
    metavar="TARGET",
    help="Write id,cluster to a .csv, .jsonl or .parquet file, or a topic.  [default for a topic: "
    "TOPIC.clusters]",
)
@click.option("--delete", is_flag=True, help="Take the file's vectors, pairs or ids out of the state.")
@click.option("--until-end", is_flag=True, help="Stop once the topic has been read to its end.")
@duration("--window", None, "Keep only a topic's records of the last 90s, 10m, 2h or 7d.  [default: all]")
@options.similarity
@options.terms("editing", "weighted")
@click.option("--init", metavar="LABELS", help="Start a new state from these clusters, and keep their ids.")
@options.label_columns
@options.approximate
@click.option("--memory-limit", metavar="SIZE", help="Stop rather than hold more.  [default: none]")
@options.seed
@options.reading
@dashboard
@options.printing
def follow(
    source: str, state: str, output: str | None, delete: bool, as_json: bool, quiet: bool, **settings: Any
) -> None:
    """Keep clusters up to date as records come and go, with ids that last.

    A file is applied to the state, and the command ends. A topic is followed until it is stopped.
    """
    with running(quiet):
        from streamcc.api.following import FollowOptions, follow_file
        from streamcc.api.live_terms import LiveTerms
        from streamcc.api.result import check_target, inputs_of
        from streamcc.kafka.address import is_topic_url

        layout, of_topic = ({name: settings.pop(name) for name in names} for names in (KEYWORDS, _TOPIC_ONLY))
        if not is_topic_url(source):
            _refuse_given(_TOPIC_ONLY, "is for following a topic, and the source is a file")
            if output:
                others = (settings[name] for name in ("records", "must_link", "cannot_link"))
                check_target(output, inputs_of(source, settings["init"], None, *others))
        shared = FollowOptions(source, state, LiveTerms.of(**settings, charset=layout["charset"]), layout)
        if is_topic_url(source):
            _refuse_given(("delete",), "is for a file. On a topic, a tombstone deletes")
            _follow_topic(shared, output, as_json, **of_topic)
            return
        result = follow_file(shared, delete)
        if output:
            result.write(output)
        show(result, as_json)


def _follow_topic(
    shared: Any,
    output: str | None,
    as_json: bool,
    until_end: bool,
    window: float | None,
    host: str,
    port: int,
    allow_hosts: tuple[str, ...],
) -> None:
    from streamcc.api.following_topic import topic_job
    from streamcc.kafka.address import Server
    from streamcc.monitor.follow import serve
    from streamcc.monitor.hosts import AllowedHosts

    job = topic_job(shared, output, window, until_end)
    watched = not until_end or _given(_DASHBOARD)
    result = serve(job, (Server(host, port), AllowedHosts(host, allow_hosts)) if watched else None)
    show(result, as_json)


def _refuse_given(names: tuple[str, ...], why: str) -> None:
    if flags := _given(names):
        raise InputError(f"{flags[0]} {why}")


def _given(names: tuple[str, ...]) -> list[str]:
    context = click.get_current_context()
    return [
        option.opts[0]
        for option in context.command.params
        if option.name in names and context.get_parameter_source(option.name) != ParameterSource.DEFAULT
    ]
