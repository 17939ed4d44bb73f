"""The sample state folders: how each was made, in two saves, and a batch that it can take next."""

import json

import numpy as np

from streamcc import LiveClusters
from streamcc.live.frames import VERSION
from tests.released.samples import RELEASED

_IDS = [f"{'n' * (i % 2 == 0)}{i}" for i in range(40)]
_VECTORS = np.float32(np.eye(10)[np.arange(40) // 4] + 0.05 * np.sin(np.arange(400)).reshape(40, 10))

STATES = {
    "exact": {"threshold": 0.9, "init": {"n8": "mine", "9": "mine", "later": "yours"}},
    "indexed": {"threshold": 0.9, "approximate": True},
    "weighted": {
        "threshold": 0.9,
        "objective": "weighted",
        "must_link": [("n0", "5")],
        "cannot_link": [("n0", "1")],
    },
}


def figures_of(live):
    clusters = dict(zip(*live.table.to_pydict().values(), strict=True))
    return {"clusters": clusters, "cost": live.cost, "lower_bound": live.lower_bound, "recall": live.recall}


def go_on(live, name):
    """With a twin of "n8"."""
    if name == "weighted":
        return live.link(["new"] * 4, _IDS[8:12], [1] * 4)
    return live.add(["new"], _VECTORS[8:9])


def record_states():
    for name, options in STATES.items():
        if (folder := RELEASED / "states" / f"{name}-{VERSION}").exists():
            continue
        with LiveClusters(**options) as live:
            if name == "weighted":
                u, v = np.triu_indices(len(_IDS), 1)
                scores = np.einsum("ij,ij->i", _VECTORS[u], _VECTORS[v])
                kept = (scores > 0.5) | (v == u + 1)
                live.link(np.take(_IDS, u[kept]), np.take(_IDS, v[kept]), scores[kept])
                live.link(["3"], ["n4"], [0.95])
            else:
                live.add(_IDS, _VECTORS)
                live.add(["between"], _VECTORS[:1] + 0.5 * _VECTORS[4])
            live.save(folder)
            live.remove(_IDS[-6:])
            live.save(folder)
            folder.with_suffix(".json").write_text(json.dumps(figures_of(live)) + "\n")
