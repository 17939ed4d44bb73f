"""The `streamcc` command: flags, their help, and what is printed. The work belongs in `api/`.

A module holds a command, `options` the flags that several share, and `sections` their order in `--help`.
A command imports the API only when it runs, so that `--help` stays quick.
"""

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
from streamcc.cli.sections import Ordered
from streamcc.cli.startup import load_libraries
from streamcc.cli.sweep import sweep
from streamcc.cli.topics import produce, watch
from streamcc.cli.worker import worker


@click.group(
    cls=Ordered,
    commands=[dedupe, cluster, sweep, estimate, follow, score, bound, embed, produce, monitor, watch, worker],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="streamcc")
def streamcc() -> None:
    """Correlation clustering for tables, embeddings and pairs, in a file or on a Kafka topic.

    The things to be clustered are called nodes, and a pair of similar nodes is an edge. The cost of a
    clustering counts its mistakes: similar pairs that it splits, and other pairs that it joins.

    SOURCE is a file, a folder or glob of files, - for standard input, or kafka://host:port/topic. It holds
    a vector for each node, or pairs of nodes. `streamcc COMMAND --help` lists a command's flags.
    """


def main() -> None:
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # so temporary files are removed
    streamcc(obj=load_libraries)
