"""Which rows of a table are duplicates: the columns to compare, the threshold, and the clusters."""
