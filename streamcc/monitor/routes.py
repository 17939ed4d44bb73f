"""The monitor's HTTP routes."""

from aiohttp.web import Application, Request
from prometheus_client import CONTENT_TYPE_LATEST

from streamcc.monitor.metrics import exposition
from streamcc.monitor.monitor import Monitor
from streamcc.monitor.status import Status
from streamcc.monitor.web import JSON, Route, error, health, load_page, mount


def add_routes(app: Application, monitor: Monitor) -> None:
    routes: dict[str, Route] = {
        "/status": (JSON, lambda _: (200, monitor.status().model_dump_json())),
        "/metrics": (CONTENT_TYPE_LATEST, lambda _: (200, exposition(monitor.status()))),
        "/healthz": (JSON, lambda _: _health(monitor.status())),
        "/estimate": (JSON, lambda request: _latest(monitor.status(), request)),
    }
    mount(app, load_page("page.html"), routes, monitor.plan.hosts)


def _health(status: Status) -> tuple[int, bytes]:
    return health(status.state, status.message)


def _latest(status: Status, request: Request) -> tuple[int, str | bytes]:
    kind, series = request.query.get("kind"), status.series[0]
    if kind not in (None, "quick", "full"):
        return error(400, "kind must be quick or full")
    if "threshold" in request.query:
        try:
            series = {each.threshold: each for each in status.series}[float(request.query["threshold"])]
        except (KeyError, ValueError):
            return error(400, "threshold must be one of the monitor's own")
    found = [each for each in (series.full, series.quick) if each and kind in (None, each.kind)]
    if not found:
        return error(404, "there is no such estimate yet")
    return 200, max(found, key=lambda each: each.time).model_dump_json()
