"""Reaching a registry: outages, credentials and TLS."""

import ssl
import traceback

import pytest
import trustme

from streamcc.core.errors import BrokerError, InputError
from streamcc.kafka.decoders.registry import SchemaRegistry
from tests.kafka.decoders.registry_stand_in import RegistryStandIn

SECRET = "s3cret"
LOGIN = "Basic YW5uOnMzY3JldA=="  # ann:s3cret


@pytest.fixture
def configure(monkeypatch):
    def set_all(timeout=15, **settings):
        monkeypatch.setenv("STREAMCC_TIMEOUT", str(timeout))
        for name, value in settings.items():
            monkeypatch.setenv(f"STREAMCC_SCHEMA_REGISTRY_{name.upper()}", str(value))

    return set_all


def read(registry, url=None, reader=None):
    data = registry.frame("s", '"long"') + b"\x0e"
    return (reader or SchemaRegistry(url or registry.url)).parse(data, (), "value")


def failure(kind, registry, url=None):
    with pytest.raises(kind) as caught:
        read(registry, url)
    shown = "".join(traceback.format_exception(caught.value))
    assert SECRET not in shown
    assert LOGIN not in shown
    return str(caught.value)


def test_a_short_outage_is_ridden_out(registry):
    registry.failures += [503, "hang up", 429]
    assert read(registry) == 7
    assert len(registry.asked) == 4


def test_a_silent_registry_is_asked_again(registry, configure):
    configure(timeout=1.5)
    registry.failures.append("silence")
    assert read(registry) == 7


def test_a_long_outage_is_a_failure_that_is_not_remembered(registry, configure):
    configure(timeout=0.5)
    reader, registry.down = SchemaRegistry(registry.url), True
    with pytest.raises(BrokerError, match=f"registry at {registry.url}: .*tried for 0.5 s"):
        read(registry, reader=reader)
    registry.down = False
    assert read(registry, reader=reader) == 7
    registry.down = True
    assert read(registry, reader=reader) == 7


def test_another_server_of_the_list_takes_over(registry, refusing_address, configure):
    assert read(registry, f"http://{refusing_address}, {registry.url}") == 7
    configure(timeout=0.1)
    assert "connection refused" in failure(BrokerError, registry, f"http://{refusing_address}")


def test_a_wrong_path_is_not_taken_for_a_missing_schema(registry):
    assert "Confluent-compatible" in failure(BrokerError, registry, f"{registry.url}/apis")


@pytest.mark.parametrize(("status", "cause"), [(200, "no schema"), (302, "HTTP 302"), (403, "may not read")])
def test_other_answers_fail_at_once(registry, configure, status, cause):
    configure(username="ann", password=SECRET)
    registry.failures.append(status)
    assert cause in failure(BrokerError, registry)
    assert len(registry.asked) == 1


def test_a_password(registry, configure):
    registry.authorization = LOGIN
    assert "wants credentials" in failure(BrokerError, registry)
    configure(username="bob", password=SECRET)
    assert "refuses these credentials" in failure(BrokerError, registry)
    configure(username="ann")
    assert read(registry) == 7


@pytest.mark.parametrize(
    ("url", "settings", "cause"),
    [
        (f"http://ann:{SECRET}@127.0.0.1:1", {}, "takes no credentials"),
        (f"http://127.0.0.1:1?token={SECRET}", {}, "takes no credentials"),
        (f"http://ann:{SECRET}", {}, "is written http://"),
        ("127.0.0.1:1", {}, "is written http://"),
        ("file:///schemas", {}, "is written http://"),
        (None, {"password": SECRET}, "set both"),
        (None, {"token": SECRET, "username": "ann"}, "set either"),
        (None, {"token": f"{SECRET}\nX: y"}, "without spaces"),
        (None, {"ca_file": __file__}, "https://"),
        (None, {"key_file": __file__}, "needs STREAMCC_SCHEMA_REGISTRY_CERT_FILE"),
    ],
)
def test_bad_settings_are_refused(registry, configure, url, settings, cause):
    configure(**settings)
    assert cause in failure(InputError, registry, url)
    assert not registry.asked


def test_credentials_go_only_to_the_registry_of_the_settings(
    registry, configure, monkeypatch, refusing_address
):
    monkeypatch.setenv("STREAMCC_SCHEMA_REGISTRY", f"http://{refusing_address}")
    assert read(registry) == 7
    configure(token=SECRET)
    assert f"not for {registry.url}" in failure(InputError, registry)
    assert len(registry.asked) == 1


def test_no_registry_names_the_flag():
    with pytest.raises(InputError, match="--schema-registry"):
        SchemaRegistry()


def test_tls_with_a_client_certificate(tmp_path, configure):
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.configure_trust(tls)
    tls.verify_mode = ssl.CERT_REQUIRED
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    client = authority.issue_cert("client")
    client.cert_chain_pems[0].write_to_path(tmp_path / "client.pem")
    client.private_key_pem.write_to_path(tmp_path / "client.key")
    with RegistryStandIn(tls) as registry:
        assert "STREAMCC_SCHEMA_REGISTRY_CA_FILE" in failure(BrokerError, registry)
        configure(timeout=0.6, ca_file=tmp_path / "ca.pem")
        assert "client certificate" in failure(BrokerError, registry)
        configure(cert_file=tmp_path / "client.pem", key_file=tmp_path / "client.key")
        assert read(registry) == 7
