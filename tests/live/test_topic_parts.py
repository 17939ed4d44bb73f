"""What a follower does without a broker: ordering rows, writing records, and pacing itself."""

import json
import random
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from streamcc.core.results import OffsetRange
from streamcc.kafka import events, labels
from streamcc.kafka.commits import Claim
from streamcc.live import topic_pace
from streamcc.live.settings import LiveSettings
from streamcc.live.topic_order import Decoded, merged
from streamcc.live.tracker import Tracker
from streamcc.sources.records import Records
from tests.kafka.decoders.reading import Read, change, message, numbered
from tests.live.following import churn, clusters_of, edges_of
from tests.released.samples import RELEASED

SAMPLES = RELEASED / "records"


def applied(partitions, settings, **options):
    """What `cluster` reads from these records, and a tracker that was given them."""
    read, tracker = Read(*partitions, **options), Tracker(settings)
    decoded = [
        [Decoded(each, np.zeros(len(each), int)) for each in read.decoder.decode(numbered(messages), "t")]
        for messages in partitions
    ]
    assert sum(tracker.apply(records).count for records in merged(decoded, 0)) == read.rejected
    tracker.commit()
    return read, tracker


@pytest.mark.parametrize("seed", range(5))
def test_removals_reach_the_edges_of_other_partitions_in_the_order_of_time(seed):
    rng, partitions = random.Random(seed), [[], [], []]
    for number, each in enumerate(churn(seed, 600, nodes=24)):
        rng.choice(partitions).append(each._replace(timestamp=number // 5))
    read, tracker = applied(partitions, LiveSettings("adjacency"))
    assert edges_of(tracker) == read.content


def test_a_truncation_ends_the_older_rows_of_all_partitions():
    def inserted(number, vector=(1, 0)):
        return change("c", {"pk": number, "embedding": vector}, key={"pk": number}, time=number)

    late_tombstone = message(None, {"pk": 2})._replace(timestamp=1000)
    partitions = [
        [inserted(1), change("t", time=5), inserted(6)],
        [inserted(2), late_tombstone, inserted(4), inserted(7), inserted(8, (1, 2, 3))],
    ]
    read, tracker = applied(partitions, LiveSettings("cosine", 0.9))
    assert clusters_of(tracker).keys() == read.content.keys() == {"6", "7"}


def table_of(rows):
    kinds = {"type": pa.string(), "cluster": pa.large_string(), "others": pa.large_list(pa.large_string())}
    return pa.Table.from_pylist(rows, pa.schema(kinds | {"size": pa.int64()}))


def test_events_are_written_as_the_stored_sample_of_version_1():
    lines = (SAMPLES / "events-1.jsonl").read_bytes().splitlines()
    rows = list(map(json.loads, lines))
    offsets = [OffsetRange(**span) for span in rows[0]["offsets"]]
    written = list(events.records_of(table_of(rows), "items.clusters", offsets, 1000))
    assert [(each.key, each.value) for each in written] == [(b"items.clusters", line) for line in lines]
    assert lines[0].decode() in (Path(__file__).parents[2] / "docs/reference/topics.md").read_text("utf-8")


def test_the_stored_commit_of_version_1_is_read():
    claim = Claim.model_validate_json(stored := (SAMPLES / "commit-1.json").read_bytes())
    assert (claim.commit.next_serial, claim.record().value) == (13, stored.strip())


def test_a_long_event_is_shared_out():
    names = [f"c{number}" for number in range(3000)]
    rows = [{"type": "merged", "cluster": name, "others": names, "size": 7} for name in "ab"]
    rows.insert(1, {"type": "retired", "cluster": "r", "others": [], "size": 0})
    values = [each.value for each in events.records_of(table_of(rows), "t", [], 1000)]
    assert 900 < max(map(len, values)) < 1100
    found = list(map(json.loads, values))
    for row in rows:
        own = [each for each in found if each["cluster"] == row["cluster"]]
        assert [name for each in own for name in each["others"]] == row["others"]
        assert {(each["type"], each["size"]) for each in own} == {(row["type"], row["size"])}


def test_any_id_stays_text_in_an_assignment():
    ids = ["7", 'a"b', "back\\slash", "line\n\0", "é🎵", "gone"]
    written = list(labels.records_of(pa.table({"id": ids, "cluster": [*ids[-2::-1], None]})))
    assert [each.key.decode() for each in written] == ids
    expected = [{"id": node, "cluster": name} for node, name in zip(ids, ids[-2::-1], strict=False)]
    assert [each.value and json.loads(each.value) for each in written] == [*expected, None]


def test_polishing_backs_off_once_it_gains_nothing(monkeypatch):
    monkeypatch.setattr(topic_pace, "_WORK", 1000)
    ring, tracker = np.arange(5), Tracker(LiveSettings("adjacency"))  # its bound can't meet its cost
    tracker.apply(Records(pa.array(ring), str, others=pa.array((ring + 1) % 5)))
    tracker.commit()
    monkeypatch.setattr(topic_pace, "_SLICE", 0.001)
    polisher = topic_pace.Polisher()
    assert polisher.due(tracker)
    for _ in range(30):
        polisher.polish(tracker)
    assert (polisher.rest, polisher.due(tracker), len(tracker.commit().assignments)) == (3600, False, 0)
    polisher.hear_news()
    assert polisher.rest == 5


def test_batches_grow_and_shrink_towards_a_second_of_work():
    size = topic_pace.BatchSize()
    for bytes_a_second in 5_000_000, 200_000:
        for _ in range(10):
            size.learn(size.bytes, size.bytes / bytes_a_second)
        assert size.bytes == pytest.approx(bytes_a_second, rel=0.01)
    size.learn(10, 0.1)  # a batch that was not full tells nothing
    assert size.bytes == pytest.approx(200_000, rel=0.01)
