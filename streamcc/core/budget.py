"""The budget of nodes, and the count of what an algorithm really holds."""

import math
import re
from dataclasses import dataclass, fields, is_dataclass
from fractions import Fraction
from typing import Any, TypeVar

from streamcc.core.blocks import Nodes
from streamcc.core.errors import InputError
from streamcc.core.passes import Algorithm, Pass, with_passes

R = TypeVar("R")


@dataclass(frozen=True)
class Budget:
    """A number of nodes, or a percentage of them."""

    amount: Fraction
    percent: bool

    @classmethod
    def parse(cls, budget: int | str) -> "Budget":
        text = str(budget).strip().replace("_", "")
        if not re.fullmatch(r"\d+|(\d+\.?\d*|\.\d+) ?%", text) or not Fraction(text.rstrip("% ")):
            raise InputError(f"budget must be a number of nodes or a share such as 2%, not {budget!r}")
        return cls(Fraction(text.rstrip("% ")), text.endswith("%"))

    def of(self, nodes: int) -> int:
        return math.ceil(self.amount * nodes / 100) if self.percent else int(self.amount)


def nodes_in(value: Any) -> int:
    """The vectors and neighbour lists anywhere in a pass or a state."""
    if isinstance(value, Nodes):
        return len(value)
    if isinstance(value, list | tuple):
        return sum(map(nodes_in, value))
    if is_dataclass(value):
        return sum(nodes_in(getattr(value, field.name)) for field in fields(value))
    return 0


@dataclass(frozen=True)
class Metered(Pass[tuple[Any, int]]):
    """A pass, and beside its state the most nodes that the state has held."""

    inner: Pass[Any]

    def start(self) -> tuple[Any, int]:
        return _measured(self.inner.start(), 0)

    def scan(self, block: Any) -> Any:
        return self.inner.scan(block)

    def update(self, state: tuple[Any, int], scanned: Any) -> tuple[Any, int]:
        return _measured(self.inner.update(state[0], scanned), state[1])

    def merge(self, state: tuple[Any, int], other: tuple[Any, int]) -> tuple[Any, int]:
        return _measured(self.inner.merge(state[0], other[0]), max(state[1], other[1]))

    def describe(self) -> str:
        return self.inner.describe()


def metered(algorithm: Algorithm[R]) -> Algorithm[tuple[R, int]]:
    """The algorithm's result, and the most nodes that one of its passes and that pass's state held."""
    peak, states = 0, [None]
    while True:
        try:
            current = algorithm.send(states.pop())  # popped, so that we keep no sample alive
        except StopIteration as stop:
            return stop.value, peak
        *states, most = yield Metered(current)
        peak = max(peak, nodes_in(current) + most)
        del current


class SpareRoom:
    """What a main algorithm leaves of the budget in each pass, for work that can wait its turn.

    That work runs `alongside(room.left_by(main), ...)`, and may hold `nodes` in the pass that it yields next.
    """

    def __init__(self, budget: int, passes: float = math.inf) -> None:
        self.nodes, self._budget, self._passes = budget, budget, passes

    def left_by(self, main: Algorithm[R]) -> Algorithm[R]:
        def noted(current: Pass[Any]) -> Pass[Any]:
            self.nodes = self._budget - nodes_in(current) - current.gathers()
            return current

        result = yield from with_passes(noted, main)
        self.nodes = self._budget
        return result

    def another_pass(self) -> bool:
        """Whether the waiting work may have one more. It asks once for each."""
        self._passes -= 1
        return self._passes >= 0


def _measured(state: Any, peak: int) -> tuple[Any, int]:
    return state, max(peak, nodes_in(state))
