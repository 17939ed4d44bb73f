"""A Dask client that never waits for ever. Dask's own does, once the workers or the scheduler are gone."""

import asyncio
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

import dask.config
import distributed
from distributed.client import ClosedClientError
from distributed.comm import CommClosedError
from distributed.comm.addressing import parse_address
from distributed.utils import import_term

from streamcc.core.errors import BrokerError, InputError
from streamcc.engines.dask_watch import DaskWatch
from streamcc.engines.remote import build

R = TypeVar("R")

_ATTEMPTS = 4
_CHECK_SECONDS = 0.5


class LostError(Exception):
    """Dask repeats a lost task, but not one whose input came from the caller and was lost too."""


class Link:
    def __init__(self, address: str, timeout: float) -> None:
        self._name, self._timeout = f"dask://{address}", timeout
        self._stall, self._job = DaskWatch(self._name, timeout), uuid.uuid4().hex[:12]
        address, security, arguments = _secured(address)
        try:
            with ThreadPoolExecutor(1) as thread:  # the caller's may be running a loop
                thread.submit(asyncio.run, _greet(address, timeout, arguments)).result()
            self._client = distributed.Client(
                address, security=security, timeout=timeout, set_as_default=False
            )
        except Exception as error:  # another kind of server may answer anything
            cause = str(error) or f"no answer in {timeout:g} s (STREAMCC_TIMEOUT)"
            raise BrokerError(
                f"can't reach a Dask scheduler at {self._name}: {cause}{_hint(address, error)}"
            ) from None
        self._checked = time.monotonic()

    def close(self) -> None:
        with suppress(OSError):
            self._client.close(timeout=min(self._timeout, 2))

    def attempts(self) -> Iterator[None]:
        """For a loop that ends once its work has not been lost."""
        for _ in range(_ATTEMPTS):
            self.await_workers()
            self._stall.end()
            yield
        raise BrokerError(f"{self._name} lost the data {_ATTEMPTS} times: its workers may be short of memory")

    def await_workers(self) -> None:
        deadline, missing = time.monotonic() + self._timeout, "no scheduler"
        while (left := deadline - time.monotonic()) > 0:
            asked = self._start(lambda: self._client.nthreads())
            if not wait([asked], left).done:
                asked.cancel()
            elif asked.cancelled() or asked.exception() or self._client.status != "running":
                missing = "no scheduler"
            elif asked.result():
                self._checked = time.monotonic()
                return
            else:
                missing = "no worker"
            time.sleep(0.05)
        raise BrokerError(f"{self._name} has had {missing} for {self._timeout:g} s (STREAMCC_TIMEOUT)")

    def check_builds(self) -> None:
        for worker, theirs in self.ask_workers(build).items():
            if isinstance(theirs, str):
                _check_build(f"the Dask worker {worker}", theirs, build())
            elif not isinstance(theirs, OSError):  # that one has just left
                raise BrokerError(f"the Dask worker {worker} can't run streamcc {build()}: {theirs}")
        try:  # the scheduler unpickles tasks too
            self._call(lambda: self._client.run_on_scheduler(build))
        except LostError:
            self.await_workers()
        except (ImportError, AttributeError) as error:
            raise BrokerError(
                f"the scheduler of {self._name} can't run streamcc {build()}: {error}"
            ) from None

    def ask_workers(self, question: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        """Each worker's answer, or its exception."""
        for _ in self.attempts():
            with suppress(LostError):
                answers = self._call(lambda: self._client.run(question, *arguments, on_error="return"))
                break
        return answers

    def scatter(self, value: Any) -> Any:
        self._stall.end()
        refused = False
        while True:
            try:
                return self._wait(
                    lambda: self._client.scatter([value], hash=False, timeout=self._timeout),
                    partial(bool, refused),
                )[0]
            except OSError as error:
                if "No valid workers" not in str(error):
                    raise LostError from error
            refused = True  # they are paused, which may pass
            self._watch(blocked=True)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """A worker that joined later checks its version here."""
        name = getattr(function, "func", function).__name__.strip("_")
        with _losses():
            key = f"streamcc_{name}-{uuid.uuid4().hex}{self._job}"
            return self._client.submit(_run, build(), function, *arguments, key=key)

    def finished(self, futures: Iterable[Any]) -> Iterator[Any]:
        """Each as it ends."""
        pending = set(futures)
        self._stall.end()
        while pending:
            if not (done := {each for each in pending if each.done()}):
                self._watch(blocked=True)
                time.sleep(0.005)
            pending -= done
            while done:
                yield done.pop()
                self._stall.end()

    def result(self, future: Any) -> Any:
        try:
            return self._call(lambda: self._client.gather(future), lambda: not future.done())
        except distributed.KilledWorker:
            raise BrokerError(
                f"the workers of {self._name} keep dying on one task: they may be short of memory"
            ) from None

    def _start(self, request: Callable[[], Any]) -> Future[Any]:
        async def answer() -> Any:
            return await request()  # on its own loop, the client's methods are coroutines

        return asyncio.run_coroutine_threadsafe(answer(), self._client.loop.asyncio_loop)

    def _call(self, request: Callable[[], Any], blocked: Callable[[], bool] = lambda: False) -> Any:
        self._stall.end()
        return self._wait(request, blocked)

    def _wait(self, request: Callable[[], Any], blocked: Callable[[], bool]) -> Any:
        asked = self._start(request)
        try:
            while not wait([asked], _CHECK_SECONDS).done:
                self._watch(blocked())
            with _losses():
                return asked.result()
        finally:
            asked.cancel()

    def _watch(self, blocked: bool) -> None:
        """`blocked`: only a worker that is not paused can end this wait."""
        if time.monotonic() - self._checked > _CHECK_SECONDS:
            self.await_workers()
            if self._stall.wants_a_look():
                self._look(blocked)

    def _look(self, blocked: bool) -> None:
        async def survey() -> tuple[Any, Any]:
            scheduler = self._client.scheduler
            return (await scheduler.identity())["workers"], await scheduler.processing()

        asked = self._start(survey)
        if not wait([asked], self._timeout).done:
            asked.cancel()  # a scheduler that has gone is for `await_workers` to report
        elif not (asked.cancelled() or asked.exception()):
            workers, given = asked.result()
            holders = {name for name, keys in given.items() if any(self._job in str(key) for key in keys)}
            self._stall.look(workers, holders, blocked)


def _secured(address: str) -> tuple[str, Any, dict[str, Any]]:
    """The address with its scheme, and the security and connection arguments that a client would choose."""
    try:
        loader = dask.config.get("distributed.client.security-loader", None)
        security = (import_term(loader)({"address": address}) if loader else None) or {}
        if isinstance(security, dict):
            security = distributed.Security(**security)
        arguments = security.get_connection_args("client")
    except Exception as error:  # a loader may raise anything
        raise InputError(
            "Dask's security settings (distributed.comm.tls, distributed.client.security-loader) "
            f"can't be used: {error}"
        ) from None
    if "://" not in address:
        scheme = parse_address(address)[0]
        address = f"{'tls' if scheme == 'tcp' and security.require_encryption else scheme}://{address}"
    if address.startswith("tls://") and arguments["ssl_context"] is None:
        raise InputError(
            "TLS needs ca-file, client.cert and client.key under distributed.comm.tls in Dask's configuration"
        )
    return address, security, arguments


def _hint(address: str, error: Exception) -> str:
    """A scheduler hangs up on a client that it does not accept, and gives no reason."""
    if not isinstance(error, CommClosedError):
        return ""
    if address.startswith("tls://"):
        return ". Check that it uses TLS, and that one CA signed its certificate and the client's"
    return ". If it uses TLS, set distributed.comm.require-encryption and the client's certificate for Dask"


async def _greet(address: str, timeout: float, arguments: dict[str, Any]) -> None:
    """The client's own timeout does not cover the handshake."""
    async with asyncio.timeout(timeout):
        await (await distributed.comm.connect(address, timeout, **arguments)).close()


@contextmanager
def _losses() -> Iterator[None]:
    try:
        yield
    except (CancelledError, ClosedClientError, CommClosedError) as error:
        raise LostError from error


def _run(callers: str, function: Callable[..., R], *arguments: Any) -> R:
    _check_build("a Dask worker", build(), callers)
    return function(*arguments)


def _check_build(who: str, theirs: str, callers: str) -> None:
    if theirs != callers:
        raise BrokerError(
            f"{who} runs streamcc {theirs}, but the caller runs {callers}: install the same version on both"
        )
