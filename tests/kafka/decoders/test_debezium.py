"""A table's changes give the table's rows."""

import base64
import json
import random
from pathlib import Path

import pytest

from streamcc import InputError
from streamcc.core.errors import EmptyError
from streamcc.core.ids import ids_of
from streamcc.monitor.sample import LiveSample
from streamcc.sources.records import inserted
from tests.kafka.decoders.reading import Read, change, message, numbered
from tests.kafka.support import Message

CAPTURED = Path(__file__).parent / "captured"
TABLES = json.loads((CAPTURED / "tables.json").read_text())
CONNECTORS = [f"{form}{end}" for form in ("envelope", "flat", "rewrite") for end in ("", "_with_schemas")]
EVERY_CONNECTOR = pytest.mark.parametrize("connector", CONNECTORS)


def captured(connector, table):
    lines = map(json.loads, (CAPTURED / f"{connector}.jsonl").read_text().splitlines())
    return [
        Message(
            line["value"] and line["value"].encode(),
            line["key"] and line["key"].encode(),
            tuple((name, value and value.encode()) for name, value in line["headers"]),
        )
        for line in lines
        if line["table"] == table
    ]


def vectors_of(table):
    return {str(row["id"]): json.loads(row["embedding"]) for row in TABLES[table] if row["embedding"]}


@EVERY_CONNECTOR
@pytest.mark.parametrize("table", ["items", "wide", "wide_full"])
def test_real_changes_give_the_table(connector, table):
    read = Read(captured(connector, table), vector_column=None if table == "items" else "embedding")
    assert (read.content, read.rejected) == (vectors_of(table), 0)
    said = {"items": "no node until it gets one", "wide": "REPLICA IDENTITY"}.get(table)
    assert [said in each for each in read.warnings] == [True] * bool(said)


@EVERY_CONNECTOR
@pytest.mark.parametrize(
    ("column", "a", "b"),
    [
        ("half", [1, 0.5, 0], [0, 1, -2]),
        ("sparse", [1.5, 0, 0, 0, 2], [0, -1, 0, 0, 0]),
        ("floats", [1, 0.25, 0], [0, 1, -2]),
    ],
)
def test_each_type_of_pgvector(connector, column, a, b):
    assert Read(captured(connector, "kinds"), vector_column=column).content == {"a": a, "b": b}


def test_several_vectors_need_a_choice():
    with pytest.raises(InputError, match="'half', 'sparse', 'floats': choose one with --vector-column"):
        Read(captured("envelope", "kinds"))


@EVERY_CONNECTOR
def test_real_scored_pairs(connector):
    pairs = captured(connector, "pairs")
    assert Read(pairs, score_column="score", min_score=0.5).content == {"3-4"}
    assert Read(pairs, columns="u,v").content == {"1-2", "3-4"}
    with pytest.raises(InputError, match="--score-column score"):
        Read(pairs)


@pytest.mark.parametrize("connector", CONNECTORS[:2])
def test_a_real_truncation(connector):
    assert Read(captured(connector, "emptied")).content == vectors_of("emptied")
    with pytest.raises(InputError, match=r"truncation at offset 2.*--assume-clean"):
        Read(captured(connector, "emptied"), assume_clean=True)


@pytest.mark.parametrize("path", ["embedding", "after.embedding", "payload.after.embedding"])
def test_a_path_may_start_at_the_envelope(path):
    assert Read(captured("envelope_with_schemas", "items"), vector_column=path).content == vectors_of("items")


def history(seed, edges):
    """Random changes in three partitions, and the table that they leave."""
    rng, table, partitions = random.Random(seed), {}, [[], [], []]
    for time in range(1, 150):
        ids = sorted(rng.sample(range(8), 2)) if edges else [rng.randrange(20)]
        key = dict(zip(("src", "dst") if edges else ("id",), ids, strict=True))
        name, partition = "-".join(map(str, ids)), partitions[sum(ids) % 3]
        if (draw := rng.random()) < 0.02 and time < 120:
            table.clear()
            rng.choice(partitions).append(change("t", time=time))
        elif draw < 0.25:
            table.pop(name, None)
            partition += [change("d", before=key, key=key, time=time), message(None, key)]
        else:
            table[name] = [time, 1]
            row = key if edges else key | {"embedding": table[name]}
            partition.append(change(rng.choice("rcu"), row, key=key, time=time))
    return partitions, table


