"""The engine that runs passes in this process, on all cores."""

import threading
from collections.abc import Generator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from streamcc.core.blas import one_blas_thread
from streamcc.core.blocks import Block
from streamcc.core.machine import cores
from streamcc.core.passes import Pass
from streamcc.core.progress import step
from streamcc.core.snapshot import Snapshot
from streamcc.engines.base import Engine

S = TypeVar("S")

BlockStream = Generator[Block, None, None]

_GRACE = 0.5
"""Seconds that an interrupted pass waits for its threads. One that is stuck on a stalled source is left
behind, and ends when that source is closed."""


class LocalEngine(Engine):
    """Threads read and scan blocks side by side, and take turns at updating the one state."""

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or cores()

    def fold(self, current: Pass[S], snapshot: Snapshot, title: str = "") -> S:
        readers = _Readers(snapshot)
        state = current.start()
        turn = threading.Lock()

        def work() -> None:
            nonlocal state
            try:
                while (block := readers.next()) is not None:
                    scanned = current.scan(block)
                    with turn:
                        state = current.update(state, scanned)
                    advance(len(block))
            except BaseException:
                readers.stop()
                raise

        with (
            step(title, snapshot.rows or snapshot.expected_rows) as advance,
            one_blas_thread(),
            readers,
        ):
            pool = ThreadPoolExecutor(self.threads, "streamcc")
            workers: list[Future[None]] = []
            try:
                workers.extend(pool.submit(work) for _ in range(self.threads))
                wait(workers)
            finally:
                readers.stop()
                pool.shutdown(wait=False)
                wait(workers, _GRACE)
            for worker in workers:
                worker.result()
        return state


class _Readers:
    """Hands out the blocks of a snapshot to threads, with no more shards open than there are threads."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._idle: list[BlockStream] = [shard() for shard in reversed(snapshot.shards)]
        self._busy = 0
        self._stopped = False
        self._changed = threading.Condition()

    def next(self) -> Block | None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._stopped or self._idle or not self._busy)
                if self._stopped or not self._idle:
                    return None
                reader = self._idle.pop()
                self._busy += 1
            block = next(reader, None)  # if this raises, the caller stops us
            with self._changed:
                self._busy -= 1
                if self._stopped:
                    reader.close()
                    return None
                if block is not None:
                    self._idle.append(reader)
                self._changed.notify_all()
            if block is not None and len(block):
                return block

    def stop(self) -> None:
        with self._changed:
            self._stopped = True
            self._changed.notify_all()

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: Any) -> None:
        for reader in self._idle:
            reader.close()
