"""The `streamcc` command. Each subcommand imports the API when it runs, so `--help` stays quick."""

import signal
import sys

import click

from streamcc.cli.bound import bound
from streamcc.cli.cluster import cluster
from streamcc.cli.dedupe import dedupe
from streamcc.cli.embed import embed
from streamcc.cli.estimate import estimate
from streamcc.cli.follow import follow
from streamcc.cli.monitor import monitor
from streamcc.cli.score import score
from streamcc.cli.startup import load_libraries
from streamcc.cli.sweep import sweep
from streamcc.cli.topics import produce, watch
from streamcc.cli.worker import worker


@click.group(
    commands=[dedupe, estimate, sweep, cluster, follow, score, bound, embed, produce, monitor, watch, worker],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="streamcc")
def streamcc() -> None:
    """Correlation clustering for embeddings and edges, in a file or on a Kafka topic.

    SOURCE is a file, a folder or glob of files, - for standard input, or kafka://host:port/topic.
    """


def main() -> None:
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # so temporary files are removed
    streamcc(obj=load_libraries)
