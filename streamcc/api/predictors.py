"""`streamcc.Predictor`."""

import numbers
import os
from contextlib import AbstractContextManager
from typing import Any, Unpack

import numpy as np

from streamcc.api.arguments import Source, reading_of, whole
from streamcc.api.public import public
from streamcc.clusterers.predictors import kinds, learned
from streamcc.core.blocks import Nodes
from streamcc.core.errors import InputError
from streamcc.core.graph import load_graph
from streamcc.core.snapshot import Kind
from streamcc.core.table import KeyTable
from streamcc.engines.local import LocalEngine
from streamcc.formats.open import open_log
from streamcc.kafka.address import is_topic_url
from streamcc.labels.compare import cluster_numbers
from streamcc.labels.read import read_labels
from streamcc.labels.write import more_than_labels
from streamcc.snapshots.freeze import Frozen, freeze
from streamcc.sources.inputs import Inputs
from streamcc.sources.keywords import ReadingOptions


@public()
class Predictor:
    """Guesses how dissimilar two nodes are, for `cluster(..., method="cm" or "cklpu", predictor=...)`.

    Make one with a `from_` method, which reads its source at once, and use it for any number of runs. A node
    of the stream that the source lacks is an error, unless `allow_unknown` lets it go by its edges alone.

    >>> from streamcc import Predictor, cluster
    >>> yesterday = Predictor.from_labels({"a": 1, "b": 1, "c": 2})
    >>> cluster([("a", "b"), ("b", "c")], method="cm", predictor=yesterday).prediction.predicted_cost
    1
    """

    def __init__(self, _inner: kinds.PairPredictor, *_sources: Any) -> None:
        if not isinstance(_inner, kinds.PairPredictor):
            raise TypeError("make a Predictor with one of its from_ methods, such as Predictor.from_labels")
        self._inner, self._inputs = _inner, Inputs.of(*_sources)

    @classmethod
    def from_labels(cls, labels: Any, *, noise: float = 0.0, allow_unknown: bool = False) -> "Predictor":
        """Guess from earlier clusters: `noise` for two nodes with the same label, and 1 − `noise` for others.

        Args:
            labels: a path, a mapping, a sequence, a table or a `Clustering`.
            noise: how far to doubt them, from 0 to 0.5.

        Returns:
            The predictor.

        Raises:
            InputError: the labels can't be read, or the noise is out of range.

        >>> from streamcc import Predictor, cluster
        >>> predictor = Predictor.from_labels([7, 7, 8, 8], noise=0.1)
        >>> cluster([("0", "1"), ("2", "3")], method="cm", predictor=predictor).cost
        0
        """
        if not isinstance(noise, numbers.Real) or not 0 <= noise <= 0.5:
            raise InputError(f"noise must be a number from 0 to 0.5, not {noise!r}")
        read, name = read_labels(labels), _name(labels, "the labels")
        return cls(
            kinds.Groups(
                name, read.keys, allow_unknown, cluster_numbers(read.clusters, np.int32)[0], float(noise)
            ),
            more_than_labels(labels),
        )

    @classmethod
    def from_embeddings(
        cls, source: Source, *, allow_unknown: bool = False, **reading: Unpack[ReadingOptions]
    ) -> "Predictor":
        """Guess from vectors, which are held in memory: one minus their cosine, and at most 1.

        Args:
            source: a file, an array or a table with a vector for each node.

        Returns:
            The predictor.

        Raises:
            InputError: the source can't be read as vectors.

        >>> from streamcc import Predictor, cluster
        >>> predictor = Predictor.from_embeddings([[1.0, 0.0], [1.0, 0.1], [0.0, 1.0], [0.1, 1.0]])
        >>> cluster([("0", "1"), ("2", "3")], method="cm", predictor=predictor).cost
        0
        """
        nodes = _vectors(source, reading)
        return cls(
            kinds.Embeddings(_name(source, "the embeddings"), nodes.keys, allow_unknown, nodes.values), source
        )

    @classmethod
    def from_graph(
        cls,
        source: Source,
        *,
        dimensions: int = 64,
        allow_unknown: bool = False,
        **reading: Unpack[ReadingOptions],
    ) -> "Predictor":
        """Guess from a related graph, by the vectors of its spectral embedding.

        Args:
            source: a file or an object with pairs of the same nodes.
            dimensions: of the embedding. It wants about as many as there are clusters.

        Returns:
            The predictor.

        Raises:
            InputError: the source can't be read as pairs, or has none.

        >>> from streamcc import Predictor, cluster
        >>> predictor = Predictor.from_graph([("0", "1"), ("2", "3")], dimensions=2)
        >>> cluster([("0", "1"), ("2", "3")], method="cm", predictor=predictor).cost
        0
        """
        dimensions, name = whole("dimensions", dimensions, 1), _name(source, "the related graph")
        with _opened(source, "edges", reading) as frozen:
            graph, _ = LocalEngine().run(load_graph(), frozen.edges())
        if not graph.edges:
            raise InputError(f"{name} has no edges, so it predicts nothing")
        vectors = learned.spectral_embedding(graph, dimensions)
        return cls(kinds.Embeddings(name, graph.keys, allow_unknown, vectors), source)

    @classmethod
    def from_features(
        cls, features: Source, labels: Any, *, allow_unknown: bool = False, **reading: Unpack[ReadingOptions]
    ) -> "Predictor":
        """Guess by a classifier of pairs, trained on the labelled nodes.

        Args:
            features: a file, an array or a table with a vector for each node.
            labels: those of some nodes, in any form that `from_labels` takes.

        Returns:
            The predictor.

        Raises:
            InputError: either can't be read, a labelled node has no features, or the `sklearn` extra is not
                installed.

        >>> from streamcc import Predictor, cluster
        >>> predictor = Predictor.from_features(
        ...     [[1.0, 0.0], [1.0, 0.1], [0.0, 1.0], [0.1, 1.0]], [7, 7, 8, 8]
        ... )
        >>> cluster([("0", "1"), ("2", "3")], method="cm", predictor=predictor).cost
        0
        """
        read, nodes, name = read_labels(labels), _vectors(features, reading), _name(features, "the features")
        rows = KeyTable(nodes.keys).find(read.keys)
        if len(missing := np.flatnonzero(rows < 0)) and not allow_unknown:
            raise InputError(
                f"{len(missing):,} of the {len(rows):,} labelled nodes are not in {name}, such as "
                f"{read.ids[int(missing[0])].as_py()!r}: to train without them, pass --allow-unknown"
            )
        groups = cluster_numbers(read.clusters.filter(rows >= 0), np.int32)[0]
        return cls(
            learned.train(name, nodes.keys, allow_unknown, nodes.values, rows[rows >= 0], groups),
            features,
            labels,
        )

    @classmethod
    def from_function(cls, function: kinds.PairFunction) -> "Predictor":
        """Guess by your own code.

        Args:
            function: takes two equally long arrays of text ids, and returns a dissimilarity from 0 to 1 for
                each pair. It must give a pair the same answer every time.

        Returns:
            The predictor.

        Raises:
            InputError: it can't be called.

        >>> from streamcc import Predictor, cluster
        >>> predictor = Predictor.from_function(lambda a, b: abs(a.astype(int) - b.astype(int)) / 3)
        >>> cluster([("0", "1"), ("2", "3")], method="cm", predictor=predictor).cost
        0
        """
        if not callable(function):
            raise InputError(f"a predictor must be a Predictor or a function, not {function!r:.60}")
        return cls(kinds.Function(function))


def as_predictor(value: Predictor | kinds.PairFunction) -> kinds.PairPredictor:
    return (value if isinstance(value, Predictor) else Predictor.from_function(value))._inner


def _name(source: Any, otherwise: str) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else otherwise


def _opened(source: Source, kind: Kind, options: ReadingOptions) -> AbstractContextManager[Frozen]:
    """Only an array is told its kind, so that a file of the wrong one is refused and not misread."""
    if is_topic_url(source):
        raise InputError("a predictor is read from files or arrays, not from a topic")
    reading = reading_of({"kind": kind, **options} if isinstance(source, np.ndarray | list) else options)
    log = open_log(source, reading)
    if log.kind != kind:
        raise InputError(f"{log.name} holds {log.kind}, but this predictor needs {kind}")
    return freeze(log, reading)


def _vectors(source: Source, reading: ReadingOptions) -> Nodes:
    """All of them, by ascending key."""
    with _opened(source, "vectors", reading) as frozen:
        blocks = (block for shard in frozen.nodes().shards for block in shard() if isinstance(block, Nodes))
        nodes = Nodes.concat([block.take(np.arange(len(block))) for block in blocks])
    return nodes.take(np.argsort(nodes.keys))
