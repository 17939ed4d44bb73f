import itertools
import logging
import signal
import socket
import subprocess
import sys
import threading
import traceback
import uuid
from contextlib import closing

import pytest

from streamcc.core.errors import BrokerError, InputError
from streamcc.kafka.address import parse_address
from streamcc.kafka.connection import connect
from streamcc.kafka.estimates import publish, subscribe
from streamcc.kafka.producer import produce_log
from streamcc.kafka.refusals import check
from streamcc.kafka.settings import load_settings
from streamcc.kafka.topic import open_topic
from tests.kafka.support import Outsider, batches_of, edge_log, estimate, record, rows_of

SECRET = "hunter2"


@pytest.fixture
def configure(monkeypatch):
    def set_variables(**settings):
        for name, value in settings.items():
            monkeypatch.setenv(f"STREAMCC_{name.upper()}", str(value))

    return set_variables


@pytest.fixture(scope="module")
def topic(secure_broker):
    outsider = Outsider(f"kafka://{secure_broker.address}/secure-{uuid.uuid4().hex}").create()
    outsider.send([record(u=1, v=2)])
    return outsider.topic


def read(address, topic):
    with open_topic(f"kafka://{address}/{topic}") as opened:
        return rows_of(batches_of(opened.log))


def sasl(broker, **changes):
    return {
        "security_protocol": "SASL_SSL",
        "ssl_ca_file": broker.ca_file,
        "sasl_username": broker.username,
        "sasl_password": broker.password,
    } | changes


def test_a_url_names_brokers_and_a_topic():
    address = parse_address("kafka://one:1,two,[::1]:3/my.topic-1")
    assert address.topic == "my.topic-1"
    assert str(address) == "kafka://one:1,two:9092,[::1]:3/my.topic-1"


@pytest.mark.parametrize(
    "url",
    [
        "host:9092/t",
        "kafka://host:9092",
        "kafka:///t",
        "kafka://host:0/t",
        "kafka://host:70000/t",
        "kafka://host:9092,/t",
        "kafka://host:9092/a/b",
        "kafka://host:9092/..",
        f"kafka://me:{SECRET}@host:9092/t",
        f"kafka://me:1/{SECRET}@host:9092/t",
        f"kafka://me:{SECRET}/t",
        f"kafka://host:9092/t?password={SECRET}",
    ],
)
def test_a_bad_url_is_refused_without_its_secrets(url):
    with pytest.raises(InputError, match="topic") as caught:
        parse_address(url)
    assert SECRET not in str(caught.value)


def test_settings_come_from_a_file_and_variables_win(tmp_path, configure):
    file = tmp_path / "kafka.env"
    file.write_text(
        "STREAMCC_SECURITY_PROTOCOL=sasl_plaintext\nSTREAMCC_SASL_USERNAME=me\n"
        f"STREAMCC_SASL_PASSWORD={SECRET}\nSTREAMCC_TIMEOUT=5\n"
    )
    configure(config=file, timeout=2)
    settings = load_settings()
    assert (settings.security_protocol, settings.timeout) == ("SASL_PLAINTEXT", 2)
    assert settings.sasl_password.get_secret_value() == SECRET
    assert SECRET not in repr(settings)


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"timeout": "soon"}, "STREAMCC_TIMEOUT"),
        ({"replication_factor": 0}, "STREAMCC_REPLICATION_FACTOR"),
        ({"security_protocol": SECRET}, "STREAMCC_SECURITY_PROTOCOL"),
        ({"sasl_username": "me", "sasl_password": SECRET}, "STREAMCC_SECURITY_PROTOCOL"),
        ({"ssl_ca_file": __file__}, "STREAMCC_SECURITY_PROTOCOL"),
        ({"security_protocol": "SASL_SSL", "sasl_password": SECRET}, "STREAMCC_SASL_USERNAME"),
        ({"security_protocol": "SSL", "ssl_ca_file": "missing.pem"}, "STREAMCC_SSL_CA_FILE"),
        ({"security_protocol": "SSL", "ssl_ca_file": __file__}, "STREAMCC_SSL_CA_FILE"),
        ({"security_protocol": "SSL", "ssl_cert_file": __file__}, "STREAMCC_SSL_CERT_FILE"),
        ({"config": "missing.env"}, "STREAMCC_CONFIG"),
    ],
)
def test_bad_settings_are_named(configure, settings, named):
    configure(**settings)
    with pytest.raises(InputError, match=named) as caught:
        load_settings().client_options()
    assert SECRET not in "".join(traceback.format_exception(caught.value))


