"""Algorithms that give every node a cluster, from a stream of edges or from the graph in memory.

`methods` lists them, and `compose` adds options, a predictor, refinement and the cost. They know passes, but
no source or engine.
"""
