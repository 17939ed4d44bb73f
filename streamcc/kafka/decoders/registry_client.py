"""The requests that we make of a schema registry, with credentials and retries.

http.client follows no redirect, so credentials go only to the registry that was named.
"""

import base64
import re
import socket
import ssl
import time
from contextlib import closing
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Any, NamedTuple
from urllib.parse import SplitResult, quote, urlsplit

import orjson

from streamcc.core.errors import BrokerError, InputError
from streamcc.kafka.settings import Settings, load_settings

_VARIABLE = "STREAMCC_SCHEMA_REGISTRY"
_LOGIN = f"{_VARIABLE}_USERNAME and {_VARIABLE}_PASSWORD"
_PRINTABLE = re.compile(r"[!-~]+")
_NOT_FOUND = (40401, 40402, 40403)
"""The registry's own codes for a missing subject, version and schema. Any other 404 is a wrong URL."""
_PASSING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 2.0
_TRIES_PER_TIMEOUT = 3
"""A request gets this share of the timeout, so that a silent server leaves time to ask again."""


class RegisteredSchema(NamedTuple):
    encoding: str
    text: str
    references: list[tuple[str, str]]
    """The name by which it knows each schema that it uses, and that schema's route."""


class _RegistryOutage(Exception):
    """A failure that may pass."""


class RegistryClient:
    """`url` may list several servers of one registry, with commas between them."""

    def __init__(self, url: str | None) -> None:
        settings = load_settings()
        self.url = registry_url(url, settings)
        if not self.url:
            raise InputError(f"the records name their schemas: give --schema-registry URL or set {_VARIABLE}")
        self._servers = [urlsplit(each) for each in self.url.split(",")]
        self._timeout = settings.timeout
        self._headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        self._headers |= _authorization(settings)
        home = registry_url(None, settings) if "Authorization" in self._headers else ""
        if home and not set(self.url.split(",")) <= set(home.split(",")):
            raise InputError(
                f"the credentials in the settings are for {_VARIABLE}={home}, not for {self.url}"
            )
        self._tls = _tls(settings, self._servers)

    def schema(self, route: str) -> RegisteredSchema | None:
        """None if the registry says that it has no such schema."""
        answer = self._get(route)
        if answer and answer.get("schemaType") == "PROTOBUF":
            answer = self._get(f"{route}{'&' if '?' in route else '?'}format=serialized")
        if answer is None:
            return None
        try:
            references = [
                (each["name"], _version_route(each["subject"], each["version"]))
                for each in answer.get("references") or ()
            ]
            return RegisteredSchema(
                (answer.get("schemaType") or "avro").lower(), answer["schema"], references
            )
        except (AttributeError, KeyError, TypeError, ValueError):
            raise self._failure("its answer is not a schema") from None

    def references(self, schema: RegisteredSchema, place: str) -> dict[str, str]:
        """The text of every schema that this one needs, by name. Each comes after those that it needs."""
        texts: dict[str, str] = {}
        seen = set()

        def visit(user: RegisteredSchema) -> None:
            for name, route in user.references:
                if name not in seen:
                    seen.add(name)
                    if (used := self.schema(route)) is None:
                        raise BrokerError(f"{place} refers to {name!r}, which that registry lacks")
                    visit(used)
                    texts[name] = used.text

        visit(schema)
        return texts

    def _get(self, route: str) -> dict[str, Any] | None:
        deadline, pause = time.monotonic() + self._timeout, _FIRST_PAUSE
        while True:
            for server in self._servers:
                try:
                    return self._ask(server, route)
                except _RegistryOutage as outage:
                    cause = str(outage)
            if time.monotonic() + pause >= deadline:
                raise self._failure(f"{cause} (tried for {self._timeout:g} s)")
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _ask(self, server: SplitResult, route: str) -> dict[str, Any] | None:
        status, body = self._exchange(server, route)
        try:
            answer = orjson.loads(body)
        except orjson.JSONDecodeError:
            answer = None
        fields = answer if isinstance(answer, dict) else {}
        if status == HTTPStatus.OK and isinstance(fields.get("schema"), str):
            return fields
        if status == HTTPStatus.NOT_FOUND and fields.get("error_code") in _NOT_FOUND:
            return None
        # The body is never shown, as a proxy's error page may repeat the request's headers.
        if status >= HTTPStatus.INTERNAL_SERVER_ERROR or status in _PASSING:
            raise _RegistryOutage(f"it answers HTTP {status}")
        if status == HTTPStatus.UNAUTHORIZED:
            problem = "refuses these credentials" if "Authorization" in self._headers else "wants credentials"
            raise self._failure(f"it {problem} (HTTP 401); set {_LOGIN}, or {_VARIABLE}_TOKEN")
        path = route.partition("?")[0]
        if status == HTTPStatus.FORBIDDEN:
            raise self._failure(f"this user may not read /{path} (HTTP 403)")
        raise self._failure(
            f"/{path} gives no schema (HTTP {status}); is this the URL of a Confluent-compatible API?"
        )

    def _exchange(self, server: SplitResult, route: str) -> tuple[int, bytes]:
        seconds = self._timeout / max(_TRIES_PER_TIMEOUT, len(self._servers))
        if server.scheme == "https":
            connection: HTTPConnection = HTTPSConnection(server.netloc, timeout=seconds, context=self._tls)
        else:
            connection = HTTPConnection(server.netloc, timeout=seconds)
        try:
            with closing(connection):
                connection.request("GET", f"{server.path}/{route}", headers=self._headers)
                response = connection.getresponse()
                return response.status, response.read()
        except ssl.SSLCertVerificationError as error:
            cause = f"its certificate is not trusted ({error.verify_message}); check {_VARIABLE}_CA_FILE"
            raise self._failure(cause) from None
        except TimeoutError:
            raise _RegistryOutage("no answer") from None
        except (socket.gaierror, UnicodeError):
            raise _RegistryOutage("the host name is unknown") from None
        except ConnectionRefusedError:
            raise _RegistryOutage("connection refused") from None
        except (OSError, HTTPException):
            certificate = " Does it want a client certificate?" if server.scheme == "https" else ""
            raise _RegistryOutage(
                f"it hung up; is {server.scheme} right for this port?{certificate}"
            ) from None

    def _failure(self, cause: str) -> BrokerError:
        return BrokerError(f"can't read from the schema registry at {self.url}: {cause}")


