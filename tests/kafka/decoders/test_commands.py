"""Every command, engine and job of the monitor reads other people's records alike."""

import json
from contextlib import closing

import numpy as np
import pytest
from click.testing import CliRunner

import streamcc
from streamcc import InputError
from streamcc.cli import streamcc as cli
from streamcc.monitor.monitor import Monitor
from streamcc.monitor.plan import MonitorOptions
from tests.kafka.decoders.reading import change, message

AXES = np.eye(10).tolist()
ROWS = [{"id": n, "vector": AXES[n % 2], "doc": {"title_vec": AXES[n % 10]}} for n in range(40)]


def figures(result):
    return result.nodes, result.edges.value, result.rejected


def monitored(url, **options):
    """The figures of each threshold's quick and full estimate, which must agree."""
    with closing(Monitor(MonitorOptions(topic=url, **options))) as monitor:
        monitor.start()
        monitor.quick()
        monitor.full()
        series = monitor.status().series
    assert [figures(each.quick) for each in series] == [figures(each.full) for each in series]
    return [figures(each.full) for each in series]


def test_a_topic_gives_what_a_file_of_its_records_gives(outsider, tmp_path):
    outsider.create().send(map(message, ROWS))
    (path := tmp_path / "rows.jsonl").write_text("\n".join(map(json.dumps, ROWS)))
    for source in path, outsider.url:
        flags = ["--threshold", "0.9", "--vector-column", "doc.title_vec", "--json"]
        result = CliRunner().invoke(cli, ["estimate", str(source), *flags])
        assert json.loads(result.stdout)["edges"]["value"] == 10 * 6
    assert monitored(outsider.url, thresholds=[0.9], vector_column="doc.title_vec") == [(40, 60, 0)]
    with pytest.raises(InputError, match="charset= doesn't apply"):
        streamcc.estimate(outsider.url, threshold=0.9, charset="cp1252")


def test_a_table_is_followed_through_a_truncation(outsider):
    def inserted(numbers):
        return [change("c", {"pk": n, "embedding": AXES[n % 2]}, key={"pk": n}, time=n + 1) for n in numbers]

    outsider.create(2).send(inserted(range(10)), 1)
    with closing(Monitor(MonitorOptions(topic=outsider.url, thresholds=[0.9]))) as monitor:
        monitor.start()
        monitor.quick()
        assert figures(monitor.status().series[0].quick) == (10, 20, 0)
        outsider.send([change("t", time=15)], 0)
        outsider.send([*inserted(range(20, 26)), message(None, {"pk": 20})], 1)
        monitor.quick()
        monitor.full()
        (series,) = monitor.status().series
        assert figures(series.quick) == figures(series.full) == (5, 4, 0)


@pytest.mark.parametrize("distance", [False, True])
def test_the_monitor_reads_scores(outsider, distance):
    pairs = [{"left_id": n, "right_id": n + 1, "p": n} for n in range(10)]
    outsider.create().send(map(message, [*pairs, pairs[9] | {"p": 0}]))
    options = {"score_column": "p", "distance": distance}
    at_3, at_7 = ((11, edges, 0) for edges in ((5, 9) if distance else (6, 2)))
    assert monitored(outsider.url, thresholds=[3], **options) == [at_3]
    assert monitored(outsider.url, thresholds=[3, 7], **options) == [at_3, at_7]


def test_tombstones_that_match_nothing_are_told_once(outsider, caplog):
    rows = [message(row, f"row:{row['id']}".encode()) for row in ROWS]
    outsider.create(2).send([*rows, *(message(None, each.key) for each in rows[:9])])
    assert streamcc.estimate(outsider.url, threshold=0.9, spool=False).nodes == 40
    assert caplog.text.count("9 of 9 tombstones match no record") == 1
    assert streamcc.estimate(outsider.url, threshold=0.9, id_column="@key").nodes == 31
    assert caplog.text.count("match no record") == 1


def test_many_rejections_take_the_place_of_the_verdict(outsider):
    outsider.create().send([*map(message, ROWS), message(b"?")])
    few = str(streamcc.estimate(outsider.url, threshold=0.9))
    assert "clear clusters" in few.splitlines()[0]
    assert few.endswith("Skipped 1 bad record.")
    outsider.send([message({"id": n, "vector": None}) for n in range(100, 259)])
    for command in streamcc.estimate, streamcc.cluster:
        text = str(command(outsider.url, threshold=0.9))
        assert text.startswith("Skipped 160 bad records: too many for a verdict.")
        assert "clear clusters" not in text
    assert str(streamcc.sweep(outsider.url, thresholds=[0.9])).startswith("Skipped 160")


def test_a_checkpoint_belongs_to_its_decoder(outsider, tmp_path):
    outsider.create().send(map(message, ROWS))
    options = {"threshold": 0.9, "checkpoint": tmp_path}
    first = streamcc.estimate(outsider.url, vector_column="doc.title_vec", **options)
    outsider.send([message(None, b"1")])
    assert figures(streamcc.estimate(outsider.url, vector_column="doc.title_vec", **options)) == figures(
        first
    )
    with pytest.raises(InputError, match="belongs to other data"):
        streamcc.estimate(outsider.url, **options)
