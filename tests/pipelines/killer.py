"""Runs commands in forks of one warm process, so that each starts at once.

A line of input is the arguments, and after how many seconds to kill the command. The answer is its exit code.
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


if __name__ == "__main__":
    for line in sys.stdin:
        arguments, seconds = json.loads(line)
        if seconds is None:  # here, which warms this process
            run(arguments)
            print(0, flush=True)
        elif child := os.fork():
            time.sleep(seconds)
            os.kill(child, signal.SIGKILL)
            print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
        else:
            try:
                run(arguments)
            except BaseException:
                sys.excepthook(*sys.exc_info())
            os._exit(1)
