"""The names under which a dashboard may be asked for.

A web page can point its own name at 127.0.0.1, and then read a dashboard there as if it were its own site
(DNS rebinding). Its requests still carry that name as their `Host`. An address can't be abused so.
"""

import ipaddress
import re
import socket
from collections.abc import Sequence

from streamcc.core.errors import InputError

_NAME = r"[a-z0-9_-]+(?:\.[a-z0-9_-]+)*"
_HOST = re.compile(rf"(?:(?P<name>{_NAME})\.?|\[(?P<ipv6>[0-9a-f:.]+)\])(?::[0-9]*)?")


class AllowedHosts:
    """Any address, `localhost`, the name that it listens on, and `names`.

    A dashboard that listens beyond loopback is meant to be reached under names that we can't know, so it
    answers to all of them unless `names` are given.
    """

    def __init__(self, listens_on: str, names: Sequence[str] = ()) -> None:
        if not listens_on.strip():
            raise InputError("--host is empty: give 0.0.0.0 to listen on every address")
        for name in names:
            if not (re.fullmatch(rf"{_NAME}\.?", name.lower()) or _is_address(name)):
                raise InputError(
                    f"--allow-host takes a name such as dashboard.example.com, without a scheme, a port or a "
                    f"wildcard, not {name!r}"
                )
        self._names = {name.lower().removesuffix(".") for name in ("localhost", listens_on, *names)}
        self._all = not names and _reaches_out(listens_on)

    def admit(self, header: str | None) -> bool:
        """Whether to answer a request with this `Host`. Browsers always send one."""
        if self._all or not header:
            return True
        host = _HOST.fullmatch(header.lower())
        return bool(host and (host["name"] in self._names or _is_address(host["name"] or host["ipv6"])))


def _is_address(text: str) -> bool:
    try:
        ipaddress.ip_address(text)
    except ValueError:
        return False
    return True


def _reaches_out(host: str) -> bool:
    try:
        found = socket.getaddrinfo(host, None)
    except (OSError, UnicodeError):  # listening will fail, and say so
        return False
    return not all(ipaddress.ip_address(address[0]).is_loopback for *_, address in found)
