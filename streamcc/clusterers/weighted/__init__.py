"""Clustering with weights or constraints: a multilevel local search, apart from the unweighted kernels."""
