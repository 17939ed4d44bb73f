"""A log as a set: updates and deletions resolved, and the rest staged on disk or replayed for each pass."""
