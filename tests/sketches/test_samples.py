import numpy as np
import pytest

from streamcc.core.hashing import ranks_of
from streamcc.sketches.samples import top_ranked
from tests.support import MergingEngine, node_snapshot, vector_nodes


@pytest.mark.parametrize("few", [0, 5000])
@pytest.mark.parametrize("size", [1, 200, 3000])
def test_the_top_ranked_nodes_come_in_order(size, few):
    nodes = vector_nodes(np.random.default_rng(0).random((3000, 2), np.float32))
    sample = MergingEngine().run(top_ranked(size, len(nodes), 7, few), node_snapshot(nodes))
    expected = nodes.take(np.argsort(ranks_of(nodes.keys, 7))[:size])
    assert np.array_equal(sample.keys, expected.keys)
    assert np.array_equal(sample.values, expected.values)
