import signal
import threading

import numpy as np
import pytest
from click.testing import CliRunner

from streamcc.cli import streamcc
from streamcc.refinement import Refiner
from tests.support import pairs_of, random_graph


@pytest.mark.parametrize("flags", [[], ["--write-on-interrupt"]])
def test_ctrl_c_writes_the_best_clusters_only_when_asked(flags, tmp_path, monkeypatch):
    search = Refiner.search

    def interrupted(self):
        for number, enough in enumerate(search(self)):
            if number == 20:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            yield enough

    monkeypatch.setattr(Refiner, "search", interrupted)
    monkeypatch.chdir(tmp_path)
    np.savetxt("graph.txt", pairs_of(random_graph(200, 0.2, 0)), "%d")
    run = CliRunner().invoke(streamcc, ["cluster", "graph.txt", "--time-limit", "200", "-o", "c.csv", *flags])
    assert run.exit_code == 130
    assert (tmp_path / "c.csv").exists() == ("lower bound" in run.stdout) == bool(flags)


def test_the_flag_is_refused_where_it_could_do_nothing():
    run = CliRunner().invoke(streamcc, ["cluster", "graph.txt", "--write-on-interrupt"])
    assert (run.exit_code, "needs -o" in run.stderr) == (2, True)
