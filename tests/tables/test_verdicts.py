"""What says that a pair is not similar is never taken for an edge, and never deletes one unasked."""

import networkx as nx
import pyarrow as pa
import pytest
from scipy import sparse

from streamcc import InputError
from streamcc.sources import sizes


@pytest.fixture
def load(read, tmp_path):
    def load(content, **options):
        (tmp_path / "log").write_text(content)
        return read.all(tmp_path / "log", **options).nodes

    return load


@pytest.mark.parametrize(
    "content", ["1 2 insert\n2 3 insert\n1 2 DELETE", "insert,1,2\ninsert,2,3\ndelete,1,2"]
)
def test_operations_need_no_header(load, content):
    assert load(content) == {"2": {"3"}, "3": {"2"}}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("u,v,action\n1,2,add\n1,2,Remove\n", "line 3: column action holds 'Remove'"),
        ("1 2 +\n2 3 -\n", "line 2: column 3 holds '-'"),
        ("+ 1 2\n- 1 2\n", "column 1 holds signs"),
    ],
)
def test_other_spellings_of_a_deletion_stop_the_run(load, content, cause):
    with pytest.raises(InputError, match=f"{cause}.*a column called 'op'"):
        load(content)


def test_an_ignored_column_of_a_typed_table_is_watched_for_deletions(read):
    table = pa.table({"u": [1, 1], "v": [2, 2], "event": pa.array([None, "delete"]).dictionary_encode()})
    with pytest.raises(InputError, match="row 1: column event holds 'delete'"):
        read.all(table)


def test_a_dash_alone_means_nothing(load):
    assert load("u,v,note\n1,2,-\n") == {"1": {"2"}, "2": {"1"}}


def test_a_field_that_appears_late_is_not_dropped_in_silence(load, monkeypatch):
    monkeypatch.setattr(sizes, "TEXT_BYTES", 100)
    content = '{"u": 1, "v": 2}\n' * 20 + '{"u": 1, "v": 3, "rating": -5}\n'
    with pytest.raises(InputError, match=r"line 21: .* 'rating'.*--columns u,v"):
        load(content)
    assert load(content, columns="u,v")["1"] == {"2", "3"}


@pytest.mark.parametrize("entries", [(0.9, 0.2), (0.2, 0.9)])
def test_either_direction_makes_a_pair_of_a_matrix_similar(read, load, entries):
    matrix, least = sparse.csr_array([[0, entries[0]], [entries[1], 0]]), {"min_score": 0.5}
    graph = nx.from_scipy_sparse_array(matrix, create_using=nx.DiGraph, edge_attribute="value")
    for source in (matrix, graph):
        assert read.all(source, score_column="value", **least).nodes == {"0": {"1"}, "1": {"0"}}
    market = "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 {}\n2 1 {}\n".format(*entries)
    assert load(market, score_column="value", **least) == {"1": {"2"}, "2": {"1"}}
