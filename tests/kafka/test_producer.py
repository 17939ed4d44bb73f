import json
from contextlib import nullcontext

import numpy as np
import pyarrow as pa
import pytest
from aiokafka.partitioner import DefaultPartitioner

from streamcc.core.errors import InputError
from streamcc.core.ids import ids_of
from streamcc.core.progress import shown_on
from streamcc.kafka.producer import produce_log
from streamcc.kafka.topic import open_topic
from streamcc.snapshots.freeze import freeze
from streamcc.sources.options import Reading
from tests.kafka.support import Message, batches_of, edge_log, record, tombstone, vector_log

both_encodings = pytest.mark.parametrize("encoding", ["blocks", "json"])


def random_vectors(rows, width=8):
    return np.random.default_rng(0).standard_normal((rows, width), np.float32)


def vectors_on(url):
    """The vector of each id, once updates and deletions are resolved, and the number of rejected records."""
    with open_topic(url) as topic, freeze(topic.log, Reading()) as frozen:
        snapshot = frozen.nodes()
        found = [
            (name, vector.tolist())
            for shard in snapshot.shards
            for nodes in shard()
            for name, vector in zip(ids_of(nodes.keys, nodes.names).to_pylist(), nodes.values, strict=True)
        ]
    assert len(found) == len(dict(found))
    return dict(found), snapshot.rejected.count


def edges_on(url):
    with open_topic(url) as topic, freeze(topic.log, Reading()) as frozen:
        blocks = [edges for shard in frozen.edges().shards for edges in shard()]
        pairs = [pair for edges in blocks for pair in zip(edges.u.tolist(), edges.v.tolist(), strict=True)]
    return sorted((min(pair), max(pair)) for pair in pairs if pair[0] != pair[1])


@both_encodings
def test_vectors_arrive_exactly_in_the_partition_of_their_id(outsider, encoding):
    vectors = random_vectors(300)
    ids = [f"é{i}" for i in range(300)]
    advanced = []
    with shown_on(lambda title, rows: nullcontext(advanced.append if "producing" in title else int)):
        receipt = produce_log(vector_log(vectors, ids), outsider.url, encoding=encoding)
    assert (receipt.rows, sum(advanced), receipt.rejected) == (300, 300, 0)
    assert receipt.records == (6 if encoding == "blocks" else 300)
    assert json.loads(receipt.model_dump_json())["schema"] == 1
    assert outsider.config()["retention.ms"] == "-1"
    assert vectors_on(outsider.url) == (dict(zip(ids, vectors.tolist(), strict=True)), 0)
    with open_topic(outsider.url) as topic:
        assert topic.offsets == receipt.offsets
        six = list(range(6))
        for partition, part in enumerate(topic.log.parts):
            names = [name for batch in part() for name in batch.ids.to_pylist()]
            assert {DefaultPartitioner()(name.encode(), six, six) for name in names} == {partition}


@pytest.mark.parametrize("partitions", [1, 6])
def test_the_last_record_for_an_id_wins_across_encodings_and_producers(outsider, partitions):
    vectors = random_vectors(60)
    produce_log(vector_log(-vectors), outsider.url, partitions=partitions)
    produce_log(vector_log(vectors[:30], list(map(str, range(30)))), outsider.url, encoding="json")
    for _ in range(2):
        produce_log(vector_log(vectors[20:], range(20, 60)), outsider.url)
    produce_log(vector_log(np.full((5, 3), np.nan), range(55, 60)), outsider.url, delete=True)
    produce_log(vector_log(vectors[:5], range(50, 55)), outsider.url, delete=True, encoding="json")
    outsider.send([tombstone(b"49"), tombstone(b"absent"), Message(b"{"), record(id=0, vector=[1])])
    assert vectors_on(outsider.url) == ({str(i): vectors[i].tolist() for i in range(49)}, 2)


@both_encodings
def test_edges_are_deleted_in_either_direction(outsider, encoding):
    star = [(0, leaf) for leaf in range(1, 20)]
    produce_log(edge_log(star), outsider.url)
    produce_log(edge_log([(v, u) for u, v in star[5:]]), outsider.url, delete=True, encoding=encoding)
    assert edges_on(outsider.url) == star[:5]


@both_encodings
def test_deleting_a_node_removes_only_its_earlier_edges_in_every_partition(outsider, encoding):
    before, after = [(0, v) for v in range(1, 20)], [(0, v) for v in range(20, 40)]
    log = edge_log([(1, 2), *before, (0, 0), (5, 6), *after], removed=[20], deleted=[21])
    produce_log(log, outsider.url, encoding=encoding)
    assert edges_on(outsider.url) == [*after, (1, 2)]


@both_encodings
@pytest.mark.parametrize("doomed", [[(1, 1)], [(1, 1), (3, 4)]])
def test_deleting_a_self_loop_spares_the_edges_of_its_node(outsider, encoding, doomed):
    produce_log(edge_log([(1, 1), (1, 2), (1, 3)]), outsider.url)
    produce_log(edge_log(doomed), outsider.url, delete=True, encoding=encoding)
    assert edges_on(outsider.url) == [(1, 2), (1, 3)]


def test_a_list_of_nodes_deletes_vectors(outsider):
    produce_log(vector_log(random_vectors(4)), outsider.url)
    produce_log(edge_log([(1, 1), (2, 2)], removed=[0, 1]), outsider.url)
    assert sorted(vectors_on(outsider.url)[0]) == ["0", "3"]


@both_encodings
@pytest.mark.parametrize("limit", [None, 5000])
def test_records_stay_under_the_size_limit(outsider, encoding, limit):
    vectors = random_vectors(200 if limit else 5000, 128)
    outsider.create(2, {"max.message.bytes": str(limit)} if limit else None)
    receipt = produce_log(vector_log(vectors), outsider.url, encoding=encoding)
    assert receipt.records > len(receipt.offsets) == 2
    with open_topic(outsider.url) as topic:
        batches = batches_of(topic.log)
    order = np.argsort(pa.concat_arrays([batch.ids for batch in batches]))
    assert np.array_equal(np.concatenate([batch.vectors for batch in batches])[order], vectors)


def test_a_row_that_cannot_fit_is_named(outsider):
    outsider.create(config={"max.message.bytes": "2000"})
    with pytest.raises(InputError, match=r"raise its max\.message\.bytes"):
        produce_log(vector_log(random_vectors(2, 1000)), outsider.url)


def test_a_bad_value_stops_the_run_before_anything_is_sent(outsider):
    vectors = random_vectors(3000)
    vectors[-1, 0] = np.nan
    with pytest.raises(InputError, match=r"row 2999: .*NaN"):
        produce_log(vector_log(vectors), outsider.url)
    assert not outsider.exists()
    receipt = produce_log(vector_log(vectors), outsider.url, reading=Reading(on_error="skip"))
    assert (receipt.rows, receipt.rejected) == (2999, 1)


def test_a_compacted_topic_takes_json_only(outsider):
    log = vector_log(random_vectors(10))
    outsider.create(config={"cleanup.policy": "compact"})
    with pytest.raises(InputError, match="compacted"):
        produce_log(log, outsider.url)
    produce_log(log, outsider.url, encoding="json")
    outsider.send([tombstone(b"3")])
    assert sorted(vectors_on(outsider.url)[0]) == list("012456789")


@pytest.mark.parametrize("options", [{"encoding": "avro"}, {"partitions": 0}])
def test_bad_options_are_refused_before_connecting(refusing_address, options):
    with pytest.raises(InputError, match=next(iter(options))[:8]):
        produce_log(edge_log([(1, 2)]), f"kafka://{refusing_address}/t", **options)
