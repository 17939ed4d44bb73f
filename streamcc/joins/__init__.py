"""From vectors to their similar pairs: among all pairs, or by an index, and the plan that chooses."""
