"""Delimited text: its encoding, its fields, its header, and the vectors or edges in it."""
