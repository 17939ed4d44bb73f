"""Delimited text, which says neither its encoding, nor its separator, nor whether it has a header.

`decoding` gives lines, and `fields` splits them. What the first rows are depends on what is wanted:
- vectors or pairs (`delimited`): `sheet` and `heading` decide, and `vectors` or `edgelist` reads;
- labels, records or texts (`table`): `wanted` decides, by the names that the caller looks for;
- a whole table to give back (`verbatim`): `top` decides, for columns of any kind.
"""
