"""The pass contract.

An algorithm is a generator: it yields a pass, receives that pass's state after the whole snapshot, and in
the end returns its result. An engine decides where and in which order the blocks are folded.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar, cast

S = TypeVar("S")
R = TypeVar("R")


class Pass(ABC, Generic[S]):
    """A fold with a merge. Subclasses are frozen dataclasses, and states are arrays or tuples of them.

    The final state may not depend on the order of rows, nor on how they are split into blocks and shards.
    So states hold integers and smallest hashes, never float sums.
    """

    title: ClassVar[str]
    """What the pass does, for progress reports."""

    @abstractmethod
    def start(self) -> S:
        """The state before any block."""

    @abstractmethod
    def scan(self, block: Any) -> Any:
        """The share of an update that needs no state. It runs on many blocks at once, so the heavy work
        belongs here: all cores are then busy, while only one state is in memory."""

    def update(self, state: S, scanned: Any) -> S:
        """Add a scanned block, in place if that is cheaper. By default `scan` returns a state to merge."""
        return self.merge(state, scanned)

    @abstractmethod
    def merge(self, state: S, other: S) -> S:
        """The state of both inputs together. It may reuse the memory of `state`."""

    def describe(self) -> str:
        return self.title

    def gathers(self) -> int:
        """The most nodes that the state can come to hold."""
        return 0


Algorithm = Generator[Pass[Any], Any, R]


@dataclass(frozen=True)
class Together(Pass[list[Any]]):
    """Several passes over one read of the data."""

    passes: Sequence[Pass[Any]]

    def start(self) -> list[Any]:
        return [each.start() for each in self.passes]

    def scan(self, block: Any) -> list[Any]:
        return [each.scan(block) for each in self.passes]

    def update(self, state: list[Any], scanned: list[Any]) -> list[Any]:
        return [each.update(a, b) for each, a, b in zip(self.passes, state, scanned, strict=True)]

    def merge(self, state: list[Any], other: list[Any]) -> list[Any]:
        return [each.merge(a, b) for each, a, b in zip(self.passes, state, other, strict=True)]

    def describe(self) -> str:
        return self.passes[0].describe()

    def gathers(self) -> int:
        return sum(each.gathers() for each in self.passes)


def lockstep(*algorithms: Algorithm[Any]) -> Algorithm[list[Any]]:
    """Run algorithms side by side, in as many passes as the longest needs. Returns their results."""
    results: list[Any] = [None] * len(algorithms)
    states: dict[int, Any] = dict.fromkeys(range(len(algorithms)))
    while True:
        passes = {}
        for i in list(states):
            try:
                passes[i] = algorithms[i].send(states.pop(i))  # popped, so that we keep no sample alive
            except StopIteration as stop:
                results[i] = stop.value
        if not passes:
            return results
        states = dict(zip(passes, (yield Together(list(passes.values()))), strict=True))


@dataclass(frozen=True)
class Alongside(Together):
    has_main: bool
    """Whether the first pass is the main algorithm's, which may have ended."""


def alongside(main: Algorithm[Any], *added: Algorithm[Any]) -> Algorithm[list[Any]]:
    """`lockstep`, for adding work to an algorithm that checkpoints of version 1 hold. They know only whole
    groups of passes, and this tells what a group was without the additions."""
    running = True

    def watched() -> Algorithm[Any]:
        nonlocal running
        result = yield from main
        running = False
        return result

    return with_passes(
        lambda group: Alongside(cast(Together, group).passes, running), lockstep(watched(), *added)
    )


def once(single: Pass[S]) -> Algorithm[S]:
    """The algorithm that consists of one pass."""
    return (yield single)


def with_passes(change: Callable[[Pass[Any]], Pass[Any]], algorithm: Algorithm[R]) -> Algorithm[R]:
    """The algorithm, with each of its passes replaced by one that has the same kind of state."""
    states = [None]
    while True:
        try:
            # Popped, so that we keep no sample alive.
            states.append((yield change(algorithm.send(states.pop()))))
        except StopIteration as stop:
            return stop.value


def run_on(algorithm: Algorithm[R], block: Any) -> R:
    """For data that is one block in memory, and so needs no engine."""
    state = None
    while True:
        try:
            current = algorithm.send(state)
        except StopIteration as stop:
            return stop.value
        state = current.update(current.start(), current.scan(block))
