"""The names in `streamcc.__all__`, and what `follow` does. They join sources, algorithms and engines.

A function's module (`clustering`, `scoring`, ...) checks its arguments, opens a `job` and builds a result.
Algorithms and file formats belong further down. Each public name is marked `@public()`, which completes its
docstring and turns the flags in its messages into keywords.

`streamcc --help` imports this file and `wording`, so they import nothing heavy.
"""
