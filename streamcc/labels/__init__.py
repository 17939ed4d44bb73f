"""Clusterings as users have them: reading, writing, comparing and naming."""
