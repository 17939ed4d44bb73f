"""Engines run passes over a snapshot: in this process, on Kafka's group of workers, or on Dask.

The bytes in which passes travel (`codec`) and the checkpoints that resume a run belong here too. No engine
knows an algorithm.
"""
