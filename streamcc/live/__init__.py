"""Clusters that follow a changing graph: the graph itself, the search, a bound, lasting ids and stored state.

Everything here is changed in place, so unlike the rest of the package it depends on the order of records.
"""
