"""`streamcc monitor`."""

import re
from typing import Any

import click

from streamcc.cli import options
from streamcc.cli.sections import command
from streamcc.cli.terminal import running

_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}


def _seconds(context: click.Context, option: click.Parameter, text: str | None) -> float | None:
    """A window needs its unit, as minutes are as likely to be meant as seconds."""
    if text is None:
        return None
    match = re.fullmatch(r"(\d{1,9}(?:\.\d*)?|\.\d+) ?([smhd]?)", text.strip())
    if not match or not float(match[1]) or (option.name == "window" and not match[2]):
        raise click.BadParameter(f"{text!r} is not a duration such as 30s, 10m, 2h or 7d")
    return float(match[1]) * _UNITS[match[2] or "s"]


def duration(flag: str, default: str | None, help: str) -> options.Decorator:
    return click.option(
        flag, default=default, metavar="DURATION", callback=_seconds, show_default=True, help=help
    )


dashboard = options.several(
    click.option(
        "--host", default="127.0.0.1", show_default=True, help="The address that the dashboard listens on."
    ),
    click.option("--port", type=click.IntRange(1, 65535), default=6066, show_default=True, help="Its port."),
    click.option(
        "--allow-host",
        "allow_hosts",
        metavar="NAME",
        multiple=True,
        help="Another name than localhost under which it may be asked for. May be repeated.",
    ),
)


@command("--threshold --window --alert-below")
@click.argument("topic")
@click.option(
    "--threshold",
    "thresholds",
    type=float,
    multiple=True,
    help="Pairs are similar from this similarity or score up, or from this distance down. May be repeated.",
)
@options.metric
@options.kind
@options.fields
@duration("--window", None, "Cover only the records of the last 90s, 10m, 2h or 7d.  [default: all]")
@click.option(
    "--alert-below",
    type=float,
    metavar="LEVEL",
    help="Alert when a full estimate's clusterability is clearly below this.",
)
@duration("--every", "2s", "The time between quick estimates, which come from a sample in memory.")
@duration("--full-every", "30s", "The least time between full estimates, which read the topic again.")
@click.option(
    "--clusters",
    metavar="URL",
    help="After each full estimate, also cluster, and write the clusters to this topic.",
)
@click.option(
    "--no-publish",
    is_flag=True,
    help="Write nothing to Kafka: serve only the dashboard and metrics.",
)
@options.budget
@options.seed
@options.spool_dir
@dashboard
@options.quiet
def monitor(quiet: bool, no_publish: bool, **settings: Any) -> None:
    """Publish live estimates of kafka://host:port/topic, and serve a dashboard."""
    with running(quiet):
        from streamcc.monitor.app import serve
        from streamcc.monitor.plan import MonitorOptions

        serve(MonitorOptions(publish=not no_publish, **settings))
