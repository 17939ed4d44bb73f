"""The verdict on a pair of vectors: float64 arithmetic on the stored float32 numbers, in a fixed order."""

import numpy as np

from streamcc.core.jit import Array, kernel

COSINE, DOT, L2 = range(3)
CODES = {"cosine": COSINE, "dot": DOT, "l2": L2}


@kernel
def similar(x: Array, y: Array, code: int, threshold: float) -> bool:
    return _score(x, y, code) >= (-threshold if code == L2 else threshold)


@kernel
def pair_scores(a: Array, rows: Array, b: Array, columns: Array, code: int) -> Array:
    scores = np.empty(len(rows))
    for i in range(len(rows)):
        scores[i] = _score(a[rows[i]], b[columns[i]], code)
    return scores


@kernel
def _score(x: Array, y: Array, code: int) -> float:
    xy = xx = yy = distance = 0.0
    for i in range(len(x)):
        a, b = float(np.float64(x[i])), float(np.float64(y[i]))
        xy += a * b
        xx += a * a
        yy += b * b
        distance += (a - b) * (a - b)
    if code == COSINE:
        return max(xy / np.sqrt(xx * yy), -1.0)  # exactly 1 for identical vectors
    return xy if code == DOT else -np.sqrt(distance)
