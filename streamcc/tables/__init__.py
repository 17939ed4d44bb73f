"""What the columns of a table mean, whichever file or topic it came from.

A format gives a `Table` (`table`). `layout` finds its vectors and ids, `ends` its pairs, and `scores` applies
their further columns. `reader`, `log` and `matrix` then make records of the rows. A rule about the names or
types of columns belongs here, so that every format follows it. How bytes become columns does not.
"""
