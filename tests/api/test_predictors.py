import sys

import click
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

from streamcc.api.job import open_job
from streamcc.api.predictors import Predictor, as_predictor
from streamcc.cli import predictors as flags
from streamcc.clusterers.predictors import learned
from streamcc.core.blocks import Edges
from streamcc.core.errors import InputError
from streamcc.core.ids import keys_of
from streamcc.core.snapshot import Snapshot
from tests import slow
from tests.support import AUGMENTED, neighbour_sets, pairs_of, planted_graph, run

GROUPS = np.arange(120) // 30
GRAPH = planted_graph(120, 30, 0.85, 0.08, 0)
BEST = slow.cost(neighbour_sets(GRAPH), GROUPS)
IDS = [f"n{node}" for node in range(120)]

methods = pytest.mark.parametrize("method", AUGMENTED)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    for name, graph in [("graph.txt", GRAPH), ("related.txt", planted_graph(120, 30, 0.9, 0.01, 1))]:
        (tmp_path / name).write_text("".join(f"n{a} n{b}\n" for a, b in pairs_of(graph)))
    for name, step in [("all.csv", 1), ("some.csv", 2)]:
        rows = "".join(f"n{node},{GROUPS[node]}\n" for node in range(0, 120, step))
        (tmp_path / name).write_text("id,cluster\n" + rows)
    vectors = np.eye(4)[GROUPS] + 0.002 * np.random.default_rng(0).normal(size=(120, 4))
    pq.write_table(pa.table({"id": IDS, "vector": vectors.tolist()}), "vectors.parquet")
    (tmp_path / "thirties.py").write_text(
        "def apart(a, b):\n    return [int(x[1:]) // 30 != int(y[1:]) // 30 for x, y in zip(a, b)]\n"
    )


def prediction(predictor, method="cm"):
    with open_job("graph.txt", None, None, {}) as job:
        algorithm = AUGMENTED[method](0, as_predictor(predictor), False, False)
        return job.engine.run(algorithm, job.edges).prediction


def parsed(*arguments):
    settings = {}
    command = click.command("test")(flags.options(lambda **given: settings.update(given)))
    assert CliRunner().invoke(command, arguments).exit_code == 0
    flags.parse(settings)
    assert list(settings) == ["predictor"]
    return settings["predictor"]


@methods
@pytest.mark.parametrize(
    "arguments",
    [
        "labels:all.csv --noise 0.001",
        "embeddings:vectors.parquet",
        "spectral:related.txt --dimensions 4",
        "classifier:vectors.parquet,some.csv",
        "python:thirties:apart",
    ],
)
def test_each_kind_comes_near_the_planted_clusters(method, arguments):
    found = prediction(parsed("--predictor", *arguments.split()), method)
    assert found.predicted_cost < 1.2 * BEST < found.plain_cost


def test_without_the_flags_there_is_no_predictor():
    assert parsed() is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--predictor all.csv", "must be one of labels:FILE"),
        ("--predictor labels:", "must be one of labels:FILE"),
        ("--predictor labels:none.csv", "none.csv"),
        ("--predictor labels:all.csv --noise 0.6", "from 0 to 0.5"),
        ("--predictor labels:all.csv --noise nan", "from 0 to 0.5"),
        ("--noise 0", "--noise applies only to --predictor labels:FILE"),
        ("--predictor labels:all.csv --dimensions 3", "--dimensions applies only"),
        ("--predictor spectral:related.txt --dimensions 0", "dimensions must be"),
        ("--predictor spectral:vectors.parquet", "holds vectors, but this predictor needs edges"),
        ("--predictor embeddings:related.txt", "holds edges, but this predictor needs vectors"),
        ("--predictor classifier:vectors.parquet", "FEATURES,LABELS"),
        ("--predictor python:thirties:absent", "can't import the predictor thirties:absent"),
        ("--predictor python:thirties:__name__", "must be a Predictor or a function"),
    ],
)
def test_bad_flags_are_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        parsed(*arguments.split())


@methods
@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda a, b: np.full(len(a), 1.5), r"returned 1.5 for the nodes 'n\d+' and 'n\d+'"),
        (lambda a, b: np.full(len(a), -0.1), "returned -0.1"),
        (lambda a, b: np.full(len(a), np.nan), "returned nan"),
        (lambda a, b: np.zeros((len(a), 2)), "returned shape"),
        (lambda a, b: 0.5, "returned shape"),
        (lambda a, b: a, "array of numbers"),
        (lambda a, b: None, "array of numbers"),
    ],
)
def test_bad_answers_are_refused(method, function, message):
    with pytest.raises(InputError, match=message):
        prediction(function, method)


@methods
def test_unknown_nodes_need_consent(method):
    with pytest.raises(
        InputError, match=r"some.csv lacks 60 of the stream's 120 nodes, such as 'n\d*[13579]'"
    ):
        prediction(Predictor.from_labels("some.csv"), method)
    with pytest.raises(InputError, match="same ids"):
        prediction(Predictor.from_labels(GROUPS, allow_unknown=True), method)
    found = prediction(Predictor.from_labels({"n0": "a"}, allow_unknown=True), method)
    assert found.predicted_cost == found.plain_cost


@pytest.mark.parametrize(
    ("labels", "message"),
    [({0: 1, 1: 1}, "two must differ"), ({0: 1, 1: 2}, "two must share"), ({0: 1, "x": 1}, "such as 'x'")],
)
def test_a_classifier_needs_usable_labels(labels, message):
    with pytest.raises(InputError, match=message):
        Predictor.from_features(np.eye(3), labels)


def test_a_classifier_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    with pytest.raises(InputError, match=r"\.\[sklearn\]"):
        Predictor.from_features(np.eye(3), [0, 0, 1])


def test_the_sparse_and_the_dense_solver_agree(monkeypatch):
    dense = learned.spectral_embedding(GRAPH, 4)
    monkeypatch.setattr(learned, "_DENSE", 0)
    sparse = learned.spectral_embedding(GRAPH, 4)
    assert sparse @ sparse.T == pytest.approx(dense @ dense.T, abs=1e-6)


def test_a_function_gets_its_ids_when_they_come_in_another_block():
    keys = keys_of(names := pa.array(IDS, pa.large_string()))
    blocks = [Edges(*keys[np.array(pairs_of(GRAPH))].T.copy()), Edges(keys, keys, names=names)]
    predictor = parsed("--predictor", "python:thirties:apart")
    algorithm = AUGMENTED["cm"](0, as_predictor(predictor), False, False)
    found = run(algorithm, Snapshot("test", [lambda: (block for block in blocks)]))
    assert found.prediction == prediction(predictor)
