"""Correlation clustering for streams: clusters that split few similar pairs, and join few others.

`dedupe` finds the duplicates in a table. `cluster` takes vectors or pairs, `sweep` suggests its threshold,
and `estimate` says whether the data has clusters at all. `LiveClusters` keeps clusters up to date. Notes and
warnings go to the logger "streamcc". The names in `__all__` are the whole public Python API.
"""

import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamcc.api.bounding import bound
    from streamcc.api.clustering import cluster
    from streamcc.api.deduplicating import dedupe
    from streamcc.api.deduplication import Deduplication
    from streamcc.api.embedding import Embedded, embed
    from streamcc.api.estimating import estimate
    from streamcc.api.live import LiveClusters
    from streamcc.api.live_changes import LiveChanges
    from streamcc.api.predictors import Predictor
    from streamcc.api.result import Bound, Clustering, Score
    from streamcc.api.scikit import CorrelationClustering as CorrelationClustering
    from streamcc.api.scoring import score
    from streamcc.api.sweep_result import Sweep
    from streamcc.api.sweeping import sweep
    from streamcc.api.topics import produce, subscribe
    from streamcc.core.errors import BrokerError, InputError, SnapshotError, StreamccError
    from streamcc.core.results import Estimate, LiveEstimate
    from streamcc.kafka.receipt import Produced

__all__ = [
    "Bound",
    "BrokerError",
    "Clustering",
    "Deduplication",
    "Embedded",
    "Estimate",
    "InputError",
    "LiveChanges",
    "LiveClusters",
    "LiveEstimate",
    "Predictor",
    "Produced",
    "Score",
    "SnapshotError",
    "StreamccError",
    "Sweep",
    "bound",
    "cluster",
    "dedupe",
    "embed",
    "estimate",
    "produce",
    "score",
    "subscribe",
    "sweep",
]
if importlib.util.find_spec("sklearn"):  # so that `import *` and `help` work without the extra
    __all__ += ["CorrelationClustering"]

# Each name is imported on first use, so that `streamcc --help` loads nothing heavy.
_HOMES = {
    "api.bounding": ("bound",),
    "api.clustering": ("cluster",),
    "api.result": ("Bound", "Clustering", "Score"),
    "api.predictors": ("Predictor",),
    "api.scoring": ("score",),
    "api.deduplicating": ("dedupe",),
    "api.deduplication": ("Deduplication",),
    "api.embedding": ("Embedded", "embed"),
    "api.estimating": ("estimate",),
    "api.live": ("LiveClusters",),
    "api.live_changes": ("LiveChanges",),
    "api.scikit": ("CorrelationClustering",),
    "api.sweeping": ("sweep",),
    "api.sweep_result": ("Sweep",),
    "api.topics": ("produce", "subscribe"),
    "core.errors": ("BrokerError", "InputError", "SnapshotError", "StreamccError"),
    "core.results": ("Estimate", "LiveEstimate"),
    "kafka.receipt": ("Produced",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"streamcc.{home}"), name)
    raise AttributeError(f"module 'streamcc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
