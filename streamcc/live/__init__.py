"""Clusters that follow a changing graph.

`state` joins the graph, the search, a bound and lasting ids. `tracker` adds vectors and a state folder, and
is what `files`, Python and the follower of a topic (`topic` and `topic_*`) work through. Everything here is
changed in place, so unlike the rest of the package it depends on the order of records.
"""
