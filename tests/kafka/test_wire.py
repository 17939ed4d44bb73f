import numpy as np
import pyarrow as pa
import pytest
from aiokafka.partitioner import DefaultPartitioner
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcc.core.ids import keys_of
from streamcc.kafka import wire
from streamcc.kafka.wire.blocks import kind_of
from streamcc.kafka.wire.keys import partitions_of, record_keys
from tests.kafka.support import ARROW, Message, block, record, rows_of, tombstone
from tests.released.samples import RELEASED

SAMPLES = RELEASED / "records"
FIXED = pa.list_(pa.float32(), 2)


def decode(messages, kind):
    numbered = [each._replace(offset=i, timestamp=100 + i) for i, each in enumerate(messages)]
    return list(wire.decode(numbered, kind, "t, partition 3"))


def broken_of(batches):
    return [problem for batch in batches for problem in batch.broken]


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("vectors", [("+", "a", [0.5, -1]), ("+", "7", [2, 0.25]), ("-", "a", None)]),
        ("edges", [("+", "a", "b"), ("+", "7", "007"), ("+", "alone", "alone"), ("-", "b", "a")]),
    ],
)
def test_stored_samples_of_version_1_keep_their_meaning(kind, expected):
    lines = (SAMPLES / f"{kind}.jsonl").read_bytes().splitlines()
    stream = (SAMPLES / f"{kind}.arrows").read_bytes()
    assert rows_of(decode([Message(line) for line in lines], kind)) == expected
    assert rows_of(decode([Message(stream, headers=ARROW)], kind)) == expected


def test_mixed_encodings_keep_order_times_and_places():
    batches = decode(
        [
            record(id="a", vector=[1, 2]),
            block(id=[1, 2], vector=[[3, 4], [5, 6]]),
            tombstone(b"a"),
            record(id=1, vector=[7, 8]),
        ],
        "vectors",
    )
    assert [row[:2] for row in rows_of(batches)] == [
        ("+", "a"),
        ("+", "1"),
        ("+", "2"),
        ("-", "a"),
        ("+", "1"),
    ]
    assert np.concatenate([batch.times for batch in batches]).tolist() == [100, 101, 101, 102, 103]
    assert batches[1].place(1) == "t, partition 3, offset 1, row 1"
    assert batches[2].place(1) == "t, partition 3, offset 3"
    assert [batch.costly for batch in batches] == [True, False, True]


def test_a_number_and_its_text_are_one_id():
    (batch,) = decode([record(u=name, v=0) for name in (7, "7", "007", 2**64 - 1, str(2**64 - 1))], "edges")
    seven, text, padded, huge, huge_text = keys_of(batch.ids)
    assert seven == text != padded
    assert huge == huge_text


def test_a_block_of_float32_is_not_copied():
    message = block(id=[1, 2], vector=pa.array([[1, 2], [3, 4]], FIXED))
    (batch,) = decode([message], "vectors")
    assert np.shares_memory(batch.vectors, np.frombuffer(message.value, np.uint8))


