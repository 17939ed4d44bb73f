"""Bad records, spooling, clean streams, block sizes and temporary files."""

import logging
import resource
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

from streamcc.core.errors import InputError, SnapshotError
from streamcc.core.snapshot import Rejections
from streamcc.snapshots.freeze import freeze
from streamcc.sources import sizes
from streamcc.sources.checks import checked
from streamcc.sources.options import Reading
from streamcc.sources.records import Log, Records


class Part:
    def __init__(self, *batches):
        self.batches, self.reads = list(batches), 0

    def __call__(self):
        self.reads += 1
        yield from self.batches


def vectors(ids, values, **fields):
    return Records(pa.array(ids), lambda i: f"at {ids[i]}", vectors=np.array(values, np.float32), **fields)


def edges(*rows):
    u, v, deltas = zip(*rows, strict=True)
    return Records(pa.array(u), lambda i: f"at {i}", others=pa.array(v), deleted=np.array(deltas) < 0)


def log_of(*batches, **fields):
    return Log("log", "vectors" if batches[0].others is None else "edges", [Part(*batches)], **fields)


GOOD = vectors(["a", "b"], [[1, 2], [3, 4]])
BAD = {
    "at a: the vector holds NaN": vectors(["a"], [[1, np.nan]]),
    "at a: the vector holds infinity": vectors(["a"], [[-np.inf, 1]]),
    "at a: .* beyond ±1e15": vectors(["a"], [[2e15, 1]]),
    "at a: the vector is zero": vectors(["a"], [[0, -0.0]]),
    "at a: the vector has 3 dimensions, not 2": vectors(["a"], [[1, 2, 3]]),
    "at a: the vector is empty": vectors(["a"], [[]]),
    "an id is empty": vectors([""], [[1, 2]]),
    "at 9: not JSON": Records(pa.array([], pa.string()), str, broken=["at 9: not JSON"]),
}
clean_or_not = pytest.mark.parametrize("clean", [False, True])


@clean_or_not
@pytest.mark.parametrize("message", BAD)
def test_a_bad_record_fails_or_is_skipped_once(read, caplog, message, clean):
    options = {"nonzero": True, "assume_clean": clean}
    with pytest.raises(InputError, match=message):
        read.all(log_of(GOOD, BAD[message]), **options)
    with pytest.raises(InputError, match=message):
        read.all(log_of(GOOD, BAD[message], skips_errors=True), on_error="fail", **options)
    for batches in [(GOOD, BAD[message]), (BAD[message], GOOD)]:
        caplog.clear()
        result = read.all(log_of(*batches, skips_errors=True), **options)
        assert result.nodes == {"a": [1, 2], "b": [3, 4]}
        assert result.rejected.count == 1
        assert caplog.messages == [f"Skipped {result.rejected.examples[0]}"]


def test_zero_is_a_vector_unless_forbidden(read):
    assert read.all(log_of(vectors([1], [[0, 0]]))).nodes == {"1": [0, 0]}


def test_only_the_first_rejections_are_shown(read, caplog):
    result = read.all(log_of(GOOD, vectors(range(99), np.full((99, 2), np.nan))), on_error="skip")
    assert (result.rejected.count, len(result.rejected.examples), len(caplog.messages)) == (99, 5, 5)


@clean_or_not
def test_empty_logs(read, clean):
    for kind in ("vectors", "edges"):
        for parts in ([], [Part(), Part()]):
            with pytest.raises(InputError, match="log is empty"):
                read.all(Log("log", kind, parts), assume_clean=clean)
    with pytest.raises(InputError, match=r"empty but for bad records \(1\).*NaN"):
        read.all(log_of(vectors([1], [[np.nan]])), on_error="skip", assume_clean=clean)


@clean_or_not
@pytest.mark.parametrize(("costly", "spool"), [(0, True), (2, True), (None, True), (2, False)])
def test_a_part_with_a_costly_batch_is_spooled(read, costly, spool, clean):
    log = log_of(*(vectors([f"n{i}"], [[i, 1]], costly=i == costly) for i in range(4)))
    with freeze(log, Reading(spool=spool, assume_clean=clean)) as frozen:
        first = read.nodes(frozen.nodes())
        before = log.parts[0].reads
        assert read.nodes(frozen.nodes()) == first == {f"n{i}": [i, 1] for i in range(4)}
        assert log.parts[0].reads - before == (0 if spool and costly is not None else 1)


def test_an_abandoned_first_pass_leaves_no_trace(read, monkeypatch):
    monkeypatch.setattr(sizes, "BLOCK_VECTORS", 1)
    log = log_of(vectors([0, 1, 2], [[np.nan], [1], [2]], costly=True), distinct=True, skips_errors=True)
    with freeze(log, Reading()) as frozen:
        blocks = frozen.nodes().shards[0]()
        next(blocks)
        blocks.close()
        assert read.nodes(frozen.nodes()) == read.nodes(frozen.nodes()) == {"1": [1], "2": [2]}
        assert frozen.nodes().rejected.count == 1


