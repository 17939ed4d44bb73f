import json
import signal
import threading
import time

import numpy as np
import pytest
from click.testing import CliRunner

from streamcc import score
from streamcc.cli import streamcc
from streamcc.clusterers.stream_moves import Tally
from streamcc.refinement.search import Refiner
from tests.support import pairs_of, random_graph


@pytest.mark.parametrize("flags", [[], ["--write-on-interrupt"]])
def test_ctrl_c_writes_the_best_clusters_only_when_asked(flags, tmp_path, monkeypatch):
    search, ended = Refiner.search, []

    def interrupted(self):
        for number, enough in zip(range(500), search(self), strict=False):
            time.sleep(0.01)
            if number == 20:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            yield enough
        ended.append(self)

    signal.siginterrupt(signal.SIGINT, False)  # as importing Polars does
    monkeypatch.setattr(Refiner, "search", interrupted)
    monkeypatch.chdir(tmp_path)
    np.savetxt("graph.txt", pairs_of(random_graph(200, 0.2, 0)), "%d")
    run = CliRunner().invoke(streamcc, ["cluster", "graph.txt", "--time-limit", "20", "-o", "c.csv", *flags])
    assert (run.exit_code, ended) == (130, [])
    assert (tmp_path / "c.csv").exists() == ("lower bound" in run.stdout) == bool(flags)


def test_the_flag_is_refused_where_it_could_do_nothing():
    run = CliRunner().invoke(streamcc, ["cluster", "graph.txt", "--write-on-interrupt"])
    assert (run.exit_code, "needs -o" in run.stderr) == (2, True)


@pytest.mark.parametrize(("finished", "asked"), [(0, True), (3, True), (3, False)])
def test_ctrl_c_during_refinement_by_passes(finished, asked, tmp_path, monkeypatch):
    start, passes = Tally.start, []

    def interrupted(self):
        if len(self.keys):
            passes.append(self)
        if len(passes) > finished:
            raise KeyboardInterrupt
        return start(self)

    monkeypatch.setattr(Tally, "start", interrupted)
    monkeypatch.chdir(tmp_path)
    np.savetxt("graph.txt", pairs_of(random_graph(200, 0.2, 0)), "%d")
    flags = ["--memory-limit", "1kB", "-o", "c.csv", "--json", *["--write-on-interrupt"] * asked]
    run = CliRunner().invoke(streamcc, ["cluster", "graph.txt", *flags])
    assert (run.exit_code, (tmp_path / "c.csv").exists()) == (130, asked)
    if asked:
        assert json.loads(run.stdout)["cost"] == score("graph.txt", "c.csv").cost
