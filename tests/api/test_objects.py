"""Python objects as sources, and labels in their order."""

import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.pairwise import cosine_similarity
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import streamcc
from streamcc import CorrelationClustering, InputError

GROUPS = np.array([2, 0, 1, 0, 2, 2, 1, 0])
VECTORS = np.eye(3)[GROUPS] + np.random.default_rng(0).uniform(0, 0.05, (8, 3))
IDS = ["z", "10", "007", "9", "NA", "é", "3", "a"]
ROWS = [str(row) for row in range(8)]
SAME = GROUPS[:, None] == GROUPS


class Foreign:
    """A table of another library, such as polars."""

    def __arrow_c_stream__(self, requested_schema=None):
        table = pa.table({"id": pa.array(IDS, pa.string_view()), "v": VECTORS.tolist()})
        return table.__arrow_c_stream__(requested_schema)


def mapped(folder):
    np.save(folder / "v.npy", VECTORS)
    return np.load(folder / "v.npy", mmap_mode="r")


def in_a_file(folder):
    pd.DataFrame({"id": IDS, "embedding": list(VECTORS)}).to_parquet(folder / "v.parquet")
    return folder / "v.parquet"


def matrix_market(folder):
    pairs = np.argwhere(SAME) + 1
    np.savetxt(folder / "g.mtx", pairs, "%d", header=f"8 8 {len(pairs)}", comments="")
    return folder / "g.mtx"


def network(names):
    graph = nx.Graph()
    graph.add_nodes_from(names)
    graph.add_edges_from((names[i], names[j]) for i, j in np.argwhere(SAME) if i < j)
    return graph


COSINE = {"threshold": 0.9}
SOURCES = {
    "lists": (VECTORS.tolist(), ROWS, COSINE),
    "dicts": ([{"id": i, "vector": v} for i, v in zip(IDS, VECTORS, strict=True)], IDS, COSINE),
    "memory map": (mapped, ROWS, COSINE),
    "file with ids": (in_a_file, IDS, COSINE),
    "frame of lists": (pd.DataFrame({"id": IDS, "x": list(VECTORS), "odd": [1, "a"] * 4}), IDS, COSINE),
    "frame of numbers": (pd.DataFrame(VECTORS), ROWS, COSINE),
    "indexed frame": (pd.DataFrame(VECTORS, IDS, list("xyz")), IDS, COSINE),
    "shuffled frame": (pd.DataFrame(VECTORS, range(7, -1, -1)), ROWS[::-1], COSINE),
    "repeated index": (pd.DataFrame(VECTORS, [0, 1] * 4), ROWS, COSINE),
    "series": (pd.Series(list(VECTORS), IDS), IDS, COSINE),
    "arrow": (pa.table({"v": VECTORS.tolist()}), ROWS, COSINE),
    "arrow array": (pa.array(VECTORS.tolist()), ROWS, COSINE),
    "foreign": (Foreign(), IDS, COSINE),
    "sparse vectors": (sparse.coo_matrix(VECTORS), ROWS, COSINE),
    "adjacency": (sparse.csc_array(SAME), ROWS, {}),
    "similarities": (sparse.csr_array(cosine_similarity(VECTORS)), ROWS, COSINE | {"score_column": "value"}),
    "matrix file": (matrix_market, [str(row) for row in range(1, 9)], {}),
    "graph": (network(IDS), IDS, {}),
    "digraph of tuples": (network([(i,) for i in IDS]).to_directed(), [str((i,)) for i in IDS], {}),
}


@pytest.mark.parametrize("name", SOURCES)
def test_labels_are_in_the_order_of_the_input(name, tmp_path):
    source, ids, options = SOURCES[name]
    source = source(tmp_path) if callable(source) else source
    result = streamcc.cluster(source, **options)
    assert result.table["id"].to_pylist() == ids
    assert adjusted_rand_score(result.labels, GROUPS) == 1
    scored = streamcc.score(source, GROUPS, truth=list(result.labels), **options)
    assert (scored.cost, scored.ari) == (0, 1)
    names = [f"group {group}" for group in GROUPS]
    assert streamcc.cluster(source, init=names, **options).table["cluster"].to_pylist() == names
    assert streamcc.estimate(source, **options).nodes == streamcc.bound(source, **options).nodes == 8