def test_a_refused_connection_is_an_error_without_noise_or_threads(refusing_address, caplog):
    caplog.set_level(logging.DEBUG, "aiokafka")
    with pytest.raises(BrokerError, match=f"{refusing_address}: connection refused"):
        read(refusing_address, "t")
    assert not caplog.records
    assert "streamcc-kafka" not in [thread.name for thread in threading.enumerate()]
    logging.getLogger("aiokafka.conn").error("from the application's own client")
    assert len(caplog.records) == 1


def test_a_silent_broker_is_an_error(silent_address, configure):
    configure(timeout=0.2)
    with pytest.raises(BrokerError, match=r"no answer in 0\.2 s"):
        read(silent_address, "t")


def test_ctrl_c_ends_a_wait_for_the_broker(configure):
    configure(timeout=3600)
    program = "import sys; from streamcc.kafka.estimates import subscribe; next(subscribe(sys.argv[1]))"
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        url = f"kafka://127.0.0.1:{server.getsockname()[1]}/t"
        with subprocess.Popen(
            [sys.executable, "-c", program, url],
            stderr=subprocess.PIPE,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process:
            try:
                with server.accept()[0]:
                    process.send_signal(signal.SIGINT)
                    assert process.communicate(timeout=60)[1].endswith(b"KeyboardInterrupt\n")
            finally:
                process.kill()


def test_one_live_broker_in_the_list_is_enough(secure_broker, topic, silent_address, refusing_address):
    assert read(f"{silent_address},{refusing_address},{secure_broker.address}", topic) == [("+", "1", "2")]


def test_tls(secure_broker, topic, configure):
    configure(security_protocol="SSL")
    with pytest.raises(BrokerError, match="certificate is not trusted"):
        read(secure_broker.ssl_address, topic)
    configure(ssl_ca_file=secure_broker.ca_file)
    assert read(secure_broker.ssl_address, topic) == [("+", "1", "2")]


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_sasl(secure_broker, topic, configure, caplog, mechanism):
    caplog.set_level(logging.DEBUG)
    configure(**sasl(secure_broker, sasl_mechanism=mechanism))
    assert read(secure_broker.sasl_address, topic) == [("+", "1", "2")]
    configure(sasl_password=SECRET)
    with pytest.raises(BrokerError, match="wrong user name or password") as caught:
        read(secure_broker.sasl_address, topic)
    said = caplog.text + "".join(traceback.format_exception(caught.value))
    assert SECRET not in said
    assert secure_broker.password not in said


def test_producing_publishing_and_subscribing_log_in_too(secure_broker, configure):
    configure(**sasl(secure_broker))
    url = f"kafka://{secure_broker.sasl_address}/secure-{uuid.uuid4().hex}"
    assert produce_log(edge_log([(1, 2)]), url).rows == 1
    publish(url, estimate(1))
    with closing(subscribe(url)) as estimates:
        assert next(estimates) == estimate(1)


def test_the_wrong_protocol_for_a_port_is_named(secure_broker, topic, configure):
    def refused(address):
        with pytest.raises(BrokerError, match="STREAMCC_SECURITY_PROTOCOL"):
            read(address, topic)

    refused(secure_broker.ssl_address)
    configure(security_protocol="SSL", ssl_ca_file=secure_broker.ca_file)
    refused(secure_broker.address)
    refused(secure_broker.sasl_address)
    configure(**sasl(secure_broker))
    refused(secure_broker.ssl_address)


def test_what_kafka_calls_retriable_is_retried(topic_url):
    def answered(codes):
        async def attempt():
            check(next(codes))

        cluster.loop.run(cluster.retrying("t", "Read", attempt))

    with connect(parse_address(topic_url)) as cluster:
        answered(codes := iter([6, 9, 13, 51, 72, 78, 89, 100, 0]))
        assert not list(codes)
        with pytest.raises(BrokerError, match="topic t: invalid topic"):
            answered(iter([17, 0]))
        cluster.timeout = 0.2
        with pytest.raises(BrokerError, match=r"for 0.2 s \(network exception\)"):
            answered(itertools.repeat(13))
