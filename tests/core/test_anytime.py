from contextlib import contextmanager
from itertools import accumulate

import numpy as np
import pytest

import streamcc
from streamcc.core.anytime import run_searches
from streamcc.core.progress import shown_on
from tests.support import pairs_of, planted_graph


def shares_shown(work, title):
    shares = []

    @contextmanager
    def display(name, rows):
        steps = []
        yield steps.append
        if name == title:
            shares.extend(done / rows for done in accumulate(filter(None, steps)))

    with shown_on(display):
        work()
    return shares


def test_progress_never_falls_and_a_search_stops_at_its_default_amount():
    search = iter([0, 0.25, 0.125, 0.5, 1.5, 2])
    assert shares_shown(lambda: run_searches("", search, time_limit=None), "") == [0.25, 0.5, 1]
    assert list(search) == [2]


def test_progress_is_that_of_the_search_that_is_furthest_behind():
    searches = iter([0, 1]), iter([0, 0.25, 1])
    assert set(shares_shown(lambda: run_searches("", *searches, time_limit=None), "")) <= {0.25, 1}


@pytest.mark.parametrize("options", [{}, {"cannot_link": [(0, 1)]}])
def test_refinement_shows_its_progress_without_a_time_limit(options):
    pairs = np.array(pairs_of(planted_graph(300, 10, 0.7, 0.01, 0)))
    shares = shares_shown(lambda: streamcc.cluster(pairs, kind="edges", **options), "refining and bounding")
    assert shares[-1] == 1
    assert len(shares) > 3
