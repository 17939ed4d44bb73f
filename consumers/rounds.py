"""What the pipelines share: their arguments, and running again at a steady rate."""

import argparse
import itertools
import math
import sys
import time
from collections.abc import Iterator

import streamcc


def arguments(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("topic", help="kafka://host:port/topic")
    parser.add_argument("--threshold", type=float, help="the least cosine of similar vectors; none for edges")
    parser.add_argument("--rate", type=float, default=6, help="runs a minute (default: 6)")
    parser.add_argument("--count", type=int, help="stop after this many runs")
    args = parser.parse_args()
    if not 0 < args.rate < math.inf or (args.count is not None and args.count < 1):
        parser.error("--rate and --count must be above 0")
    return args


def show(results: Iterator[object], args: argparse.Namespace) -> None:
    """Ask for a result whenever one is due, and print it."""
    due = time.monotonic()
    try:
        for _ in range(args.count) if args.count else itertools.count():
            time.sleep(max(0, due - time.monotonic()))
            due = time.monotonic() + 60 / args.rate
            print(next(results), end="\n\n", flush=True)
    except streamcc.StreamccError as error:
        sys.exit(f"Error: {error}".replace("threshold=", "--threshold "))
    except KeyboardInterrupt:
        pass
