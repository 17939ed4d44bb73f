"""Clustering with weights or constraints, in memory: a multilevel local search, which `solve` runs.

It has kernels of its own, so that those of `refinement` need read no weight and check no constraint.
"""
