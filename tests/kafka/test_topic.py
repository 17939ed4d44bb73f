import asyncio
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pytest

from streamcc.core.errors import BrokerError, InputError, SnapshotError
from streamcc.core.results import OffsetRange
from streamcc.kafka.topic import open_topic
from streamcc.sources.options import Reading
from tests.kafka.support import Message, batches_of, block, record, rows_of, tombstone


def path(start, stop):
    return [record(u=i, v=i + 1) for i in range(start, stop)]


def firsts(log):
    return [int(u) for _, u, _ in rows_of(batches_of(log))]


def test_every_pass_reads_the_same_frozen_records(outsider):
    outsider.create(3)
    outsider.send([record(id="a", vector=[1, 2]), block(id=[5], vector=[[3, 4]]), tombstone(b"a")], 0)
    outsider.send([Message(b"{"), record(id="b", vector=[5, 6])], 2)
    expected = [("+", "a", [1, 2]), ("+", "5", [3, 4]), ("-", "a", None), ("+", "b", [5, 6])]
    with open_topic(outsider.url) as topic:
        assert (topic.name, topic.log.kind, topic.log.skips_errors) == (outsider.topic, "vectors", True)
        assert topic.offsets == [OffsetRange(partition=p, start=0, end=n) for p, n in enumerate([3, 0, 2])]
        for partition in range(3):
            outsider.send([record(id="late", vector=[0, 1])], partition)
            batches = batches_of(topic.log)
            assert rows_of(batches) == expected
        (problem,) = batches[-1].broken
        assert problem.startswith(f"{outsider.topic}, partition 2, offset 0: not valid JSON")


def test_long_partitions_can_be_read_side_by_side_and_abandoned(outsider):
    vectors = np.random.default_rng(0).random((6000, 256), np.float32)
    column = pa.FixedSizeListArray.from_arrays(vectors.ravel(), 256)
    blocks = [block(id=np.arange(i, i + 500), vector=column[i : i + 500]) for i in range(0, 6000, 500)]
    outsider.create(6)
    for partition in range(6):
        outsider.send(blocks, partition)
    with open_topic(outsider.url) as topic, ThreadPoolExecutor(6) as threads:
        for part in topic.log.parts:
            abandoned = part()
            next(abandoned)
            abandoned.close()
        for batches in threads.map(lambda part: list(part()), topic.log.parts):
            assert np.array_equal(np.concatenate([batch.vectors for batch in batches]), vectors)


def test_every_codec_is_read(outsider):
    outsider.create()
    for i, codec in enumerate([None, "gzip", "snappy", "lz4", "zstd"]):
        outsider.send(path(100 * i, 100 * i + 100), compression_type=codec)
    with open_topic(outsider.url) as topic:
        assert firsts(topic.log) == list(range(500))


def test_only_committed_records_count_even_inside_a_running_loop(outsider):
    def read():
        with open_topic(outsider.url) as topic:
            return firsts(topic.log)

    async def work():
        async with (
            outsider.producer(transactional_id=outsider.topic) as producer,
            outsider.producer() as plain,
        ):
            await producer.begin_transaction()
            await outsider.send_with(producer, path(100, 103))
            await outsider.send_with(plain, path(0, 2))
            await producer.abort_transaction()
            async with producer.transaction():
                await outsider.send_with(producer, path(2, 4))
            await producer.begin_transaction()
            await outsider.send_with(producer, path(200, 203))
            await producer.abort_transaction()
            # A new transaction writes only once the markers of the last one are in the log.
            await producer.begin_transaction()
            await outsider.send_with(producer, path(300, 303))
            assert read() == [0, 1, 2, 3]
            await producer.abort_transaction()

    outsider.create()
    asyncio.run(work())


@pytest.mark.parametrize(
    ("messages", "kind"),
    [
        ([record(u=1, v=2), block(id=[1, 2], vector=[[1], [2]])], "vectors"),
        ([block(u=[1] * 99, v=[2] * 99), *[record(id=i, vector=[1]) for i in range(3)]], "vectors"),
        ([Message(b"?"), tombstone(b"a"), record(id=1, vector=[1]), *path(0, 2)], "edges"),
        ([record(id="alone")], "edges"),
    ],
)
def test_the_kind_is_that_of_most_records(outsider, messages, kind):
    outsider.create().send(messages)
    with open_topic(outsider.url) as topic:
        assert topic.log.kind == kind


@pytest.mark.parametrize(
    ("messages", "complaint"),
    [
        ([], "is empty"),
        ([Message(b"?"), Message(b"!")], "no vector or edge in the first 2 records.*not valid JSON"),
        ([Message(b"?"), record(id=1, title="a")], "no vector or edge.*they have 'id', 'title'"),
        ([record(u=1, v=2), record(id=1, vector=[1])], "choose with --kind"),
    ],
)
def test_a_topic_of_no_clear_kind_is_bad_input(outsider, messages, complaint):
    outsider.create().send(messages)
    with pytest.raises(InputError, match=complaint), open_topic(outsider.url):
        pass


def test_a_given_kind_is_obeyed(outsider):
    outsider.create().send([*path(0, 3), record(id=1, vector=[1])])
    with open_topic(outsider.url, Reading(kind="vectors")) as topic:
        assert rows_of(batches_of(topic.log)) == [("+", "1", [1])]


def test_a_mistyped_topic_is_not_created(outsider):
    with pytest.raises(BrokerError, match="does not exist"), open_topic(outsider.url):
        pass
    assert not outsider.exists()


def test_a_compacted_topic_asks_to_be_spooled(outsider):
    outsider.create(config={"cleanup.policy": "compact"})
    outsider.send([block(id=[1], vector=[[1]])._replace(key=b"1"), tombstone(b"1")])
    with open_topic(outsider.url) as topic:
        assert [batch.costly for batch in batches_of(topic.log)] == [True, True]


def test_retention_fails_a_run_and_warns_the_next(outsider, caplog):
    outsider.create().send(path(0, 10))
    with open_topic(outsider.url) as topic:
        assert firsts(topic.log) == list(range(10))
        outsider.drop_head(4)
        with pytest.raises(SnapshotError, match="partition 0 no longer holds offset 0: retention"):
            firsts(topic.log)
    with open_topic(outsider.url) as topic:
        assert firsts(topic.log) == list(range(4, 10))
    assert "has lost its oldest records (4 offsets)" in caplog.text


@pytest.mark.parametrize(
    "replacement", [path(20, 30), path(0, 3), path(0, 50)], ids=["same", "fewer", "more"]
)
def test_a_recreated_topic_is_noticed(outsider, replacement):
    outsider.create().send(path(10, 20))
    with open_topic(outsider.url) as topic:
        firsts(topic.log)
        outsider.delete()
        outsider.create().send(replacement)
        with pytest.raises(SnapshotError, match="recreated"):
            firsts(topic.log)


def test_a_deleted_topic_is_noticed_and_stays_deleted(outsider):
    outsider.create().send(path(0, 3))
    with open_topic(outsider.url) as topic:
        outsider.delete()
        with pytest.raises(SnapshotError, match="was deleted"):
            firsts(topic.log)
    assert not outsider.exists()