def test_a_sequence_of_the_wrong_length_is_refused():
    with pytest.raises(InputError, match="7 labels without ids, for 8 nodes"):
        streamcc.score(network(IDS), GROUPS[:7])


def test_an_updated_vector_has_the_place_of_its_last_row():
    frame = pd.DataFrame({"id": ["b", "a", "b"], "v": [[1, 0], [0, 1], [0, 2]]})
    result = streamcc.cluster(frame, threshold=0.9)
    assert (result.table["id"].to_pylist(), result.labels.tolist()) == (["a", "b"], [0, 0])


def test_a_graph_keeps_lone_nodes_and_its_attributes_are_columns():
    graph = nx.empty_graph(["c", "lone", "a", "b"])
    assert streamcc.cluster(graph).clusters == 4
    graph.add_weighted_edges_from([("a", "b", 1), ("b", "c", -1)])
    with pytest.raises(InputError, match='score_column="weight"'):
        streamcc.cluster(graph)
    labels = streamcc.cluster(graph, score_column="weight", threshold=0).labels
    assert adjusted_rand_score(labels, [0, 1, 2, 2]) == 1


def test_pairs_in_a_frame_or_a_list():
    pairs = [("a", 7), (7, "007"), (2**70, "a")]
    for source in (
        pairs,
        pd.DataFrame(pairs),
        pd.DataFrame(pairs, columns=["l", "r"], dtype=str).astype("category"),
    ):
        assert set(streamcc.cluster(source).table["id"].to_pylist()) == {"a", "7", "007", str(2**70)}


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ([], "is empty"),
        (pd.DataFrame(), "is empty"),
        (nx.Graph(), "is empty"),
        ({1, 2}, "can't read a set"),
        (["a.npy", "b.npy"], "give a folder or a glob"),
        ([1.0, 2.0], "row 0: expected a vector or a pair"),
        ([[1.0, 2.0], [1.0], [2.0, 3.0]], "row 1: the vector has 1 dimensions"),
        ([[1.0, 2.0], [1.0, None]], "row 1: the vector holds NaN"),
        (pd.DataFrame({"x": [1.0, 2.0], "y": [1.0, None]}), "row 1: the vector holds NaN"),
        (nx.Graph([(1, "1")]), "two nodes whose text is '1'"),
        (sparse.csr_array((2, 2**21)), "at most 1,048,576 dimensions"),
    ],
)
def test_refusals(source, cause):
    with pytest.raises(InputError, match=cause):
        streamcc.cluster(source, threshold=0.5)


def test_the_estimator_passes_the_checks_of_scikit_learn():
    results = estimator_checks.check_estimator(CorrelationClustering(), on_skip=None)
    passed = {result["check_name"] for result in results if result["status"] == "passed"}
    assert {"check_clustering", "check_estimator_sparse_array", "check_estimators_pickle"} <= passed


def test_the_estimator_in_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), CorrelationClustering(1.0, similarity="l2"))
    assert adjusted_rand_score(pipeline.fit_predict(pd.DataFrame(VECTORS * [1, 100, 1e4])), GROUPS) == 1
    assert (pipeline[-1].n_clusters_, pipeline[-1].cost_, pipeline[-1].lower_bound_) == (3, 0, 0)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_estimator_takes_similarities_and_leaves_zero_vectors_alone(form):
    vectors, expected = np.vstack([np.zeros((2, 3)), VECTORS]), [7, 8, *GROUPS]
    assert adjusted_rand_score(CorrelationClustering().fit_predict(form(vectors)), expected) == 1
    given = CorrelationClustering(similarity="precomputed").fit_predict(form(cosine_similarity(vectors)))
    assert adjusted_rand_score(given, expected) == 1


def test_optional_libraries_stay_optional():
    script = """
import sys
sys.modules["sklearn"] = None
from streamcc import *
import streamcc.formats.objects
assert not {"pandas", "networkx"} & sys.modules.keys()
try:
    streamcc.CorrelationClustering
except InputError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "[sklearn]" in done.stdout
