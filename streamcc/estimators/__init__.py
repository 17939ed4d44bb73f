"""Algorithms that estimate the cost of clustering, and the clusterability, within a budget of nodes.

`methods` lists them, and `compose` adds what they all share. `sweep` and `score_sweep` run one at many
thresholds. They know passes and oracles, but no source or engine.
"""
