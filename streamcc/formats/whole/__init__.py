"""A user's whole table, read so that it can be given back with further columns and no value changed.

`reading` stacks files and `frames` into a `UserTable`. A `MarkedTable` adds our columns, and `output` has one
of the `to_` modules write it. These copy the user's own text where they can. The writers of labels, by
contrast, have one fixed form, which is safe to open in a spreadsheet.
"""
