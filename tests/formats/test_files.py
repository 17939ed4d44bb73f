"""Arrays, .npy, Parquet, folders and globs."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pydantic import ValidationError

from streamcc.core.errors import InputError, SnapshotError
from streamcc.formats.open import open_log
from streamcc.snapshots.freeze import freeze
from streamcc.sources import sizes
from streamcc.sources.options import Reading

MATRIX = np.arange(1, 151).reshape(50, 3)
NUMBERED = {str(i): row for i, row in enumerate(MATRIX.tolist())}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(sizes, "BLOCK_VECTORS", 8)


@pytest.fixture
def parquet(tmp_path):
    def write(columns, name="t.parquet", **options):
        pq.write_table(pa.table(columns), tmp_path / name, **options)
        return tmp_path / name

    return write


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<f2", "<f4", ">f4", ">f8", "u1", ">i8"])
def test_matrices(read, tmp_path, dtype, order):
    array = MATRIX.astype(dtype, order=order)
    np.save(tmp_path / "m.npy", array)
    for source in (array, tmp_path / "m.npy", np.load(tmp_path / "m.npy", mmap_mode="r")):
        assert read.all(source).nodes == NUMBERED


def test_strided_arrays_are_sharded_and_counted(read):
    array = np.repeat(MATRIX[::-1], 2, axis=1).astype(np.float32)[::-1, ::2]
    with freeze(open_log(array, Reading()), Reading()) as frozen:
        assert (len(frozen.nodes().shards), frozen.nodes().rows, frozen.dimension) == (2, 50, 3)
        assert read.nodes(frozen.nodes()) == NUMBERED


def test_two_columns_of_integers_are_ambiguous(read):
    pairs = np.array([[0, 1], [1, -2]])
    with pytest.raises(InputError, match="--kind"):
        read.all(pairs)
    assert read.all(pairs, kind="edges").nodes == {"0": {"1"}, "1": {"0", "-2"}, "-2": {"1"}}
    assert read.all(pairs, kind="vectors").nodes == {"0": [0, 1], "1": [1, -2]}


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.ones(3), "shape"),
        (np.ones((2, 2, 2)), "shape"),
        (np.ones((2, 0)), "shape"),
        (np.ones((0, 3)), "is empty"),
        (np.ones((2, 2), complex), "not real numbers"),
        (np.array([[1, 2], [1e300, 1]]), "row 1: .*beyond"),
    ],
)
def test_bad_matrices(read, tmp_path, array, message):
    np.save(tmp_path / "m.npy", array)
    for source in (array, tmp_path / "m.npy"):
        with pytest.raises(InputError, match=message):
            read.all(source)


def test_skipped_rows_keep_their_numbers(read):
    array = np.ma.masked_equal([[1.0], [2.0], [3.0]], 2)
    assert read.all(array, on_error="skip").nodes == {"0": [1], "2": [3]}


@pytest.mark.parametrize("name", ["m.npy", "t.parquet"])
def test_damaged_files_never_give_a_traceback(read, tmp_path, parquet, name):
    np.save(tmp_path / "m.npy", MATRIX[:2])
    parquet({"id": ["a", "b"], "vector": MATRIX[:2].tolist()})
    path = tmp_path / name
    whole = path.read_bytes()
    for size in (3, 20, len(whole) - 1):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match="truncated"):
            read.all(path)
    refusals = []
    for i in range(0, len(whole), 5):
        path.write_bytes(whole[:i] + bytes([whole[i] ^ 0x81]) + whole[i + 1 :])
        try:
            read.all(path)
        except InputError as error:
            refusals.append(str(error))
    assert refusals
    assert all(name in refusal for refusal in refusals)


@pytest.mark.parametrize("group", [7, 1000])
@pytest.mark.parametrize(
    "kind", [pa.list_(pa.float64()), pa.large_list(pa.int16()), pa.list_(pa.float32(), 3)], ids=str
)
def test_parquet_vectors(read, parquet, kind, group):
    columns = {"label": ["same"] * 50, "embedding": pa.array(MATRIX.tolist(), kind)}
    assert read.all(parquet(columns, row_group_size=group)).nodes == NUMBERED
    ids = pa.array([f"0{i % 40}" for i in range(50)]).dictionary_encode()
    path = parquet({"ID": ids, **columns}, row_group_size=group)
    assert read.all(path).nodes == dict(zip(ids.to_pylist(), MATRIX.tolist(), strict=True))


def test_parquet_columns_by_name(read, parquet):
    path = parquet({"title": ["x"], "a": [[1.0]], "b": [[2.0]], "score": [0.5]})
    assert read.all(path, id_column="title", vector_column="b").nodes == {"x": [2]}
    for options, message in [
        ({}, "'a', 'b': choose one with --vector-column"),
        ({"vector_column": "c"}, "no column 'c'"),
        ({"vector_column": "title"}, "doesn't hold lists"),
        ({"vector_column": "a", "id_column": "score"}, "not integers or text"),
    ]:
        with pytest.raises(InputError, match=message):
            read.all(path, **options)


def test_parquet_updates_and_deletions(read, parquet):
    ops = ["insert", None, "delete", "insert"]
    path = parquet({"id": [1, 2, 1, 2], "vector": [[1], [2], None, [3]], "op": ops})
    assert read.all(path).nodes == {"2": [3]}


@pytest.mark.parametrize(
    ("name", "vector", "cause"),
    [
        (None, [5, 6], "'id' is null"),
        ("c", None, "'vector' is null"),
        ("c", [5, None], "the vector holds NaN"),
        ("c", [5], "the vector has 1 dimensions, not 2"),
        ("c", [], "the vector is empty"),
    ],
)
def test_bad_parquet_rows(read, parquet, name, vector, cause):
    path = parquet({"id": ["a", name, "b"], "vector": [[1, 2], vector, [3, 4]]})
    with pytest.raises(InputError, match=f"t.parquet, row 1: {cause}"):
        read.all(path)
    result = read.all(path, on_error="skip")
    assert (result.nodes, result.rejected.count) == ({"a": [1, 2], "b": [3, 4]}, 1)


def test_parquet_edges(read, parquet):
    edge = {"7": {"007"}, "007": {"7"}}
    assert read.all(parquet({"a": [7], "b": ["007"]})).nodes == edge
    assert read.all(parquet({"op": ["", "", "delete"], "u": [7, 1, 2], "v": ["007", "2", "1"]})).nodes == edge
    weighted = parquet({"weight": [-1.0], "Source": [7], "Target": ["007"]})
    with pytest.raises(InputError, match="--columns Source,Target"):
        read.all(weighted)
    assert read.all(weighted, columns="source,target").nodes == edge


def test_row_numbers_run_on_across_files(read, tmp_path, parquet):
    np.save(tmp_path / "part-2.npy", MATRIX[:20])
    parquet({"vector": MATRIX[20:30].tolist()}, "part-9.parquet")
    np.save(tmp_path / "part-10.npy", MATRIX[30:])
    (tmp_path / "_SUCCESS").write_text("done")
    assert read.all(tmp_path).nodes == read.all(f"{tmp_path}/part-*").nodes == NUMBERED


def test_files_that_do_not_belong_together(read, tmp_path, parquet):
    np.save(tmp_path / "a.npy", MATRIX)
    np.save(tmp_path / "b.npy", np.ones((1, 4)))
    parquet({"id": [1], "vector": [[1, 2, 3]]}, "c.parquet")
    (tmp_path / "d.txt").write_text("1 2\n")
    for other, message in [("b", "b.npy, row 0: .* 4 dimensions"), ("c", "has ids"), ("d", "holds edges")]:
        with pytest.raises(InputError, match=message):
            read.all(f"{tmp_path}/[a{other}].*")


def test_missing_sources(read, tmp_path):
    for source, message in [("nope.npy", "no such file"), ("*.npy", "no files"), ("", "no files")]:
        with pytest.raises(InputError, match=message):
            read.all(tmp_path / source)
    with pytest.raises(InputError, match="can't read a dict"):
        read.all({})


@pytest.mark.parametrize("name", ["m.npy", "t.parquet", "g.txt"])
@pytest.mark.parametrize("change", [lambda path: path.write_bytes(b"0 1\n"), lambda path: path.unlink()])
def test_a_file_that_changes_between_passes(read, tmp_path, parquet, name, change):
    np.save(tmp_path / "m.npy", MATRIX)
    parquet({"vector": MATRIX.tolist()})
    (tmp_path / "g.txt").write_text("1 2\n2 3\n")
    reading = Reading(spool=False, assume_clean=True)
    with freeze(open_log(tmp_path / name, reading), reading) as frozen:
        snapshot = frozen.edges() if frozen.kind == "edges" else frozen.nodes()
        assert read.blocks(snapshot)
        change(tmp_path / name)
        with pytest.raises(SnapshotError, match=f"{name} .* during the run"):
            read.blocks(snapshot)


@pytest.mark.parametrize("options", [{"columns": "a"}, {"columns": (0, 1)}, {"kind": "graph"}, {"typo": 1}])
def test_bad_options(options):
    with pytest.raises(ValidationError):
        Reading(**options)
