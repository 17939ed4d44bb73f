"""What the columns of a table mean, and Arrow batches as records. Nothing here knows a file format."""
