import pickle

import numpy as np
import pyarrow as pa
import pytest

from streamcc.core.census import Census
from streamcc.core.hashing import ranks_of
from streamcc.sketches import recovery
from streamcc.sketches.recovery import TABLE, Sketches, cells_for
from streamcc.sketches.recovery_decoder import RecoveryDecoder


@pytest.mark.parametrize("most_bins", [1, 2, 2048])
@pytest.mark.parametrize("pickled", [False, True])
def test_no_waiting_update_is_lost_as_rows_are_added(monkeypatch, most_bins, pickled):
    monkeypatch.setattr(recovery, "_MOST_BINS", most_bins)
    rng, keys, sketches = np.random.default_rng(0), np.arange(300, dtype=np.uint64), Sketches()
    codes, held = ranks_of(keys, 0), np.zeros((300, 300), bool)
    for count in (10, 70, 200, 300):
        sketches.extend(cells_for(np.full(count - len(sketches), 40)))
        for _ in range(3):
            wanted = (rng.random(held.shape) < 0.1) & (np.arange(300) < count)[:, None]
            rows, nodes = rng.permutation(np.argwhere(wanted != held)).T
            deleted, held = held[rows, nodes], wanted
            sketches.add(rows, np.where(deleted, -codes[nodes], codes[nodes]), np.zeros_like(deleted))
        if pickled:
            sketches = pickle.loads(pickle.dumps(sketches, protocol=5))
    assert np.mean(sketches.rows["used"][:300] == TABLE) > 0.5
    every = np.arange(300)
    bounds, found = RecoveryDecoder(sketches, codes, Census(keys, pa.array(keys), keys), every, "").decode(
        every, every
    )
    assert np.array_equal(np.diff(bounds), held.sum(axis=1))
    assert np.array_equal(found, np.nonzero(held)[1])
