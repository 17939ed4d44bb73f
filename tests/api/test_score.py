import json
import logging

import numpy as np
import pytest
from click.testing import CliRunner
from sklearn.metrics import adjusted_rand_score

import streamcc
from streamcc.api.scoring import score
from streamcc.cli.score import score as command
from streamcc.labels.compare import adjusted_rand
from tests import slow
from tests.support import blobs, neighbour_sets, pairs_of, planted_graph


@pytest.fixture
def small(tmp_path):
    (tmp_path / "g.txt").write_text("a b\nb c\nc d\nd e\nf f\n")
    return tmp_path / "g.txt"


SMALL = {"a": "x", "b": "x", "c": "x", "d": "y", "e": "y", "f": "z"}


@pytest.mark.parametrize("assume_clean", [False, True])
@pytest.mark.parametrize("clusters", [1, 7, 200])
def test_every_figure_equals_a_count_of_pairs(tmp_path, clusters, assume_clean):
    graph, labels = planted_graph(60, 10, 0.8, 0.05, 0), np.random.default_rng(0).integers(clusters, size=60)
    (tmp_path / "g.txt").write_text("".join(f"{a} {b}\n" for a, b in pairs_of(graph)))
    result, near = score(tmp_path / "g.txt", labels, assume_clean=assume_clean), neighbour_sets(graph)
    assert result.cost == result.split + result.joined == slow.cost(near, labels)
    assert result.split == sum(labels[a] != labels[b] for a, b in pairs_of(graph))
    assert (result.passes, result.clusters, result.edges) == (1, len(set(labels)), len(pairs_of(graph)))
    expected = {}
    for label in set(labels):
        members = set(np.flatnonzero(labels == label))
        joined = sum(len(members - near[node]) - 1 for node in members) // 2
        expected[str(label)] = (len(members), sum(len(near[node] - members) for node in members), joined)
    assert all((each.size, each.split, each.joined) == expected[each.cluster] for each in result.worst)
    most = sorted((split + joined for _, split, joined in expected.values()), reverse=True)[:5]
    assert [each.split + each.joined for each in result.worst] == most


def test_a_clustering_of_vectors_scores_its_own_cost():
    vectors = blobs(200, 8, 10, 0.5, 0)
    found = streamcc.cluster(vectors, threshold=0.8, method="pivot")
    result = score(vectors, found, threshold=0.8, truth=found.labels)
    assert (result.cost, result.clusters, result.ari) == (found.cost, found.clusters, 1)


@pytest.mark.parametrize("nodes", [1, 2, 30, 200_000])
def test_ari_is_that_of_scikit_learn(nodes):
    rng = np.random.default_rng(nodes)
    choices = [np.zeros(nodes, int), np.arange(nodes), *rng.integers(min(nodes, 3), size=(2, nodes))]
    choices.append(np.where(rng.random(nodes) < 0.8, choices[2], choices[3]))
    for first in choices:
        for second in choices[::2]:
            assert adjusted_rand(first, second) == pytest.approx(adjusted_rand_score(first, second))


def test_spare_nodes_are_left_out_and_missing_ones_refused(small, caplog):
    caplog.set_level(logging.INFO, "streamcc")
    result = score(small, SMALL | {"g": "x", "h": "new"})
    assert (result.nodes, result.clusters, result.cost) == (6, 3, 2)
    assert "left out 2 nodes" in caplog.text
    with pytest.raises(streamcc.InputError, match="labels argument has no label for 5 of the 6 nodes"):
        score(small, {"a": 1})
    with pytest.raises(streamcc.InputError, match=r"truth argument has no label for 1 .* such as 'f'"):
        score(small, SMALL, truth=dict.fromkeys("abcde", 1))


def test_a_repeated_edge_under_assume_clean_is_noticed(small):
    small.write_text(small.read_text() + "e d\n")
    with pytest.raises(streamcc.InputError, match="inserted twice"):
        score(small, SMALL, assume_clean=True)


def test_the_command(small, tmp_path):
    labels = tmp_path / "labels.txt"
    labels.write_text("".join(f"{node} {name}\n" for node, name in SMALL.items()))
    arguments = [str(small), str(labels), "--truth", str(labels)]
    printed = json.loads(CliRunner().invoke(command, [*arguments, "--json"]).stdout)
    expected = {"schema": 1, "method": "score", "nodes": 6, "edges": 4, "clusters": 3, "cost": 2, "split": 1}
    assert printed.items() >= (expected | {"joined": 1, "lower_bound": 2, "gap": 0, "ari": 1}).items()
    assert printed["worst"] == [
        {"cluster": "x", "size": 3, "split": 1, "joined": 1},
        {"cluster": "y", "size": 2, "split": 1, "joined": 0},
    ]
    assert "  'x'         3      1       1\n" in CliRunner().invoke(command, arguments).stdout
    failed = CliRunner().invoke(command, [str(small), str(tmp_path / "none.csv")])
    assert (failed.exit_code, "no such file" in failed.stderr) == (2, True)
