"""The contract tests of the algorithms send every pass and state through the codec. Here are its edges."""

import contextlib
from functools import partial

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamcc.api.engines import codec
from streamcc.core.blocks import Edges
from streamcc.core.errors import SnapshotError
from streamcc.core.table import KeyTable
from streamcc.kafka import chunking
from streamcc.oracles.vectors import VectorOracle
from tests.kafka.support import Message

KEYS = np.array([2**64 - 1, 7], np.uint64)
ORACLE = VectorOracle("l2", 0.1, np.ones(3, np.float32))
ENCODED = codec().encode(
    [Edges(KEYS, KEYS[::-1], None, pa.array(["é", "007"])), KeyTable(KEYS), ORACLE, ORACLE]
)


def test_values_come_back_as_they_were():
    edges, table, first, second = codec().decode(ENCODED)
    assert (edges.v.tolist(), edges.names.to_pylist()) == ([7, 2**64 - 1], ["é", "007"])
    assert table.find(KEYS).tolist() == [0, 1]
    assert first is second
    assert (first.metric, first.threshold, first.centre.dtype) == ("l2", 0.1, np.float32)


def test_a_digest_ignores_only_what_changes_no_result():
    assert codec().digest(ORACLE) == codec().digest(VectorOracle("l2", 0.1))
    assert codec().digest(ORACLE) != codec().digest(VectorOracle("l2", 0.2))


class Scaled:
    def __init__(self, factor):
        self.factor = factor

    def __call__(self, a):
        return a * self.factor


@pytest.mark.parametrize(
    "make",
    [
        lambda x: eval(f"lambda a: a + {x}"),
        lambda x: lambda a: a + x,
        lambda x: lambda a, b=x: a + b,
        lambda x: partial(np.add, np.full(3, x)),
        Scaled,
        lambda x: Scaled(x).__call__,
    ],
)
def test_a_digest_tells_functions_apart(make):
    assert codec().digest(make(1.5)) == codec().digest(make(1.5)) != codec().digest(make(2.5))


def test_an_array_of_objects_is_refused():
    with pytest.raises(SnapshotError, match="not a type of number"):
        codec().decode(codec().encode(KEYS).replace(b"<u8", b"|O8"))


@given(st.integers(0, len(ENCODED) - 1), st.binary(min_size=1, max_size=3), st.booleans())
def test_damage_gives_a_value_or_a_clear_error(place, noise, cut):
    with contextlib.suppress(SnapshotError):
        codec().decode(ENCODED[:place] + noise + (b"" if cut else ENCODED[place + len(noise) :]))


def chunk(name, index, value, whole):
    key = chunking.Chunk(
        payload=name, index=index, count=2, crc=chunking.zlib.crc32(whole), label={"name": name}
    )
    return Message(value, key.model_dump_json().encode())


def test_a_payload_counts_once_however_its_chunks_arrive():
    a, b = (
        [chunk(name, i, text[i : i + 1], text) for i in range(2)]
        for name, text in [("a", b"xy"), ("b", b"uv")]
    )
    arrived = [a[0], chunk("dead", 0, b"?", b"??"), b[0], a[0], Message(b"stray"), a[1], *a, b[1]]
    assert list(chunking.Assembler("t").add(arrived)) == [({"name": "a"}, b"xy"), ({"name": "b"}, b"uv")]
    with pytest.raises(SnapshotError, match="checksum"):
        list(chunking.Assembler("t").add([a[0], chunk("a", 1, b"z", b"xy")]))
