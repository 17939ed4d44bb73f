"""A user's whole table, read so that it can be given back with further columns and no value changed."""
