"""One broker of its own dies under every kind of client at once, and comes back."""

import re
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, nullcontext

import numpy as np
import pytest

from streamcc.core.errors import BrokerError
from streamcc.core.progress import shown_on
from streamcc.kafka.estimates import publish, subscribe
from streamcc.kafka.producer import produce_log
from streamcc.kafka.topic import open_topic
from tests.kafka.support import batches_of, edge_log, estimate, rows_of, vector_log


def test_clients_ride_out_an_outage_or_report_it(own_broker, monkeypatch):
    url, cut_url = (f"kafka://{own_broker.address}/{name}" for name in ("edges", "cut"))
    monkeypatch.setenv("STREAMCC_TIMEOUT", "120")
    produce_log(edge_log([(1, 2)]), url)
    publish(url, estimate(1))
    sent, cut_off = 0, []

    def kill_half_way(rows):
        nonlocal sent
        sent += rows
        if sent == 36_000:
            own_broker.kill()
            cut_off.append(threads.submit(batches_of, hasty.log))

    with open_topic(url) as patient, ThreadPoolExecutor(2) as threads:
        monkeypatch.setenv("STREAMCC_TIMEOUT", "3")
        with open_topic(url) as hasty, closing(subscribe(url)) as estimates:
            assert next(estimates) == estimate(1)
            watching = threads.submit(next, estimates)
            with (
                shown_on(lambda title, _: nullcontext(kill_half_way if "producing" in title else int)),
                pytest.raises(BrokerError, match="did not serve topic cut for 3 s") as caught,
            ):
                produce_log(vector_log(np.ones((60_000, 256))), cut_url)
            with pytest.raises(BrokerError, match="did not serve topic edges for 3 s"):
                cut_off[0].result()
            with pytest.raises(BrokerError, match=r"did not serve topic edges\.estimates"):
                watching.result()
        reading = threads.submit(batches_of, patient.log)
        own_broker.start()
        assert rows_of(reading.result()) == [("+", "1", "2")]

    monkeypatch.setenv("STREAMCC_TIMEOUT", "120")
    acknowledged = int(re.search(r"acknowledged ([\d,]+) rows", str(caught.value))[1].replace(",", ""))
    with open_topic(cut_url) as topic:
        assert 0 < acknowledged <= sum(map(len, batches_of(topic.log))) < 60_000
    assert "streamcc-kafka" not in [thread.name for thread in threading.enumerate()]
