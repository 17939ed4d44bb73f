"""What every layer shares, and nothing that knows a source, an engine or a method.

The contracts (`passes`, `rounds`, `oracle`, `snapshot`, `blocks`), the graphs and partitions in memory, ids
and hashes, results and errors, and the tools that kernels are written with.
"""
