import numpy as np
import pytest

from streamcc.core.budget import Budget
from streamcc.core.passes import run_on
from streamcc.estimators.compose import estimate
from streamcc.oracles.vectors import VectorOracle
from streamcc.sketches import induced
from tests.support import blobs, vector_nodes


@pytest.mark.parametrize("method", ["asw-pivot", "asw-sdd"])
def test_a_sample_is_compared_once_unless_its_edges_are_too_many_to_keep(method, monkeypatch):
    nodes, rows, tiles = vector_nodes(blobs(600, 8, 20, 0.3, 0)), [], VectorOracle.tiles
    monkeypatch.setattr(VectorOracle, "tiles", lambda *given: rows.append(len(given[1])) or tiles(*given))
    monkeypatch.setattr(induced, "tile_rows", lambda _: 64)

    def found():
        return run_on(estimate(method, VectorOracle("cosine", 0.8), 600, Budget.parse(300), 15, 2, 0), nodes)

    once = found()
    assert rows == [300]
    assert once.cost.value
    monkeypatch.setattr(induced, "TILE_PAIRS", 100)
    assert found() == once
    assert np.sum(rows) > 900
