"""Sources read into plain dicts, for comparison."""

from types import SimpleNamespace

import numpy as np

from streamcc.core.ids import ids_of
from streamcc.formats.open import open_log
from streamcc.snapshots.freeze import freeze
from streamcc.sources.options import Reading
from streamcc.sources.records import Log


def blocks_of(snapshot):
    return [block for shard in snapshot.shards for block in shard()]


def nodes_of(snapshot):
    """Each id with its vector, or with the set of its neighbours' ids."""
    blocks = blocks_of(snapshot)
    ids = {}
    for block in blocks:
        ids.update(zip(block.keys.tolist(), ids_of(block.keys, block.names).to_pylist(), strict=True))
    nodes = {}
    for block in blocks:
        for i, key in enumerate(block.keys.tolist()):
            assert ids[key] not in nodes
            if block.offsets is None:
                assert block.values.dtype == np.float32
                assert block.values.flags.c_contiguous
                nodes[ids[key]] = block.values[i].tolist()
            else:
                neighbours = block.values[block.offsets[i] : block.offsets[i + 1]].tolist()
                nodes[ids[key]] = {ids[neighbour] for neighbour in neighbours}
                assert len(nodes[ids[key]]) == len(neighbours)
    assert snapshot.rows in (None, len(nodes))
    return nodes


def load(source, **options):
    """Two passes over a source or a log, which must agree."""
    reading = Reading(**options)
    with freeze(source if isinstance(source, Log) else open_log(source, reading), reading) as frozen:
        nodes = nodes_of(frozen.nodes())
        assert nodes_of(frozen.nodes()) == nodes
        return SimpleNamespace(nodes=nodes, rejected=frozen.nodes().rejected, kind=frozen.kind)
