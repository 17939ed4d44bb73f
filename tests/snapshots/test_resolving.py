"""Logs of every shape, resolved on disk, against the same rules applied to dicts."""

from collections import Counter
from itertools import groupby
from typing import NamedTuple
from unittest import mock

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcc.core.errors import InputError
from streamcc.core.ids import ids_of
from streamcc.snapshots import spill
from streamcc.snapshots.freeze import freeze
from streamcc.snapshots.resolve import finalists
from streamcc.snapshots.staging import Staging
from streamcc.sources import sizes
from streamcc.sources.options import Reading
from streamcc.sources.records import Log, Records


class Record(NamedTuple):
    id: str
    value: object  # the other end of an edge, or a vector
    deleted: bool
    time: int
    costly: bool
    by_id: bool = False

    @property
    def removes(self):
        return self.deleted and self.by_id and self.id == self.value


class Part:
    """Batches its records differently on every read."""

    def __init__(self, records, kind, timed):
        self.records, self.kind, self.timed, self.reads = records, kind, timed, 0

    def __call__(self):
        self.reads += 1
        size = (3, 1, 50)[self.reads % 3]
        for start in range(0, len(self.records), size):
            for _, batch in groupby(self.records[start : start + size], self.width):
                yield self.batch(list(batch))

    def width(self, record):
        return len(record.value) if self.kind == "vectors" else None

    def batch(self, records):
        ids, values, deleted, times, costly, _ = zip(*records, strict=True)
        removed = np.array([record.removes for record in records])
        return Records(
            as_ids(ids),
            lambda row: f"row {row}",
            others=as_ids(values) if self.kind == "edges" else None,
            vectors=np.array(values, np.float32) if self.kind == "vectors" and not all(deleted) else None,
            deleted=np.array(deleted) if any(deleted) else None,
            removed=removed if removed.any() else None,
            times=np.array(times) if self.timed else None,
            costly=any(costly),
        )


def as_ids(texts):
    return pa.array([int(text) for text in texts] if set(texts) <= {"0", "7", "-3"} else texts)


def logs(values):
    record = st.builds(Record, IDS, values, rarely(4), st.integers(0, 3), rarely(8), st.booleans())
    return st.lists(st.lists(record, max_size=25), min_size=1, max_size=4)


def rarely(n):
    return st.integers(1, n).map(lambda i: i == n)


IDS = st.sampled_from(["0", "7", "007", "-3", "é", "a longer id"])
VECTORS = st.one_of(
    *[st.tuples(st.integers(1, 999), st.just(1))] * 3, st.sampled_from([(np.nan, 1), (1, 2, 3)])
)
SIZES = st.fixed_dictionaries(
    {
        "SPILL_BYTES": st.sampled_from([1, 6000, 1 << 20]),
        "BLOCK_VECTORS": st.sampled_from([1, 3, 100]),
        "BLOCK_EDGES": st.sampled_from([1, 4, 100]),
        "SHARD_BLOCKS": st.just(2),
    }
)
thorough = settings(max_examples=120, derandomize=True, deadline=None, database=None)


def last_in_each_part(parts, timed, key):
    """For each key and part, (time, part, position, record) of the last record."""
    last = {}
    for p, records in enumerate(parts):
        for position, record in enumerate(records):
            last.setdefault(key(record), {})[p] = (record.time * timed, p, position, record)
    return last


def is_later(a, b):
    return a[2] > b[2] if a[1] == b[1] else a[:2] > b[:2]


def slow_edges(parts, timed):
    pairs = last_in_each_part(parts, timed, lambda r: frozenset((r.id, r.value)))
    removals = last_in_each_part(parts, timed, lambda r: r.id if r.removes else None)
    live = set()
    for pair, last in pairs.items():
        winner = max(last.values())
        removed = [removal for node in pair for removal in removals.get(node, {}).values()]
        if not winner[3].deleted and (len(pair) == 1 or all(is_later(winner, r) for r in removed)):
            live.add(pair)
    return live


