import pytest

from streamcc.core.errors import InputError
from streamcc.monitor.hosts import AllowedHosts

OWN = ["localhost", "LocalHost:6066", "localhost.:1", "127.0.0.1:6066", "[::1]:6066", "192.0.2.1", None]
FOREIGN = [
    "other.example",
    "localhost.other.example:6066",
    "127.0.0.1.other.example",
    "other.example:80@localhost",
    "localhost:1, other.example",
    "dash.example.other.example",
    "[other.example]",
]


@pytest.mark.parametrize(
    ("listens_on", "names"),
    [
        ("127.0.0.1", []),
        ("localhost", []),
        ("::1", []),
        ("127.0.0.1", ["Dash.example."]),
        ("0.0.0.0", ["dash.example"]),
    ],
)
def test_only_names_that_were_asked_for_are_admitted(listens_on, names):
    hosts = AllowedHosts(listens_on, names)
    assert [header for header in OWN + FOREIGN if hosts.admit(header)] == OWN
    assert hosts.admit("dash.example:443") == bool(names)


def test_beyond_loopback_any_name_is_admitted_until_some_are_given():
    assert AllowedHosts("0.0.0.0").admit("other.example")


@pytest.mark.parametrize("name", ["", "*", "*.example", "dash.example:80", "http://dash.example", "a,b"])
def test_a_name_that_could_never_match_is_refused(name):
    with pytest.raises(InputError, match="--allow-host takes a name"):
        AllowedHosts("127.0.0.1", [name])
