"""From vectors to their similar pairs: among all pairs, or by an index that finds most of them.

`join` runs the stripes of `exact` or `probed` as passes, after `plan` has chosen the probes. `neighbours` and
`sparse` search rows that are in memory.
"""
