"""Local search that lowers the cost of any clustering of an unweighted graph in memory.

`search.Refiner` runs it, for clusterers and estimators alike. Weights and constraints have a search of their
own in `clusterers/weighted`, and a graph that changes has one in `live`.
"""
