"""Proven lower bounds on the optimal cost of a graph in memory.

Each packs small subgraphs in which any clustering makes a mistake, and the packing is its proof. `methods`
lists the unweighted ones, and `cycles` is for weights. Sampled bounds belong in `estimators`.
"""
