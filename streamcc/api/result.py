"""What `streamcc.cluster`, `score` and `bound` return."""

import os
from typing import Any, Literal, Self

import numpy as np
import pyarrow as pa
from pydantic import PrivateAttr, computed_field

from streamcc.api.public import public
from streamcc.core.ids import keys_of
from streamcc.core.jit import Array
from streamcc.core.partition import Partition
from streamcc.core.results import Model, Objective, Prediction, Result
from streamcc.kafka.address import is_topic_url
from streamcc.labels.write import more_than_labels, write_labels, writer_for
from streamcc.sources.inputs import Inputs


def _figure(number: float) -> str:
    """Seven digits, or all those before the point."""
    return f"{number:,.7g}" if abs(number) < 10**6 else f"{number:,.0f}"


def gap_of(cost: float | None, lower_bound: float | None) -> float | None:
    if cost is None or lower_bound is None or (cost and not lower_bound):
        return None
    return cost / lower_bound - 1 if cost else 0.0


class Figures(Result):
    """What is known of any clustering, ours or the user's.

    Attributes:
        objective: what the cost counts: "editing", "deletion" or "weighted".
        edges: the number of similar pairs.
        clusters: their number, lone nodes included.
        cost: similar pairs split plus other pairs joined, or their weight. None after a single pass, which
            can't count it.
        lower_bound: no clustering costs less. None if nothing is proven.
        unlisted: under the weighted objective, what it costs to join a pair that has no score.
    """

    objective: Objective = "editing"
    edges: int
    clusters: int | None = None
    cost: int | float | None = None
    lower_bound: int | float | None = None
    unlisted: int | float | None = None

    @computed_field  # type: ignore[prop-decorator]
    @property
    def gap(self) -> float | None:
        """The cost is at most this share above the optimum. None without a bound, or if only that is 0.

        >>> import streamcc
        >>> streamcc.cluster([("a", "b"), ("b", "c")]).gap
        0.0
        """
        return gap_of(self.cost, self.lower_bound)

    def _rows(self) -> list[tuple[str, object, str]]:
        cost = ("cost", "unknown", "one pass can't count it; `streamcc score` can")
        unlisted = []
        if self.unlisted is not None:
            cost = ("cost", _figure(self.cost or 0), "positive weight split plus negative weight joined")
            unlisted = [("unlisted", _figure(self.unlisted), "the cost of joining a pair that has no score")]
        elif self.cost is not None:
            cost = ("cost", f"{self.cost:,}", "similar pairs split plus dissimilar pairs joined")
        return [
            ("edges", f"{self.edges:,}", "pairs that are similar"),
            *unlisted,
            ("clusters", f"{self.clusters or 0:,}", "lone nodes included"),
            cost,
        ]

    def _bound_rows(self) -> list[tuple[str, object, str]]:
        rows: list[tuple[str, object, str]] = []
        if self.lower_bound is not None:
            among = "clustering into cliques" if self.objective == "deletion" else "clustering"
            rows.append(("lower bound", _figure(self.lower_bound), f"no {among} costs less"))
        if (gap := self.gap) is not None:
            meaning = "the most that the cost can be above the optimum" if gap else "this is optimal"
            rows.append(("gap", f"{gap:.2%}", meaning))
        return rows


class Bound(Figures):
    """What `bound` proved.

    Attributes:
        clusters, cost: always None.
        lower_bound: no clustering costs less. Only an LP's or a weighted one can be fractional.

    >>> import streamcc
    >>> result = streamcc.bound([("a", "b"), ("b", "c")])
    >>> result.method, result.lower_bound
    ('stars', 1)
    """

    lower_bound: int | float

    def __str__(self) -> str:
        return self._describe(
            [*self._rows()[:-2], *self._bound_rows()], f"By {self.method}: {self._effort()}."
        )


