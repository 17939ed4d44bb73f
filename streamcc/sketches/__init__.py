"""Mergeable summaries that passes keep as their state: samples of nodes, subgraphs and linear sketches.

None depends on the order of the stream, and none knows the method that uses it. Their classes and fields are
stored in checkpoints.
"""