def test_clean_edges_stream_in_one_read(read):
    log = log_of(edges((1, 2, 1), (2, 3, 1), (4, 4, 1)), edges((2, 1, -1)))
    with freeze(log, Reading(assume_clean=True)) as frozen:
        (block,) = read.blocks(frozen.edges())
        assert log.parts[0].reads == 1
        ends = np.sort(np.c_[block.u, block.v])  # an edge may come in either direction
        assert np.c_[ends, block.deltas].tolist() == [[1, 2, 1], [2, 3, 1], [4, 4, 1], [1, 2, -1]]
        assert read.nodes(frozen.nodes()) == {"2": {"3"}, "3": {"2"}, "4": set()}


def test_clean_edges_count_a_rejection_once(read):
    log = log_of(edges(("a", "b", 1), ("a", "", 1)), skips_errors=True)
    with freeze(log, Reading(assume_clean=True)) as frozen:
        assert read.blocks(frozen.edges())[0].names.to_pylist() in (["a", "b"], ["b", "a"])
        assert read.nodes(frozen.nodes()) == {"a": {"b"}, "b": {"a"}}
        assert frozen.edges().rejected.count == 1


def test_what_a_clean_stream_cannot_hold(read):
    with pytest.raises(InputError, match=r"at b: deleting a vector.*--assume-clean"):
        read.all(log_of(GOOD, replace(GOOD, deleted=np.array([False, True]))), assume_clean=True)
    removal = replace(edges((1, 2, 1), (1, 1, -1)), removed=np.array([False, True]))
    emptied = edges((1, 2, 1), (1, 2, -1))
    for batch, message in [(removal, r"at 1: deleting a node.*--assume-clean"), (emptied, "is empty")]:
        with freeze(log_of(batch), Reading(assume_clean=True)) as frozen:
            edge_rows = frozen.edges()
            with pytest.raises(InputError, match=message):
                read.blocks(edge_rows)


def test_blocks_are_even_and_full_batches_are_not_copied(read):
    values = np.ones((10_000, 2), np.float32)
    cuts = [(0, 4096), (4096, 4100), (4100, 9000), (9000, 10_000)]
    log = log_of(*(Records(pa.array(range(a, b)), str, vectors=values[a:b]) for a, b in cuts))
    with freeze(log, Reading()) as frozen:
        blocks = read.blocks(frozen.nodes())
    assert [len(block) for block in blocks] == [4096, 4096, 1808]
    assert np.shares_memory(blocks[0].values, values)


def test_neighbour_lists_are_sharded_but_never_split(read, monkeypatch):
    monkeypatch.setattr(sizes, "BLOCK_EDGES", 10)
    with freeze(log_of(edges(*((0, leaf, 1) for leaf in range(1, 101)))), Reading()) as frozen:
        assert len(frozen.nodes().shards) > 1
        assert sorted(len(block.values) for block in read.blocks(frozen.nodes())) == [10] * 10 + [100]


@pytest.mark.parametrize("batches", [[], [GOOD, GOOD]])
def test_a_part_that_changes_is_noticed(read, batches):
    log = log_of(GOOD)
    with freeze(log, Reading()) as frozen:
        log.parts[0].batches = batches
        with pytest.raises(SnapshotError, match="log changed"):
            read.blocks(frozen.nodes())


def test_temporary_files_go_after_success_and_failure(read, tmp_path):
    with freeze(log_of(replace(GOOD, costly=True)), Reading(spool_dir=tmp_path)):
        assert list(tmp_path.iterdir())
    with pytest.raises(InputError):
        read.all(log_of(replace(GOOD, costly=True), vectors([1], [[np.nan, 1]])), spool_dir=tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_full_disk(read, tmp_path):
    log = log_of(vectors(range(2000), np.ones((2000, 1000)), costly=True))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4 << 20, limits[1]))
    try:
        with pytest.raises(SnapshotError, match="--spool-dir"):
            read.all(log, spool_dir=tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(tmp_path.iterdir())


def test_one_line_says_what_was_understood(read, caplog):
    with caplog.at_level(logging.INFO, "streamcc"):
        read.all(log_of(GOOD, GOOD, layout="a table"))
    assert [line for line in caplog.messages if "compiling" not in line] == [
        "log: ids repeat, so later rows replaced 2 of the 4 vectors. "
        "If each row is a node of its own, name distinct ids with --id-column",
        "log: 2 vectors of 2 dimensions (a table)",
    ]


def test_checked_drops_bad_records_and_keeps_the_rest_as_written():
    mixed = vectors(["x", "y", "z"], [[np.nan, 1], [np.nan, 1], [5, 6]], deleted=np.array([0, 1, 0], bool))
    rejections = Rejections()
    log = checked(log_of(GOOD, mixed, GOOD), Reading(on_error="skip"), rejections)
    for _ in range(2):
        batches = list(log.parts[0]())
        assert [batch.ids.to_pylist() for batch in batches] == [["a", "b"], ["y", "z"], ["a", "b"]]
    assert batches[1].deleted.tolist() == [True, False]
    assert batches[1].place(1) == "at z"
    assert rejections == Rejections(1, ["at x: the vector holds NaN"])