@public()
class Clustering(Figures):
    """The figures of a clustering. The clusters themselves are in `labels` and `table`, not in the JSON.

    Attributes:
        refinement: where the clusters were improved, if they were: in "memory" or by "passes".
        recall: the share of the similar pairs that an approximate index found. The figures count only those.
        prediction: with a predictor, the `winner`, and the `plain_cost` and `predicted_cost` behind it.

    >>> import streamcc
    >>> result = streamcc.cluster([("a", "b"), ("b", "c")])
    >>> result.nodes, result.cost, result.lower_bound
    (3, 1, 1)
    """

    clusters: int
    refinement: Literal["memory", "passes"] | None = None
    recall: float | None = None
    prediction: Prediction | None = None
    """Pickles look for its class in this module."""

    _table: pa.Table = PrivateAttr()
    _centres: Array = PrivateAttr()
    _inputs: Inputs = PrivateAttr(Inputs())

    @classmethod
    def _of(
        cls,
        partition: Partition,
        names: pa.Array | None,
        fields: dict[str, Any],
        order: pa.Array | None = None,
    ) -> Self:
        centres = partition.centres()
        cost = partition.weighted_cost
        if cost is None and partition.inside is not None:
            cost = partition.cost
        clusters = np.count_nonzero(centres == np.arange(len(centres)))
        figures = {
            "nodes": len(centres),
            "edges": partition.edges,
            "clusters": clusters,
            "cost": cost,
            "lower_bound": partition.lower_bound,
            "refinement": partition.refinement,
            "prediction": partition.prediction,
        }
        result = cls.model_validate(figures | fields)
        ids, result._centres = partition.census.ids, centres
        result._table = pa.table({"id": ids, "cluster": ids.take(centres) if names is None else names})
        if order is not None:
            rows = np.searchsorted(partition.census.keys, keys_of(order))
            result._table, result._centres = result._table.take(rows), centres[rows]
        return result

    @property
    def table(self) -> pa.Table:
        """An Arrow table of `id` and `cluster`. A cluster is named by the id of its best-connected member.

        Rows are in the input's order: that of the vectors, of a matrix's rows or of a graph's `nodes`.

        >>> import streamcc
        >>> streamcc.cluster([("a", "b"), ("c", "d")]).table.sort_by("id")["id"].to_pylist()
        ['a', 'b', 'c', 'd']
        """
        return self._table

    @property
    def labels(self) -> Array:
        """An array with a cluster number from 0 for each row of `table`.

        >>> import streamcc
        >>> streamcc.cluster([[1.0, 0.0], [0.0, 1.0], [1.0, 0.1]], threshold=0.9).labels.tolist()
        [0, 1, 0]
        """
        return np.unique(self._centres, return_inverse=True)[1]

    def write(self, target: str | os.PathLike[str]) -> None:
        """Write `table` to a file or a topic.

        Args:
            target: a .csv, .jsonl or .parquet file, which is written whole or not at all; or
                "kafka://host:port/topic". A topic is compacted and keyed by id. It gets what has changed, and
                a tombstone for each node that has gone.

        Raises:
            InputError: it is one of the inputs, has another ending, or can't be written.
            BrokerError: Kafka is away or refuses.

        >>> import pathlib, streamcc
        >>> streamcc.cluster([("a", "b"), ("b", "c")]).write("clusters.csv")
        >>> len(pathlib.Path("clusters.csv").read_text().splitlines())
        4
        """
        if is_topic_url(target):
            from streamcc.kafka.labels import write_clusters

            write_clusters(self.table, str(target))
        else:
            self._inputs.protect(target)
            write_labels(self.table, target)

    def __str__(self) -> str:
        notes = [str(self.prediction)] if self.prediction else []
        if self.recall is not None:
            notes.append(f"Nothing is proven: an index found about {self.recall:.1%} of the similar pairs.")
        if self.refinement == "passes":
            notes.append("The graph is over the memory limit, so it was refined by passes and has no bound.")
        how = self.method + (", refined" if self.refinement and self.method != "auto" else "")
        return self._describe(self._rows() + self._bound_rows(), *notes, f"By {how}: {self._effort()}.")


