"""A follower as a service: its dashboard, its routes and its signals."""

import logging
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from types import FrameType

import orjson
from aiohttp.web import Application, AppRunner, Request, TCPSite
from prometheus_client import CONTENT_TYPE_LATEST

from streamcc.api.following import Followed
from streamcc.kafka.address import Server
from streamcc.kafka.loop import BackgroundLoop
from streamcc.live.topic import TopicFollower
from streamcc.live.topic_start import TopicJob
from streamcc.live.topic_view import FollowView
from streamcc.monitor.follow_metrics import exposition
from streamcc.monitor.hosts import AllowedHosts
from streamcc.monitor.web import JSON, Route, error, health, listening_on, load_page, mount

logger = logging.getLogger(__name__)

_GRACE = 5
"""Seconds for the batch under way. After that it is abandoned, which loses nothing either."""


def serve(job: TopicJob, dashboard: tuple[Server, AllowedHosts] | None) -> Followed:
    """Returns only at the end of a job that has one."""
    started = time.perf_counter()
    with closing(TopicFollower(job)) as follower, ExitStack() as running:
        follower.lock()
        if dashboard:
            running.enter_context(serving(follower.view, *dashboard))
        with _stopping_on_signals(follower.stopping):
            follower.run()
        return Followed(**follower.result(), seconds=round(time.perf_counter() - started, 3))


@contextmanager
def serving(view: FollowView, address: Server, hosts: AllowedHosts) -> Iterator[None]:
    """On a thread of its own."""
    routes: dict[str, Route] = {
        "/status": (
            JSON,
            lambda _: (200, view.status.model_copy(update={"time": time.time()}).model_dump_json()),
        ),
        "/metrics": (CONTENT_TYPE_LATEST, lambda _: (200, exposition(view.status))),
        "/healthz": (JSON, lambda _: health(view.status.state, view.status.message)),
        "/cluster": (JSON, lambda request: _cluster(view, request)),
    }

    async def start() -> None:
        mount(app := Application(), load_page("follow.html"), routes, hosts)
        runner = AppRunner(app, access_log=None)
        await runner.setup()
        loop.on_close(runner.cleanup)
        await TCPSite(runner, address.host, address.port).start()

    logging.getLogger("aiohttp").addHandler(logging.NullHandler())
    with closing(BackgroundLoop()) as loop:
        with listening_on(address):
            loop.run(start())
        logger.info("the dashboard is at http://%s/", address)
        yield


def _cluster(view: FollowView, request: Request) -> tuple[int, bytes]:
    if len(nodes := request.query.getall("id", [])) != 1:
        return error(400, "give one id, as in /cluster?id=7")
    if view.ids is None:
        return error(503, "the clusters are not loaded yet")
    if (cluster := view.ids.cluster_of(nodes[0])) is None:
        return error(404, "no item has this id" + " yet, but records are waiting" * bool(view.status.lag))
    return 200, orjson.dumps({"id": nodes[0], "cluster": cluster})


@contextmanager
def _stopping_on_signals(stopping: threading.Event) -> Iterator[None]:
    """The first signal asks, and a second one or the end of the grace insists. Either way it leaves as any
    other command does."""
    received: list[int] = []

    def leave() -> None:
        raise KeyboardInterrupt if received[0] == signal.SIGINT else SystemExit(128 + received[0])

    def handle(number: int, frame: FrameType | None) -> None:
        received.append(number)
        if len(received) > 1:
            leave()
        signal.alarm(_GRACE)
        # The thread that this interrupts may hold the event's lock.
        threading.Thread(target=stopping.set).start()

    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGALRM)
    before = {
        each: signal.signal(each, handle)
        for each in numbers
        if threading.current_thread() is threading.main_thread()
    }
    try:
        yield
    finally:
        if received:
            signal.alarm(0)
        for number, handler in before.items():
            signal.signal(number, handler)
    if received:
        logger.info("stopped. The same command goes on from here")
        leave()
