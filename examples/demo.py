"""scikit-learn's handwritten digits: a threshold, an estimate from a quarter of them, and the clusters."""

from sklearn.datasets import load_digits

import streamcc

pixels = load_digits().data
vectors = pixels - pixels.mean(axis=0)

threshold = streamcc.sweep(vectors).suggested
print(streamcc.estimate(vectors, threshold=threshold))
print(streamcc.cluster(vectors, threshold=threshold))  # its .labels has each row's cluster