def inputs_of(source: Any, init: Any, predictor: Any, *others: Any) -> Inputs:
    """The files that the clusters may not be written over."""
    return Inputs.of(source, more_than_labels(init), getattr(predictor, "_inputs", None), *others)


def check_target(target: str | os.PathLike[str], inputs: Inputs | None = None) -> None:
    """Learn before a long run that `Clustering.write` would refuse this target. Nothing is created."""
    if is_topic_url(target):
        from streamcc.kafka.labels import check_topic

        check_topic(str(target))
    else:
        (inputs or Inputs()).protect(target)
        writer_for(target)


class Mistakes(Model):
    """Those of one cluster.

    Attributes:
        cluster: its label.
        size: its number of nodes.
        split: the similar pairs that leave it. Each counts for the clusters at both of its ends.
        joined: the dissimilar pairs within it.
    """

    cluster: str
    size: int
    split: int | float
    joined: int | float


class Score(Figures):
    """The exact cost of given labels.

    Attributes:
        cost: `split` plus `joined`.
        split: the similar pairs in different clusters, or their weight.
        joined: the dissimilar pairs in one cluster, or their weight.
        ari: the adjusted Rand index against the truth, if one was given: 1 is full agreement, and 0 chance.
        precision: the share of the pairs in one cluster that the truth joins too.
        recall: the share of the pairs that the truth joins that are in one cluster.
        f1: the harmonic mean of those two.
        violations: the pairs that break a constraint, if any was given.
        worst: the clusters with the most mistakes, each with `cluster`, `size`, `split` and `joined`.

    >>> import streamcc
    >>> result = streamcc.score([("a", "b"), ("b", "c")], {"a": "x", "b": "x", "c": "x"})
    >>> result.split, result.joined, result.worst[0].cluster
    (0, 1, 'x')
    """

    clusters: int
    cost: int | float
    split: int | float
    joined: int | float
    ari: float | None = None
    precision: float | None = None
    recall: float | None = None
    f1: float | None = None
    violations: int | None = None
    worst: list[Mistakes]

    def __str__(self) -> str:
        of = "the weight of " * (self.objective == "weighted")
        rows = [
            *self._rows(),
            ("  split", _figure(self.split), f"{of}similar pairs in different clusters"),
            ("  joined", _figure(self.joined), f"{of}dissimilar pairs in one cluster"),
            *self._bound_rows(),
        ]
        if self.ari is not None:
            rows.append(("ARI", f"{self.ari:.4f}", "agreement with the truth: 1 is full, 0 is chance"))
        if self.f1 is not None:
            rows += [
                (
                    "precision",
                    f"{self.precision:.4f}",
                    "of the pairs in one cluster, the share that is right",
                ),
                ("recall", f"{self.recall:.4f}", "of the true pairs, the share that is in one cluster"),
                ("F1", f"{self.f1:.4f}", "the harmonic mean of those two"),
            ]
        if self.violations is not None:
            rows.append(("violations", f"{self.violations:,}", "pairs that break a constraint"))
        return self._describe(rows, *self._worst_lines(), f"Exact: {self._effort()}.")

    def _worst_lines(self) -> list[str]:
        if not self.worst:
            return []
        table = [("cluster", "size", "split", "joined")]
        table += [(repr(m.cluster), f"{m.size:,}", _figure(m.split), _figure(m.joined)) for m in self.worst]
        a, b, c, d = (max(map(len, column)) for column in zip(*table, strict=True))
        lines = [
            f"  {name:{a}}  {size:>{b}}  {split:>{c}}  {joined:>{d}}" for name, size, split, joined in table
        ]
        return ["The clusters with the most mistakes:", *lines]
