"""Texts and images as vectors.

A model gets a module with an `Encoder`, and a name in `models`. `inputs` and `pictures` prepare what it is
given, and `trigrams` needs no model. Nothing here imports FAISS, which has crashed beside torch on ARM macOS.
"""
