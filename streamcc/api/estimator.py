"""Users' pickles name this module as the home of `CorrelationClustering`, so it stays."""

from streamcc.api.scikit import CorrelationClustering

__all__ = ["CorrelationClustering"]
