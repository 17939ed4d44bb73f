"""Topic URLs: `kafka://host:port[,host:port]/topic`."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

from streamcc.core.errors import InputError
from streamcc.core.results import OffsetRange

if TYPE_CHECKING:
    from streamcc.kafka.decoders.decoder import Decoder

SCHEME = "kafka://"
DEFAULT_PORT = 9092

_FORM = "kafka://host:port/topic"
_SERVER = re.compile(r"(?:\[(?P<ipv6>[0-9A-Fa-f:.]+)\]|(?P<host>[\w.-]+))(?::(?P<port>[0-9]{1,5}))?")
_TOPIC = re.compile(r"(?!\.\.?\Z)[A-Za-z0-9._-]{1,249}")


@dataclass(frozen=True)
class Server:
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class Address:
    servers: tuple[Server, ...]
    topic: str

    @property
    def bootstrap(self) -> str:
        return ",".join(map(str, self.servers))

    def __str__(self) -> str:
        return f"{SCHEME}{self.bootstrap}/{self.topic}"


class Pinned(str):
    """A topic's URL that, as a source, stands for these offsets instead of all that the topic holds."""

    offsets: list[OffsetRange]
    decoder: "Decoder | None"


def pinned(url: str, offsets: list[OffsetRange], decoder: "Decoder | None" = None) -> Pinned:
    source = Pinned(url)
    source.offsets, source.decoder = offsets, decoder
    return source


def is_topic_url(source: object) -> bool:
    return isinstance(source, str) and source.lower().startswith(SCHEME)


def parse_address(url: str) -> Address:
    """The brokers and the topic that a URL names. No error repeats a part that could be a secret."""
    if not is_topic_url(url):
        raise InputError(f"a topic is written {_FORM}")
    if any(mark in url for mark in "@?#;="):
        raise InputError(
            f"a topic is written {_FORM}, without credentials or options: "
            "set STREAMCC_SASL_USERNAME and STREAMCC_SASL_PASSWORD instead"
        )
    hosts, _, topic = url[len(SCHEME) :].partition("/")
    servers = tuple(_server(text) for text in hosts.split(","))
    if not topic:
        raise InputError(f"{url} names no topic: write {_FORM}")
    if not _TOPIC.fullmatch(topic):
        raise InputError(f"{topic!r} is not a topic name: use up to 249 letters, digits, '.', '_' and '-'")
    return Address(servers, topic)


def _server(text: str) -> Server:
    match = _SERVER.fullmatch(text)
    if not match or not 0 < (port := int(match["port"] or DEFAULT_PORT)) < 65536:
        raise InputError(f"each broker in {_FORM} needs a host, and a port from 1 to 65535")
    return Server(match["ipv6"] or match["host"], port)