@pytest.mark.parametrize(
    "ids",
    [
        pa.array([1, 2], pa.uint8()),
        pa.array(["1", "2"], pa.large_string()),
        pa.array(["1", "2"], pa.string_view()),
        pa.array(["1", "2"]).dictionary_encode(),
        pa.chunked_array([["1"], ["2"]]),
    ],
)
@pytest.mark.parametrize(
    "vectors",
    [
        pa.array([[1, 2], [3, 4]], pa.large_list(pa.float64())),
        pa.array([[1, 2], [3, 4]], pa.list_(pa.int8())),
        pa.FixedShapeTensorArray.from_numpy_ndarray(np.array([[1, 2], [3, 4]], np.float16)),
    ],
)
def test_blocks_may_use_any_fitting_arrow_type(ids, vectors):
    batches = decode([block(id=ids, vector=vectors, unknown=[b"x", None])], "vectors")
    assert rows_of(batches) == [("+", "1", [1, 2]), ("+", "2", [3, 4])]
    assert all(batch.vectors.dtype == np.float32 for batch in batches)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (Message(b'{"id": "x", "vector": [1,'), "not valid JSON"),
        (Message(b""), "not valid JSON"),
        (Message(b'{"id": "x", "vector": [NaN, 1]}'), "not valid JSON"),
        (Message(b"[1, 2]"), "not a JSON object"),
        (record(id=1.0, vector=[1, 2]), "not float"),
        (record(id=True, vector=[1, 2]), "not bool"),
        (record(id=None, vector=[1, 2]), '"id" is missing or null'),
        (record(id="x", vector=[1, 2], op="upsert"), "not 'upsert'"),
        (record(id="x"), '"vector" is missing'),
        (record(u="x", v="y"), "an edge on a topic of vectors"),
        *[(record(id="x", vector=v), "numbers") for v in (["1", 2], [True, 2], [None, 2], [[1]], [], "12")],
        (tombstone(None), "without a key"),
        (tombstone(b"\xfe"), "not UTF-8"),
        (Message(b"{}", headers=ARROW), "not a valid Arrow stream"),
        (block(id=[1.0], vector=[[1, 2]]), 'column "id"'),
        (block(id=[1], vector=[["1", "2"]]), 'column "vector"'),
        (block(vector=[[1, 2]]), "neither a column"),
        (block(u=[1], v=[2]), "an edge on a topic of vectors"),
    ],
)
def test_a_bad_vector_is_reported_and_spares_its_neighbours(bad, cause):
    batches = decode([record(id="a", vector=[1, 2]), bad, record(id="b", vector=[3, 4])], "vectors")
    assert rows_of(batches) == [("+", "a", [1, 2]), ("+", "b", [3, 4])]
    (problem,) = broken_of(batches)
    assert problem.startswith("t, partition 3, offset 1")
    assert cause in problem


@pytest.mark.parametrize(
    "bad",
    [
        [Message(b'{"u": 8,'), Message(b'"v": 9}')],
        [Message(b'{"u": 8, "v": 9}\n{"u": 9, "v": 10}'), Message(b" ")],
        [record(u=8), record(u=8, v=9.0), record(u=False, v=9), record(u=[8], v=9), Message(b"null")],
        [
            Message(b'{"u": 8, "v": 9, "x": [0'),
            Message(b"0]}"),
            Message(b'{"u": 8, "v": 9},0,{"u": 9, "v": 7}'),
        ],
        [record(u=8, v=9, op="remove")],
        [record(u=8, v=9, op=["delete"])],
        [record(id=8, vector=[1, 2]), record(), block(id=[8], vector=[[1, 2]])],
    ],
)
def test_bad_edges_are_reported_and_spare_their_neighbours(bad):
    batches = decode([record(u=1, v=2), *bad, record(u=3, v=4)], "edges")
    assert rows_of(batches) == [("+", "1", "2"), ("+", "3", "4")]
    assert len(broken_of(batches)) == len(bad)


def test_bad_rows_of_a_block_are_reported_one_by_one():
    message = block(
        id=["a", None, "c", "d", "e", "f"],
        vector=[[1, 2], [1, 2], None, [1, None], [1, 2], None],
        op=[None, None, "insert", None, "drop", "delete"],
    )
    batches = decode([message], "vectors")
    assert rows_of(batches) == [("+", "a", [1, 2]), ("-", "f", None)]
    assert [problem.split(":")[0][-5:] for problem in broken_of(batches)] == [
        f"row {i}" for i in (1, 2, 3, 4)
    ]


def test_a_block_without_rows_changes_nothing():
    tensors = pa.chunked_array([], pa.fixed_shape_tensor(pa.float32(), [1, 2], permutation=[1, 0]))
    assert decode([block(id=pa.chunked_array([], pa.int64()), vector=tensors)], "vectors") == []