def registry_url(given: str | None, settings: Settings | None = None) -> str:
    """The given URL, or else that of the settings, or else "". It holds no secret, so it may be stored."""
    url = given or (settings or load_settings()).schema_registry
    if not url:
        return ""
    if any(mark in url for mark in "@?#"):
        raise InputError(f"a schema registry's URL takes no credentials or options: set {_LOGIN} instead")
    servers = [each.strip().rstrip("/") for each in url.split(",")]
    if not all(map(_is_http, servers)):
        raise InputError("a schema registry is written http://host:port or https://host:port, with any path")
    return ",".join(servers)


def _is_http(url: str) -> bool:
    try:
        parts = urlsplit(url)
        reachable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        return False
    return bool(reachable and _PRINTABLE.fullmatch(url))


def _version_route(subject: str, version: int) -> str:
    # Records outlive the soft deletion of their schemas.
    return f"subjects/{quote(subject, safe='')}/versions/{int(version)}?deleted=true"


def _authorization(settings: Settings) -> dict[str, str]:
    user, password = settings.schema_registry_username, settings.schema_registry_password.get_secret_value()
    if token := settings.schema_registry_token.get_secret_value().strip():
        if user or password:
            raise InputError(f"set either {_VARIABLE}_TOKEN or {_LOGIN}")
        if not _PRINTABLE.fullmatch(token):
            raise InputError(f"{_VARIABLE}_TOKEN must be ASCII, without spaces or line breaks")
        return {"Authorization": f"Bearer {token}"}
    if bool(user) != bool(password):
        raise InputError(f"set both {_LOGIN}, or neither")
    login = base64.b64encode(f"{user}:{password}".encode(errors="surrogateescape")).decode()
    return {"Authorization": f"Basic {login}"} if user else {}


def _tls(settings: Settings, servers: list[SplitResult]) -> ssl.SSLContext | None:
    """Refuse to ignore a setting: someone who names a CA expects encryption."""
    encrypted = [server.scheme == "https" for server in servers]
    if settings.schema_registry_key_file and not settings.schema_registry_cert_file:
        raise InputError(f"{_VARIABLE}_KEY_FILE needs {_VARIABLE}_CERT_FILE")
    if (settings.schema_registry_ca_file or settings.schema_registry_cert_file) and not all(encrypted):
        raise InputError("a certificate for the schema registry needs a URL that starts with https://")
    return settings.ssl_context("schema_registry") if any(encrypted) else None
