"""`streamcc.CorrelationClustering`, for scikit-learn."""

import numbers
from typing import Any, Self

import numpy as np
import pyarrow as pa
from scipy import sparse

from streamcc.api.arguments import check_finite
from streamcc.api.clustering import cluster
from streamcc.api.job import Similarity
from streamcc.api.public import public
from streamcc.core.errors import InputError
from streamcc.core.extras import require
from streamcc.core.jit import Array
from streamcc.core.results import Objective

require("sklearn", "sklearn")

from sklearn.base import BaseEstimator, ClusterMixin  # noqa: E402
from sklearn.utils import check_random_state  # noqa: E402
from sklearn.utils.validation import validate_data  # noqa: E402


@public(seed="random_state={}")
class CorrelationClustering(ClusterMixin, BaseEstimator):  # type: ignore[misc]
    """A scikit-learn estimator whose clusters agree with as many pairs as possible. It finds their number.

    Args:
        threshold: two samples are similar from this similarity up; for "l2", from this distance down.
        similarity: "cosine", "dot", "l2", a function, or "precomputed" for a square matrix of similarities.
            In a sparse one, a pair that is not stored is dissimilar.
        method: the algorithm, as in `streamcc.cluster`.
        random_state: the seed, a `RandomState`, or None for a new seed at each fit.

    Attributes:
        labels_: a cluster number from 0 for each sample. Under cosine, a zero vector is alone.
        n_clusters_: the number of clusters.
        cost_: similar pairs split plus dissimilar pairs joined, or their weights.
        lower_bound_: no clustering costs less. None if the method proves no bound.

    >>> from streamcc import CorrelationClustering
    >>> CorrelationClustering(0.9).fit_predict([[1.0, 0.0], [1.0, 0.1], [0.0, 1.0]]).tolist()
    [0, 0, 1]
    """

    unlisted: float | None = None  # for pickles that predate it

    def __init__(
        self,
        threshold: float = 0.8,
        *,
        similarity: Similarity = "cosine",
        method: str = "auto",
        objective: Objective = "editing",
        unlisted: float | None = None,
        time_limit: float | None = None,
        approximate: bool = False,
        random_state: Any = 0,
    ) -> None:
        self.threshold = threshold
        self.similarity = similarity
        self.method = method
        self.objective = objective
        self.unlisted = unlisted
        self.time_limit = time_limit
        self.approximate = approximate
        self.random_state = random_state

    def fit(
        self, X: Any, y: Any = None, *, one_per: Any = None, must_link: Any = None, cannot_link: Any = None
    ) -> Self:
        """Cluster the rows of `X`.

        Args:
            X: a matrix with a row for each sample, dense or sparse.
            y: ignored.
            one_per: a value for each row. No cluster holds two rows with the same one.
            must_link: pairs of row numbers that are always in one cluster.
            cannot_link: pairs of row numbers that never are.

        Returns:
            This estimator, with `labels_` and its other attributes.

        Raises:
            ValueError: `X` or a parameter is bad, or the constraints contradict each other.

        >>> from streamcc import CorrelationClustering
        >>> CorrelationClustering(0.9).fit([[1.0, 0.0], [1.0, 0.1]], cannot_link=[(0, 1)]).n_clusters_
        2
        """
        X = validate_data(self, X, accept_sparse="csr")
        count = X.shape[0]
        rows = np.flatnonzero(_nonzero(X)) if self.similarity == "cosine" else np.arange(count)
        labels = count + np.arange(count)
        self.cost_: float | None = 0
        self.lower_bound_: float | None = 0
        if len(rows):
            result = cluster(
                **self._source(X if len(rows) == count else X[rows]),
                method=self.method,
                objective=self.objective,
                unlisted=self.unlisted,
                **_constraints(rows, count, one_per, must_link, cannot_link),
                time_limit=self.time_limit,
                approximate=self.approximate,
                seed=self._seed(),
            )
            labels[rows], self.cost_, self.lower_bound_ = result.labels, result.cost, result.lower_bound
        names, self.labels_ = np.unique(labels, return_inverse=True)
        self.n_clusters_ = len(names)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = self.similarity == "precomputed"
        return tags

    def _source(self, X: Any) -> dict[str, Any]:
        if self.similarity != "precomputed":
            return {
                "source": X,
                "kind": "vectors",
                "similarity": self.similarity,
                "threshold": self.threshold,
            }
        check_finite(self.threshold)
        if self.objective == "weighted":
            return {"source": _stored(X), "kind": "edges", "threshold": self.threshold}
        if not sparse.issparse(X):
            return {"source": sparse.csr_array(self.threshold <= X), "kind": "edges"}
        similar = sparse.csr_array(X, copy=True)
        similar.sum_duplicates()
        similar.data = similar.data >= self.threshold
        similar.eliminate_zeros()
        return {"source": similar, "kind": "edges"}

    def _seed(self) -> int:
        if isinstance(self.random_state, numbers.Integral):
            return int(self.random_state)
        return int(check_random_state(self.random_state).randint(2**31 - 1))


def _stored(X: Any) -> Any:
    """A sparse matrix. Every entry of a dense one is a score, even 0."""
    if sparse.issparse(X):
        return X
    rows, columns = np.indices(X.shape).reshape(2, -1)
    return sparse.coo_array((X.ravel(), (rows, columns)), X.shape)


def _constraints(rows: Array, count: int, one_per: Any, must_link: Any, cannot_link: Any) -> dict[str, Any]:
    """As keywords of `cluster`, which numbers only the `rows` that it is given."""
    found: dict[str, Any] = {}
    if one_per is not None:
        if len(one_per) != count:
            raise InputError(f"one_per has {len(one_per):,} values, but X has {count:,} rows")
        values = pa.array(one_per, from_pandas=True).take(rows)
        found = {"records": pa.table({"id": np.arange(len(rows)), "one_per": values}), "one_per": "one_per"}
    for name, given in ("must_link", must_link), ("cannot_link", cannot_link):
        if given is None or not len(given):
            continue
        pairs = np.asarray(given)
        if pairs.dtype.kind not in "iu" or pairs.shape[1:] != (2,) or pairs.min() < 0 or pairs.max() >= count:
            raise InputError(f"{name} must be pairs of row numbers from 0 to {count - 1}")
        usable = np.isin(pairs, rows).all(axis=1)
        if name == "must_link" and not usable.all():
            raise InputError("must_link names a zero vector, which is always alone under cosine")
        found[name] = pa.table(list(np.searchsorted(rows, pairs[usable]).T), ["u", "v"])
    return found


def _nonzero(X: Any) -> Array:
    """Which rows are not zero, once they are float32."""
    size = abs(X).max(axis=1)
    with np.errstate(over="ignore"):
        return np.ravel(size.toarray() if sparse.issparse(size) else size).astype(np.float32) != 0
