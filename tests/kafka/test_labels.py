import json

import numpy as np
import pytest
from aiokafka.admin import NewPartitions
from aiokafka.partitioner import murmur2

import streamcc
from streamcc.api.result import check_target
from streamcc.api.scoring import score
from streamcc.kafka.labels import read_clusters
from tests.kafka.support import Message, eventually
from tests.support import pairs_of, planted_graph

COMPACTED = {"cleanup.policy": "compact"}


@pytest.fixture
def edges(tmp_path):
    def save(pairs):
        (tmp_path / "g.txt").write_text("".join(f"{a} {b}\n" for a, b in pairs))
        return tmp_path / "g.txt"

    return save


def rows(table):
    return sorted(zip(table["id"].to_pylist(), table["cluster"].to_pylist(), strict=True))


def test_only_changes_and_tombstones_are_sent(edges, outsider):
    check_target(outsider.url)
    assert not outsider.exists()
    first = streamcc.cluster(edges([(1, 2), (3, 4), ("007", "007")]))
    first.write(outsider.url)
    assert outsider.config()["cleanup.policy"] == "compact"
    first.write(outsider.url)
    second = streamcc.cluster(edges([(1, 2), (4, 5)]))
    second.write(outsider.url)
    history = {}
    for record in outsider.receive(9):
        assert record.partition == (murmur2(record.key) & 0x7FFFFFFF) % 6
        history.setdefault(record.key, []).append(record.value)
    assert history == {
        b"1": [b'{"id":"1","cluster":"1"}'],
        b"2": [b'{"id":"2","cluster":"1"}'],
        b"3": [b'{"id":"3","cluster":"3"}', None],
        b"4": [b'{"id":"4","cluster":"3"}', b'{"id":"4","cluster":"4"}'],
        b"5": [b'{"id":"5","cluster":"4"}'],
        b"007": [b'{"id":"007","cluster":"007"}', None],
    }
    assert rows(read_clusters(outsider.url)) == rows(second.table)
    assert score(edges([(1, 2), (4, 5), (2, 4)]), outsider.url).cost == 1


def test_added_partitions_leave_no_stale_record(edges, outsider):
    outsider.create(1, COMPACTED)
    streamcc.cluster(edges((i, i + 1) for i in range(0, 40, 2))).write(outsider.url)
    outsider._administer(lambda admin: admin.create_partitions({outsider.topic: NewPartitions(4)}))
    describe = lambda admin: admin.describe_topics([outsider.topic])  # noqa: E731
    eventually(lambda: len(outsider._administer(describe)[0]["partitions"]) == 4)
    later = streamcc.cluster(edges((i, i + 1) for i in range(11, 60, 2)))
    later.write(outsider.url)
    assert rows(read_clusters(outsider.url)) == rows(later.table)


@pytest.mark.parametrize(
    ("config", "value", "message"),
    [
        (None, {"id": "a", "cluster": "a"}, "is not compacted"),
        (
            COMPACTED,
            {"id": "a", "cluster": "a", "vector": [1]},
            "other data than clusters: partition 0, offset 0",
        ),
        (COMPACTED, {"id": "b", "cluster": "a"}, "other data"),
    ],
)
def test_a_topic_with_another_use_is_refused(edges, outsider, config, value, message):
    outsider.create(1, config).send([Message(key=b"a", value=json.dumps(value).encode())])
    for attempt in (check_target, streamcc.cluster(edges([(1, 2)])).write):
        with pytest.raises(streamcc.InputError, match=message):
            attempt(outsider.url)


def test_labels_need_a_topic_that_exists_and_holds_some(edges, outsider):
    with pytest.raises(streamcc.BrokerError, match="does not exist"):
        score(edges([(1, 2)]), outsider.url)
    with pytest.raises(streamcc.InputError, match="holds no labels"):
        score(edges([(1, 2)]), outsider.create(1, COMPACTED).url)


@pytest.mark.parametrize(("method", "assume_clean"), [("cm", False), ("cklpu", False), ("cklpu", True)])
def test_deleting_extra_edges_gives_the_clusters_of_what_remains(edges, topic_url, method, assume_clean):
    pairs = pairs_of(planted_graph(120, 12, 0.8, 0.01, 0))
    drawn = np.random.default_rng(0).integers(130, size=(600, 2)).tolist()
    extra = sorted({(a, b) for a, b in drawn if a < b} - set(pairs))
    options, output = {"method": method, "assume_clean": assume_clean, "seed": 3}, topic_url + ".clusters"
    expected = streamcc.cluster(edges(pairs), **options)
    streamcc.produce(edges(pairs + extra), topic_url)
    streamcc.cluster(topic_url, **options).write(output)
    assert len(read_clusters(output)) > expected.nodes
    streamcc.produce(edges((b, a) for a, b in extra), topic_url, delete=True, encoding="json")
    streamcc.cluster(topic_url, **options).write(output)
    assert rows(read_clusters(output)) == rows(expected.table)
    assert score(topic_url, output, assume_clean=assume_clean).cost == score(edges(pairs), expected).cost
