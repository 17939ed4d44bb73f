"""The Faust app, which schedules the monitor's jobs and serves its routes.

Faust's own Kafka clients stay off. Its consumer delivers aborted records, creates topics and takes records
one at a time. Quick and full estimates both read through `kafka.reader`, and see the same data.
"""

import asyncio
import logging
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from typing import Any, TypeVar

import faust
from faust.web.base import BlueprintManager

from streamcc.core.errors import StreamccError
from streamcc.kafka.address import Server
from streamcc.monitor.monitor import Monitor, Stopped
from streamcc.monitor.plan import MonitorOptions
from streamcc.monitor.routes import add_routes
from streamcc.monitor.web import listening_on

T = TypeVar("T")

logger = logging.getLogger(__name__)

_THREAD = "streamcc-monitor"
_LOOK_AGAIN = 0.25
_RETRY = 5
_GRACE = 3
"""Seconds that the jobs get to unwind."""


class _App(faust.App):  # type: ignore[misc]
    logger = logging.getLogger("faust")  # Otherwise it would log as this module, to the terminal.

    class BootStrategy(faust.App.BootStrategy):  # type: ignore[misc]
        enable_kafka = False

    async def on_first_start(self) -> None:
        """Faust would make a folder for tables here."""


def serve(plan: MonitorOptions) -> None:
    """Run until a signal comes, and then leave as any other command does."""
    # The status tells of each run's notes and bad records, which would otherwise be logged again and again.
    logging.getLogger("streamcc").addFilter(lambda _: threading.current_thread().name != _THREAD)
    for name in ("faust", "mode", "aiohttp"):
        logging.getLogger(name).addHandler(logging.NullHandler())
    monitor = Monitor(plan)
    try:
        number = asyncio.run(_run(monitor))
    finally:
        monitor.stopping.set()
        monitor.close()
        deadline = time.monotonic() + _GRACE
        for thread in threading.enumerate():
            if thread.name == _THREAD:
                thread.join(max(0, deadline - time.monotonic()))
    if number == signal.SIGINT:
        raise KeyboardInterrupt
    sys.exit(128 + number)


async def _run(monitor: Monitor) -> int:
    plan, loop = monitor.plan, asyncio.get_running_loop()
    signals: asyncio.Queue[int] = asyncio.Queue()
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, signals.put_nowait, number)
    signalled = asyncio.ensure_future(signals.get())
    starting: asyncio.Future[Any] = _off_loop(monitor.start)
    await asyncio.wait([signalled, starting], return_when=asyncio.FIRST_COMPLETED)
    if signalled.done():
        starting.cancel()
        return signalled.result()
    starting.result()
    app, address = _app(monitor), Server(plan.host, plan.port)
    try:
        with listening_on(address):
            await app.start()
        logger.info("the dashboard is at http://%s/", address)
        return await signalled
    finally:
        monitor.stopping.set()
        await app.stop()


def _app(monitor: Monitor) -> faust.App:
    plan = monitor.plan
    # With no `env`, variables such as WEB_BIND would win over the flags.
    app = _App(
        "streamcc", env={}, producer_only=True, web_bind=plan.host, web_port=plan.port, web_transport="tcp://"
    )
    app.web.blueprints = BlueprintManager()  # none of Faust's own routes
    add_routes(app.web.web_app, monitor)

    async def quick() -> None:
        while not app.should_stop:
            started = time.monotonic()
            await _attempt(monitor, "quick", monitor.quick)
            await app.sleep(max(started + plan.every - time.monotonic(), min(plan.every, _LOOK_AGAIN)))

    async def full() -> None:
        while not app.should_stop:
            worked = await _attempt(monitor, "full", monitor.full)
            pause = min(plan.full_every, _RETRY) if "full" in monitor.failures else _LOOK_AGAIN
            await app.sleep(plan.full_every if worked else pause)

    app.task(quick)
    app.task(full)
    return app


async def _attempt(monitor: Monitor, name: str, job: Callable[[], T]) -> T | None:
    """No failure ends the monitor: it shows in the status until the job next succeeds."""
    try:
        result = await _off_loop(job)
    except Exception as error:
        if isinstance(error, Stopped) or monitor.stopping.is_set():
            return None
        expected = isinstance(error, StreamccError)
        message = str(error) if expected else f"the {name} estimate failed: {error!r}"
        if message not in monitor.failures.values():
            logger.warning("%s", message if expected else "".join(traceback.format_exception(error)))
        monitor.failures[name] = message
        return None
    if monitor.failures.pop(name, None) and not monitor.failures:
        logger.info("working again")
    return result


def _off_loop(job: Callable[[], T]) -> asyncio.Future[T]:
    """On a daemon thread, unlike an executor's, so that a long computation can't hold up the exit."""
    outcome: Future[Any] = Future()
    outcome.set_running_or_notify_cancel()

    def run() -> None:
        try:
            outcome.set_result(job())
        except CancelledError:  # the other job closed the connection, having found it dead
            outcome.set_exception(Stopped())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name=_THREAD, daemon=True).start()
    return asyncio.wrap_future(outcome)