@pytest.mark.parametrize("seed", range(3, 6))
@pytest.mark.parametrize("edges", [False, True])
def test_truncations_reach_every_partition(seed, edges):
    partitions, table = history(seed, edges)
    read = Read(*partitions)
    assert (read.content, read.rejected) == (set(table) if edges else table, 0)
    sample = LiveSample(100, seed)
    for number, messages in enumerate(map(numbered, partitions)):
        for start in range(0, len(messages), 7):
            for records in read.decoder.decode(messages[start : start + 7], "t"):
                sample.add(records, inserted(records) | True, number)
            sample.settle()
    nodes = sample.nodes()
    if edges:
        assert len(nodes.values) == 2 * len(table)
    else:
        assert dict(zip(ids_of(nodes.keys, None).to_pylist(), nodes.values.tolist(), strict=True)) == table


def test_an_emptied_table_may_be_filled_from_another_model():
    old = [change("c", {"id": i, "embedding": [1, 2]}) for i in range(9)]
    read = Read([*old, change("t"), change("c", {"id": 1, "embedding": [1, 2, 3]})])
    assert (read.content, read.rejected) == ({"1": [1, 2, 3]}, 0)
    with pytest.raises(EmptyError, match="everything in it was deleted"):
        Read([*old, change("t")])


def test_a_vector_set_to_null_deletes_unless_it_may_be_unchanged():
    def after_null(width, **before):
        rows = [change("c", {"id": i, "embedding": [1.0] * width}) for i in (1, 2)]
        return set(Read([*rows, change("u", {"id": 1, "embedding": None}, **before)]).content)

    assert after_null(3) == after_null(600, before={"id": 1}) == {"2"}
    assert after_null(600) == {"1", "2"}


@pytest.mark.parametrize("unchanged", ["__debezium_unavailable_value", list(b"__debezium_unavailable_value")])
def test_a_placeholder_keeps_the_vector(unchanged):
    rows = [{"id": 1, "embedding": "[1,2]"}, {"id": 1, "embedding": unchanged}]
    for messages in [change("c", rows[0]), change("u", rows[1])], list(map(message, rows)):
        read = Read(messages)
        assert (read.content, read.rejected) == ({"1": [1, 2]}, 0)


def test_a_vector_of_a_type_that_debezium_does_not_know():
    row = {"id": 1, "embedding": base64.b64encode(b"[1,2.5]").decode()}
    assert Read([change("r", row)]).content == {"1": [1, 2.5]}


def test_pairs_under_a_key_of_their_own_need_the_old_row():
    rows = [{"id": 10 + i, "src": i, "dst": i + 1} for i in range(3)]
    start = [change("c", row, key={"id": row["id"]}) for row in rows]
    moved = change("u", rows[0] | {"dst": 9}, rows[0], {"id": 10})
    full = Read([*start, moved, change("d", None, rows[1], {"id": 11}), message(None, {"id": 11})])
    assert (full.content, full.rejected) == ({"0-9", "2-3"}, 0)
    bare = Read([*start, change("d", None, {"id": 11, "src": 0, "dst": 0}, {"id": 11})])
    assert bare.rejected == 1
    assert "REPLICA IDENTITY to FULL" in bare.causes[0]


def test_a_deleted_row_with_our_own_fields():
    start = [message({"id": i, "vector": [1]}, {"id": i}) for i in range(300)]
    ends = [message({"id": 0, "vector": None, "__deleted": "true"}), message(b"null", {"id": 1})]
    assert set(Read(start + ends).content) == set(map(str, range(2, 300)))
    pairs = [message({"u": i, "v": i + 1}) for i in range(300)]
    assert len(Read([*pairs, message({"u": 0, "v": 1, "__deleted": "true"})]).content) == 299


def test_a_column_called_op_is_data():
    assert Read([change("c", {"id": 1, "embedding": [1], "op": "delete"})]).content == {"1": [1]}


def test_an_empty_list_is_protobufs_null():
    rows = [change("c", {"id": i, "embedding": [1]}) for i in (1, 2)]
    read = Read([*rows, change("u", {"id": 1, "embedding": []})])
    assert (set(read.content), read.rejected) == ({"2"}, 0)