def test_each_width_gets_its_own_batch():
    vectors = [[1, 2], [3, 4], [5, 6, 7], [8, 9]]
    as_json = [record(id=i, vector=vector) for i, vector in enumerate(vectors)]
    for messages in (as_json, [block(id=[0, 1, 2, 3], vector=vectors)]):
        assert [batch.vectors.shape for batch in decode(messages, "vectors")] == [(2, 2), (1, 3), (1, 2)]


def test_a_null_value_deletes_what_its_key_names():
    batches = decode([tombstone(b"a"), tombstone(b"a\xffb")], "edges")
    assert rows_of(batches) == [("-", "a", "a"), ("-", "a", "b")]


@pytest.mark.parametrize(
    ("messages", "removed"),
    [
        ([record(u="a", v="a", op="delete")], [False]),
        ([block(u=["a"], v=["a"], op=["delete"])], [False]),
        ([tombstone(b"a\xffa"), tombstone(b"a")], [False, True]),
        ([record(id="a"), record(id="a", op="delete")], [False, True]),
        ([block(id=["a", "a"], op=[None, "delete"])], [False, True]),
        ([block(id=[None, "a"], u=["a", None], v=["a", None], op=["delete"] * 2)], [False, True]),
    ],
)
def test_only_a_deletion_by_id_removes_a_node(messages, removed):
    (batch,) = decode(messages, "edges")
    assert (None if batch.removed is None else batch.removed.tolist()) == (removed if any(removed) else None)


def test_an_edge_has_one_key_in_both_directions():
    table = pa.table({"u": [10, 9, 9], "v": ["9", "10", "9"]})
    assert record_keys(table).to_pylist() == [b"10\xff9", b"10\xff9", b"9"]


@given(st.lists(st.text(max_size=12), min_size=1), st.integers(1, 50))
def test_partitions_are_those_of_the_default_partitioner(ids, count):
    everywhere = list(range(count))
    expected = [DefaultPartitioner()(name.encode(), everywhere, everywhere) for name in ids]
    assert partitions_of(record_keys(pa.table({"id": ids})), count).tolist() == expected


NAMES = st.integers(-(2**63), 2**64 - 1) | st.text(max_size=3)


@given(st.lists(st.tuples(NAMES, NAMES, st.sampled_from([None, "insert", "delete"])), min_size=1))
def test_the_batch_path_for_edges_equals_the_row_path(edges):
    messages = [record(u=u, v=v, op=op) for u, v, op in edges]
    expected = [("-" if op == "delete" else "+", str(u), str(v)) for u, v, op in edges]
    assert rows_of(decode(messages, "edges")) == expected
    assert rows_of(decode([*messages, Message(b"?")], "edges")) == expected


SOUND = [
    record(id="a", vector=[0.5, 1], op="insert"),
    record(u="a", v=7, op="delete"),
    block(id=["a", "bb"], vector=pa.array([[1, 2], None], FIXED), op=["insert", "delete"]),
    block(id=[1, 2], vector=[[1.0], [2.0]]),
    block(u=pa.array(["a", "b"]).dictionary_encode(), v=[1, 2]),
]


@settings(max_examples=600)
@given(
    st.sampled_from(SOUND),
    st.lists(st.tuples(st.integers(0, 999), st.integers(0, 255)), max_size=4),
    st.data(),
)
def test_mutated_bytes_give_sound_rows_or_a_report(message, edits, data):
    value = bytearray(message.value)
    for position, byte in edits:
        value[position % len(value)] = byte
    length = data.draw(st.just(len(value)) | st.integers(0, len(value)))
    mutant = message._replace(value=bytes(value[:length]))
    assert kind_of(mutant)[0] in ("vectors", "edges", None)
    for kind, good in (("vectors", record(id="z", vector=[1])), ("edges", record(u="z", v="y"))):
        batches = decode([good, mutant, good], kind)
        rows = rows_of(batches)
        assert rows[0] == rows[-1] == rows_of(decode([good], kind))[0]
        for batch in batches:
            assert len(keys_of(batch.ids)) == len(batch.times) == len(batch)
