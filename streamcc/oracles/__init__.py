"""Oracles say which pairs of nodes are similar: by vectors, by neighbour lists or by a user's function.

Each follows `core/oracle.py`, and gives a pair one verdict in any batch. Whatever makes comparing quicker
without changing a verdict belongs here too. An index, which may miss pairs, belongs in `joins`.
"""
