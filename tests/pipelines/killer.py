"""Runs commands in forks of one warm process, so that each starts at once.

A line of input is the arguments, after how many seconds to kill the command, and perhaps a file that must
change before those begin. The answer is the exit code.
"""

import json
import os
import signal
import sys
import time
from contextlib import redirect_stdout

from streamcc.cli import streamcc


def run(arguments):
    with redirect_stdout(sys.stderr):
        streamcc(arguments, standalone_mode=False)


def written(path):
    return os.path.exists(path) and os.stat(path).st_mtime_ns


if __name__ == "__main__":
    for line in sys.stdin:
        arguments, seconds, path = json.loads(line)
        before, deadline = path and written(path), time.monotonic() + 120
        if seconds is None:  # here, which warms this process
            run(arguments)
            print(0, flush=True)
        elif child := os.fork():
            while path and written(path) == before and time.monotonic() < deadline:
                time.sleep(0.002)
            time.sleep(seconds)
            os.kill(child, signal.SIGKILL)
            print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
        else:
            try:
                run(arguments)
            except BaseException:
                sys.excepthook(*sys.exc_info())
            os._exit(1)
