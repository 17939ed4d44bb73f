"""What every dashboard shares: a page, routes that only read, and the guards around them."""

import base64
import hashlib
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.resources import files

import orjson
from aiohttp.typedefs import Handler
from aiohttp.web import Application, Request, Response, StreamResponse, middleware
from prometheus_client import generate_latest
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from streamcc.core.errors import InputError
from streamcc.kafka.address import Server
from streamcc.monitor.hosts import AllowedHosts

JSON = "application/json"

Route = tuple[str, Callable[[Request], tuple[int, str | bytes]]]
"""A media type, and what gives the status code and the body. It runs on the event loop."""


def mount(app: Application, page: str, routes: Mapping[str, Route], hosts: AllowedHosts) -> None:
    """Serve `page` at `/`, and each route at its path."""
    headers = {
        "Content-Security-Policy": content_policy(page),
        "X-Content-Type-Options": "nosniff",
        "Cache-Control": "no-store",
    }

    def respond(media: str, code: int, body: str | bytes) -> Response:
        data = body.encode() if isinstance(body, str) else body
        return Response(body=data, status=code, headers=headers | {"Content-Type": media})

    def add(path: str, route: Route) -> None:
        async def get(request: Request) -> Response:
            return respond(route[0], *route[1](request))

        app.router.add_get(path, get)

    @middleware
    async def check_host(request: Request, handler: Handler) -> StreamResponse:
        if hosts.admit(request.headers.get("Host")):
            return await handler(request)
        return respond(JSON, *error(403, "this host name is not allowed: add it with --allow-host NAME"))

    app.middlewares.append(check_host)
    add("/", ("text/html; charset=utf-8", lambda _: (200, page)))
    for path, route in routes.items():
        add(path, route)


def load_page(name: str) -> str:
    """With the shared markup, styles and script in place of the comments that name them."""

    def text(file: str) -> str:
        return files("streamcc.monitor").joinpath(file).read_text("utf-8")

    return re.sub(r"(?:/\*|<!--) (\w+\.\w+) (?:\*/|-->\n)", lambda found: text(found[1]), text(name))


def health(state: str, message: str | None) -> tuple[int, bytes]:
    return 503 if state == "failing" else 200, orjson.dumps({"state": state, "message": message})


def exposed(metrics: Iterable[Metric]) -> bytes:
    """In Prometheus's format."""
    return generate_latest(_Collector(metrics))


@dataclass(frozen=True)
class _Collector(Collector):
    metrics: Iterable[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.metrics


def error(code: int, message: str) -> tuple[int, bytes]:
    return code, orjson.dumps({"error": message})


@contextmanager
def listening_on(address: Server) -> Iterator[None]:
    """Around the start of a server, whose failure it explains."""
    try:
        yield
    except (OSError, UnicodeError) as failure:
        code = getattr(failure, "errno", None) or 0
        cause = os.strerror(code).lower() if code > 0 else "the host name is unknown"
        raise InputError(f"can't listen on {address}: {cause}; choose another --host or --port") from None


def content_policy(page: str) -> str:
    """Allows the page's own scripts and styles, by their hashes, and requests to this server."""

    def hashes(tag: str) -> str:
        blocks = re.findall(rf"<{tag}\b[^>]*>(.*?)</{tag}>", page, re.DOTALL)
        digests = (base64.b64encode(hashlib.sha256(block.encode()).digest()).decode() for block in blocks)
        return " ".join(f"'sha256-{digest}'" for digest in digests) or "'none'"

    return (
        f"default-src 'none'; script-src {hashes('script')}; style-src {hashes('style')}; "
        "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )
