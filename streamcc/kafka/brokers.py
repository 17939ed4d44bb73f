"""The connections to a cluster's brokers, of which any may die or fall silent.

A slow broker and a frozen one look alike, so no timer tells them apart. The cluster does: it drops a broker
that misses its heartbeats, and moves what that one led. While an answer is overdue, we ask the others whether
that has happened.

aiokafka's own client can't be used for this. It opens one connection at a time, so a silent broker holds up
the requests to all others.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, Literal, TypeVar

from aiokafka import errors
from aiokafka.conn import create_conn
from aiokafka.protocol.metadata import MetadataRequest

from streamcc.core.errors import BrokerError
from streamcc.kafka.address import Server
from streamcc.kafka.handshake import why_not
from streamcc.kafka.settings import Settings

T = TypeVar("T")

Lane = Literal["metadata", "reading", "writing"]
"""A broker answers a connection's requests in turn, so those that may wait get connections of their own."""

_OVERDUE = 0.5
"""Seconds without an answer, after which other brokers are asked."""
_IDLE_MS = 180_000  # some load balancers forget a connection after four minutes, and tell neither end
_FAILURES = (OSError, UnicodeError, errors.KafkaError)

_met: dict[tuple[Server, ...], tuple[str | None, list[Server]]] = {}
"""By a URL's brokers, the id and the brokers of their cluster. A command connects several times, and the
broker that let it in at first may be gone by the next."""


class Brokers:
    """For use on one event loop. Requests have no deadline: the caller keeps that."""

    def __init__(self, seeds: tuple[Server, ...], settings: Settings) -> None:
        self.servers: list[Server] = []
        """The live brokers as the cluster advertises them, the one to ask first."""
        self._seeds, self._settings = seeds, settings
        self._options = settings.client_options()
        self._nodes: dict[int, Server] = {}
        self._connections: dict[tuple[Server, Lane], asyncio.Task[Any]] = {}
        self._inquiry: asyncio.Task[None] | None = None
        self._inquired = 0.0

    async def greet(self) -> None:
        """Learn the brokers from any that lets us in, or raise a `BrokerError` with each one's reason."""
        cluster_id, known = _met.get(self._seeds, (None, []))
        failures: dict[Server, Exception] = dict.fromkeys(self._seeds, TimeoutError())

        async def ask(server: Server) -> Any:
            try:
                # A listener that wants SASL hangs up only now, at the first real request.
                response = await self._send(server, "metadata", MetadataRequest([]))
            except _FAILURES as error:
                failures[server] = error
                raise
            if server not in self._seeds and response.cluster_id != cluster_id:
                raise errors.KafkaConnectionError("another cluster has this address now")
            return response

        try:
            async with asyncio.timeout(self._settings.timeout):
                self._learn(*await _first_answer([*self._seeds, *known], ask))
        except _FAILURES:
            raise BrokerError(
                "; ".join(
                    f"can't connect to Kafka at {seed}: {why_not(failures[seed], self._settings)}"
                    for seed in dict.fromkeys(self._seeds)
                )
            ) from None

    async def metadata(self, topics: list[str] | None, among: Sequence[Server] | None = None) -> Any:
        """About these topics, or all, from the first broker to answer. Asking never creates one."""
        request = MetadataRequest(topics, allow_auto_topic_creation=False)
        try:
            server, response = await _first_answer(
                among or [*self.servers, *self._seeds], lambda server: self._send(server, "metadata", request)
            )
        except _FAILURES:
            raise errors.NodeNotReadyError from None
        self._learn(server, response)
        return response

    async def ask(self, node: int | None, request: Any, lane: Lane = "reading") -> Any:
        """Ask this broker, or any. It is waited for as long as the cluster counts it among the living."""
        server = next(iter(self.servers), None) if node is None else self._nodes.get(node)
        if server is None:
            raise errors.LeaderNotAvailableError
        answer = asyncio.ensure_future(self._send(server, lane, request))
        try:
            while not (await asyncio.wait([answer], timeout=_OVERDUE))[0]:
                if server not in self.servers:
                    raise errors.NodeNotReadyError
                self._inquire_after(server)
            return answer.result()
        except errors.IncompatibleBrokerVersion:
            raise
        except _FAILURES:
            self.pass_over(server)
            raise errors.NodeNotReadyError from None
        finally:
            answer.cancel()

    def knows(self, node: int, server: Server) -> bool:
        return self._nodes.get(node) == server

    def pass_over(self, server: Server) -> None:
        """Ask the others first from now on."""
        self.servers.sort(key=lambda each: each == server)

    async def close(self) -> None:
        closed = [self._hang_up(key) for key in list(self._connections)]
        await asyncio.gather(*filter(None, closed))

    def _inquire_after(self, silent: Server) -> None:
        """However many requests are overdue, they share one inquiry."""
        others = [server for server in self.servers if server != silent]

        async def inquire() -> None:
            with suppress(errors.KafkaError):
                await self.metadata([], others)

        idle = self._inquiry is None or self._inquiry.done()
        if others and idle and time.monotonic() - self._inquired > _OVERDUE / 2:
            self._inquiry, self._inquired = asyncio.create_task(inquire()), time.monotonic()

    def _learn(self, source: Server, response: Any) -> None:
        if response.brokers:  # one that is still starting lists none
            self._nodes = {node: Server(host, port) for node, host, port, *_ in response.brokers}
            order = dict.fromkeys([source, *self.servers, *self._nodes.values()])
            self.servers = [server for server in order if server in self._nodes.values()]
            _met[self._seeds] = response.cluster_id, list(self.servers)

    async def _send(self, server: Server, lane: Lane, request: Any) -> Any:
        key = server, lane
        opening = self._connections.get(key)
        if opening is None or (opening.done() and not _is_open(opening)):
            self._hang_up(key)
            opening = self._connections[key] = asyncio.create_task(
                create_conn(server.host, server.port, max_idle_ms=_IDLE_MS, **self._options)
            )
        try:
            await asyncio.wait([opening])  # unlike `await`, it doesn't cancel what others wait for too
            if opening.cancelled():
                raise errors.KafkaConnectionError("the connection was given up")
            return await opening.result().send(request)
        except (TimeoutError, asyncio.CancelledError):
            # The next request would queue behind one that may never be answered.
            if self._connections.get(key) is opening:
                self._hang_up(key)
            raise

    def _hang_up(self, key: tuple[Server, Lane]) -> Any:
        """Returns a future of the socket's end, if there is one."""
        opening = self._connections.pop(key, None)
        if opening is None or opening.cancel() or opening.cancelled() or opening.exception():
            return None
        return opening.result().close()


def _is_open(opened: asyncio.Task[Any]) -> bool:
    return not opened.cancelled() and not opened.exception() and opened.result().connected()


async def _first_answer(servers: Iterable[Server], ask: Callable[[Server], Awaitable[T]]) -> tuple[Server, T]:
    """Ask each in turn, as soon as the one before has failed or is overdue. Raises the last failure."""
    waiting, asked = list(dict.fromkeys(servers)), dict[asyncio.Future[T], Server]()
    try:
        while True:
            if waiting:
                asked[asyncio.ensure_future(ask(waiting[0]))] = waiting[0]
                del waiting[0]
            patience = _OVERDUE if waiting else None
            done, _ = await asyncio.wait(asked, timeout=patience, return_when=asyncio.FIRST_COMPLETED)
            for answer in done:
                server = asked.pop(answer)
                if answer.exception() is None or not (waiting or asked):
                    return server, answer.result()
    finally:
        for answer in asked:
            answer.cancel()
