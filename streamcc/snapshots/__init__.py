"""A log as a set: updates and deletions resolved, so that every pass sees the same nodes or edges.

`freeze` is the way in, and `resolve` has the rule by which a record wins. Edges and neighbour lists are
staged on disk (`staging`, `spill`). Vectors are read again from the source, or spooled if that is costly
(`replay`). Memory stays within `sources.sizes`, and nothing here knows a format.
"""
