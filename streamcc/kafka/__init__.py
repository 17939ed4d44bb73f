"""Topics as sources and as destinations, behind plain functions that end within a timeout.

- Connecting: `address` and `settings` lead to a `connection.Cluster`, which retries what may pass.
- Reading: `reader` between two offsets, `tail` as a topic grows, and `topic` as a log. `wire` and `decoders`
  turn records into rows.
- Writing: `sender` and `writer` store each batch once, and `producer` sends a log.
- Our own topics: `labels`, `events`, `commits`, `estimates`, and the workers' `internal` and `chunking`.
"""
