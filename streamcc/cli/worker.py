"""`streamcc worker`."""

import click

from streamcc.cli import options
from streamcc.cli.sections import command
from streamcc.cli.terminal import running
from streamcc.core.errors import InputError


@command("--threads")
@click.argument("cluster", metavar="kafka://HOST:PORT")
@click.option(
    "--threads", type=click.IntRange(1), help="How many blocks to scan at once.  [default: all cores]"
)
@options.quiet
def worker(cluster: str, threads: int | None, quiet: bool) -> None:
    """Run the passes of jobs that use --engine group, until stopped."""
    with running(quiet, progress_shown=False):
        if "/" in (servers := cluster.removeprefix("kafka://").rstrip("/")):
            raise InputError("a worker serves a whole cluster: write kafka://host:port, without a topic")
        from streamcc.api.engines import codec
        from streamcc.engines.worker import work

        work(servers, codec(), threads)
