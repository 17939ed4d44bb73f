"""What users say about their nodes, and the clusterings that they get back.

- Clusterings: `read`, `write`, `compare`, and `initial` for the one that a run starts from.
- Constraints: `decisions` joins the table of all `records` with the `links` that a reviewer decided.
- For `dedupe`: what rows are called (`row_names`), and which row of a cluster stays (`survivors`).

Clusters on a topic are in `kafka.labels`.
"""
