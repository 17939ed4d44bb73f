"""Which rows of a table are duplicates: the columns to compare, the threshold, and the clusters.

`search` runs the steps in order, on numbered rows. Reading and writing the table belong in `formats/whole/`,
and comparing rows in `joins/`.
"""
