"""Every structured format gives the same nodes as the plain data that was written to it."""

import bz2
import gzip
import io
import json
import lzma
import uuid
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io as scipy_io
from scipy import sparse

from streamcc import InputError
from streamcc.sources import sizes

MATRIX = np.arange(1, 46, dtype=np.float32).reshape(5, 9)
IDS = ["007", "NA", "1e5", "Zoë, J", str(2**64 - 1)]
NAMED = dict(zip(IDS, MATRIX.tolist(), strict=True))
NUMBERED = {str(i): row for i, row in enumerate(MATRIX.tolist())}
LISTS = pa.table({"title": IDS, "ID": IDS, "embedding": MATRIX.tolist()})
WIDE = pa.table({"id": IDS, "year": [1999] * 5} | {f"dim_{j}": MATRIX[:, j] for j in range(9)})
UUIDS = [uuid.UUID(int=7**i) for i in range(40, 45)]
TENSORS = pa.FixedShapeTensorArray.from_numpy_ndarray(MATRIX)
ADJACENCY = sparse.coo_array(([1, 1, 1], ([1, 2, 4], [0, 1, 1])), (6, 6))
PACKERS = {"gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress}
PACKERS["zst"] = lambda data: pa.compress(data, "zstd", asbytes=True)


def graph(first):
    near = {0: [1], 1: [0, 2, 4], 2: [1], 3: [], 4: [1], 5: []}
    return {str(u + first): {str(v + first) for v in others} for u, others in near.items()}


def saved(save):
    save(sink := io.BytesIO())
    return sink.getvalue()


def ipc_stream(table):
    with pa.ipc.new_stream(sink := io.BytesIO(), table.schema) as writer:
        writer.write_table(table, max_chunksize=2)
    return sink.getvalue()


def lines(rows):
    return "".join(json.dumps(row) + "\n" for row in rows).encode()


def vecs(dtype):
    return b"".join(np.int32(9).tobytes() + row.astype(dtype).tobytes() for row in MATRIX)


def parquet(table):
    return saved(lambda f: pq.write_table(table, f, row_group_size=2))


WIRE_EDGES = [{"u": 1, "v": "0"}, {"u": 3, "v": 5}, {"u": 2, "v": 1}, {"id": 5, "op": "delete"}]
WIRE_EDGES += [{"u": 4, "v": 1}, {"u": 0, "v": 2}, {"u": 2, "v": 0, "op": "delete"}, {"id": 3}, {"id": "5"}]
FILES = {
    "half.npy": (saved(lambda f: np.save(f, np.asfortranarray(MATRIX, np.float16))), NUMBERED),
    "plain.npz": (saved(lambda f: np.savez(f, MATRIX.astype(np.int16))), NUMBERED),
    "named.npz": (saved(lambda f: np.savez_compressed(f, x=np.asfortranarray(MATRIX), ids=IDS)), NAMED),
    "rows.npz": (saved(lambda f: sparse.save_npz(f, sparse.csr_array(MATRIX))), NUMBERED),
    "lists.feather": (saved(lambda f: pyarrow.feather.write_feather(LISTS, f, chunksize=2)), NAMED),
    "lists.arrow": (ipc_stream(LISTS), NAMED),
    "wide.arrow": (ipc_stream(WIDE), NAMED),
    "lists.parquet": (parquet(LISTS), NAMED),
    "wide.parquet": (parquet(WIDE), NAMED),
    "indexed.parquet": (saved(pd.DataFrame({"v": MATRIX.tolist()}, IDS).to_parquet), NAMED),
    "indexed.feather": (saved(pd.DataFrame({"v": MATRIX.tolist()}, IDS).to_feather), NAMED),
    "decimal.parquet": (parquet(pa.table({"id": list(map(Decimal, range(5))), "v": TENSORS})), NUMBERED),
    "uuid.parquet": (
        parquet(pa.table({"id": pa.array([each.bytes for each in UUIDS], pa.uuid()), "v": TENSORS})),
        dict(zip(map(str, UUIDS), MATRIX.tolist(), strict=True)),
    ),
    "text.parquet": (parquet(pa.table({"embedding": list(map(str, MATRIX.tolist()))})), NUMBERED),
    "wire.jsonl": (
        lines([{"id": "x", "vector": [1] * 9}, {"id": "x", "op": "delete"}])
        + lines({"id": int(i) if len(i) == 20 else i, "vector": v} for i, v in NAMED.items()),
        NAMED,
    ),
    "other.jsonl": (lines({"_id": i, "tags": ["a"], "values": v, "m": {}} for i, v in NAMED.items()), NAMED),
    "loose.jsonl": (
        lines({"id": i, "note": "NaN", "year": np.nan, "v": list(map(str, v))} for i, v in NAMED.items()),
        NAMED,
    ),
    "wide.jsonl": (lines(WIDE.to_pylist()), NAMED),
    "bare.jsonl": (lines(MATRIX.tolist()), NUMBERED),
    "a.fvecs": (vecs("<f4"), NUMBERED),
    "a.ivecs": (vecs("<i4"), NUMBERED),
    "a.bvecs": (vecs("u1"), NUMBERED),
    **{
        f"a.{name}": (np.int32(MATRIX.shape).tobytes() + MATRIX.astype(kind).tobytes(), NUMBERED)
        for name, kind in (("fbin", "<f4"), ("u8bin", "u1"), ("i8bin", "i1"))
    },
    "edges.jsonl": (lines(WIRE_EDGES), graph(0)),
    "pairs.jsonl": (lines([["1", "0"], ["2", 1], [4, "1"], ["3", "3"], ["5", "5"]]), graph(0)),
    "pairs.parquet": (parquet(pa.table({"src": [1, 2, 4, 3, 5], "dst": [0, 1, 1, 3, 5]})), graph(0)),
    "scipy.mtx": (saved(lambda f: scipy_io.mmwrite(f, ADJACENCY + ADJACENCY.T, field="pattern")), graph(1)),
    "weights.mtx": (saved(lambda f: scipy_io.mmwrite(f, ADJACENCY * 2.5)), graph(1)),
    "bannerless.mtx": (b"6 6 3\n2 1\n3 2\n5 2\n", graph(1)),
    "plain.graph": (b"% six\n6 3\n2\n% two\n1 3 5\n2\n\n2\n\n", graph(1)),
    "weights.graph": (b"6 3 11 2\n0 0 2 7\n1 1 1 7 3 2 5 9\n0 4 2 2\n5 5\n1 1 2 9\n1 1\n", graph(1)),
    "pace.gr": (b"c six\np cep 6 3\n2 1\n3 2\n5 2\n", graph(1)),
    **{
        f"{kind}.npz": (saved(lambda f, k=kind: sparse.save_npz(f, ADJACENCY.asformat(k), False)), graph(0))
        for kind in ("csr", "csc", "coo")
    },
}


def written(folder, name, data):
    (folder / name).write_bytes(data)
    return folder / name


@pytest.mark.parametrize("small", [False, True])
@pytest.mark.parametrize("name", FILES)
def test_a_format_gives_what_was_written(tmp_path, read, monkeypatch, name, small):
    if small:
        for size, value in (("BLOCK_VECTORS", 2), ("BLOCK_EDGES", 2), ("SHARD_BLOCKS", 1), ("TEXT_BYTES", 9)):
            monkeypatch.setattr(sizes, size, value)
    data, expected = FILES[name]
    assert read.all(written(tmp_path, name, data)).nodes == expected


@pytest.mark.parametrize("suffix", PACKERS)
@pytest.mark.parametrize("name", ["half.npy", "wire.jsonl", "a.bvecs", "plain.graph", "lists.arrow"])
def test_compressed_files(tmp_path, read, name, suffix):
    data, expected = FILES[name]
    packed = PACKERS[suffix](data)
    assert read.all(written(tmp_path, f"{name}.{suffix}", packed)).nodes == expected
    with pytest.raises(InputError, match="truncated"):
        read.all(written(tmp_path, f"{name}.{suffix}", packed[:-12]))


def test_formats_are_told_by_content_or_by_the_flag(tmp_path, read):
    for name in ("named.npz", "lists.feather", "lists.arrow", "wire.jsonl", "scipy.mtx"):
        assert read.all(written(tmp_path, "data", FILES[name][0])).nodes == FILES[name][1]
    for name, flag in (("a.fvecs", "fvecs"), ("plain.graph", "metis"), ("bannerless.mtx", "mtx")):
        assert read.all(written(tmp_path, "data", FILES[name][0]), format=flag).nodes == FILES[name][1]
    with pytest.raises(InputError, match="--format must be one of"):
        read.all(tmp_path / "data", format="docx")


@pytest.mark.parametrize(
    ("suffix", "empty", "full", "options"),
    [
        ("csv", b"key,x,y\n", b"key,x,y\na,0.5,1.5\n", {"id_column": "key"}),
        ("jsonl", b"\n", b'{"u": "a", "v": "a", "p": 1}\n', {"score_column": "p", "min_score": 1}),
    ],
)
def test_a_file_without_rows_suits_any_flag(tmp_path, read, suffix, empty, full, options):
    written(tmp_path, f"1.{suffix}", empty)
    written(tmp_path, f"2.{suffix}", full)
    assert list(read.all(tmp_path, **options).nodes) == ["a"]


def test_the_columns_that_are_dimensions(read):
    table = pa.table(
        {"user_id": [7], "height": [1.5], "tall": [True], "age": [30], "label": [2], "city": ["x"]}
    )
    assert read.all(table).nodes == {"0": [1.5, 1, 30]}
    assert read.all(table, vector_column="age:5", id_column="city").nodes == {"x": [30, 2]}
    with pytest.raises(InputError, match="'city' holds string, not numbers"):
        read.all(table, vector_column="age:city")


def test_numbers_run_on_through_files_that_do_not_count_their_rows(tmp_path, read):
    written(tmp_path, "1.jsonl", lines(MATRIX[:2].tolist()))
    written(tmp_path, "2.arrow", ipc_stream(pa.table({"v": MATRIX[2:4].tolist()})))
    np.savez(tmp_path / "3.npz", MATRIX[4:])
    assert read.all(tmp_path).nodes == NUMBERED


def test_metis_counts_comments_and_empty_lines_across_chunks(tmp_path, read, monkeypatch):
    monkeypatch.setattr(sizes, "TEXT_BYTES", 50)
    body = "".join(f"% pair\n{3 * i + 3}\n\n{3 * i + 1}\n" for i in range(400))
    nodes = read.all(written(tmp_path, "long.graph", f"1200 400\n{body}".encode())).nodes
    assert all(nodes[str(i)] == {str(i + 2)} and not nodes[str(i + 1)] for i in range(1, 1200, 3))


def test_bad_json_lines_cost_only_themselves(tmp_path, read):
    bad = [
        b'{"id": 1.5, "vector": [1, 2]}',
        b'{"id": 18446744073709551616, "vector": [1, 2]}',
        b"7",
        b'{"id"',
    ]
    bad += [b'{"id": "c", "vector": [1, "n/a"]}', b'{"id": true, "vector": [1, 2]}', b'{"id": "d"}']
    text = b"\r\n".join([b'{"id": "a", "vector": [1, 2]}', b"", *bad, b'{"id": -9, "vector": [3, 4]}'])
    path = written(tmp_path, "v.jsonl", text)
    with pytest.raises(InputError, match=r"line 3: 'id' is 1\.5, not text or a 64-bit integer"):
        read.all(path)
    found = read.all(path, on_error="skip")
    assert (found.nodes, found.rejected.count) == ({"a": [1, 2], "-9": [3, 4]}, len(bad))


def test_a_deletion_long_after_the_first_lines_counts(tmp_path, read, monkeypatch):
    monkeypatch.setattr(sizes, "TEXT_BYTES", 100)
    rows = [{"source": 0, "target": i} for i in range(1, 400)] + [{"source": 1, "target": 0, "op": "delete"}]
    assert len(read.all(written(tmp_path, "e.jsonl", lines(rows))).nodes["0"]) == 398


class Trap:
    def __reduce__(self):
        return pytest.fail, ("unpickled",)


def npy_claiming(shape):
    header = {"descr": "<f4", "fortran_order": False, "shape": shape}
    return saved(lambda f: np.lib.format.write_array_header_1_0(f, header))


def zipped(name, data):
    with zipfile.ZipFile(sink := io.BytesIO(), "w") as archive:
        archive.writestr(name, data)
    return sink.getvalue()


CSR = {"format": "csr", "shape": [2, 2], "data": [1], "indptr": [0, 1, 1]}
REFUSED = [
    ("a.npz", saved(lambda f: np.savez(f, x=MATRIX, ids=np.array([Trap()] * 5))), "never unpickled"),
    ("a.npz", saved(lambda f: np.savez(f, x=MATRIX, y=MATRIX)), "choose one with --vector-column"),
    ("a.npz", saved(lambda f: np.savez(f, x=MATRIX, ids=[1, 2])), "for each of 5 vectors"),
    ("a.npz", saved(lambda f: np.savez(f, indices=[2], **CSR)), "indices don't fit"),
    ("a.npz", zipped("x.npy", npy_claiming((10**12, 9))), "truncated"),
    ("a.npy", saved(lambda f: np.save(f, np.array([[Trap()]]))), "never unpickled"),
    ("a.zip", zipped("README", "a,b"), "holds no table"),
    ("a.npy", npy_claiming((0, 10**12)), "at most 1,048,576 dimensions"),
    ("a.fvecs", b"\xff\xff\xff\x7f" * 3, "the limit is 1,048,576"),
    ("a.fvecs", vecs("<f4")[:40] + b"\x08" + vecs("<f4")[41:], "row 1: damaged"),
    ("a.jsonl", lines([{"id": "x" * 70_000, "vector": [1]}]), "an id has more than 65,536 bytes"),
    ("a.jsonl", lines([[1, 2], [2, 3]]), "--kind edges or --kind vectors"),
    ("a.json", json.dumps({"id": "a", "vector": [1]}, indent=1).encode(), "one whole object on each line"),
    ("a.mtx", b"%%MatrixMarket matrix array real general\n1 1\n1\n", "only 'coordinate'"),
    ("a.mtx", b"2 3 1\n1 3\n", "2 by 3"),
    ("a.mtx", b"3 3 2\n1 3\n", "counts 2 entries, but 1 follow"),
    ("a.mtx", b"3 3 1\n0 1\n", "line 2: expected two nodes from 1 to 3"),
    ("a.mtx", b"9999999999 9999999999 0\n", "at most 2,147,483,647 nodes"),
    ("a.graph", b"1 2\n2 3\n3 4\n", "--format text"),
    ("a.graph", b"2 1\n2\n3\n", "line 3: expected a node from 1 to 2, found '3'"),
    ("a.graph", b"2 1 1\n2\n1 5\n", "line 2: a weight"),
]


@pytest.mark.parametrize(("name", "data", "cause"), REFUSED, ids=[cause for *_, cause in REFUSED])
def test_refusals_name_their_cause(tmp_path, read, name, data, cause):
    with pytest.raises(InputError, match=cause):
        read.all(written(tmp_path, name, data))


@pytest.mark.parametrize("name", [name for name in FILES if not name.endswith(".jsonl")])
def test_a_truncated_file_is_refused(tmp_path, read, name):
    data = FILES[name][0]
    with pytest.raises(InputError):
        read.all(written(tmp_path, name, data[: len(data) * 2 // 3 + 1]))


def test_a_parquet_footer_that_miscounts_is_refused(tmp_path, read):
    data = saved(lambda f: pq.write_table(pa.table({"v": [[1.0]] * 37}), f))
    at = data.rindex(bytes([0x16, 2 * 37]))  # the row group's count, in Thrift's compact form
    with pytest.raises(InputError, match="rows that its footer counts"):
        read.all(written(tmp_path, "a.parquet", data[: at + 1] + bytes([2 * 38]) + data[at + 2 :]))


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.randoms(use_true_random=True), st.sampled_from(["fail", "skip"]))
def test_a_mutated_file_is_read_or_refused(tmp_path_factory, read, name, random, on_error):
    data = bytearray(FILES[name][0])
    for _ in range(random.randint(1, 3)):
        at = random.randrange(len(data))
        data[at : at + random.choice([0, 1, 1, 1, 5])] = [random.choice([*data[::7], random.randrange(256)])]
    try:
        nodes = read.all(written(tmp_path_factory.getbasetemp(), name, data), on_error=on_error).nodes
    except InputError as error:
        nodes = None
        message = str(error)
    assert nodes or name in message