@thorough
@given(logs(IDS), st.booleans(), SIZES)
def test_edges_and_neighbour_lists(read, parts, timed, limits):
    live = slow_edges(parts, timed)
    log = Log("log", "edges", [Part(records, "edges", timed) for records in parts])
    with mock.patch.multiple(sizes, **limits), mock.patch.object(spill, "BUCKETS", 3):
        if not live:
            with pytest.raises(InputError, match="is empty"):
                read.all(log)
            return
        with freeze(log, Reading()) as frozen:
            blocks, nodes = read.blocks(frozen.edges()), read.nodes(frozen.nodes())
            assert (frozen.edges().rows, frozen.nodes().rows) == (len(live), len(nodes))
    ends = [(ids_of(b.u, b.names).to_pylist(), ids_of(b.v, b.names).to_pylist()) for b in blocks]
    assert Counter(frozenset(pair) for u, v in ends for pair in zip(u, v, strict=True)) == Counter(live)
    assert all(block.deltas is None for block in blocks)
    assert {len(block) for block in blocks[:-1]} <= {limits["BLOCK_EDGES"]}
    assert nodes == {u: {v for pair in live if u in pair for v in pair} - {u} for u in set().union(*live)}
    assert [part.reads for part in log.parts] == [1] * len(parts)


@thorough
@given(logs(VECTORS), st.booleans(), st.booleans(), SIZES)
def test_vectors(read, parts, timed, spool, limits):
    widths = Counter(len(r.value) for part in parts for r in part if not r.deleted and r.value[0] > 0)
    width = max(widths, key=widths.get, default=None)
    good = [[r for r in part if r.deleted or (r.value[0] > 0 and len(r.value) == width)] for part in parts]
    winners = [max(last.values())[3] for last in last_in_each_part(good, timed, lambda r: r.id).values()]
    expected = {r.id: list(r.value) for r in winners if not r.deleted}
    log = Log("log", "vectors", [Part(records, "vectors", timed) for records in parts], skips_errors=True)
    with mock.patch.multiple(sizes, **limits), mock.patch.object(spill, "BUCKETS", 3):
        if not expected:
            with pytest.raises(InputError, match="is empty"):
                read.all(log)
            return
        result = read.all(log, spool=spool)
    assert result.nodes == expected
    assert result.rejected.count == sum(map(len, parts)) - sum(map(len, good))


def test_position_decides_within_a_part_and_time_between_parts(read):
    parts = [
        [Record("a", (1,), False, 9, False), Record("a", (2,), False, 1, False)],
        [Record("a", (3,), False, 5, False), Record("b", (4,), False, 5, False)],
        [Record("a", (5,), False, 4, False), Record("b", (6,), False, 5, False)],
    ]
    log = Log("log", "vectors", [Part(records, "vectors", True) for records in parts])
    assert read.all(log).nodes == {"a": [3], "b": [6]}


def test_removing_a_node_removes_only_its_earlier_edges(read):
    rows = [("a", "b", False), ("c", "a", False), ("c", "c", False), ("a", "a", True), ("d", "a", False)]
    log = Log("log", "edges", [Part([Record(*row, 0, False, by_id=True) for row in rows], "edges", False)])
    assert read.all(log).nodes == {"a": {"d"}, "d": {"a"}, "c": set()}


def test_deleting_a_self_loop_only_withdraws_the_declaration(read, tmp_path):
    (tmp_path / "e.csv").write_text("u,v,op\na,a,\na,b,\nc,c,\nd,d,\na,a,delete\nb,b,delete\nc,c,delete\n")
    assert read.all(tmp_path / "e.csv").nodes == {"a": {"b"}, "b": {"a"}, "d": set()}


def test_a_key_repeated_without_end_does_not_fill_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "SPILL_BYTES", 50_000)
    rows = spill.Spill(Staging(tmp_path), ("u", "v"), finalists)
    for start in range(0, 100_000, 1000):
        keys = np.zeros(1000, np.uint64)
        rows.add(pa.table({"u": keys, "v": keys, "order": 2 * np.arange(start, start + 1000)}))
    (table,) = rows.drain()
    assert table.nbytes < sizes.SPILL_BYTES
    assert table["order"][-1].as_py() == 2 * 99_999
